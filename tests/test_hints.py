"""A hint is a claim: following it must help, or it must name the true cause."""

import json
import shlex

import numpy as np
import pytest

import dacore
from dacore.models import MODELS
from dacore.spec.merging import merge
from dacore.spec.reading import load_document
from tests import typed
from tests.broken import broken, follow, l63, l96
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


def test_the_first_hint_cures_nine_in_ten_or_names_the_cause():
    followed = {name: follow(*case) for name, case in broken().items()}
    assert len(followed) >= 40
    for words in ("is_cured", "names_cause"):
        missed = {name: one for name, one in followed.items() if not getattr(one, words)}
        assert len(missed) <= 0.1 * len(followed), missed


@pytest.mark.parametrize(
    "spec",
    [
        l96("3dvar", background={"std": 1e3}, more={"observations": {"indices": [0]}}),
        l63("esmda", {"cycles": 3, "observations": {"error": {"std": 100}}}),
        l96("etkf", members=5),
    ],
)
def test_less_inflation_is_never_advised_where_there_is_none(spec):
    assert "less inflation" not in hints(spec)


def test_what_a_search_has_chosen_is_not_second_guessed():
    spec = l96("letkf", {"observations": {"every": 10}, "cycles": 100}, members=3)
    (row,) = dacore.run_study(spec | {"tune": {"trials": 8}}).rows
    paths = [path for one in row["advice"] for path in one["change"] or ()]
    assert row["hints"] and not set(paths) & set(row["tuned"])


def test_an_unknown_cause_is_called_so():
    own = dacore.FunctionFilter(analyse=lambda step: step.members, members=3)
    assert "The cause is not known. Check" in hints({"model": "lorenz63", "method": own})


def test_a_hint_on_recommended_settings_keeps_the_other_settings():
    few = {"name": "etkf", "recommended": True, "members": 3}
    followed = follow({"model": "lorenz96", "method": few, "cycles": 300}, "3 members")
    assert followed.is_cured and followed.names_cause


def test_a_hint_is_followed_from_python_a_server_and_the_command_line(server, client, tmp_path):
    spec = l96("etkf", {"cycles": 200}, members=5)
    here, there = dacore.run(spec), client.submit(spec).wait().runs[0]
    assert here.advice == there.advice
    change = here.advice[0]["change"]
    cured = here.vary(change).summary
    assert here.summary["diverged"] and not cured["diverged"]
    assert there.vary(change).wait().runs[0].summary["rmse_analysis"] == cured["rmse_analysis"]
    (tmp_path / "a.json").write_text(json.dumps(spec | {"cases": [{"method": "3dvar"}, {}]}))
    options = shlex.split(server.cli("run", tmp_path / "a.json").stdout.rpartition("Try:")[2])
    rows = json.loads(server.cli("run", tmp_path / "a.json", "--json", *options).stdout)["rows"]
    assert rows[1]["rmse_analysis"] == cured["rmse_analysis"]


def test_a_run_that_is_lost_in_its_burn_in_says_so():
    result = dacore.run({"model": "lorenz96", "method": {"name": "etkf", "members": 10}})
    error, spread = result.arrays["rmse_analysis"], result.arrays["spread_analysis"]
    last_good = np.flatnonzero(error < np.maximum(1, 5 * spread))[-1] + 1
    assert 1 < last_good < 50 and result.summary["diverged_cycle"] == last_good + 1


def test_an_ensemble_that_is_blind_to_its_error_has_diverged():
    summary = dacore.run({"model": "lorenz05", "method": "etkf", "cycles": 80}).summary
    assert summary["rmse_analysis"] < 2 and summary["diverged_reason"] == "lost_track"


def test_a_continued_run_gets_a_change_that_its_state_allows():
    spec = l96(
        "letkf", {"truth": {"model": {"forcing": 10}}, "cycles": 100}, members=20, localization=4
    )
    second = dacore.run(spec).resume(cycles=200)
    cured = second.vary(second.advice[0]["change"])
    assert cured.summary["rmse_analysis"] < 0.5 * second.summary["rmse_analysis"]
