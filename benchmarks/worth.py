"""What the diagnostics of observations cost, and whether a chosen network is a good one."""

import time
import tracemalloc

import dacore
from dacore.driver.blas import one_blas_thread
from dacore.driver.run import Run
from dacore.experiment.spec import parse_spec

_LOCAL = {"name": "letkf", "members": 20, "inflation": {"posterior": 1.05}, "localization": 7}
_GLOBAL = {"name": "etkf", "members": 40, "inflation": {"posterior": 1.03}}
_OCEAN = {"model": "qg", "method": _LOCAL | {"members": 25, "localization": 18.2}, "cycles": 12}
_CASES = {
    "ETKF, Lorenz-63": {"model": "lorenz63", "method": _GLOBAL | {"members": 10}, "cycles": 50_000},
    "ETKF, Lorenz-96": {"model": "lorenz96", "method": _GLOBAL, "cycles": 10_000},
    "EnSRF, Lorenz-96": {
        "model": "lorenz96",
        "method": _LOCAL | {"name": "ensrf"},
        "cycles": 10_000,
    },
    "DEnKF, Lorenz-96": {
        "model": "lorenz96",
        "method": _GLOBAL | {"name": "denkf"},
        "cycles": 10_000,
    },
    "LETKF, Lorenz-96": {"model": "lorenz96", "method": _LOCAL, "cycles": 10_000},
    "LETKF, a ring of 100,000": {
        "model": {"name": "lorenz96", "size": 100_000},
        "method": _LOCAL,
        "cycles": 10,
        "truth": {"spinup_steps": 100},
    },
    "LETKF, qg": _OCEAN,
}
_NETWORKS = {
    "4 beside 20 on land": ({"indices": {"stop": 20}}, 4),
    "4 beside every fourth": ({"indices": {"step": 4}}, 4),
    "14 of 40, all withheld": ({"withhold": {}}, 14),
    "14 of 40, all assimilated": ({}, 14),
}


def _seconds(spec: dict) -> float:
    """Of its cycles alone."""
    run = Run(parse_spec(spec | {"output": {"fields": []}}), is_watched=False)
    start = time.perf_counter()
    with one_blas_thread():
        list(run.blocks())
    return time.perf_counter() - start


def _megabytes(spec: dict) -> float:
    tracemalloc.start()
    _seconds(spec)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure():
    table = [["method and model", "µs a cycle", "times that, with the impact", "MB", "MB with it"]]
    for name, spec in _CASES.items():
        both = spec, spec | {"diagnostics": ["observation_impact"]}
        plain, watched = map(min, zip(*([*map(_seconds, both)] for _ in range(5)), strict=True))
        memory = (f"{_megabytes(one):.0f}" for one in both)
        table.append(
            [name, f"{1e6 * plain / spec['cycles']:,.1f}", f"{watched / plain:.2f}", *memory]
        )
    yield table
    table = [["sites", "RMSE of the chosen", "even", "random"]]
    for name, (observed, count) in _NETWORKS.items():
        spec = {"model": "lorenz96", "method": "auto", "observations": observed, "network": count}
        rows = dacore.run(spec).check_network().rows
        table.append([name, *(f"{row['rmse_analysis']:.2f}" for row in rows)])
    yield table
