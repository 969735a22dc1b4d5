"""A filter in NumPy that remembers, observes, forecasts and smooths."""

import numpy as np
import pytest

import dacore
from tests.rings import BUILT_IN
from tests.servers import numbers_of

BASE = {"model": BUILT_IN, "cycles": 8, "observations": {"every": 3, "indices": [0, 2, 5, 7, 8]}}
INSTRUMENTS = [
    {},
    {"operator": {"a": "x[i] * x[i+1] / 5 + t"}},
    {"operator": {"a": lambda x: x**2 / 5}},
]


def etkf(step, inflation=1.0):
    mean, N = step.members.mean(axis=0), len(step.members)
    whiten = np.linalg.inv(np.linalg.cholesky(step.error_covariance))
    Y = (step.predicted - step.predicted.mean(axis=0)) @ whiten.T
    values, V = np.linalg.eigh(Y @ Y.T + (N - 1) * np.eye(N))
    w = V / values @ V.T @ Y @ whiten @ (step.values - step.predicted.mean(axis=0))
    return mean + (w + inflation * np.sqrt(N - 1) * V / np.sqrt(values) @ V.T) @ (
        step.members - mean
    )


def remembering(step):
    state = step.state
    state["calls"] = state.get("calls", 0) + 1
    state["misfits"] = np.append(
        state.get("misfits", []), np.std(step.values - step.predicted.mean(axis=0))
    )
    if state["calls"] == 2:
        state["is_early"] = True
    elif state["calls"] == 6:
        del state["is_early"]
    return etkf(step, 1 + 0.02 * state["misfits"].mean() + 0.01 * ("is_early" in state))


@pytest.mark.parametrize("in_hybrid", [False, True])
def test_its_state_survives_blocks_continuing_replays_and_threads(in_hybrid, tmp_path):
    own = dacore.FunctionFilter(analyse=remembering, members=10)
    spec = BASE | {"method": {"name": "hybrid_gain", "filter": own} if in_hybrid else own}
    whole = dacore.run(spec)
    right = whole.arrays["analysis"]
    assert (dacore.run(spec, block=1).arrays["analysis"] == right).all()
    dacore.run(spec | {"cycles": 3}).save(tmp_path / "a.nc")
    assert (
        dacore.run(spec | {"cycles": 5, "resume": tmp_path / "a.nc"}).arrays["analysis"]
        == right[3:]
    ).all()
    for cycle in (7, 3, 1):
        assert (whole.frame(cycle).analysis == right[cycle - 1]).all()
    one, two = (
        dacore.run_study(spec | {"repeats": 4, "cycles": 100}, threads=n).runs for n in (1, 2)
    )
    assert [numbers_of(run.summary) for run in one] == [numbers_of(run.summary) for run in two]


def test_what_cannot_be_saved_is_refused():
    def keeping(step):
        step.state["step"] = step
        return step.members

    with pytest.raises(dacore.SpecError, match=r"step.state\['step'\] cannot be saved"):
        dacore.run(BASE | {"method": dacore.FunctionFilter(analyse=keeping)})


@pytest.mark.parametrize("instrument", INSTRUMENTS, ids=["direct", "formula", "function"])
@pytest.mark.parametrize("more", [{}, {"estimate": {"forcing": {"std": 1}}}], ids=["state", "fit"])
def test_observe_jacobian_and_forecast(instrument, more):
    steps, ends = [], []

    def looking(step):
        steps.append(step)
        ends.append(etkf(step))
        return ends[-1]

    observations = (
        BASE["observations"] | instrument | {"gaps": [{"first": 2, "last": 2, "keep": [5]}]}
    )
    dacore.run(
        BASE
        | more
        | {"observations": observations, "method": dacore.FunctionFilter(analyse=looking)}
    )
    for step, end, following in zip(steps, ends, steps[1:], strict=False):
        np.testing.assert_allclose(step.observe(step.members), step.predicted, atol=1e-12)
        mean, dx = step.members.mean(axis=0), 1e-5 * np.cos(np.arange(step.members.shape[1]))
        change = (step.observe(mean + dx) - step.observe(mean - dx)) / 2
        np.testing.assert_allclose(step.jacobian @ dx, change, atol=1e-12)
        np.testing.assert_allclose(step.forecast(end, 3), following.members, atol=1e-10)


@pytest.mark.parametrize("instrument", INSTRUMENTS[:2], ids=["direct", "formula"])
def test_with_a_lag_it_is_the_smoother(instrument):
    spec = BASE | {"observations": BASE["observations"] | instrument}
    own = dacore.FunctionFilter(analyse=etkf, members=10, lag=2)
    ours, theirs = (
        dacore.run(spec | {"method": one})
        for one in (own, {"name": "etks", "members": 10, "lag": 2})
    )
    np.testing.assert_allclose(ours.arrays["trajectory"], theirs.arrays["trajectory"], atol=1e-8)
    later = dacore.run(spec | {"method": own, "cycles": 4}).resume(cycles=4)
    assert (later.arrays["analysis"] == ours.arrays["analysis"][4:]).all()


def test_a_smoothers_taper_reaches_its_earlier_states():
    def looking(step):
        assert step.taper.shape == (step.members.shape[1], 5) and step.members.shape[1] > 12
        assert (step.taper.reshape(-1, 12, 5) == step.taper[:12]).all()
        return step.members

    dacore.run(BASE | {"method": dacore.FunctionFilter(analyse=looking, lag=1, localization=2)})


def test_tuning_its_parameters(caplog):
    keys = {"analyse": etkf, "members": 10, "parameters": {"inflation": 1.0}}
    spec = BASE | {"tune": {"trials": 4}}
    assert (
        "method.parameters.inflation"
        not in dacore.run(spec | {"method": dacore.FunctionFilter(**keys)}).tuned
    )
    assert "tune leaves out method.parameters.inflation" in caplog.text
    caplog.clear()
    ranged = dacore.FunctionFilter(**keys, ranges={"inflation": (1, 1.2)})
    assert 1 <= dacore.run(spec | {"method": ranged}).tuned["method.parameters.inflation"] <= 1.2
    assert "leaves out" not in caplog.text
    with pytest.raises(ValueError, match="did you mean 'inflation'"):
        dacore.FunctionFilter(**keys, ranges={"inflaton": (1, 2)})


def test_one_analysis_cannot_smooth():
    own = dacore.FunctionFilter(analyse=etkf, lag=1)
    with pytest.raises(dacore.SpecError, match="lag: needs earlier cycles"):
        dacore.analyse([[0.0], [1.0]], [[0.0], [1.0]], [0.0], {"std": 1}, own)
