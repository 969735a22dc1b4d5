"""Latency on an idle server, workers' efficiency on a sweep, and what a run costs the database."""

import statistics
import time
from datetime import datetime

from benchmarks.databases import database_seconds, servers
from benchmarks.timing import per_cycle
from dastore.queue import Queue
from dastore.settings import Settings

SMALL = {
    "model": "lorenz63",
    "method": {"name": "etkf", "members": 10, "inflation": {"posterior": 1.02}},
}


def _latency(server):
    extra = []
    for _ in range(25):
        started = time.perf_counter()
        path = server.http.post("/v1/experiments", json=SMALL).headers["Location"]
        server.http.get(path, params={"wait": 60})
        (row,) = server.http.get(f"{path}/summary").json()["rows"]
        extra.append(1000 * (time.perf_counter() - started - row["compute_seconds"]))
        time.sleep(0.2)
    return f"{statistics.median(extra[5:]):.0f} (worst {max(extra[5:]):.0f})"


def _sweep(server, spec):
    """Seconds from the first run's start to the last one's end, and seconds of computing."""
    experiment = server.client().submit(spec).wait(progress=False)
    started, ended = (
        datetime.fromisoformat(experiment.data[key]) for key in ("started_at", "finished_at")
    )
    (row,) = experiment.summary_document()["rows"]
    return (ended - started).total_seconds(), row["compute_seconds"] * row["succeeded"]


def _acceptance(server, changes):
    """Seconds to accept 10,000 runs and to end them, and the slowest poll meanwhile."""
    started = time.perf_counter()
    path = server.http.post("/v1/experiments", json={**SMALL, "cycles": 20, **changes}).headers[
        "Location"
    ]
    accepted, slowest, status = time.perf_counter() - started, 0, "queued"
    while status != "succeeded":
        reply = server.http.get(path)
        slowest, status = max(slowest, reply.elapsed.total_seconds()), reply.json()["status"]
        assert status in ("queued", "running", "succeeded")
        time.sleep(0.1)
    return f"{accepted:.2f}, {time.perf_counter() - started:.0f}, {slowest:.2f}"


def _ticket_seconds(server):
    (broker,), (api,) = server.named("broker.sock"), server.named("daapi")
    queue = Queue(Settings(broker_url=api.environ()["DALAB_BROKER_URL"]))
    before = sum(broker.cpu_times()[:2])
    for _ in range(10):
        queue.publish(200)
    while queue.length():
        time.sleep(0.1)
    return (sum(broker.cpu_times()[:2]) - before) / 2000


def measure():
    sweep = {
        **SMALL,
        "cycles": int(20_000 / per_cycle({**SMALL, "cycles": 5000})[0]),
        "repeats": 2000,
    }
    alone = {}
    for name, server in servers(workers=1):
        _sweep(server, {**sweep, "repeats": 20})
        alone[name] = _sweep(server, sweep)[0]
    results = {}
    for name, server in servers(workers=2):
        _sweep(server, {**sweep, "repeats": 60})
        own = results[name] = {"POST to summary, beyond computing, ms": _latency(server)}
        before = database_seconds(server) if server.cluster else 0
        seconds, computing = _sweep(server, sweep)
        own["a run of the sweep, ms"] = f"{computing / 2:.0f}"
        own["two workers' time spent computing"] = f"{computing / seconds / 2:.0%}"
        own["two workers against one"] = f"{alone[name] / seconds:.2f}"
        own["database CPU a run, ms"] = (
            f"{(database_seconds(server) - before) / 2:.2f}" if server.cluster else "in the worker"
        )
        own["broker CPU a ticket, ms"] = f"{1000 * _ticket_seconds(server):.2f}"
        grid = {
            "seed": list(range(100)),
            "method.inflation.posterior": [1 + i / 1000 for i in range(100)],
        }
        own["10,000 repeats: accepted, ended, slowest poll, s"] = _acceptance(
            server, {"repeats": 10_000}
        )
        own["10,000 grid points: the same"] = _acceptance(server, {"sweep": grid})
    yield [["", *results], *([key, *(column[key] for column in results.values())] for key in own)]
