"""The dashboard in a real browser."""

import ast
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
import xarray as xr
from playwright.sync_api import expect

import dacore.presets
import dalab
from dacore.study.plan import plan
from tests import typed
from tests.browsing import figure_of, press, saved, submitted_by, type_in, visit
from tests.conftest import need, setting
from tests.servers import Process, Server, free_port, until
from tests.test_api import ENDLESS, SMALL
from tests.test_datasets import WIDE
from tests.test_resume import fit, record

pytestmark = pytest.mark.xdist_group("dashboard")
HOSTILE = "<img src=x onerror=\"document.title='run'\"><a href='//x'>"


@pytest.mark.main_path
def test_from_a_preset_to_figures_and_downloads(browser, site):
    with visit(browser, f"{site.url}/") as page:
        page.get_by_role("link", name="Presets", exact=True).click()
        page.locator("[data-preset=first_look]").get_by_role("button", name="Run").press("Enter")
        page.locator("[data-figure=attractor]").scroll_into_view_if_needed()
        expect(page.locator("[data-figure=attractor] canvas").first).to_be_attached()
        expect(page.locator("[data-figure=forecast_skill] .xtitle")).to_have_text(
            "lead time, in cycles"
        )
        assert xr.load_dataset(saved(page, "NetCDF"), engine="h5netcdf").sizes["time"] == 300
        assert saved(page, "Save as SVG").read_text().startswith("<svg")
        assert saved(page, "PDF for print").read_bytes().startswith(b"%PDF")
        assert "toprule" in saved(page, "LaTeX").read_text()
        expect(page.get_by_role("heading", name="Runs")).to_be_hidden()
        page.get_by_role("link", name="etkf", exact=True).click()
        page.get_by_label("Plot elements").fill("2")
        press(page, "Show")
        expect(page.locator("[data-figure=series] .ytitle")).to_have_text("z")


def test_progress_and_cancelling_on_a_narrow_screen(browser, site):
    site.client().submit(
        {**ENDLESS, "name": "endless", "output": {"fields": ["scores"], "every": 1000}}
    )
    with visit(browser, f"{site.url}/#/?text=endless", width=380) as page:
        expect(page.locator("tbody progress")).not_to_have_attribute("value", "0")
        page.get_by_role("link", name="endless").click()
        drawn = "() => document.querySelector('[data-figure=growing] > div')?.data?.[0].x.at(-1)"
        reached = until(lambda: page.evaluate(drawn))
        until(lambda: page.evaluate(drawn) > reached)
        press(page, "Cancel")
        expect(page.get_by_role("button", name="Retry")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_the_form_shows_an_error_beside_its_field(browser, site):
    with visit(browser, f"{site.url}/#/new", [422]) as page:
        page.locator("[id='model.name']").select_option("lorenz96")
        page.locator("[id='method.name']").select_option("letkf")
        members = page.locator("[id='method.members']")
        members.fill("1")
        press(page, "Run experiment")
        expect(page.locator("[data-path='method.members'] .error")).to_contain_text(
            "greater than or equal to 2"
        )
        expect(members).to_be_focused()
        members.fill("9")
        press(page, "YAML")
        expect(page.get_by_label("The specification as YAML")).to_have_value(
            re.compile("members: 9")
        )
        press(page, "Form")
        press(page, "Show all settings")
        page.locator("[id='observations.indices']").fill("every 2")
        press(page, "Run experiment")
        expect(page.locator("[data-figure=hovmoller_error_x] image")).to_be_attached()
        page.get_by_role("link", name="Edit and run again").click()
        expect(page.locator("[id='observations.indices']")).to_have_value("every 2")


def test_the_form_takes_an_observing_system_and_a_hint_checks_its_network(browser, site):
    fields = {
        "cycles": "40",
        "truth.model": "forcing: 8.5",
        "truth.observations.bias": "0.3",
        "observations.indices": "every 2",
        "observations.withhold": "4, 6",
        "network.count": "2",
    }
    with visit(browser, f"{site.url}/#/new", [422]) as page:
        type_in(page, {"model.name": "lorenz96"})
        press(page, "Show all settings")
        type_in(page, fields)
        page.get_by_label("observation_impact").check()
        spec = submitted_by(page, site, "Run experiment").runs[0].spec
        assert spec["truth"]["observations"]["bias"] == 0.3
        assert spec["observations"]["withhold"] == [4, 6]
        for name in ("observation_impact", "withheld", "network_sites"):
            expect(page.locator(f"[data-figure={name}] .gtitle")).to_be_attached()
        page.locator(".hint", has_text="best sites").get_by_role("button").click()
        expect(page.locator("[data-figure=ranking]")).to_contain_text("random")


def test_the_form_takes_two_axes_and_an_operator_and_shows_maps(browser, site):
    fields = {
        "model.equations": '{x: "spread + (x[i,j+1] - x[i,j-2]) * x[i,j-1] - x + 8"}',
        "model.terms": '{spread: "x[i+1,j] - x"}',
        "model.boundary": "mirror, periodic",
        "observations.operator": '{q: "x^3"}',
        "observations.tracks": "7",
        "cycles": "5",
    }
    with visit(browser, f"{site.url}/#/new", [422]) as page:
        page.locator("[id='model.name']").select_option("equations")
        press(page, "Show all settings")
        page.locator("[id='model.size']").fill("4, 10")
        page.locator("[id='model.equations']").fill("x: -x")
        page.locator("[id='method.name']").select_option("letkf")
        for path, text in fields.items():
            page.locator(f"[id='{path}']").fill(text)
        press(page, "Run experiment")
        for kind in ("truth", "analysis", "error", "spread"):
            expect(page.locator(f"[data-figure=map_{kind}_x] image")).to_be_attached()
        expect(page.locator("[data-figure=map_error_x] .scatterlayer .point")).to_have_count(7)
        expect(page.locator("[data-figure=series_observed] .ytitle")).to_have_text("q[2,5]")


def test_users_text_stays_text(browser, site, tmp_path):
    spec = {
        **SMALL,
        "name": HOSTILE,
        "cases": [{"label": HOSTILE}, {"label": "b"}],
        "sweep": {"cycles": [30, 20]},
        "regions": {HOSTILE: [0]},
    }
    first, second = (site.client().submit(one).wait() for one in (spec, SMALL))

    def assert_harmless(page, figure):
        expect(page.locator(f"text={HOSTILE[:20]}").first).to_be_attached()
        expect(page.locator(figure).first).to_be_attached()
        assert page.locator("img[src=x], a[href='//x'], svg a").count() == 0
        assert page.title() != "run"

    with visit(browser, first.url) as page:
        assert_harmless(page, "[data-figure=ranking] .annotation")
        press(page, "cycles")
        expect(page.locator("tbody tr td:nth-child(3)").first).to_have_text("20")
        page.goto(f"{site.url}/#/runs/{first.id}-0")
        assert_harmless(page, "[data-figure=series] .ytick")
        page.goto(f"{site.url}/#/")
        for experiment in (first, second):
            page.locator(f"#tick-{experiment.id}").check()
        press(page, "Compare")
        assert_harmless(page, "[data-figure=errors_together] .legendtext")
        expect(page.get_by_role("row", name="30, 20")).to_contain_text("cycles")
    with visit(browser, first.report(tmp_path / "report.html").as_uri()) as page:
        assert_harmless(page, ".annotation")


def test_uploading_a_dataset(browser, site):
    with visit(browser, f"{site.url}/#/datasets", [422]) as page:
        for content, words in ((WIDE.replace("3.0", "?"), "line 3"), (WIDE, "2 missing")):
            page.get_by_label("Upload a file").set_input_files(
                {"name": "a.csv", "mimeType": "text/csv", "buffer": content.encode()}
            )
            expect(page.get_by_role("status")).to_contain_text(words)
        page.get_by_role("link", name="Use").click()
        press(page, "Run experiment")
        expect(page.get_by_role("button", name="Innovation RMS")).to_be_visible()


def test_from_a_dropped_file_to_a_fit(browser, site):
    text = (Path(__file__).parents[1] / "examples/outbreak.csv").read_text("utf-8")
    fields = {
        "equations": "dS/dt = -beta * S * I / N\nI: beta * S * I / N - I / 4",
        "error-I": "12",
        "start-S": "1195",
        "spread-S": "0",
        "start-I": "5",
        "value-beta": "0.7",
        "value-N": "1200",
        "first": "2025-01-26",
        "missing": "-999",
        "threshold": "4",
    }
    with visit(browser, f"{site.url}/#/fit", [422]) as page:
        make = "text => { const d = new DataTransfer(); d.items.add(new File([text], 'o.csv')); return d }"
        page.locator(".drop").dispatch_event(
            "drop", {"dataTransfer": page.evaluate_handle(make, text)}
        )
        expect(page.get_by_text("The clock is 'Date'").first).to_be_visible()
        for name, value in fields.items():
            page.locator(f"#{name}").fill(value)
            if name == "equations":
                page.locator("#column-I").select_option("Ill")
        page.locator("#estimate-beta").check()
        expect(page.locator("[data-path='observations.clock.unit'] .error")).not_to_be_empty()
        page.locator("#unit").select_option("day")
        page.reload()  # which loses nothing
        expect(page.get_by_text("'Ill' feeds I")).to_be_visible()
        press(page, "Fit")
        expect(page.get_by_role("row", name="beta")).to_contain_text(re.compile(r"0\.[56]\d+ to"))
        expect(page.locator("[data-figure=parameters] .xtitle")).to_have_text("date")
        assert "RMSE" not in page.locator("main").inner_text()


RETYPE = """async (specs) => {
  const { Form } = await import("./static/form/form.js");
  const { draftOf } = await import("./static/form/draft.js");
  const catalog = await (await fetch("v1/catalog")).json();
  return specs.map((spec) => {
    const form = new Form(catalog, [], draftOf(spec), () => {});
    // A refresh for each field of 200 rows would take a minute.
    if (spec.cases?.length > 20) form.refresh = () => {};
    for (const input of form.element.querySelectorAll("input:not([type]), textarea")) {
      if (input.value && input.closest(".field").hidden) throw new Error(`${input.id} is hidden`);
      if (input.value) input.dispatchEvent(new Event("input"));
    }
    Form.prototype.refresh.call(form);
    return [form.spec, form.problems, form.others.textContent];
  });
}"""


def points_of(spec):
    return [
        (one.label, one.group, one.spec.model_dump(), one.search and one.search.dimensions)
        for one in plan(spec).points
    ]


def test_the_form_shows_what_it_submits_for_every_model_and_method(browser, site):
    client, catalog = site.client(), site.client().catalog()
    local = {"localization": {"half_width": 2.5, "variables": ["x"]}}
    methods = [
        {"name": one["name"]}
        | (local if "x-needed" in one["schema"]["properties"].get("localization", {}) else {})
        for one in catalog["methods"]
        if one["name"] != "mcmc"
    ]
    odd = {
        "name": "1: a, [b]",
        "sweep": {"seed, cycles": [[1, 30], [2, 40]]},
        "cases": [{"label": "3"}],
        "regions": {"a b": [0]},
    }
    specs = [
        *(
            {"model": typed.SHEET if one["name"] == "equations" else one["name"], "method": "etkf"}
            for one in catalog["models"]
            if one["name"] != "program"
        ),
        *({"model": "lorenz96", "method": method} for method in methods),
        {
            "model": {"name": "lorenz63", "noise": {"std": {"x": "0.1 * abs(y)"}}},
            "observations": {
                "error": {"distribution": {"x": "laplace"}, "std": 1, "relative": 0.1}
            },
            "estimate": {"model.noise.scale": {"std": 1}},
            "method": "mcmc",
        },
        {
            **SMALL,
            **odd,
            "observations": {
                "indices": {"start": 1, "stop": 3},
                "error": {"matrix": [[1, 0], [0, 1]]},
            },
        },
    ]
    specs = [client.validate(spec)["spec"] for spec in specs]
    presets = [one.document("quick") for one in dacore.presets.presets().values()]
    with visit(browser, f"{site.url}/#/new") as page:
        for spec, (again, problems, others) in zip(
            specs, page.evaluate(RETYPE, specs), strict=True
        ):
            assert (client.validate(again)["spec"], problems) == (spec, [])
            # The form lists what it has no field for. This method refuses any other values.
            assert others == "Also submitted: first_repeat: 0 Remove" or "local_particle" in str(
                spec
            )
        for spec, (again, problems, _) in zip(presets, page.evaluate(RETYPE, presets), strict=True):
            assert (points_of(again), problems) == (points_of(spec), []), spec["name"]
        examples = page.evaluate("async () => (await import('./static/examples.js')).EXAMPLES")
        assert all(client.validate(one["spec"])["seconds"] < 10 for one in examples.values())


def test_the_form_starts_small_and_loses_nothing(browser, site):
    def field(path):
        return page.locator(f"[id='{path}']")

    with visit(browser, f"{site.url}/#/new", [422]) as page:
        expect(page.get_by_role("status")).to_contain_text("1 run: a second or less")
        expect(page.locator(".field:visible")).to_have_count(8)
        expect(field("model.beta")).to_have_attribute("placeholder", "2.667")
        expect(field("method.name").locator("[value=letkf]")).to_be_disabled()
        field("method.members").fill("13")
        for name in ("3dvar", "ienks", "etkf"):
            field("method.name").select_option(name)
        press(page, "Show all settings")
        field("model.rho").fill("80/3")
        for name in ("lorenz96", "lorenz63"):
            field("model.name").select_option(name)
        field("name").fill("it's")
        press(page, "Sweep a setting")
        field("sweep.0.key").select_option("seed")
        field("sweep.0.values").fill("[1, 2")
        press(page, "Run experiment")
        expect(field("sweep.0.values-error")).to_contain_text("close the bracket")
        field("sweep.0.values").fill("1, 2")
        page.reload()
        expected = {
            "model": {"name": "lorenz63", "rho": 80 / 3},
            "method": {"name": "etkf", "recommended": True, "members": 13},
            "name": "it's",
            "sweep": {"seed": [1, 2]},
        }
        press(page, "curl")
        assert json.loads(shlex.split(page.locator("pre").inner_text())[-1]) == expected
        press(page, "Python")
        expect(page.locator("pre")).to_contain_text("import dalab")
        assert (
            ast.literal_eval(ast.parse(page.locator("pre").inner_text()).body[1].value) == expected
        )


def test_a_zoom_fetches_the_true_values(browser, site):
    experiment = site.client().submit({**SMALL, "cycles": 40_000}).wait()
    data = experiment.runs[0].to_xarray().isel(state=0)
    with visit(browser, f"{site.url}/#/runs/{experiment.id}-0?elements=0") as page:
        title = page.locator("[data-figure=series] .gtitle")
        expect(title).to_contain_text("thinned")
        area = page.locator("[data-figure=series] .nsewdrag")
        area.scroll_into_view_if_needed()
        box = area.bounding_box()
        page.mouse.move(box["x"] + 500, box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 530, box["y"] + 50, steps=3)
        page.mouse.up()
        expect(title).not_to_contain_text("thinned")
        low, high = figure_of(page, "series", "layout.xaxis.range")
        line = "_fullData.find(t => t.name == 'analysis')"
        x, y = (figure_of(page, "series", f"{line}.{k}.join()").split(",") for k in "xy")
        shown = data.sel(time=slice(float(x[0]), float(x[-1])))
        assert float(x[0]) <= low < high <= float(x[-1])
        assert list(map(float, y)) == shown["analysis"].values.tolist()


def test_stepping_through_by_keyboard_and_by_click(browser, site):
    spec = {
        "model": "lorenz96",
        "cycles": 80,
        "method": {"name": "letkf", "members": 8, "localization": 4},
    }
    with visit(browser, site.client().submit(spec).wait().url, scheme="dark") as page:
        page.get_by_role("link", name="Step through").press("Enter")
        title = page.locator("[data-figure=cycle_state] .gtitle")
        expect(title).to_have_text("Cycle 1")
        assert figure_of(page, "cycle_state", "layout.paper_bgcolor") == "#1b212b"
        for key, cycle in (("End", 80), ("ArrowLeft", 79), ("Home", 1)):
            page.get_by_label("Cycle", exact=True).press(key)
            expect(title).to_have_text(f"Cycle {cycle}")
        press(page, "Play")
        expect(title).to_have_text(re.compile(r"Cycle ([3-9]|\d\d)$"))
        press(page, "Pause")
        expect(title).to_have_text(f"Cycle {page.get_by_label('Cycle number').input_value()}")
        page.locator("[data-figure=cycle_increment] .scatterlayer .point").nth(7).click(force=True)
        expect(page.locator("[data-figure=covariance] .gtitle")).to_have_text(
            "Covariance with x[7]"
        )
        expect(page.locator("[data-figure=covariance] .legendtext").nth(1)).to_have_text(
            "localised"
        )


def test_every_page_passes_axe_and_fits_a_phone(browser, site):
    axe = Path(setting("DALAB_TEST_AXE", "the path of axe.min.js")).read_text("utf-8")
    client = site.client()
    one = client.submit({**SMALL, "output": {"fields": ["scores"]}}).wait().id
    client.run(f"{one}-0").resume(cycles=3).wait()
    cases = [{"label": "a long label for a filter"}, {"method": "3dvar"}]
    tuned = client.submit({**SMALL, "cases": cases, "tune": {"trials": 8}, "repeats": 2}).wait().id
    dataset = client.upload(Path(__file__).parents[1] / "examples/outbreak.csv")["id"]
    pages = {  # with what shows that each is whole
        "": "tbody tr",
        "presets": "article",
        "datasets": "tbody tr",
        "new": "[role=status] span",
        f"fit?dataset={dataset}": "#equations",
        f"experiments/{tuned}": "[data-figure=trials_2] .point",
        f"runs/{one}-0": ".gtitle",
        f"steps/{one}-0": "[data-figure=cycle_path] .gtitle",
        f"compare?experiment={one}&experiment={tuned}": ".annotation",
    }
    with visit(browser, f"{site.url}/", width=380) as page:
        page.evaluate(axe)
        for route, last in pages.items():
            page.evaluate("route => { location.hash = route }", f"#/{route}")
            expect(page.locator(last).first).to_be_visible()
            if route == "new":
                press(page, "Show all settings")
                for button in ("Add a method", "Sweep a setting", "Sweep in this row"):
                    press(page, button)
            elif route.startswith("fit"):
                page.locator(last).fill("I: -a * I")
            for scheme, rules in (("light", "{}"), ("dark", "{runOnly: ['color-contrast']}")):
                page.emulate_media(color_scheme=scheme)
                found = page.evaluate(f"axe.run({rules})")["violations"]
                grave = [
                    (v["id"], v["nodes"][0]["html"])
                    for v in found
                    if v["impact"] in ("serious", "critical")
                ]
                assert grave == [], (route, scheme)
            assert page.evaluate("document.documentElement.scrollWidth") <= 380, route
            if route.startswith("experiments"):
                score = page.get_by_role("cell", name="±").first.bounding_box()
                assert score["x"] + score["width"] < 380
                expect(page.get_by_role("cell", name="background.scale =")).to_be_attached()
                labels = page.locator(".annotation").evaluate_all(
                    "all => all.map(a => a.getBoundingClientRect().right)"
                )
                assert 0 < max(labels) < 380


def test_a_program_from_the_form_through_a_failure_to_its_result(browser, bench):
    axe = Path(setting("DALAB_TEST_AXE", "the path of axe.min.js")).read_text("utf-8")
    programs = bench.register(ring=bench.keys(ranges={"forcing": [0, 20]}))
    bench.rules({"member": 1, "step": 5, "until": "go", "say": HOSTILE, "exit": 3})
    with (
        Server(bench.folder, programs=programs, work_dir=bench.work) as server,
        visit(browser, f"{server.url}/#/new", [422], width=380) as page,
    ):
        page.locator("[id='model.name']").select_option("program")
        expect(page.get_by_text("forcing 8 (from 0 to 20)")).to_be_visible()
        page.locator("[id='model.parameters']").fill("forcing: 30")
        expect(page.locator("[data-path='model.parameters'] .error")).to_contain_text("at most 20")
        page.locator("[id='model.parameters']").fill("forcing: 9")
        page.locator("[id='method.members']").fill("3")
        press(page, "Show all settings")
        page.locator("[id='cycles']").fill("2")
        expect(page.get_by_text("9 launches of the program, and")).to_be_visible()
        press(page, "Run experiment")
        expect(page.get_by_text("0.25 to 0.5: 1 running, 2 done")).to_be_visible()
        page.get_by_text("Member 1", exact=True).click()
        expect(page.locator(".launches details[open] pre")).to_have_text(HOSTILE)
        (bench.folder / "go").touch()
        expect(page.get_by_text("It failed twice: it ended with exit status 3.")).to_be_visible()
        expect(page.get_by_role("button", name="Retry")).to_be_visible()
        page.evaluate(axe)
        found = page.evaluate("axe.run()")["violations"]
        assert [v["id"] for v in found if v["impact"] in ("serious", "critical")] == []
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        bench.rules()
        press(page, "Retry")
        expect(page.get_by_text("9 of 9 done")).to_be_visible()
        expect(page.get_by_role("button", name="NetCDF")).to_be_visible()
        assert page.title() != "run" and {line["forcing"] for line in bench.journal()} == {9}


def test_the_api_documentation_and_a_dead_link(browser, site):
    with visit(browser, f"{site.url}/docs", [404]) as page:
        expect(page.get_by_text("Submit Experiment")).to_be_visible()
        page.goto(f"{site.url}/#/experiments/absent")
        expect(page.get_by_text("there is no experiment")).to_be_visible()


def test_signing_in_leads_to_the_shared_link(browser, tmp_path):
    with Server(tmp_path, workers=0, require_token=True) as server:
        token = server.cli("token", "create", "ada").stdout.strip()
        with visit(
            browser, server.client(token).submit({**SMALL, "name": "shared"}).url, [401]
        ) as page:
            for attempt, words in (("wrong", "unknown or has been revoked"), (token, "shared")):
                page.get_by_label("Token").fill(attempt)
                page.keyboard.press("Enter")
                expect(page.locator("main")).to_contain_text(words)
            press(page, "Sign out")
            expect(page.get_by_label("Token")).to_be_visible()


NGINX = """daemon off; pid {folder}/pid; error_log stderr; events {{}}
http {{ access_log off; {temporary}
  server {{ listen 127.0.0.1:{port}; location /lab/da {{ proxy_pass {url}; }} }}
  server {{ listen 127.0.0.1:{stripping}; location /lab/da/ {{ proxy_pass {url}/; }} }}
}}"""


def test_behind_nginx_under_a_prefix(browser, tmp_path):
    program = need(shutil.which("nginx"), "nginx")
    ports, kinds = (free_port(), free_port()), ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = "".join(f"{kind}_temp_path {tmp_path}/{kind};" for kind in kinds)
    with Server(tmp_path, workers=1, root_path="/lab/da/") as server:
        fields = {"folder": tmp_path, "temporary": temporary, "url": server.url}
        text = NGINX.format(port=ports[0], stripping=ports[1], **fields)
        (tmp_path / "nginx.conf").write_text(text.replace("http {", "http { proxy_buffering off;"))
        with Process([program, "-c", tmp_path / "nginx.conf"], tmp_path / "nginx.log"):
            for port in ports:
                url = f"http://127.0.0.1:{port}/lab/da"
                experiment = dalab.Client(url).submit(SMALL).wait()
                reply = server.http.post(f"{url}/v1/experiments", json=SMALL)
                assert reply.headers["Location"] == f"/lab/da/v1/experiments/{reply.json()['id']}"
                assert server.http.get(f"{url}/openapi.json").json()["servers"] == [
                    {"url": "/lab/da"}
                ]
                assert server.http.get(url).headers["Location"].endswith("/lab/da/")
                with visit(browser, experiment.url) as page:
                    expect(page.locator("[data-figure=series] .ytitle")).to_have_text("x")
                    assert saved(page, "CSV").read_text().startswith("time,")


def test_a_twin_is_run_on_and_shown_as_one_story(browser, site):
    first = site.client().submit(SMALL).wait()
    with visit(browser, first.url) as page:
        page.get_by_label("More cycles").fill("15")
        press(page, "Run on")
        expect(page.get_by_role("heading", name="A chain of 2 parts")).to_be_visible()
        expect(page.get_by_role("cell", name="41 to 55")).to_be_visible()
        points = "document.querySelector('[data-figure=errors] > div')?._fullData?.[0].x.length"
        until(lambda: page.evaluate(points) == 55)
        page.get_by_role("link", name="Step through").click()
        expect(page.get_by_label("Cycle number")).to_have_value("41")
        expect(page.locator("[data-figure=cycle_path] .gtitle")).to_be_visible()
        page.goto(first.url)  # from an earlier part too, it is the latest that goes on
        press(page, "Run on")
        expect(page.get_by_role("cell", name="56 to 95")).to_be_visible()


def test_data_are_added_to_a_fit_after_a_wrong_file(browser, site, tmp_path):
    first = site.client().submit(fit(record()[:6])).wait()
    record().to_csv(tmp_path / "grown.csv", index=False)
    (tmp_path / "wrong.csv").write_text(WIDE)
    with visit(browser, first.url, [422], width=380) as page:
        page.get_by_label("New observations").set_input_files(tmp_path / "wrong.csv")
        press(page, "Add data")
        expect(page.locator("[data-chain] .error")).to_contain_text("observations.dataset")
        for words in ("7 to 14", "nothing new"):
            page.get_by_label("New observations").set_input_files(tmp_path / "grown.csv")
            press(page, "Add data")
            expect(page.get_by_role("cell", name=words)).to_be_visible()
        expect(page.get_by_text("no new observations after 2026-03-10")).to_be_visible()
        ahead = "document.querySelector('[data-figure=forecast] > div')?.data?.at(-1).x.at(-1)"
        until(lambda: page.evaluate(ahead))
        assert page.evaluate(ahead).startswith("2026-03-11T12")
        assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_newcomer_is_right_at_once_and_a_hint_can_be_tried(browser, site):
    with visit(browser, f"{site.url}/#/new") as page:
        page.locator("[id='model.name']").select_option("lorenz96")
        expect(
            page.get_by_text("come from the table of tuned settings for lorenz96")
        ).to_be_visible()
        page.locator("[id='method.name']").select_option("auto")
        expect(page.get_by_text("The recommended settings of letkf")).to_be_visible()
        page.locator("[id='method.name']").select_option("etkf")
        page.locator("[id='method.recommended']").uncheck()
        page.locator("[id='method.members']").fill("5")
        press(page, "Run experiment")
        expect(page.get_by_text("It has 5 members, where")).to_be_visible()
        page.get_by_role("link", name="etkf", exact=True).click()
        expect(page.get_by_role("heading", name="Scores")).to_be_visible()
        press(page, "Try this")
        expect(page.get_by_role("heading", name="with other method.members")).to_be_visible()
        expect(page.get_by_role("cell", name="no", exact=True)).to_be_visible()
