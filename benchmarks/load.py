"""Fifty polling clients on 100,000 stored runs, and the API's memory during a large download."""

import random
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx

from benchmarks.databases import servers
from dastore import experiments, submitting
from dastore.database import Database, to_json
from dastore.settings import Settings
from dastore.transitions import move

SMALL = {"model": "lorenz63", "method": "3dvar", "cycles": 20}
EXPERIMENTS, RUNS_EACH, CLIENTS, POLLS = 1000, 100, 50, 30


def _fill(server):
    """Every stored run gets a copy of one real run's summary."""
    summary = server.client().submit(SMALL).wait(progress=False).runs[0].summary
    server.stop()
    settings = Settings(
        data_dir=server.folder / "data dir", database_url=server.cluster and server.cluster.url
    )
    database, ids = Database(settings), []
    for number in range(EXPERIMENTS):
        spec = {**SMALL, "name": f"study {number}", "repeats": RUNS_EACH}
        ids.append(
            submitting.submit(database, settings, submitting.Request(f"user{number % 30}", spec))
        )
    with database.write() as connection:
        for experiment in ids:
            serial = experiments.find(connection, experiment).serial
            move(connection, serial, "queued", "succeeded", summary=to_json(summary), progress=1.0)
    database.engine.dispose()
    server.start()
    return ids


def _poll(url, token, ids, seed):
    """Two requests a second, as an open dashboard makes."""
    choose, spent = random.Random(seed), []
    with httpx.Client(
        base_url=f"{url}/v1", headers={"Authorization": f"Bearer {token}"}, trust_env=False
    ) as http:
        time.sleep(2 + choose.random())  # until every client has been set up
        for _ in range(POLLS):
            one = f"/experiments/{choose.choice(ids)}"
            kind, path = choose.choice(
                [
                    ("list", "/experiments"),
                    ("search", "/experiments?text=study+77"),
                    ("poll", one),
                    ("poll", one),
                    ("runs", f"{one}/runs?limit=20"),
                ]
            )
            spent.append((kind, 1000 * http.get(path).raise_for_status().elapsed.total_seconds()))
            time.sleep(choose.uniform(0.25, 0.75))
    return spent


def peak(process):
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def _download(server, token):
    client, (api,) = server.client(token), server.named("daapi")
    small, large = (
        client.submit({"model": "lorenz96", "method": "3dvar", "cycles": n})
        .wait(progress=False)
        .runs[0]
        for n in (10, 300_000)
    )
    small.download(server.folder / "small.nc")
    before = peak(api)
    size = large.download(server.folder / "large.nc").stat().st_size
    return f"{peak(api) - before:.0f} MB for {size / 2**20:.0f} MB"


def measure():
    kinds = ["list", "search", "poll", "runs"]
    table = [
        ["database", *(f"{kind}: median, 95%, ms" for kind in kinds), "API memory for a download"]
    ]
    for name, server in servers():
        ids, token = _fill(server), server.cli("token", "create", "ada").stdout.strip()
        server.ready(2)
        with ThreadPoolExecutor(CLIENTS) as pool:
            clients = [pool.submit(_poll, server.url, token, ids, seed) for seed in range(CLIENTS)]
        spent = [pair for client in clients for pair in client.result()]
        cuts = (
            statistics.quantiles([ms for own, ms in spent if own == kind], n=20) for kind in kinds
        )
        table.append(
            [name, *(f"{cut[9]:.0f}, {cut[18]:.0f}" for cut in cuts), _download(server, token)]
        )
    yield table
