"""A hint names the cause that lies in the specification, and then says nothing of inflation."""

import numpy as np
import pytest

import dacore
from dacore.models import MODELS
from dacore.spec.merging import merge
from dacore.spec.reading import load_document
from tests import typed
from tests.test_conformance import SETTINGS, SETUPS
from tests.test_inputs import INPUTS

BASE = {"model": "lorenz63", "method": {"name": "etkf", "inflation": {"posterior": 1.02}}}


def hints(spec):
    return " ".join(dacore.run_study(spec).rows[0]["hints"])


@pytest.fixture(scope="module")
def twin():
    return dacore.run({**BASE, "cycles": 41}).arrays


def given(twin, values=None, **more):
    values = twin["observations"][1:] if values is None else values
    return {
        **BASE,
        "observations": {"values": values},
        "initial": {"mean": twin["truth"][0]},
        **more,
    }


def assert_only(words, spec):
    text = hints(spec)
    assert all(word in text for word in words), text
    assert "inflation" not in text


def test_a_sound_fit_gets_none(twin):
    assert hints(given(twin)) == ""


def test_a_step_that_is_too_long():
    stiff = load_document(INPUTS / "stiff.yaml")
    assert_only(["model.dt (0.1)", "Use 0.01, with observations.every: 50"], stiff)
    mended = merge(stiff, {"model": {"dt": 0.01}, "observations": {"every": 50}})
    assert "model.dt" not in hints(mended)
    assert dacore.run(mended).arrays["analysis"][0, 1] == pytest.approx(0.62, abs=0.01)


@pytest.mark.parametrize("name", sorted(MODELS.classes.keys() - {"equations", "program", "qg"}))
def test_no_built_in_model_s_own_step_is_called_too_long(name):
    model = {"name": name, **SETTINGS[name]}
    spec = {"model": model, "method": "etkf", "cycles": 20, **SETUPS.get(name, {})}
    assert not any("model.dt" in cause for cause in dacore.run(spec).summary["causes"])


def test_an_ensemble_without_spread():
    assert_only(["initial.covariance", "model.noise"], INPUTS / "no_spread.yaml")


def test_a_default_start_far_from_the_data_is_refused(twin):
    with pytest.raises(dacore.SpecError, match=r"^initial: .*`initial\.mean`"):
        dacore.run(INPUTS / "no_initial.yaml")
    result = dacore.run(given(twin, model=typed.LORENZ63, initial={}))
    assert result.summary["cycles"] == 40


def test_4dvar_says_when_it_misses_the_data(twin):
    values = twin["observations"][1:] + 4 * np.random.default_rng(0).standard_normal((40, 3))
    assert "misses the data" not in hints(given(twin, method="4dvar"))
    assert_only(["misses the data", "observations.error"], given(twin, values, method="4dvar"))


def test_a_bad_start(twin):
    start = {"mean": twin["truth"][0] + 30, "covariance": {"std": 0.1}}
    assert_only(["initial.mean", "initial.covariance"], given(twin, initial=start))


def test_a_sentinel(twin):
    values = twin["observations"][1:].copy()
    values[20, 2] = -555
    assert_only(["z is -555 in row 20"], given(twin, values))


@pytest.mark.parametrize("start", [{}, {"initial": {}}], ids=["given start", "default start"])
def test_a_wrong_unit(twin, start):
    assert_only(
        ["of z", "unit"], given(twin, twin["observations"][1:] * np.array([1, 1, 10]), **start)
    )
