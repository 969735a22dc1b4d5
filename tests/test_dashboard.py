"""The dashboard in a real browser."""

import contextlib
import re
import shutil
from pathlib import Path

import pytest
import xarray as xr
from playwright.sync_api import expect, sync_playwright

import dalab
from tests.conftest import need
from tests.servers import Process, Server, free_port
from tests.test_api import ENDLESS, SMALL
from tests.test_datasets import WIDE

pytestmark = pytest.mark.xdist_group("dashboard")
HOSTILE = "<img src=x onerror=\"document.title='run'\"><a href='//x'>"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as driver:
        own = driver.chromium.executable_path
        found = [shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome")]
        path = need(
            next(filter(None, [*found, Path(own).exists() and own]), None),
            "a browser: install Chromium",
        )
        yield driver.chromium.launch(executable_path=path, args=["--enable-unsafe-swiftshader"])


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("site"), workers=1) as server:
        yield server


@contextlib.contextmanager
def visit(browser, url, refusals=(), width=1280):
    """Fails on any console error but the browser's note of an expected refusal, and on any other host."""
    page, complaints = browser.new_page(viewport={"width": width, "height": 900}), []
    home = (
        url.rpartition("/")[0] + "/"
        if url.startswith("file:")
        else re.match("http://[^/]+/", url)[0]
    )

    def guard(route):
        if route.request.url.startswith((home, "data:", "blob:")):
            route.continue_()
        else:
            complaints.append(route.request.url)
            route.abort()

    def listen(message):
        if message.type == "error" and not any(
            f"status of {status}" in message.text for status in refusals
        ):
            complaints.append(message.text)

    page.route("**", guard)
    page.on("console", listen)
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.goto(url)
    yield page
    page.close()
    assert complaints == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def saved(page, name):
    with page.expect_download() as download:
        press(page, name)
    return download.value.path()


def test_from_a_preset_to_figures_and_downloads(browser, site):
    with visit(browser, f"{site.url}/") as page:
        page.get_by_role("link", name="Presets", exact=True).click()
        page.locator("[data-preset=first_look]").get_by_role("button", name="Run").press("Enter")
        expect(page.locator("[data-figure=attractor] canvas").first).to_be_attached()
        expect(page.locator("[data-figure=forecast_skill] .xtitle")).to_have_text(
            "lead time, in cycles"
        )
        assert xr.load_dataset(saved(page, "NetCDF"), engine="h5netcdf").sizes["time"] == 300
        assert saved(page, "Save as SVG").read_text().startswith("<svg")
        page.get_by_role("link", name="etkf, repeat 0").click()
        page.get_by_label("Plot elements").fill("2")
        press(page, "Show")
        expect(page.locator("[data-figure=series] .ytitle")).to_have_text("z")


def test_progress_and_cancelling_on_a_narrow_screen(browser, site):
    site.client().submit({**ENDLESS, "name": "endless"})
    with visit(browser, f"{site.url}/#/?text=endless", width=380) as page:
        expect(page.locator("tbody progress")).not_to_have_attribute("value", "0")
        page.get_by_role("link", name="endless").click()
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
        page.locator("[id='observations.indices']").fill("{step: 2}")
        press(page, "Run experiment")
        expect(page.locator("[data-figure=hovmoller_error_x] image")).to_be_attached()
        page.get_by_role("link", name="Edit and run again").click()
        expect(page.locator("[id='observations.indices']")).to_have_value('{"step":2}')


def test_the_form_takes_two_axes_and_an_operator_and_shows_maps(browser, site):
    fields = {
        "model.equations": '{x: "spread + (x[i,j+1] - x[i,j-2]) * x[i,j-1] - x + 8"}',
        "model.terms": '{spread: "x[i+1,j] - x"}',
        "model.size": "4, 10",
        "model.boundary": "mirror, periodic",
        "observations.operator": '{q: "x^3"}',
        "observations.tracks": "7",
        "cycles": "5",
    }
    with visit(browser, f"{site.url}/#/new", [422]) as page:
        page.locator("[id='model.name']").select_option("equations")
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
        assert_harmless(page, "[data-figure=ranking] .ytick")
        press(page, "cycles")
        expect(page.locator("tbody tr td:nth-child(2)").first).to_have_text("20")
        page.goto(f"{site.url}/#/runs/{first.id}-0")
        assert_harmless(page, "[data-figure=series] .ytick")
        page.goto(f"{site.url}/#/")
        for experiment in (first, second):
            page.locator(f"#tick-{experiment.id}").check()
        press(page, "Compare")
        assert_harmless(page, "[data-figure=ranking] .ytick")
    with visit(browser, first.report(tmp_path / "report.html").as_uri()) as page:
        assert_harmless(page, ".ytick")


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


def test_fitting_a_file_through_the_form(browser, site):
    fields = {
        "model.dt": "0.1",
        "model.equations": '{S: "-beta * S * I / 1200", I: "beta * S * I / 1200 - I / 4"}',
        "model.parameters": "{beta: 0.7}",
        "estimate": "{beta: {std: 2e-1, positive: true}}",
        "observations.columns": "{I: Ill}",
        "observations.missing": "-999",
        "observations.error.relative": "0.1",
        "observations.clock.start": "2025-01-26",
        "initial.mean": "{S: 1195, I: 5}",
    }
    with visit(browser, f"{site.url}/#/new", [422]) as page:
        page.locator("[id='model.name']").select_option("equations")
        page.get_by_text("Truth and first estimate").click()
        page.locator("[data-path='observations.dataset'] [type=file]").set_input_files(
            Path(__file__).parents[1] / "examples/outbreak.csv"
        )
        page.locator("[id='observations.clock.unit']").select_option("day")
        for path, text in fields.items():
            page.locator(f"[id='{path}']").fill(text)
        page.keyboard.press("Tab")
        expect(page.get_by_text("'Ill' feeds I")).to_be_visible()
        press(page, "Run experiment")
        expect(page.get_by_role("row", name="beta")).to_contain_text(re.compile(r"0\.[56]\d+ to"))
        expect(page.locator("[data-figure=parameters] .xtitle")).to_have_text("date")
        assert "RMSE" not in page.locator("main").inner_text()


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
