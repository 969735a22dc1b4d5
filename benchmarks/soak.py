"""2,000 runs while processes are killed at random. None may be lost, doubled or different."""

import contextlib
import random
import re
import time
from collections import Counter

import numpy as np
import psutil

import dacore
from benchmarks.databases import servers
from tests.servers import numbers_of

SPEC = {
    "model": "lorenz63",
    "method": {"name": "enkf", "members": 15, "inflation": {"posterior": 1.03}},
    "cycles": 8000,
    "repeats": 2000,
    "output": {"fields": ["analysis"], "every": 400},
}
MOST_FAULTS = 200


def _strike(server, choose):
    kinds = ["pool child"] * 3 + ["daworker", "broker.sock", "daapi", "everything"]
    kind = choose.choice(kinds + ["PostgreSQL"] * bool(server.cluster))
    if kind == "everything":
        server.kill()
        server.start()
    elif kind == "PostgreSQL":
        server.cluster.crash()
        server.cluster.start()
    elif victims := (server.pool() if kind == "pool child" else server.named(kind)[:1]):
        with contextlib.suppress(psutil.NoSuchProcess):
            choose.choice(victims).kill()
    else:
        return 0
    return 1


def _is_same(run, expected):
    same_scores = numbers_of(run.summary) == numbers_of(expected.summary)
    return same_scores and np.array_equal(run.to_xarray()["analysis"], expected.arrays["analysis"])


def measure():
    expected = dacore.run_study(SPEC).runs
    table = [["database", "runs", "kills", "runs attempted again", "lost", "doubled", "different"]]
    for name, server in servers(lease_seconds=5):
        experiment, choose, kills = server.client().submit(SPEC), random.Random(1), 0
        while kills < MOST_FAULTS and not experiment.refresh().done:
            time.sleep(choose.uniform(1, 5))
            kills += _strike(server, choose)
        runs = experiment.wait(600, progress=False).runs
        done = [
            (run, wanted)
            for run, wanted in zip(runs, expected, strict=True)
            if run.status == "succeeded"
        ]
        endings = Counter(re.findall(r"succeeded: \S+ run=(\S+)", server.log.read_text()))
        faults = [
            len(runs) - len(done),
            sum(n > 1 for n in endings.values()),
            sum(not _is_same(*pair) for pair in done),
        ]
        table.append(
            [name, len(runs), kills, sum(run.data["attempts"] > 1 for run in runs), *faults]
        )
    yield table
    if any(any(row[-3:]) for row in table[1:]):
        raise SystemExit("the soak found runs that were lost, doubled or different")
