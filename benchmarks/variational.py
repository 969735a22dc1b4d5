"""4D-Var against NumPy with SciPy's L-BFGS-B, the price of a gradient, and the L63-DAS setup."""

import time

import numpy as np

import dacore
from benchmarks.timing import best_of, cycle_times, with_spread
from dacore.compiler.jit import kernel
from dacore.methods.variational.cost import evaluate
from tests import plain
from tests.costs import cost_of

# A name, the two models, what is observed, every, window, B and R as deviations.
CASES = [
    ("Lorenz-63", "lorenz63", plain.Lorenz63(), [0, 1, 2], 8, 2, 1.5, 1.414),
    (
        "Zhang's Lorenz-96",
        {"name": "lorenz96", "size": 80},
        plain.Lorenz96(80),
        list(range(0, 80, 4)),
        2,
        5,
        0.2,
        0.2,
    ),
]


def _spec(model, indices, every, window, b, r, cycles):
    return {
        "cycles": cycles,
        "model": model,
        "observations": {"every": every, "indices": indices, "error": {"std": r}},
        "initial": {"covariance": {"std": b}},
        "method": {"name": "4dvar", "window": window, "background": {"std": b}},
    }


@kernel
def _gradients(cost, v, gradient, count):
    for _ in range(count):
        evaluate(cost, len(cost.window.times), v, gradient)


@kernel
def _forward_runs(model, x, steps, count):
    for _ in range(count):
        model.advance(x, steps, model.stepping)


def _gradient_price(spec):
    cost, size = cost_of(spec)
    model, x = dacore.Spec(**spec).model.dynamics(), cost.background[:, None].copy()
    gradient, _ = best_of(lambda: _gradients(cost, np.zeros(size), np.empty(size), 20_000))
    forward, _ = best_of(lambda: _forward_runs(model, x, cost.window.times[-1], 20_000))
    return gradient / forward


def measure():
    table = [
        [
            "4D-Var on",
            "SciPy, µs",
            "dalab, µs",
            "ratio",
            "SciPy's RMSE",
            "dalab's RMSE",
            "gradient, in forward runs",
        ]
    ]
    for name, model, plain_model, indices, every, window, b, r in CASES:
        spec = _spec(model, indices, every, window, b, r, 5000)
        ours, _ = cycle_times(spec)
        data = dacore.run({**spec, "cycles": 600}).arrays
        # From our first window's analysis on, both meet the same observations.
        start, truth, values = (
            data["analysis"][window - 1],
            data["truth"][window:],
            data["observations"][window:, indices],
        )
        started = time.perf_counter()
        analyses = plain.four_d_var(plain_model, start, values, indices, every, window, b, r)
        theirs = 1e6 * (time.perf_counter() - started) / len(values)
        errors = [
            f"{np.sqrt(((a - truth) ** 2).mean(axis=1)).mean():.3f}"
            for a in (analyses, data["analysis"][window:])
        ]
        table.append(
            [
                name,
                f"{theirs:.0f}",
                with_spread(ours),
                f"{theirs / min(ours):.0f}",
                *errors,
                f"{_gradient_price(spec):.1f}",
            ]
        )
    yield table
    background = {"matrix": [[1.278, 1.791, 0.009], [1.791, 4.003, 0.069], [0.009, 0.069, 5.273]]}
    methods = {
        "ETKF, 10 members": {"name": "etkf", "members": 10, "inflation": {"posterior": 1.01}},
        "4D-Var, window 2, 3 outer loops": {
            "name": "4dvar",
            "outer_loops": 3,
            "control_at": "first_observation",
            "background": background,
        },
    }
    setup = {
        "model": "lorenz63",
        "cycles": 50_000,
        "observations": {"every": 8, "error": {"std": 1.414}},
    }
    timed = (
        [name, with_spread(cycle_times({**setup, "method": method})[0])]
        for name, method in methods.items()
    )
    yield [["L63-DAS setup", "dalab, µs"], *timed]
