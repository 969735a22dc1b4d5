"""This code against the last release, each in a process of its own, and taking turns."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import filters

ROOT = Path(__file__).parents[1]
RELEASE = "5de2bbc"
TURNS = 15
_TIMER = """
import json, sys
from benchmarks.timing import per_cycle
for line in sys.stdin:
    print(per_cycle(json.loads(line), times=1)[0], flush=True)
"""
_WINDOWS = {"cycles": 5000, "method": {"name": "4dvar", "window": 3}}
CASES = {
    name: {**setup, "method": method}
    for name, setup, method in (filters.FILTERS | filters.OTHERS).values()
} | {
    "Lorenz-63, 4D-Var": {**_WINDOWS, "model": "lorenz63"},
    "Lorenz-96, 4D-Var": {**_WINDOWS, "model": "lorenz96", "observations": {"every": 2}},
}


def _timer(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    env = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.Popen([sys.executable, "-c", _TIMER], cwd=folder, env=env, **pipes)


def _time(timer, spec):
    print(json.dumps(spec), file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def measure():
    table = [["work", "time, as a share of the release's", "its quartiles, over the turns"]]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with _timer(folder) as old, _timer(ROOT) as new:
            for name, spec in CASES.items():
                turns = [(_time(old, spec), _time(new, spec)) for _ in range(TURNS)]
                before, now = map(min, zip(*turns, strict=True))
                low, _, high = statistics.quantiles(late / early for early, late in turns)
                table.append([name, f"{now / before:.2f}", f"{low:.2f} to {high:.2f}"])
    yield table
