"""`invert`, against the exact posterior of a linear problem and against plain algebra."""

import runpy
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dacore
from tests.conftest import library
from tests.test_places import gaspari_cohn

RANDOM = np.random.default_rng(0)
H, VALUES = RANDOM.standard_normal((5, 3)), RANDOM.standard_normal(5)
R = 0.5 * np.eye(5) + 0.3
PRIOR = RANDOM.standard_normal((4000, 3)) * [1, 2, 0.5] + 1


def linear(members):
    return members @ H.T


@pytest.mark.parametrize("method", ["esmda", {"name": "ies", "iterations": 2}])
def test_the_posterior_of_a_linear_problem(method):
    prior = PRIOR if method == "esmda" else PRIOR[:1000]
    found = dacore.invert(linear, prior, VALUES, {"matrix": R}, method)
    P = np.cov(prior.T)
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
    mean, covariance = prior.mean(0) + K @ (VALUES - H @ prior.mean(0)), P - K @ H @ P
    np.testing.assert_allclose(
        found.members.mean(0), mean, atol=0.02 if method == "esmda" else 1e-9
    )
    scale = np.sqrt(np.outer(*[covariance.diagonal()] * 2))
    np.testing.assert_allclose(np.cov(found.members.T) / scale, covariance / scale, atol=0.12)
    departures = VALUES - linear(prior)
    assert found.misfit[0] == pytest.approx(np.mean(departures @ np.linalg.inv(R) * departures))
    assert (found.predicted == linear(found.members)).all()
    assert len(found.misfit) == (5 if method == "esmda" else 3)


WIDE, PLACES, SITES = (
    RANDOM.standard_normal((20, 300)),
    RANDOM.random((300, 2)),
    RANDOM.random((5, 2)),
)
G = RANDOM.standard_normal((5, 300)) / 10


@pytest.mark.parametrize("by", [None, "distance", "correlation", "ies"])
def test_one_step_is_the_textbook_s(by):
    X, Y = (one - one.mean(0) for one in (WIDE, WIDE @ G.T))
    K, places = X.T @ Y @ np.linalg.inv(Y.T @ Y + 19 * R), ()
    method = {"name": "ies", "iterations": 3} if by == "ies" else {"iterations": 1}
    if by == "distance":
        K *= gaspari_cohn(np.linalg.norm(PLACES[:, None] - SITES, axis=2) / 0.3)
        method["localization"], places = 0.3, (PLACES, SITES)
    if by == "correlation":
        r = np.corrcoef(X.T, Y.T)[:300, 300:]
        K *= (abs(r) >= 0.3) * r**2 / (r**2 + (1 + r**2) / 20)
        method["localization"] = {"by": by, "threshold": 0.3}
    draws = np.random.default_rng(7).standard_normal((20, 5))
    errors = (draws - draws.mean(0)) @ np.linalg.cholesky(R).T
    found = dacore.invert(lambda x: x @ G.T, WIDE, VALUES, {"matrix": R}, method, *places, seed=7)
    np.testing.assert_allclose(
        found.members, WIDE + (VALUES + errors - WIDE @ G.T) @ K.T, atol=1e-9
    )


@pytest.mark.parametrize("half_width", [None, 0.3])
def test_it_agrees_with_iterative_ensemble_smoother(half_width):
    def bent(members):
        return np.tanh(members @ G.T)

    peer = library("iterative_ensemble_smoother").LocalizedESMDA(R, VALUES, alpha=3)
    taper = gaspari_cohn(np.linalg.norm(PLACES[:, None] - SITES, axis=2) / (half_width or 1e9))
    X, random = WIDE.T, np.random.default_rng(0)
    for _ in range(3):
        draws = random.standard_normal((20, 5))
        errors = np.linalg.cholesky(R) @ (draws - draws.mean(0)).T
        peer.prepare_assimilation(Y=bent(X.T).T, truncation=1.0, observation_perturbations=errors)
        X = peer.assimilate_batch(X=X, localization_callback=lambda K: taper * K)
    places = (PLACES, SITES) if half_width else ()
    method = {"iterations": 3, "localization": half_width}
    found = dacore.invert(bent, WIDE, VALUES, {"matrix": R}, method, *places)
    np.testing.assert_allclose(found.members, X.T, atol=1e-9)


@pytest.mark.parametrize("name", ["esmda", "ies"])
def test_intervals_of_a_nonlinear_problem_hold_the_truth(name):
    def decay(members):
        return members[:, :1] * np.exp(-np.exp(members[:, 1:]) * np.arange(8))

    random, held = np.random.default_rng(1), 0
    for seed in range(60):
        truth, *prior = random.normal([5, -1], [1, 0.4], (101, 2))
        values = decay(truth[None])[0] + 0.2 * random.standard_normal(8)
        found = dacore.invert(decay, prior, values, {"std": 0.2}, name, seed=seed)
        low, high = np.quantile(found.members, [0.05, 0.95], axis=0)
        held += ((low < truth) & (truth < high)).sum()
    assert 0.8 < held / 120 < 0.97


@pytest.mark.parametrize("name", ["esmda", "ies"])
def test_failed_members_are_dropped_in_any_iteration(name):
    calls = []

    def failing(members):
        calls.append(len(members))
        predicted = linear(members)
        predicted[len(calls)] = np.nan if len(calls) < 3 else predicted[len(calls)]
        return predicted

    with pytest.warns(UserWarning, match="2 of 200 members failed"):
        found = dacore.invert(failing, PRIOR[:200], VALUES, {"std": 1}, name)
    whole = dacore.invert(linear, PRIOR[:200], VALUES, {"std": 1}, name)
    assert calls[:3] == [200, 199, 198] and found.kept[:3].tolist() == [0, 2, 4]
    np.testing.assert_allclose(found.members.mean(0), whole.members.mean(0), atol=0.1)


def test_workers_run_at_once_and_change_nothing():
    barrier, seen = threading.Barrier(2, timeout=60), []

    def in_pairs(members):
        barrier.wait()
        return (members[:, None] * H).sum(axis=2)

    arguments = PRIOR[:10], VALUES, {"std": 1}
    found = dacore.invert(in_pairs, *arguments, workers=2, progress=lambda *one: seen.append(one))
    alone = dacore.invert(lambda members: (members[:, None] * H).sum(axis=2), *arguments)
    assert (found.members == alone.members).all() and seen == list(enumerate(alone.misfit))


@pytest.mark.parametrize("localization", [{"half_width": 1}, {"by": "correlation"}])
def test_the_warning_of_a_poor_fit_is_cured_by_localising(localization):
    random = np.random.default_rng(2)
    truth, *prior = random.standard_normal((51, 200))
    arguments = np.copy, prior, truth + 0.1 * random.standard_normal(200), {"std": 0.1}
    with pytest.warns(UserWarning, match="or localise"):
        plain = dacore.invert(*arguments)
    places = [np.arange(200)] * 2 if "half_width" in localization else []
    local = dacore.invert(*arguments, {"iterations": 16, "localization": localization}, *places)
    errors = [np.std(one.members.mean(0) - truth) for one in (plain, local)]
    assert errors[1] < 0.6 * errors[0]


def test_labels_are_kept_and_a_missing_value_is_left_out():
    prior = xr.DataArray(PRIOR[:30].T, {"name": list("abc")}, ("name", "member"))
    values = np.append(VALUES[:4], np.nan)
    found = dacore.invert(linear, prior, values, {"std": 1})
    fewer = dacore.invert(lambda x: linear(x)[:, :4], PRIOR[:30], VALUES[:4], {"std": 1})
    xr.testing.assert_allclose(found.members, prior.copy(data=fewer.members.T))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"forward": lambda x: linear(x).T}, r"forward: has shape \(5, 9\)"),
        ({"forward": lambda x: linear(x) * np.nan}, "0 of 9 members in the prior"),
        ({"method": "enkf"}, "method.name"),
        ({"method": {"step": 0.5}}, "method.step: has no effect"),
        ({"method": {"name": "ies", "localization": 2}}, "use esmda"),
        ({"method": {"localization": 2}}, "positions: is required"),
        ({"positions": [0, 1, 2]}, "positions: has no effect"),
        ({"error": {"std": 1, "distribution": "laplace"}}, "plain covariance"),
        ({"workers": 0}, "workers: must be"),
    ],
)
def test_a_refusal(changes, words):
    given = {"forward": linear, "members": PRIOR[:9], "values": VALUES, "error": {"std": 1}}
    with pytest.raises(dacore.SpecError, match=words):
        dacore.invert(**given | changes)


def test_the_darcy_example(monkeypatch):
    monkeypatch.syspath_prepend(folder := Path(__file__).parents[1] / "examples/darcy")
    example = runpy.run_path(str(folder / "in_python.py"))
    uniform = example["pressure"](np.ones(32 * 32)).reshape(32, 32)
    assert uniform.max() == pytest.approx(0.07367, rel=0.01)  # the series for a square
    truth, prior, found = example["match"]()
    errors = [np.sqrt(np.mean((one.mean(0) - truth) ** 2)) for one in (prior, found.members)]
    assert errors[1] < 0.8 * errors[0] and found.misfit[-1] < 5
    assert len(example["maps"](truth, prior, found.members).axes) == 6
