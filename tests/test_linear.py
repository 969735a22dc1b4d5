"""On a linear model, against the exact Kalman filter and smoother."""

import numpy as np
import pytest
import scipy.linalg

import dacore
from tests import plain, typed

SIZE, EVERY, CYCLES, SEEN = 6, 3, 4, [4, 0, 3]
RANDOM = np.random.default_rng(0)
STEP = plain.rk4(lambda x: np.roll(x, 1, 0) - 0.5 * np.roll(x, -1, 0) - 0.4 * x, np.eye(SIZE), 0.1)[
    0
]
MEMBERS = RANDOM.standard_normal((9, SIZE))
MEAN, PRIOR = MEMBERS.mean(axis=0), np.cov(MEMBERS.T)
NOISE = scipy.linalg.circulant([0.05, 0.01, 0, 0, 0, 0.01])
VALUES = RANDOM.standard_normal((CYCLES, 3))
VALUES[1, 0] = VALUES[2] = np.nan
ERRORS = {
    "independent": np.diag([0.3, 0.5, 0.2]),
    "correlated": np.array([[0.3, 0.1, 0.05], [0.1, 0.5, -0.1], [0.05, -0.1, 0.2]]),
}
every_error = pytest.mark.parametrize("error", ERRORS.values(), ids=ERRORS)
EXACT = {"tolerance": 1e-11}
STATIC = {"background": {"matrix": PRIOR}}


def run(method, error, noise=None):
    diagonal = np.array_equal(error, np.diag(np.diag(error)))
    observations = {
        "every": EVERY,
        "indices": SEEN,
        "error": {"variance": np.diag(error)} if diagonal else {"matrix": error},
        "values": np.where(np.isnan(VALUES), None, VALUES),
    }
    model = {**typed.LINEAR, "noise": noise}
    spec = {
        "model": model,
        "observations": observations,
        "initial": {"members": MEMBERS},
        "method": method,
    }
    return dacore.run({**spec, "diagnostics": ["trajectory"]}).arrays


def posterior(step, cycles, error, mean=MEAN, prior=PRIOR, start=0, noise=0 * NOISE):
    """The mean at `step`, given the observations of `cycles`, by conditioning one joint Gaussian.

    The state at t is M^t x0 + b_t, with independent b_t ~ N(0, t Q) at observation times.
    """

    def push(t):
        return np.linalg.matrix_power(STEP, t - start)

    def covariance(s, t):
        return push(s) @ prior @ push(t).T + (s == t) * (s - start) * noise

    times, operator = [EVERY * cycle for cycle in cycles], np.eye(SIZE)[SEEN]
    cross = np.hstack([covariance(step, t) @ operator.T for t in times])
    inner = np.block(
        [
            [operator @ covariance(s, t) @ operator.T + (s == t) * error for t in times]
            for s in times
        ]
    )
    innovation = np.concatenate([VALUES[t // EVERY - 1] - operator @ push(t) @ mean for t in times])
    known = ~np.isnan(innovation)
    return push(step) @ mean + cross[:, known] @ np.linalg.solve(
        inner[np.ix_(known, known)], innovation[known]
    )


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-8)


@every_error
@pytest.mark.parametrize(
    "method",
    [
        "etkf",
        "ensrf",
        {"name": "etkf", "rotate": True},
        {"name": "4denvar", "window": 1, **EXACT},
        *(
            {"name": "hybrid_4dvar", "window": 1, "ensemble_weight": 1, "recenter": at, **EXACT}
            for at in ("window_end", "none")
        ),
        {
            "name": "hybrid_4dvar",
            "window": 1,
            "ensemble_weight": 1,
            "control_at": "first_observation",
            **EXACT,
        },
        {
            "name": "hybrid_4dvar",
            "window": 1,
            "ensemble_weight": 1,
            "control_at": "first_observation",
            "recenter": "window_start",
            **EXACT,
        },
    ],
    ids=str,
)
def test_equals_the_kalman_filter(method, error):
    expected = [posterior(EVERY * k, range(1, k + 1), error) for k in range(1, CYCLES + 1)]
    close(run(method, error)["analysis"], expected)


@every_error
@pytest.mark.parametrize(
    "search", [{}, {"outer_loops": 1}, {"outer_loops": 3}, {"quasi_static": True}], ids=str
)
@pytest.mark.parametrize(
    "method",
    [{"name": "4dvar", **STATIC}, {"name": "4denvar"}, {"name": "hybrid_4dvar", **STATIC}],
    ids=lambda m: m["name"],
)
def test_one_window_equals_the_kalman_smoother(method, search, error):
    trajectory = run({**method, "window": CYCLES, **search, **EXACT}, error)["trajectory"]
    close(
        trajectory,
        [posterior(step, range(1, CYCLES + 1), error) for step in range(1, EVERY * CYCLES + 1)],
    )


@pytest.mark.parametrize(
    "method", ["etks", {"name": "letks", "localization": {"half_width": 1e12}}], ids=str
)
def test_the_smoothers_equal_the_kalman_smoother_back_to_the_last_observation(method):
    error = ERRORS["independent"]
    expected = [
        posterior(step, range(1, -(-step // EVERY) + 1), error)
        for step in range(1, EVERY * CYCLES + 1)
    ]
    close(run(method, error)["trajectory"], expected)


@every_error
@pytest.mark.parametrize("loops", [None, 1])
@pytest.mark.parametrize(
    "method", [{"name": "4dvar", **STATIC}, {"name": "4denvar"}], ids=lambda m: m["name"]
)
def test_the_weak_constraint(method, loops, error):
    method = {**method, "window": CYCLES, "constraint": "weak", "outer_loops": loops, **EXACT}
    expected = [
        posterior(EVERY * k, range(1, CYCLES + 1), error, noise=NOISE) for k in range(1, CYCLES + 1)
    ]
    close(run(method, error, {"circulant": [0.05, 0.01]})["analysis"], expected)


def test_weak_4denvar_confines_the_noise_to_a_small_ensemble():
    members, error, at = MEMBERS[:3], ERRORS["independent"], np.linalg.matrix_power(STEP, EVERY)
    basis = scipy.linalg.orth(at @ (members - members.mean(axis=0)).T)
    confined = basis @ np.linalg.inv(basis.T @ np.linalg.inv(NOISE) @ basis) @ basis.T
    spec = {
        "model": {**typed.LINEAR, "noise": {"matrix": NOISE}},
        "observations": {
            "every": EVERY,
            "indices": SEEN,
            "error": {"variance": np.diag(error)},
            "values": VALUES[:1],
        },
        "initial": {"members": members},
        "method": {"name": "4denvar", "constraint": "weak", "outer_loops": 1},
    }
    expected = posterior(EVERY, [1], error, members.mean(axis=0), np.cov(members.T), noise=confined)
    close(dacore.run(spec).arrays["analysis"][0], expected)


@every_error
def test_windows_follow_one_another(error):
    method = {"name": "4dvar", **STATIC, **EXACT}
    first = posterior(3 * EVERY, [1, 2, 3], error)
    close(
        run({**method, "window": 3}, error)["analysis"][3],
        posterior(4 * EVERY, [4], error, first, start=3 * EVERY),
    )
    first = posterior(2 * EVERY, [1, 2], error)
    twice = run({**method, "observe_window_start": True}, error)
    close(twice["analysis"][3], posterior(4 * EVERY, [2, 3, 4], error, first, start=2 * EVERY))
    close(twice["background"][3], np.linalg.matrix_power(STEP, 2 * EVERY) @ first)
    later = run({**method, "control_at": "first_observation"}, error)["analysis"][1]
    close(
        later,
        posterior(
            2 * EVERY, [1, 2], error, np.linalg.matrix_power(STEP, EVERY) @ MEAN, start=EVERY
        ),
    )
