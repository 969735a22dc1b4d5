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
    "cycles": 4000,
    "repeats": 2000,
    "output": {"fields": ["analysis"], "every": 400},
}
# Beside those: runs long enough to give way to them, and a search
LONG = {
    **SPEC,
    "cycles": 2_000_000,
    "repeats": 3,
    "output": {"fields": ["analysis"], "every": 4000},
}
TUNED = {**SPEC, "repeats": 2, "tune": "auto"}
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
    specs = LONG, SPEC, TUNED
    expected = [run for spec in specs for run in dacore.run_study(spec).runs]
    table = [
        ["database", "runs", "kills", "turns given up", "retried", "lost", "doubled", "different"]
    ]
    for name, server in servers(lease_seconds=5):
        experiments, choose, kills = list(map(server.client().submit, specs)), random.Random(1), 0
        while kills < MOST_FAULTS and not all(one.refresh().done for one in experiments):
            time.sleep(choose.uniform(1, 5))
            kills += _strike(server, choose)
        # A run that is killed three times in a row fails by design, and says so.
        gave_up = sum(one.wait(600, progress=False).data["runs"]["failed"] for one in experiments)
        for one in (one for one in experiments if one.status == "failed"):
            assert all("3 times" in error for error in one.errors()), one.errors()
            one.retry().wait(600, progress=False)
        runs = [run for one in experiments for run in one.runs]
        done = [
            (run, wanted)
            for run, wanted in zip(runs, expected, strict=True)
            if run.status == "succeeded"
        ]
        log = server.log.read_text()
        endings = Counter(re.findall(r"succeeded: \S+ run=(\S+)", log))
        faults = [
            len(runs) - len(done),
            sum(n > 1 for n in endings.values()),
            sum(not _is_same(*pair) for pair in done),
        ]
        table.append([name, len(runs), kills, log.count("gave way"), gave_up, *faults])
    yield table
    if any(any(row[-3:]) for row in table[1:]):
        raise SystemExit("the soak found runs that were lost, doubled or different")
