"""What the largest requests cost the API, and how long other users wait meanwhile."""

import contextlib
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx

from benchmarks.load import peak
from dastore import experiments, tables
from dastore.database import Database, to_json
from dastore.settings import Settings
from dastore.transitions import move
from tests.servers import Server, until
from tests.test_api import SMALL
from tests.test_long_work import LONG


@contextlib.contextmanager
def _server(workers):
    with tempfile.TemporaryDirectory() as folder, Server(folder, workers) as server:
        server.store = Database(Settings(data_dir=server.folder / "data dir"))
        yield server.ready(workers)


def _timed(action):
    started = time.monotonic()
    action()
    return time.monotonic() - started


def _row(server, name, action, other=None):
    """`other` is what another user asks for meanwhile."""
    api, slowest = server.named("daapi")[0], 0.0
    Path(f"/proc/{api.pid}/clear_refs").write_text("5")  # its peak
    before, busy = peak(api), sum(api.cpu_times()[:2])
    with ThreadPoolExecutor(1) as pool:
        asked = pool.submit(_timed, action)
        while not asked.done():
            slowest = max(slowest, _timed(other or (lambda: server.http.get("/v1/experiments"))))
            time.sleep(0.2)
    costs = f"{sum(api.cpu_times()[:2]) - busy:.1f}", f"{peak(api) - before:.0f}"
    return [name, f"{asked.result():.1f}", *costs, f"{slowest:.2f}"]


def _grid(path):
    other = "seed" if "method" in path else "cycles"
    sweep = {path: [1 + i / 1000 for i in range(500)], other: list(range(20, 120))}
    return {"model": "lorenz96", "method": "etkf", "sweep": sweep}


def _long_record(server):
    rows = "".join(f"{k},{k % 7}\n" for k in range(1, 100_001))
    (path := server.folder / "long.csv").write_text("time,x\n" + rows)
    return {
        "model": {"name": "equations", "equations": {"x": "-x"}},
        "method": "ekf",
        "initial": {"mean": [0], "covariance": {"std": 1}},
        "observations": {"dataset": server.client().upload(path)["id"], "error": {"std": 1}},
        "sweep": {"model.dt": [1 / k for k in range(1, 161)]},
    }


def _studies():
    with _server(workers=1) as server:
        client = server.client()
        one = {"model": "lorenz96", "method": "etkf", "cycles": 20}
        summary = to_json(client.submit(one).wait(progress=False).runs[0].summary)
        for name, spec in (
            ("50,000 points of the method", _grid("method.inflation.prior")),
            ("50,000 points of the model", _grid("model.forcing")),
            ("160 `model.dt` on 100,000 rows", _long_record(server)),
        ):
            yield _row(server, f"validate {name}", lambda spec=spec: client.validate(spec))
        for process in server.named("daworker"):
            process.suspend()
        study = client.submit(_grid("method.inflation.prior"))
        with server.store.write() as connection:  # every run gets one real run's summary
            serial = experiments.find(connection, study.id).serial
            move(connection, serial, "queued", "succeeded", summary=summary)
        path = f"/v1/experiments/{study.id}"
        for name, part in (
            ("the first 1,000 rows of its summary", "summary?limit=1000&sort=rmse_analysis"),
            ("the next 1,000", "summary?limit=1000&sort=rmse_analysis&cursor=1000"),
            ("its whole summary", "summary"),
            ("its figures", "figures"),
        ):
            yield _row(
                server, name, lambda p=part: server.http.get(f"{path}/{p}").raise_for_status()
            )


def _replays():
    with _server(workers=1) as server:
        client, cycles = server.client(), 10**7
        short = client.submit(SMALL).wait(progress=False).runs[0]
        spec = SMALL | {"cycles": cycles, "output": {"fields": []}}
        long = client.submit(spec).wait(progress=False).runs[0]
        yield _row(server, "a server's first replay", lambda: short.cycle_figures(3))
        took = f"{long.summary['compute_seconds']:.0f} s"
        yield _row(server, f"the last cycle of a run of {took}", lambda: long.cycle_figures(cycles))
        with server.store.write() as connection:
            connection.execute(tables.waypoints.delete())

        def clicks():
            for k in range(6):
                with contextlib.suppress(httpx.ReadTimeout):
                    server.http.get(f"/v1/runs/{long.id}/cycles?first={cycles - 9 - k}", timeout=1)

        name = "six such clicks without kept states, each abandoned, beside short replays"
        yield _row(server, name, clicks, lambda: short.cycle_figures(5))


def _deletion():
    with _server(workers=1) as server:
        client = server.client()
        experiment, data = client.submit(SMALL).wait(progress=False), os.urandom(2**22)
        for number in range(1, 257):
            with server.store.write() as connection:
                own = {"experiment": 1, "run": 0, "number": number, "data": data}
                connection.execute(tables.chunks.insert(), own)

        def is_gone():
            with server.store.read() as connection:
                return not connection.execute(tables.experiments.select().filter_by(serial=1)).all()

        def delete():
            experiment.delete()
            until(is_gone)

        row = _row(server, "", delete, lambda: client.submit(SMALL))
        journal = server.store.disk.journal.stat().st_size / 2**20
        yield [f"delete 1 GB, beside submissions; the journal ends at {journal:.0f} MB", *row[1:]]


def _beside_long_work():
    yield ["both workers hold", "progress shows after, s", "a short run ends after, s"]
    with _server(workers=2) as server:
        client = server.client()
        client.submit(SMALL | {"repeats": 8}).wait(progress=False)
        for name in ("window", "climatology", "interval", "spin-up"):
            long = client.submit(SMALL | LONG[name] | {"repeats": 2})
            shows = _timed(lambda long=long: until(lambda: all(run.progress for run in long.runs)))
            ends = _timed(lambda: client.submit(SMALL).wait(progress=False))
            long.cancel()
            time.sleep(2)
            yield [f"a long {name}", f"{shows:.1f}", f"{ends:.1f}"]


def measure():
    yield list(_beside_long_work())
    heads = "answered in, s", "API's processor, s", "API's memory, MB", "slowest other answer, s"
    yield [["request", *heads], *_studies(), *_replays(), *_deletion()]
