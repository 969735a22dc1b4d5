"""The page of a run with a million cycles, and the form's estimate."""

import shutil
import statistics
import tempfile
import time

from playwright.sync_api import sync_playwright

import dacore
from dacore.experiment.duration import seconds_of
from dacore.methods import METHODS
from dacore.models import MODELS
from tests.servers import Server

MILLION = {
    "model": "lorenz63",
    "cycles": 10**6,
    "method": {"name": "etkf", "members": 10, "rotate": True, "inflation": {"posterior": 1.02}},
}
ZOOM = """Plotly.relayout(
    document.querySelector("[data-figure=series] > div"), {"xaxis.range": [40000, 40020]})"""


def _visit(browser, url):
    page, started, reached = browser.new_page(), time.monotonic(), []
    page.goto(url, wait_until="commit")
    for sign in ("tbody tr", "[data-figure=series] .gtitle", "[data-figure=errors] .gtitle"):
        page.locator(sign).first.wait_for()
        reached.append(time.monotonic() - started)
    started = time.monotonic()
    page.evaluate(f"void {ZOOM}")
    page.locator("[data-figure=series] .gtitle", has_not_text="thinned").wait_for()
    reached.append(time.monotonic() - started)
    page.close()
    return reached


def _estimates():
    local = {"letkf", "letks", "local_particle"}
    specs = [
        {"model": model, "method": {"name": name, **({"localization": 4} if name in local else {})}}
        for model in ("lorenz63", "lorenz96")
        for name in METHODS.classes
        if model == "lorenz96" or name not in local
    ]
    specs += [
        {"model": name, "method": "etkf"}
        for name in MODELS.classes
        if name not in ("equations", "qg")
    ]
    for spec in specs:
        dacore.run({**spec, "cycles": 2})
        result = dacore.run({**spec, "cycles": 300, "output": {"fields": []}})
        yield seconds_of(result.spec) / result.summary["compute_seconds"], spec


def measure():
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(folder) as server,
        sync_playwright() as driver,
    ):
        run = server.client().submit(MILLION).wait(progress=False).runs[0]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        visits = [_visit(browser, f"{server.url}/#/runs/{run.id}") for _ in range(5)]
    yield [
        ["", "scores, s", "first figure, s", "every figure, s", "a zoom, s"],
        ["the first visit", *(f"{seconds:.1f}" for seconds in visits[0])],
        ["later ones", *(f"{statistics.median(one):.1f}" for one in zip(*visits[1:], strict=True))],
    ]
    ratios = sorted(ratio for ratio, _ in _estimates())
    ends = (f"{ratio:.2f}" for ratio in (ratios[0], statistics.median(ratios), ratios[-1]))
    yield [
        ["estimate over time taken, of", "lowest", "median", "highest"],
        [f"{len(ratios)} runs", *ends],
    ]
