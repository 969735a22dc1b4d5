"""The EKF and the smoothers on a linear model, against a textbook Kalman filter and smoother."""

import numpy as np
import pytest
import scipy.stats

import dacore
from tests import plain, test_linear, typed
from tests.test_linear import (
    CYCLES,
    EVERY,
    MEAN,
    PRIOR,
    SEEN,
    STEP,
    VALUES,
    close,
    every_error,
    posterior,
)

ERROR = test_linear.ERRORS["independent"]
GIVEN = {"every": EVERY, "indices": SEEN, "values": VALUES}
ALL = range(1, CYCLES + 1)


@every_error
@pytest.mark.parametrize("noise", [None, test_linear.NOISE], ids=["perfect", "noisy"])
@pytest.mark.parametrize(("prior", "after"), [(1, 1), (1.2, 1.1)])
def test_the_ekf_is_the_kalman_filter(error, noise, prior, after):
    x, P, likelihood, expected = MEAN, PRIOR, 0, []
    for y in VALUES:
        for _ in range(EVERY):
            x, P = STEP @ x, STEP @ P @ STEP.T + (0 if noise is None else noise)
        if (known := ~np.isnan(y)).any():
            H, R, P = np.eye(6)[SEEN][known], error[np.ix_(known, known)], prior**2 * P
            likelihood += scipy.stats.multivariate_normal.logpdf(y[known], H @ x, H @ P @ H.T + R)
            K = plain.gain(P, H, R)
            x, P = x + K @ (y[known] - H @ x), after**2 * (P - K @ H @ P)
        expected.append([x, np.sqrt(np.diag(P))])
    result = dacore.run(
        {
            "model": {**typed.LINEAR, "noise": None if noise is None else {"matrix": noise}},
            "observations": {**GIVEN, "error": {"matrix": error}},
            "initial": {"mean": MEAN, "covariance": {"matrix": PRIOR}},
            "method": {"name": "ekf", "inflation": {"prior": prior, "posterior": after}},
        }
    )
    found = np.stack([result.arrays["analysis"], result.arrays["analysis_std"]], axis=1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)
    assert result.summary["log_likelihood"] == pytest.approx(likelihood, abs=1e-10)


@every_error
@pytest.mark.parametrize(
    "method",
    [
        {"name": "ekf"},
        {"name": "ienks", "window": 2, "rotate": True},
        {"name": "ienks", "window": 3, "iterations": 3, "mda": True},
        {"name": "ienks", "iterations": 1},
    ],
    ids=str,
)
def test_equals_the_filter_that_starts_from_the_members(method, error):
    found, etkf = (test_linear.run(one, error) for one in (method, "etkf"))
    close(found["analysis"], [posterior(EVERY * k, range(1, k + 1), error) for k in ALL])
    close(found["analysis_std"], etkf["analysis_std"])
    close(found["background"], etkf["background"])


@pytest.mark.parametrize("lag", [1, 2, 9])
@pytest.mark.parametrize(
    "method",
    [{"name": "etks", "rotate": True}, {"name": "letks", "localization": {"half_width": 1e12}}],
    ids=lambda method: method["name"],
)
def test_a_lag_gives_the_fixed_lag_smoother(method, lag):
    found = test_linear.run({**method, "lag": lag}, ERROR)
    steps = range(1, EVERY * CYCLES + 1)
    close(
        found["trajectory"],
        [posterior(step, range(1, min(step // EVERY + lag, CYCLES) + 1), ERROR) for step in steps],
    )
    assert found["model_step"].tolist() == list(steps)
    close(found["analysis"], test_linear.run("etkf", ERROR)["analysis"])


def test_a_longer_lag_smooths_better():
    method = {"name": "etks", "inflation": {"posterior": 1.02}, "rotate": True}
    study = {"model": "lorenz63", "method": method, "sweep": {"method.lag": [None, 2, 5]}}
    errors = [row["rmse_trajectory"] for row in dacore.run_study(study).rows]
    assert errors[0] > 1.1 * errors[1] > 1.2 * errors[2]


@every_error
def test_esmda_approaches_the_smoother(error):
    def miss(members):
        result = dacore.run(
            {
                "model": typed.LINEAR,
                "observations": {**GIVEN, "error": {"matrix": error}},
                "initial": {"mean": MEAN, "covariance": {"matrix": PRIOR}},
                "method": {"name": "esmda", "members": members},
            }
        )
        found = [result.arrays["initial_mean"], *result.arrays["analysis"]]
        means = [posterior(EVERY * k, ALL, error) for k in range(CYCLES + 1)]
        stds = result.arrays["analysis_std"][-1], test_linear.run("ekf", error)["analysis_std"][-1]
        return max(np.abs(np.subtract(found, means)).max(), np.abs(np.subtract(*stds)).max())

    assert miss(40_000) < 0.03 < miss(40)
