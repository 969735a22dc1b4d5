"""Stepping through a run gives that run, and the members that its analyses began from."""

import numpy as np
import pytest

import dacore
from dacore.driver.replay import Replay
from dacore.experiment.spec import parse_spec
from dastore import replaying, runs
from tests import plain, typed
from tests.problems import CYCLED
from tests.test_api import ENDLESS, SMALL
from tests.test_store import database, submit, work_off  # noqa: F401

RING = {
    "model": {"name": "lorenz96", "size": 12},
    "cycles": 9,
    "observations": {"indices": {"step": 2}},
}


@pytest.mark.parametrize("name", CYCLED)
def test_every_method_replays_to_the_same_bits_in_any_order(name):
    local = {"localization": 2} if name in ("letkf", "letks", "local_particle") else {}
    result = dacore.run({**RING, "method": {"name": name, **local}})
    for cycle in (6, 2, 9, 8):
        frame = result.frame(cycle)
        for key in ("background", "analysis", "truth"):
            np.testing.assert_array_equal(getattr(frame, key), result.arrays[key][cycle - 1])
        np.testing.assert_array_equal(frame.value, result.arrays["observations"][cycle - 1, ::2])
    assert (frame.forecast is not None) == (
        result.spec.method.ensemble_size > 0 and name not in ("esmda", "ies")
    )
    assert "cycle_increment" in result.cycle_figures(8)


def test_the_kalman_update_of_the_forecast_members_is_the_analysis():
    frame = dacore.run({**RING, "method": {"name": "etkf", "inflation": {"prior": 1.2}}}).frame(5)
    gain = plain.gain(np.cov(frame.forecast), np.eye(12)[::2], np.diag(frame.std**2))
    np.testing.assert_allclose(
        frame.increment, gain @ (frame.value - frame.background[::2]), atol=1e-10
    )
    np.testing.assert_allclose(frame.members.mean(axis=1), frame.analysis)


def test_particles_are_shown_with_the_noise_that_they_drew():
    model = {"name": "lorenz63", "noise": {"std": 0.1}}
    frame = dacore.run({"model": model, "method": "particle", "cycles": 9}).frame(7)
    np.testing.assert_allclose(frame.forecast @ frame.weights, frame.background)


@pytest.mark.parametrize("position", [4, 11.25])
def test_an_observations_covariance_before_and_after_localisation(position, tmp_path):
    (tmp_path / "a.csv").write_text(f"step,index,value,std\n1,{position},2,1\n")
    given = {
        "observations": {"file": str(tmp_path / "a.csv")},
        "initial": {"mean": list(range(12))},
        "cycles": 1,
    }
    replay = Replay(parse_spec({**RING, **given, "method": {"name": "letkf", "localization": 2}}))
    (frame,) = replay.frames(1)
    found, share = replay.influence(frame, 0), position % 1
    seen = (1 - share) * frame.forecast[int(position)] + share * frame.forecast[
        (int(position) + 1) % 12
    ]
    covariance = np.cov(frame.forecast, seen)[-1, :-1]
    taper = plain.gaspari_cohn(
        plain.ring_distance(np.arange(12), np.array([position]), 12).ravel() / 2
    )
    np.testing.assert_allclose(found.covariance, covariance, atol=1e-12)
    np.testing.assert_allclose(found.localised, taper * covariance, atol=1e-12)


def test_a_static_covariance_and_maps_through_an_operator():
    replay = Replay(
        parse_spec({**RING, "method": {"name": "3dvar", "background": {"circulant": [1, 0.3]}}})
    )
    covariance = replay.influence(replay.frames(3)[0], 1).covariance
    np.testing.assert_allclose(covariance[:5], [0, 0.3, 1, 0.3, 0], atol=1e-12)
    spec = {"model": typed.SHEET, "observations": {"operator": typed.INSTRUMENT}, "cycles": 2}
    figures = dacore.run({**spec, "method": {"name": "letkf", "localization": 1}}).cycle_figures(
        2, 0
    )
    plain_map, tapered = (
        figures[name].data[0].z for name in ("covariance", "covariance_localised")
    )
    assert 0 < np.count_nonzero(tapered) < np.count_nonzero(plain_map)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((10,), "from 1 to 9"),
        ((2, 6), "has 6 observations"),
        ((2, None, ["q"]), "no 'q'"),
        ((2, 0), "no covariance"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(dacore.SpecError, match=words):
        dacore.run({**RING, "method": "ekf"}).cycle_figures(*arguments)


def test_a_replay_that_is_not_the_stored_run_says_so(database):  # noqa: F811
    experiment = submit(database, "ada")
    work_off(database)
    run, frames = runs.get(database, f"{experiment}-0"), dacore.run(SMALL)._replay.frames(3, 4)
    assert replaying._matches_stored(database, run, frames)
    assert not replaying._matches_stored(
        database, run, dacore.run({**SMALL, "seed": 1})._replay.frames(3)
    )


def test_through_a_server_even_without_output(client):
    spec = {**RING, "method": {"name": "letkf", "localization": 2}}
    run = client.submit({**spec, "output": {"fields": []}}).wait().runs[0]
    ours, theirs = dacore.run(spec).cycle_figures(4, 2), run.cycle_figures(4, 2)
    for name, figure in ours.items():
        for a, b in zip(figure.data, theirs[name].data, strict=True):
            np.testing.assert_allclose(np.array(b.y, float), np.array(a.y, float), rtol=1e-6)
    endless = client.submit(ENDLESS)
    with pytest.raises(Exception, match="only one that has succeeded"):
        endless.runs[0].cycle_figures(1)
    endless.cancel()
