"""examples/qg.yaml through the API and the queue: once with its worker killed, and once more."""

import tempfile
import time
from pathlib import Path

from dacore.spec.reading import load_document
from tests.servers import Server, numbers_of, until
from tests.test_faults import holder

EXAMPLE = load_document(Path(__file__).parents[1] / "examples/qg.yaml")


def _row(title, client, spec, kill=False):
    started, experiment = time.perf_counter(), client.submit(spec)
    until(lambda: experiment.runs[0].refresh().progress > 0, 900, 0.2)
    first = time.perf_counter() - started
    if kill:
        until(lambda: experiment.runs[0].refresh().progress > 0.3, 900, 1)
        holder(experiment).kill()
    (run,) = experiment.wait(progress=False).runs
    seconds, summary = time.perf_counter() - started, run.summary
    assert "map_error_psi" in run.figures()
    error = f"{summary['rmse_analysis']:.3f} ± {2 * summary['rmse_analysis_se']:.3f}"
    spread = f"{summary['spread_analysis']:.3f}" if summary["spread_analysis"] else ""
    return [title, error, spread, run.data["attempts"], f"{first:.0f}", f"{seconds:.0f}"], summary


def measure():
    with tempfile.TemporaryDirectory() as folder, Server(folder, workers=1) as server:
        client = server.ready().client()
        killed, summary = _row("LETKF, its worker killed", client, EXAMPLE, kill=True)
        again, repeated = _row("the same again", client, EXAMPLE)
        assert numbers_of(repeated) == numbers_of(summary)
        free, _ = _row("free run", client, {**EXAMPLE, "method": "free_run"})
    yield [
        ["run", "RMSE", "spread", "attempts", "to the first cycle, s", "in all, s"],
        killed,
        again,
        free,
    ]
