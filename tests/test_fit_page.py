"""The Fit page: ordinary files reach a right fit, and no setting outlives its file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browsing import field, press, printed_text, saved, submitted_by, type_in, visit
from tests.test_errors import FITS

pytestmark = pytest.mark.xdist_group("fit")
RATE = 0.2
GROWTH = {
    "equations": "x: r * x * (1 - x / 5000)",
    "value-r": "0.25",
    "estimate-r": True,
    "error-x": "5",
}


def counts(number=20, spacing=1):
    exact = 5000 / (1 + 49 * np.exp(-RATE * spacing * np.arange(number)))
    return np.round(exact + np.random.default_rng(1).normal(0, 5, number)).astype(int)


def dated(start="2025-03-01", **columns):
    table = pd.DataFrame({"Date": pd.date_range(start, periods=20), "Count": counts()} | columns)
    return table.to_csv(index=False)


def choose(page, name, content):
    content = content.encode() if isinstance(content, str) else content
    page.locator("input[type=file]").set_input_files(
        {"name": name, "mimeType": "text/csv", "buffer": content}
    )


def load(page, name, content):
    choose(page, name, content)
    expect(page.get_by_role("heading", name=name)).to_be_visible()


def assert_right_fit(page, site):
    experiment = submitted_by(page, site, "Fit")
    low, high = experiment.runs[0].summary["estimates"]["r"]["interval"]
    assert low < RATE < high < low + 0.01
    return experiment


@pytest.fixture
def page(browser, site):
    with visit(browser, f"{site.url}/#/fit", [422]) as opened:
        yield opened


@pytest.mark.main_path
def test_a_forecast_is_asked_for_in_days_and_comes_as_a_table(page, site):
    load(page, "march.csv", dated())
    expect(page.get_by_role("row", name="2025-03-20")).to_contain_text(str(counts()[-1]))
    expect(page.locator("[data-figure=values] .point")).to_have_count(20)
    type_in(page, GROWTH | {"unit": "day"})
    page.get_by_label("forecast, in days").fill("14")
    expect(field(page, "forecast-note")).to_have_text("It ends at 2025-04-03.")
    experiment = assert_right_fit(page, site)
    expect(page.locator("[data-forecast] tbody tr")).to_have_count(14)
    table = pd.read_csv(saved(page, "Forecast CSV"), parse_dates=["date"])
    last = table.iloc[-1]
    assert (
        last.date == pd.Timestamp("2025-04-03")
        and last.low < counts(34)[-1] + 15
        and last.high > counts(34)[-1] - 15
    )
    expect(page.locator("[data-figure=forecast] .gtitle")).to_be_visible()
    page.evaluate("""() => {
      const plot = document.querySelector("[data-figure=forecast] > div");
      Plotly.Fx.hover(plot, [{ curveNumber: plot.data.length - 1, pointNumber: 279 }]);
    }""")
    expect(page.locator(".hovertext")).to_contain_text(f"95%: {last.low:.4g} to {last.high:.4g}")

    page.get_by_role("link", name="Edit and run again").click()
    expect(page.get_by_label("forecast, in days")).to_have_value("14")
    assert (
        submitted_by(page, site, "Fit").data["submitted"] == experiment.refresh().data["submitted"]
    )


def test_the_next_file_gets_the_model_and_nothing_of_the_last_file(page, site):
    load(page, "march.csv", dated())
    type_in(page, GROWTH | {"unit": "day", "first": "2025-03-01", "start-x": "100"})
    assert_right_fit(page, site)
    page.get_by_role("link", name="Fit data").click()
    load(page, "june.csv", dated("2025-06-01"))
    expect(page.get_by_text("those of your fit of march.csv")).to_be_visible()
    expect(field(page, "equations")).to_have_value(GROWTH["equations"])
    for id in ("first", "unit", "start-x", "error-x"):
        expect(field(page, id)).to_have_value("")
    type_in(page, {"unit": "day", "error-x": "5"})
    assert_right_fit(page, site)
    page.get_by_role("link", name="Fit data").click()
    load(
        page,
        "years.csv",
        pd.DataFrame({"Year": range(1900, 1920), "Count": counts()}).to_csv(index=False),
    )
    type_in(page, {"error-x": "5"})
    assert assert_right_fit(page, site).forecast_table().time.iloc[-1] == 1929
    page.go_back()
    press(page, "Start again")
    expect(field(page, "equations")).to_have_value("")


def test_a_value_that_stands_for_none_is_asked_about_and_is_no_start(page, site):
    load(page, "gap.csv", dated(Count=[-999, *counts()[1:]]))
    type_in(page, GROWTH | {"unit": "day"})
    expect(field(page, "missing-error")).to_contain_text("-999 lies far")
    type_in(page, {"missing": "missing: [-999]"})
    expect(field(page, "start-x")).to_have_attribute("placeholder", str(counts()[1]))
    expect(page.locator(".error:visible")).to_have_count(0)
    assert "settle" not in page.locator("main").inner_text()
    assert_right_fit(page, site)


ROWS = list(enumerate(counts()))
QUESTIONS = {  # a file, the field at which it is questioned, and the answer
    "sheets.xlsx": ((Path(__file__).parent / "inputs/libreoffice.xlsx").read_bytes(), "sheet", {"sheet": "Counts", "unit": "day"}),
    "thousands.csv": ("time,n\n" + "".join(f'{t},"{n:,}"\n' for t, n in ROWS), "decimal", {"decimal": '"."'}),
    "headless.txt": ("".join(f"{t} {n}\n" for t, n in ROWS), "spacing", {"clock-0": "column 0"}),
    "undated.csv": ("n\n" + "".join(f"{n}\n" for n in counts(10, 2)), "spacing", {"spacing": "2"}),
    "swappable.csv": ("Date,n\n" + "".join(f"{t + 1:02}/03/2025,{n}\n" for t, n in ROWS[:12]), "format", {"format": "%d/%m/%Y", "unit": "day"}),
    "two_clocks.csv": ("sent,seen,n\n" + "".join(f"2025-01-01,2025-03-{t + 1:02},{n}\n" for t, n in ROWS), "clock-0", {"clock-0": "seen", "unit": "day"}),
    "regions.csv": ("time,region,n\n" + "".join(f"{t},south,7\n{t},north,{n}\n" for t, n in ROWS), "group-region", {"group-region": "north"}),
    "weeks.csv": ("year,week,n\n" + "".join(f"{2015 + (t > 9)},{(t + 42) % 52 + 1},{n}\n" for t, n in ROWS), "weeks", {"weeks": '"mmwr"', "unit": "week"}),
    "title.csv": ("time,n\n1,2,3\ntime,n\n" + "".join(f"{t},{n}\n" for t, n in ROWS), "skipped", {"skipped": "2"}),
    "remarks.csv": ("time,n,dose\n" + "".join(f"{t},{n},{'5 or 6' if t == 3 else 5}\n" for t, n in ROWS), "missing", {"column-x": "n"}),
}  # fmt: skip


@pytest.mark.parametrize("name", QUESTIONS)
def test_each_question_about_a_file_has_its_control(page, site, name):
    content, asked_at, answer = QUESTIONS[name]
    load(page, name, content)
    expect(field(page, f"{asked_at}-error")).not_to_be_empty()
    expect(field(page, f"{asked_at}-error").locator("code")).to_have_count(0)
    type_in(page, {"equations": GROWTH["equations"]} | answer | GROWTH)
    assert_right_fit(page, site)


def test_a_refused_file_takes_the_earlier_one_off_the_page(page, site, tmp_path):
    load(page, "good.csv", dated())
    for name, content, words in (
        ("paper.pdf", b"%PDF-1.7\n\0\1", "is a PDF"),
        ("empty.csv", b"", "is empty"),
    ):
        choose(page, name, content)
        expect(page.get_by_role("status")).to_contain_text(words)
        expect(page.get_by_role("button", name="Fit")).to_have_count(0)
    assert "empty.csv" not in [one["name"] for one in site.http.get("/v1/datasets").json()["items"]]
    path = tmp_path / "corrected.csv"
    for content, words in (
        (dated().replace("03-05,", "03-05,?"), "line 6"),
        (dated(), "20 values"),
    ):
        path.write_text(content)
        page.locator("input[type=file]").set_input_files(path)
        expect(page.get_by_text(words).first).to_be_visible()
        assert page.locator("input[type=file]").input_value() == ""


def test_errors_are_asked_for_and_usual_spreads_make_sense(page, site):
    load(page, "two.csv", dated(Count_sd=5, Other=counts()))
    equations = "x: r * x * S / 5000\ny: r * x * S / 5000\nS: -r * x * S / 5000"
    type_in(page, {"equations": equations + "\nN = 5000", "unit": "day"})
    expect(field(page, "equations-error")).to_contain_text("would make N a variable")
    type_in(
        page,
        {
            "equations": equations,
            "column-x": "Count",
            "column-y": "Other",
            "start-S": "4900",
            "value-r": "0,5",
            "estimate-r": True,
        },
    )
    expect(field(page, "value-r-error")).to_contain_text("write 0.5")
    expect(field(page, "error-y-error")).to_contain_text("the file gives none")
    expect(field(page, "error-x-error")).to_be_empty()
    type_in(page, {"value-r": "1/4", "error-y": "5", "spread-x": "-1"})
    expect(field(page, "spread-x")).to_have_attribute("aria-invalid", "true")
    expect(page.locator(".actions")).to_contain_text("“give or take” of x")
    type_in(page, {"spread-x": "", "dt": "0.3"})
    expect(page.get_by_text("set “move times to the nearest step”")).to_be_visible()
    type_in(page, {"dt": ""})
    run = assert_right_fit(page, site).runs[0]
    assert run.field("analysis_std", "S").max() < 50


def test_two_fits_are_compared_by_what_they_foresaw(page, site):
    load(page, "rivals.csv", dated(Count=counts() + 60 * (np.arange(20) == 9)))
    fits = []
    for changes in (
        GROWTH | {"unit": "day"},
        {"equations": "x: r * x * (1 - x / 3500)"},
        {"threshold": "4"},
    ):
        type_in(page, changes)
        fits.append(submitted_by(page, site, "Fit"))
        page.go_back()
    right, wrong, screened = fits
    page.goto(f"{site.url}/#/compare?experiment={wrong.id}&experiment={right.id}")
    expect(page.locator(".hint")).to_contain_text(f"{right.data['label']} fits best")
    expect(page.get_by_role("columnheader").nth(1)).to_have_text("Log-likelihood")
    expect(page.get_by_role("cell", name="r", exact=True)).to_have_count(2)
    expect(page.locator("[data-figure=forecasts_together] .legendtext")).to_have_count(2)
    assert any(
        right.data["label"] in text for text in printed_text(page, site, "forecasts_together")
    )
    page.goto(f"{site.url}/#/compare?experiment={screened.id}&experiment={right.id}")
    expect(page.locator(".hint")).to_contain_text("cannot be ranked")
    expect(page.get_by_role("cell", name="best", exact=True)).to_have_count(0)


def test_a_fit_can_be_edited_after_its_dataset_is_deleted(page, site):
    page.goto(f"{site.url}/#/datasets")
    choose(page, "gone.csv", dated("2025-08-01"))
    page.get_by_role("row", name="gone.csv").get_by_role("link", name="Fit").click()
    type_in(page, GROWTH | {"unit": "day"})
    first = assert_right_fit(page, site)
    page.goto(f"{site.url}/#/datasets")
    choose(page, "gone.csv", dated("2025-08-01"))
    expect(page.get_by_role("status")).to_contain_text("20 values")
    asked = []
    page.on("dialog", lambda dialog: (asked.append(dialog.message), dialog.accept()))
    press(page.get_by_role("row", name="gone.csv"), "Delete")
    expect(page.get_by_role("status")).to_contain_text("gone.csv is deleted.")
    assert "gone.csv" in asked[0]
    page.goto(first.url)
    page.get_by_role("link", name="Edit and run again").click()
    assert_right_fit(page, site)
    page.go_back()
    press(page, "Open in the full form")
    expect(field(page, "observations.dataset").locator(":checked")).to_have_text("gone.csv")
    assert submitted_by(page, site, "Run experiment").status == "succeeded"
    assert first.runs[0].vary({"method.draws": 500}).wait().status == "succeeded"
    assert (
        site.http.post("/v1/experiments", json=first.refresh().data["submitted"]).status_code == 422
    )


def assert_edited_alike(page, site, experiment):
    page.get_by_role("link", name="Edit and run again").click()
    expect(page.get_by_role("heading", name="Fit a model to a file")).to_be_visible()
    again = submitted_by(page, site, "Fit")
    assert again.data["submitted"] == experiment.refresh().data["submitted"]


def test_each_group_gets_a_fit_of_its_own_over_a_period(page, site):
    rows = (f"{t},{site},{n if t < 16 else 0}\n" for site in ("a", "b") for t, n in ROWS)
    load(page, "sites.csv", "time,site,n\n" + "".join(rows))
    type_in(page, {"group-site": '["each"]'})
    expect(field(page, "group-site-help")).to_contain_text("those of a")
    type_in(page, GROWTH | {"last": "15"})
    experiment = submitted_by(page, site, "Fit")
    assert [run.spec["observations"]["where"] for run in experiment.runs] == [
        {"site": "a"},
        {"site": "b"},
    ]
    for run in experiment.runs:
        assert run.summary["estimates"]["r"]["mean"] == pytest.approx(RATE, rel=0.02)
    assert_edited_alike(page, site, experiment)


def test_new_cases_go_from_a_file_to_a_posterior_and_a_forecast(page, site):
    load(page, "weekly.csv", (FITS / "weekly_counts.csv").read_bytes())
    flow = "beta * S * I / 10000"
    texts = {
        "equations": f"S: -{flow}\nI: {flow} - gamma * I\nC: {flow}",
        "formulas": "cases: share * C",
        "kind-cases": "counts that scatter more",
        "sum-C": True,
        "start-S": "9990",
        "start-I": "10",
    }
    guesses = {"value-beta": "0.45", "value-gamma": "0.22", "value-share": "1"}
    type_in(page, texts | guesses | {"estimate-beta": True, "estimate-gamma": True})
    experiment = submitted_by(page, site, "Fit")
    estimates = experiment.runs[0].summary["estimates"]
    assert estimates["beta"]["interval"][0] < 0.5 < estimates["beta"]["interval"][1]
    assert "observations.error.dispersion.cases" in estimates
    expect(page.get_by_role("columnheader", name="R-hat")).to_be_visible()
    expect(page.locator("[data-forecast] tbody tr")).to_have_count(10)
    expect(page.locator("[data-figure=traces] .gtitle")).to_be_visible()
    assert_edited_alike(page, site, experiment)


@pytest.mark.parametrize(
    ("name", "texts", "truth"),
    [
        ("dose_rows", {"missing": ".", "equations": "x: dose - k * x", "column-x": "DV", "error-x": "1", "start-x": "0", "spread-x": "0", "input-dose": "the column AMT", "between-dose": "doses, given at once"}, 0.2),
        ("limit_flag", {"equations": "x: -k * x", "signs-x": "remark", "error-x": "0.1"}, 0.3),
    ],
)  # fmt: skip
def test_doses_and_limits_have_their_controls(page, site, name, texts, truth):
    load(page, f"{name}.csv", (FITS / f"{name}.csv").read_bytes())
    type_in(page, texts | {"value-k": "0.25", "estimate-k": True})
    experiment = submitted_by(page, site, "Fit")
    assert experiment.runs[0].summary["estimates"]["k"]["mean"] == pytest.approx(truth, abs=0.01)
    assert_edited_alike(page, site, experiment)
