"""What it costs to do without the extensions of numba's private classes."""

import json
import os
import subprocess
import sys
import tempfile

from benchmarks.against_jax import spec_of
from benchmarks.filters import FILTERS

_PROGRAM = """
import json, sys, time, dacore
spec, started = json.loads(sys.argv[1]), time.perf_counter()
dacore.run(spec | {"cycles": 2, "burn_in": 0})
first = time.perf_counter() - started
from benchmarks.timing import per_cycle
print(first, per_cycle(spec, 9)[0])
"""
CASES = {
    **{
        name: setup | {"method": method}
        for name, setup, method in (FILTERS["l63_etkf"], FILTERS["l96_letkf"])
    },
    "Lorenz-96 of 400, ETKF, 100": spec_of(400, 100, 300),
}


def _times(spec, cache, is_plain):
    env = os.environ | {"DALAB_CACHE_DIR": cache, "DALAB_PLAIN_NUMBA": str(int(is_plain))}
    command = [sys.executable, "-c", _PROGRAM, json.dumps(spec)]
    return [*map(float, subprocess.check_output(command, env=env).split())]


def measure():
    table = [
        ["work", "a first run, times as long", "a new process adds, s", "a cycle, times as long"]
    ]
    for name, spec in CASES.items():
        with tempfile.TemporaryDirectory() as cache:
            turns = [[_times(spec, cache, plain) for plain in (False, True)] for _ in range(3)]
        usual, plain = zip(*turns, strict=True)
        added = min(first for first, _ in plain[1:]) - min(first for first, _ in usual[1:])
        slower = min(cycle for _, cycle in plain) / min(cycle for _, cycle in usual)
        table.append([name, f"{plain[0][0] / usual[0][0]:.1f}", f"{added:.1f}", f"{slower:.2f}"])
    yield table
