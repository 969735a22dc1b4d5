"""48 trials against a grid of 400 points over the same ranges, both scored on the same truths."""

import time

import numpy as np

import dacore
from dacore.study.plan import plan

POSTERIOR, WIDTH = "method.inflation.posterior", "method.localization.half_width"
PROBLEMS = {
    "Lorenz-96, LETKF of 7": (
        {"model": "lorenz96", "method": {"name": "letkf", "members": 7}},
        {POSTERIOR: [1, 1.3], WIDTH: [1, 20]},
    ),
    "Lorenz-96, hybrid gain of 5": (
        {
            "model": "lorenz96",
            "method": {
                "name": "hybrid_gain",
                "filter": {"name": "eakf", "members": 5, "localization": 4},
            },
        },
        {"method.ensemble_weight": [0, 1], "method.filter.inflation.posterior": [1, 1.3]},
    ),
    "Lorenz-96 under model error, EAKF of 10": (
        {
            "model": {"name": "lorenz96", "forcing": 9},
            "truth": {"model": {"forcing": 8}},
            "method": {"name": "eakf", "members": 10},
        },
        {POSTERIOR: [1, 1.6], WIDTH: [1, 20]},
    ),
    "Sparse Lorenz-96, EAKF of 10": (
        {
            "model": "lorenz96",
            "observations": {"every": 2, "indices": {"step": 2}},
            "method": {"name": "eakf", "members": 10},
        },
        {"method.inflation.rtps": [0, 1], WIDTH: [1, 20]},
    ),
    "Lorenz-63, 50 particles": (
        {
            "model": "lorenz63",
            "observations": {"every": 25, "error": {"variance": 2}},
            "method": {"name": "particle", "members": 50},
        },
        {"method.jitter": [0.2, 6], "method.resample_below": [0.05, 0.9]},
    ),
}


def measure():
    table = [["problem", "tuned", "best of the grid", "behind", "tuning, s", "grid, s"]]
    for name, (problem, over) in PROBLEMS.items():
        spec = {**problem, "repeats": 8, "output": {"fields": []}}
        dimensions = plan({**spec, "tune": {"over": over}}).points[0].search.dimensions
        sweep = {
            one.path: [one.value(x) for x in np.linspace(0, 1, 20).tolist()] for one in dimensions
        }
        errors, seconds = [], []
        for way in ({"sweep": sweep}, {"tune": {"over": over}}):
            started, rows = time.monotonic(), dacore.run_study(spec | way).rows
            errors.append(next(row["rmse_analysis"] for row in rows if row["best"]))
            seconds.append(f"{time.monotonic() - started:.1f}")
        grid, tuned = errors
        table.append(
            [name, f"{tuned:.3f}", f"{grid:.3f}", f"{tuned / grid - 1:+.1%}", *seconds[::-1]]
        )
    yield table
