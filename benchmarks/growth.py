"""Time and memory against the size of the state, and memory against the length of the run."""

import json
import math
import subprocess
import sys

from benchmarks.timing import cycle_times, with_spread
from dacore.experiment.footprint import memory_bytes
from dacore.experiment.spec import parse_spec
from tests import typed

LOCAL = {"members": 10, "inflation": {"posterior": 1.05}, "localization": {"half_width": 5}}
METHODS = {
    "LETKF": {"name": "letkf", **LOCAL},
    "localised EAKF": {"name": "eakf", **LOCAL},
    "4D-Var, diagonal B": {"name": "4dvar", "background": {"std": 0.5}},
    "4D-Var, circulant B": {"name": "4dvar", "background": {"circulant": [0.25, 0.05, 0.01]}},
}
# In a new process: how far a run raises the peak above what a tiny one with its kernels left.
_PEAK = """
import json, sys, dacore
def peak(): return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
spec = json.loads(sys.argv[1])
size = [20, 20] if isinstance(spec["model"]["size"], list) else 20
network = {**spec.get("observations", {}), "sample": None}
dacore.run({**spec, "cycles": 2, "model": {**spec["model"], "size": size}, "observations": network})
before = peak()
dacore.run(spec, threads=1)
print((peak() - before) / 1024)
"""


def _spec(method, size, cycles):
    model = {"name": "lorenz96", "size": size}
    return {
        "model": model,
        "method": method,
        "cycles": cycles,
        "truth": {"spinup_steps": 100},
        "output": {"fields": []},
    }


def _on_two_axes(side):
    """Each cycle has an observation for every twenty cells, through an operator."""
    network = {"every": 1, "operator": typed.INSTRUMENT, "sample": side * side // 20}
    model = {**typed.SHEET, "size": [side, side]}
    return {
        **_spec(METHODS["LETKF"], 0, 20),
        "model": model,
        "observations": network,
        "initial": {"covariance": {"std": 0.1}},
    }


def added_megabytes(spec):
    return float(subprocess.check_output([sys.executable, "-c", _PEAK, json.dumps(spec)]))


def measure():
    table = [["method", "variables", "µs", "growth", "MB", "growth"]]
    for name, method in METHODS.items():
        before = None
        for size in (400, 4000, 40_000):
            spec = _spec(method, size, 200)
            times, summary = cycle_times(spec, 3)
            if work := summary.get("minimiser"):
                times = [one * spec["cycles"] / work["iterations"] for one in times]
            now = min(times), added_megabytes(spec)
            growth = (
                [f"{new / old:.1f}" for new, old in zip(now, before, strict=True)]
                if before
                else ["", ""]
            )
            table.append(
                [name, f"{size:,}", with_spread(times), growth[0], f"{now[1]:.0f}", growth[1]]
            )
            before = now
    yield table
    table = [["cells", "LETKF on two axes, µs", "MB", "its footprint, MB"]]
    for spec in map(_on_two_axes, (50, 158, 500)):
        footprint = memory_bytes(parse_spec(spec)) / 2**20
        cells, spent = math.prod(spec["model"]["size"]), with_spread(cycle_times(spec, 3)[0])
        table.append([f"{cells:,}", spent, f"{added_megabytes(spec):.0f}", f"{footprint:.0f}"])
    yield table
    lengths = 30_000, 300_000
    yield [
        ["cycles", "LETKF on 40 variables, MB"],
        *([f"{n:,}", f"{added_megabytes(_spec(METHODS['LETKF'], 40, n)):.0f}"] for n in lengths),
    ]
