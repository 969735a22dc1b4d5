"""One large run on two cores, the memory of a million cells, and the fixed cost of a short run."""

import functools
import time

import numpy as np

import dacore
from benchmarks.filters import OCEAN, ensemble
from benchmarks.growth import added_megabytes
from benchmarks.timing import cycle_times, figure, timed, with_spread
from dacore.experiment.footprint import memory_bytes
from dacore.experiment.spec import parse_spec

_SHORT = {"model": "lorenz63", "method": ensemble("etkf", 10), "cycles": 10}


def sheet(side, cycles, half_width=2, **network):
    """Heat that spreads and burns, on a square."""
    around = "u[i-1,j] + u[i+1,j] + u[i,j-1] + u[i,j+1] - 4 * u[i,j]"
    equations = {"u": f"{around} + u[i,j] * (1 - abs(u[i,j]))"}
    return {
        "model": {"name": "equations", "equations": equations, "size": [side, side], "dt": 0.1},
        "method": ensemble("letkf", 20, 1.02, half_width),
        "cycles": cycles,
        "observations": {"every": 5, **network},
        "truth": {"spinup_steps": 10},
        "output": {"fields": []},
    }


def _on_two_cores(spec):
    """They take turns, as the machine's speed drifts."""
    spent, analyses = {1: [], 2: []}, {}
    for threads in (1, 2) * 4:
        started = time.perf_counter()
        analyses[threads] = dacore.run(spec, threads=threads).summary["rmse_analysis"]
        spent[threads].append(1e3 * (time.perf_counter() - started) / spec["cycles"])
    same = "yes" if analyses[1] == analyses[2] else "no"
    return [*map(with_spread, spent.values()), f"{min(spent[1]) / min(spent[2]):.2f}", same]


def _cores():
    ocean = OCEAN | {"method": ensemble("letkf", 25, 1.04, 18.2), "output": {"fields": []}}
    works = {
        "200 x 200, forecasts of 200 steps": sheet(200, 5, every=200, sample=20),
        "200 x 200, local analyses of half-width 2": sheet(200, 10, every=1),
        "the same of half-width 5": sheet(200, 5, 5, every=1),
        "`qg` with its LETKF": ocean,
    }
    head = ["work", "one core, ms", "two, ms", "ratio", "same bits"]
    return [head, *([name, *_on_two_cores(spec)] for name, spec in works.items())]


def _memory():
    table = [["cells", "observed", "ms", "growth", "MB", "times the ensemble", "footprint, MB"]]
    for observed, share in (("all", 1), ("one in 20", 20)):
        before = None
        for side in (100, 316, 1000):
            spec = sheet(side, 3, **({"sample": side**2 // share} if share > 1 else {}))
            times = [one / 1000 for one in cycle_times(spec, 3)[0]]
            spent, used = min(times), added_megabytes(spec)
            growth = f"{spent / before:.1f}" if before else ""
            sizes = used, used * 2**20 / (8 * 20 * side**2), memory_bytes(parse_spec(spec)) / 2**20
            table.append(
                [f"{side**2:,}", observed, with_spread(times), growth, *map(figure, sizes)]
            )
            before = spent
    return table


def _fixed_cost():
    swept = {"method.inflation.posterior": np.linspace(1, 1.1, 500).tolist()}
    studies = {
        "500 repeats": {"repeats": 500},
        "the same, without output": {"repeats": 500, "output": {"fields": []}},
        "a sweep of 500, without output": {"sweep": swept, "output": {"fields": []}},
    }
    table = [["study", "a run, ms"]]
    for name, keys in studies.items():
        study = functools.partial(dacore.run_study, _SHORT | keys | {"truth": {"spinup_steps": 0}})
        table.append([name, with_spread([1e3 * one / 500 for one in timed(study, 15)[0]])])
    return table


def measure():
    yield _cores()
    yield _memory()
    yield _fixed_cost()
