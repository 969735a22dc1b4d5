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


def _visit(page, url):
    def seconds_to(condition):
        page.wait_for_function(f"() => document.querySelector({condition}")
        return time.monotonic() - started

    title = "'[data-figure=series] .gtitle')"
    started = time.monotonic()
    page.goto(url, wait_until="commit")
    reached = [seconds_to("'[data-figure], tbody tr')"), seconds_to(title)]
    page.wait_for_timeout(1000)
    started = time.monotonic()
    page.evaluate(f"void {ZOOM}")
    return [*reached, seconds_to(f"{title}.textContent.endsWith('estimates')")]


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
        if name not in ("equations", "program", "qg")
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
        url, visits = f"{server.url}/#/runs/{run.id}", {"a new browser": [], "another page": []}
        for _ in range(5):
            with driver.chromium.launch(executable_path=shutil.which("chromium")) as browser:
                page = browser.new_page()
                for times in visits.values():
                    times.append(_visit(page, url))
                    page.goto(f"{server.url}/#/presets")
                    page.locator("article").first.wait_for()
    rows = (
        [name, *(f"{statistics.median(one):.1f}" for one in zip(*times, strict=True))]
        for name, times in visits.items()
    )
    yield [["from", "scores, s", "first figure, s", "a zoom, s"], *rows]
    ratios = sorted(ratio for ratio, _ in _estimates())
    ends = (f"{ratio:.2f}" for ratio in (ratios[0], statistics.median(ratios), ratios[-1]))
    yield [
        ["estimate over time taken, of", "lowest", "median", "highest"],
        [f"{len(ratios)} runs", *ends],
    ]
