"""What a shared server promises: quick starts, a quiet idle, fair turns and fast claims."""

import multiprocessing
import statistics
import tempfile
import time
from datetime import datetime

from dastore import leases, schema, submitting
from dastore.database import Database
from dastore.settings import Settings
from tests.servers import Postgres, Server, until
from tests.test_api import ENDLESS, SMALL

CLAIMANTS, RUNS = 64, 50_000


def _seconds(experiment, key):
    data = experiment.wait(progress=False).data
    return (
        datetime.fromisoformat(data[key]) - datetime.fromisoformat(data["created_at"])
    ).total_seconds()


def _private_server(broker):
    with tempfile.TemporaryDirectory() as folder, Server(folder, broker=broker) as server:
        client, starts = server.ready(2).client(), []
        for _ in range(12):
            starts.append(_seconds(client.submit(SMALL), "started_at"))
            time.sleep(0.13)

        def busy():
            return sum(sum(process.cpu_times()[:2]) for process in server.family())

        time.sleep(1)
        before = busy()
        time.sleep(10)
        idle = (busy() - before) / 10
        endless = client.submit({**ENDLESS, "repeats": 2})
        until(lambda: all(run.progress for run in endless.runs))
        passing = _seconds(client.submit(SMALL), "finished_at")
        return (
            f"{statistics.median(starts):.2f}, {max(starts):.2f}",
            f"{idle:.1%}",
            f"{passing:.1f}",
        )


def _claim_all(url, name, start):
    database = Database(Settings(database_url=url))
    database.engine.connect().close()
    start.wait()
    while claim := leases.claim(database, name, 60):
        endings = [leases.Ending(lease, {"compute_seconds": 1e-6}) for lease in claim.leases]
        leases.settle(database, claim.serial, endings)


def _claims_a_second(experiments):
    with Postgres() as cluster:
        settings, fork = Settings(database_url=cluster.url), multiprocessing.get_context("fork")
        schema.migrate(database := Database(settings))
        for number in range(experiments):
            request = submitting.Request(f"user{number}", {**SMALL, "repeats": RUNS // experiments})
            submitting.submit(database, settings, request)
        database.engine.dispose()
        start = fork.Barrier(CLAIMANTS + 1)
        jobs = ((cluster.url, str(k), start) for k in range(CLAIMANTS))
        processes = [fork.Process(target=_claim_all, args=job) for job in jobs]
        for process in processes:
            process.start()
        start.wait()
        started = time.perf_counter()
        for process in processes:
            process.join()
            assert process.exitcode == 0
        return f"{RUNS / (time.perf_counter() - started):,.0f}"


def measure():
    yield [
        ["broker", "start: median, worst, s", "idle, of a core", "a short run behind long ones, s"],
        ["the machine's Redis", *_private_server(True)],
        ["none", *_private_server(False)],
    ]
    yield [["experiments", "runs a second"], *([n, _claims_a_second(n)] for n in (1, 10))]
