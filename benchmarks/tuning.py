"""48 trials against a grid over the same ranges, both scored on the same truths."""

import time

import numpy as np

import dacore
from dacore.experiment.search import Trial
from dacore.study.optimiser import next_trials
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


HALF_OBSERVED = (
    {
        "model": "lorenz96",
        "observations": {"indices": {"step": 2}},
        "method": {"name": "letkf", "members": 8},
    },
    {POSTERIOR: [1, 1.3], WIDTH: [1, 20]},
)
SEEDS = range(1, 11)


def compared(problem, over, side=20):
    """The error and the seconds of the search, and then of the grid."""
    spec = {**problem, "repeats": 8, "output": {"fields": []}}
    dimensions = plan({**spec, "tune": {"over": over}}).points[0].search.dimensions
    places = np.linspace(0, 1, side).tolist()
    sweep = {one.path: [one.value(x) for x in places] for one in dimensions}
    for way in ({"tune": {"over": over}}, {"sweep": sweep}):
        started, rows = time.monotonic(), dacore.run_study(spec | way).rows
        yield next(row["rmse_analysis"] for row in rows if row["best"]), time.monotonic() - started


def by_problem():
    yield ["problem", "tuned", "best of the grid", "behind", "tuning, s", "grid, s"]
    for name, (problem, over) in PROBLEMS.items():
        (tuned, seconds), (grid, grid_seconds) = compared(problem, over)
        errors = f"{tuned:.3f}", f"{grid:.3f}", f"{tuned / grid - 1:+.1%}"
        yield [name, *errors, f"{seconds:.1f}", f"{grid_seconds:.1f}"]


def by_seed():
    problem, over = HALF_OBSERVED
    pairs = [compared(problem | {"seed": seed}, over, side=12) for seed in SEEDS]
    yield ["seed", *SEEDS]
    yield ["behind", *(f"{tuned / grid - 1:+.1%}" for (tuned, _), (grid, _) in pairs)]


def own_seconds(count):
    """Of a search whose trials cost nothing."""
    problem, over = HALF_OBSERVED
    search = plan(problem | {"tune": {"over": over, "trials": count}}).points[0].search
    started, trials = time.monotonic(), []
    while asked := next_trials(search, trials):
        trials += [Trial(v, 1 + (v[POSTERIOR] - 1.1) ** 2 + (v[WIDTH] - 5) ** 2, 0) for v in asked]
    return time.monotonic() - started


def measure():
    yield list(by_problem())
    yield list(by_seed())
    counts = 250, 500, 1000
    least = [f"{min(own_seconds(count) for _ in range(3)):.3f}" for count in counts]
    yield [["trials", *counts], ["the search's own time, s", *least]]
