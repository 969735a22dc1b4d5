"""A figure or a download is what the page showed, and says what it leaves out."""

import re

import pytest
from playwright.sync_api import expect

from tests.browsing import drag_across, figure_of, press, printed_text, saved, visit
from tests.servers import until
from tests.test_api import ENDLESS, SMALL

pytestmark = pytest.mark.xdist_group("results")
LOCAL = {"name": "letkf", "members": 10, "localization": 4, "inflation": {"posterior": 1.05}}
RING = {"model": "lorenz96", "cycles": 60, "method": LOCAL}
OVERFLOWING = {
    "model": "lorenz96",
    "observations": {"indices": [0, 1]},
    "method": {"name": "etkf", "members": 2, "inflation": {"posterior": 3}},
}


def ran(site, *specs):
    return [one.wait(progress=False) for one in [site.client().submit(spec) for spec in specs]]


def comparing(site, experiments):
    return f"{site.url}/#/compare?" + "&".join(f"experiment={one.id}" for one in experiments)


def title(page, name):
    return page.locator(f"[data-figure={name}] .gtitle")


def ticks(page, name, axis):
    return page.locator(f"[data-figure={name}] .{axis}tick text").all_text_contents()


@pytest.mark.parametrize("cycles", [2000, 100_000])
def test_a_print_shows_the_zoom_and_only_the_lines_that_are_on(browser, site, cycles):
    (experiment,) = ran(site, SMALL | {"cycles": cycles})
    with visit(browser, f"{site.url}/#/runs/{experiment.id}-0?elements=0") as page:
        expect(title(page, "series")).to_be_visible()
        drag_across(page, "series", 0.8, 0.825)
        expect(page.get_by_role("button", name="Reset the zoom")).to_be_visible()
        expect(page.locator("[aria-busy]")).to_have_count(0)
        page.locator("[data-figure=series] .legendtoggle").nth(2).click()
        until(lambda: figure_of(page, "series", "data.some(one => one.visible == 'legendonly')"))
        off = figure_of(page, "series", "data.find(one => one.visible == 'legendonly').name")
        low, high = figure_of(page, "series", "layout.xaxis.range")
        assert high - low < cycles * 0.08 / 30 and not any(
            "," in one for one in ticks(page, "series", "x")
        )
        for label in ticks(page, "series", "x99"):
            assert low <= 0.08 * int(label.removeprefix("cycle ")) <= high
        assert len(ticks(page, "series", "x99")) > 2
        texts = printed_text(page, site, "series")
        times = texts[texts.index("cycle") + 1 : texts.index("model time")]
        assert len(times) > 2 and all(low <= float(one) <= high for one in times)
        assert off not in map(str.strip, texts) and "truth" in [off, *map(str.strip, texts)]
        press(page, "Reset the zoom")
        until(lambda: figure_of(page, "series", "layout.xaxis.range[0]") < low / 2)


@pytest.mark.main_path
def test_compared_experiments_have_one_label_and_one_colour_each(browser, site):
    long = {"name": "a long name " * 15}
    specs = [RING | {"method": LOCAL | {"members": n}} for n in (5, 10, 20)]
    experiments = ran(
        site, *specs, specs[0], *(RING | {"name": long["name"] + end} for end in "AB")
    )
    with visit(browser, comparing(site, experiments[::-1])) as page:
        expect(page.locator("[data-figure=ranking] .point")).to_have_count(6)
        lines = figure_of(page, "errors_together", "data.map(one => [one.name, one.line.color])")
        marks = figure_of(page, "ranking", "data.map(one => one.marker.color)")
        names = figure_of(page, "ranking", "layout.annotations.map(one => one.text)")
        assert len({colour for _, colour in lines}) == 6
        for experiment, (legend, colour) in zip(experiments, lines, strict=True):
            label = experiment.data["label"]
            number = label.split()[0]
            assert legend.split()[0] == number and legend[-1] == label[-1]
            assert names[marks.index(colour)].split()[0] == number
            swatch = page.get_by_role("cell", name=label, exact=True).locator(".swatch")
            expect(swatch).to_have_css(
                "background-color", "rgb({}, {}, {})".format(*bytes.fromhex(colour[1:]))
            )
        expect(page.get_by_role("row", name="method.members")).to_have_text(
            re.compile("5.*10.*20.*5")
        )


def test_compared_studies_show_what_differs_and_what_is_left_out(browser, site):
    def study(window, **keys):
        cases = [
            {"method": {"name": "etkf"}, "sweep": {"method.members": [5, 10]}},
            {"method": {"name": "4dvar", "window": window}},
        ]
        return {"model": "lorenz63", "cycles": 30, "cases": cases, "repeats": 2} | keys

    swept = study(
        2, observations={"every": 77}, sweep={"observations.every": [4, 8]}, output={"fields": []}
    )
    experiments = ran(site, study(2), study(3), swept)
    with visit(browser, comparing(site, experiments[:2])) as page:
        lines = page.locator(".table").last.locator("tbody tr")
        expect(lines).to_have_text(["method.window (in 4dvar)23"])
        page.goto(comparing(site, experiments[1:]))
        expect(page.get_by_role("row", name="observations.every 8 4, 8")).to_be_visible()
        legend = page.locator("[data-figure=errors_together] .legendtext")
        expect(legend).to_have_text(
            [re.compile("the.?best.?of.?3.?rows.*repeat.?0,.?one.?of.?2"), re.compile("no.?curve")]
        )


def test_one_of_several_repeats_says_so_everywhere(browser, site, tmp_path):
    spec = SMALL | {"repeats": 6, "first_repeat": 2, "forecast_steps": 8}
    best = SMALL | {"sweep": {"method.members": [2, 20]}, "best_over": "method.members"}
    repeated, chosen = ran(site, spec, best)
    with visit(browser, repeated.url, scheme="dark") as page:
        expect(title(page, "series")).to_contain_text("repeat 2, one of 6")
        assert any("repeat 2, one of 6" in text for text in printed_text(page, site, "errors"))
        assert "rgb(27, 33, 43)" not in saved(page, "Save as SVG").read_text()  # the dark paper
        assert saved(page, "LaTeX").read_text().splitlines()[2].startswith("Label & etkf")
        page.goto(chosen.url)
        expect(title(page, "series")).to_contain_text("members=20")
    with visit(
        browser, repeated.report(tmp_path / "r.html").as_uri(), width=380, is_mobile=True
    ) as page:
        expect(page.locator(".gtitle").first).to_contain_text("repeat 2, one of 6")
        expect(page.get_by_text("It is that of repeat 2, one of 6")).to_be_visible()
        assert page.evaluate("innerWidth") == 380


def test_an_overflow_leaves_the_axes_readable_and_is_not_green(browser, site):
    wild, healthy = ran(site, OVERFLOWING, RING)
    assert wild.runs[0].summary["diverged_reason"] == "overflow"
    with visit(browser, f"{site.url}/#/runs/{wild.id}-0") as page:
        expect(title(page, "errors")).to_contain_text("cut off")
        assert 2 < len(ticks(page, "errors", "y")) < 14
        assert figure_of(page, "series", "layout.yaxis.range[1]") < 1000
        expect(page.locator(".status")).to_have_text("diverged")
        page.goto(wild.url)
        expect(page.locator(".status.diverged").first).to_be_visible()
        page.goto(comparing(site, [wild, healthy]))
        expect(title(page, "errors_together")).to_contain_text("cut off")
        assert figure_of(page, "errors_together", "layout.yaxis.range[1]") < 3


def test_a_zoom_into_a_growing_curve_gets_true_values_and_stays(browser, site):
    experiment = site.client().submit(ENDLESS | {"output": {"fields": ["scores"], "every": 1000}})
    with visit(browser, experiment.url) as page:
        expect(title(page, "growing")).to_contain_text("thinned")
        drag_across(page, "growing", 0.3, 0.33)
        expect(title(page, "growing")).not_to_contain_text("thinned")
        zoom = figure_of(page, "growing", "layout.xaxis.range")
        for _ in range(2):
            with page.expect_response(re.compile("curves[?]cursor")):
                pass
        assert figure_of(page, "growing", "layout.xaxis.range") == zoom
        assert figure_of(page, "growing", "data[0].x[1]") - figure_of(
            page, "growing", "data[0].x[0]"
        ) == pytest.approx(80)
        experiment.cancel()


def swiped_up(page, name):
    """How far the page has scrolled."""
    area = page.locator(f"[data-figure={name}] .nsewdrag").first
    area.scroll_into_view_if_needed()
    start, before = area.bounding_box()["y"] + 100, page.evaluate("scrollY")
    screen = page.context.new_cdp_session(page)
    for step, kind in enumerate(["touchStart", *["touchMove"] * 8, "touchEnd"]):
        fingers = [] if kind == "touchEnd" else [{"x": 200, "y": start - 10 * step}]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        page.wait_for_timeout(50)
    return page.evaluate("scrollY") - before


def test_on_a_phone_a_swipe_scrolls_and_a_zoom_is_asked_for(browser, site):
    (experiment,) = ran(site, SMALL)
    with visit(browser, experiment.url, width=380, is_mobile=True, has_touch=True) as page:
        assert swiped_up(page, "series") > 40
        expect(page.get_by_role("button", name="Reset the zoom")).to_have_count(0)
        press(page, "Drag to zoom")
        drag_across(page, "series", 0.2, 0.6)
        press(page, "Reset the zoom")
        expect(page.get_by_role("button", name="Reset the zoom")).to_have_count(0)


def test_a_wrong_choice_of_cycles_or_elements_keeps_the_figures(browser, site):
    (experiment,) = ran(site, RING)
    with visit(browser, f"{site.url}/#/runs/{experiment.id}-0", [422]) as page:
        for elements, first, last, words in (
            ("", "50", "10", "comes after"),
            ("", "", "61", "from 1 to 60"),
            ("y[3]", "", "", "x[0] to x[39]"),
            ("x[3], 5", "", "", ""),
        ):
            for label, text in (("Plot elements", elements), ("from cycle", first), ("to", last)):
                page.get_by_role("textbox", name=label, exact=True).fill(text)
            press(page, "Show")
            expect(page.locator("form + .error")).to_contain_text(words)
            expect(title(page, "errors")).to_be_visible()
        expect(page.locator("[data-figure=series] .ytitle")).to_have_text("x[3]")
        expect(page.locator("[data-figure=series] .y2title")).to_have_text("x[5]")


def test_a_late_reply_does_not_replace_the_figures_that_were_chosen_since(browser, site):
    (experiment,) = ran(site, RING)
    with visit(browser, f"{site.url}/#/presets") as page:
        held = []
        page.route(re.compile("/figures\\??$"), lambda route: held.append(route))
        page.goto(f"{site.url}/#/runs/{experiment.id}-0")
        page.get_by_label("Plot elements").fill("5")
        press(page, "Show")
        chosen = page.locator("[data-figure=series] .ytitle")
        expect(chosen).to_have_text("x[5]")
        (first,) = held
        first.fulfill(response=first.fetch())
        page.wait_for_timeout(500)  # in which nothing must happen
        expect(chosen).to_have_text("x[5]", timeout=5000)


@pytest.mark.main_path
def test_the_observation_in_phase_space_can_be_clicked(browser, site):
    (experiment,) = ran(site, SMALL)
    with visit(browser, f"{site.url}/#/steps/{experiment.id}-0?cycle=20") as page:
        page.locator("[data-figure=cycle_state] .scatterlayer .point").last.click(force=True)
        expect(title(page, "covariance")).to_have_text("Covariance with x")
        assert "Covariance with x" in printed_text(page, site, "covariance")


def test_stepping_through_an_ocean_keeps_the_observation_and_the_zoom(browser, site):
    ocean = {
        "model": {"name": "qg", "size": 17},
        "cycles": 30,
        "observations": {"tracks": 40, "error": {"std": 0.05}},
    }
    (experiment,) = ran(site, ocean | {"method": LOCAL, "truth": {"spinup_steps": 200}})
    with visit(browser, f"{site.url}/#/steps/{experiment.id}-0") as page:
        expect(title(page, "cycle_spread")).to_be_visible()
        page.get_by_label("Cycle number").fill("25")
        page.keyboard.press("Enter")
        expect(title(page, "cycle_background")).to_contain_text("cycle 25")
        largest = "data[0].z.flat().reduce((a, b) => Math.max(a, Math.abs(b)))"
        until(
            lambda: (
                figure_of(page, "cycle_increment", largest)
                >= figure_of(page, "cycle_increment", "data[0].zmax") / 2
            )
        )
        picker = page.get_by_label("covariance of")
        assert picker.locator("optgroup option").count() > 0
        picker.select_option(index=1)
        name = picker.locator(":checked").inner_text()
        expect(title(page, "covariance")).to_contain_text(f"{name}, ensemble")
        drag_across(page, "cycle_background", 0.2, 0.6)
        zoom = until(
            lambda: (
                (ends := figure_of(page, "cycle_background", "layout.xaxis.range"))[0] > 0 and ends
            )
        )
        press(page, "Next")
        expect(page.get_by_role("status")).to_have_text(f"{name} is not observed in this cycle.")
        assert figure_of(page, "cycle_background", "layout.xaxis.range") == pytest.approx(zoom)
        press(page, "Back")
        expect(title(page, "covariance")).to_contain_text(name)


def test_paging_keeps_the_focus_and_a_cancelled_search_counts_once(browser, site):
    (many,) = ran(site, SMALL | {"repeats": 45, "output": {"fields": []}})
    tuned = site.client().submit(SMALL | {"cycles": 100_000, "tune": {"trials": 200}})
    until(lambda: tuned.refresh().data["trial_counts"]["ended"])
    tuned.cancel()
    with visit(browser, many.url) as page:
        page.get_by_role("button", name="Next runs").focus()
        for first in (20, 40):
            page.keyboard.press("Enter")
            expect(page.get_by_role("link", name=f"repeat {first}")).to_be_visible()
        expect(page.get_by_role("button", name="All runs, from the first")).to_be_focused()
        page.goto(tuned.url)
        expect(page.get_by_role("cell", name="not chosen")).to_be_visible()


def test_published_values_that_lie_close_have_several_ticks(browser, site):
    experiment = site.client().reproduce("sakov2008").wait(progress=False)
    with visit(browser, experiment.url) as page:
        expect(title(page, "published")).to_be_visible()
        assert min(len(ticks(page, "published", axis)) for axis in "xy") > 2
