"""Limits in which methods must coincide, and scores that are known."""

import json

import numpy as np
import pytest

import dacore
from dacore.presets import presets
from tests import plain, typed

SHORT = {"model": {"name": "lorenz96", "size": 12}, "cycles": 12}


def analysis(method, **changes):
    return dacore.run({**SHORT, "method": method, **changes}).arrays["analysis"]


def scores(method, score="rmse_analysis", **spec):
    return dacore.run({"model": "lorenz63", "method": method, **spec}).summary[score]


def test_neutral_settings_change_nothing():
    neutral = {"prior": 1, "posterior": 1, "rtps": 0, "rtpp": 0}
    assert np.array_equal(analysis({"name": "etkf", "inflation": neutral}), analysis("etkf"))


def test_a_cycle_without_observations_inflates_nothing():
    gap = {"observations": {"gaps": [{"first": 1, "last": 12}]}}
    inflated = {
        "name": "etkf",
        "inflation": {"prior": 2, "posterior": 2, "adaptive": True},
        "rotate": True,
    }
    assert np.array_equal(analysis(inflated, **gap), analysis("etkf", **gap))


def test_weight_zero_makes_the_hybrid_4dvar():
    assert np.array_equal(
        analysis({"name": "hybrid_4dvar", "ensemble_weight": 0}), analysis("4dvar")
    )


@pytest.mark.parametrize("name", ["enkf", "etkf", "ensrf"])
def test_weight_one_makes_the_hybrid_gain_its_filter(name):
    assert np.array_equal(
        analysis({"name": "hybrid_gain", "ensemble_weight": 1, "filter": name}), analysis(name)
    )


@pytest.mark.parametrize("name", ["4dvar", "4denvar", "hybrid_4dvar"])
def test_weak_becomes_strong_as_the_noise_vanishes(name):
    def distance(variance):
        model = {**SHORT["model"], "noise": {"variance": variance}}
        weak, strong = (
            analysis(
                {"name": name, "constraint": c, "outer_loops": 2, "tolerance": 1e-12}, model=model
            )
            for c in ("weak", "strong")
        )
        return np.abs(weak - strong).max()

    assert distance(1e-12) < 1e-9 < 1e-3 < distance(1e-2)


def test_a_singular_ensemble_covariance_works():
    method = {
        "name": "hybrid_4dvar",
        "ensemble_weight": 1,
        "filter": {"name": "etkf", "members": 3},
        "tolerance": 1e-10,
    }
    everywhere = {**method, "localization": {"half_width": 1e12}}
    np.testing.assert_allclose(analysis(everywhere), analysis(method), atol=1e-6)


def test_nonlinear_4dvar_finds_what_scipy_finds():
    start = [1.0, 2.0, 20.0]
    spec = {
        "model": "lorenz63",
        "cycles": 7,
        "initial": {"mean": start},
        "observations": {"indices": [0, 2], "error": {"std": 1.2}},
    }
    data = dacore.run(
        {
            **spec,
            "truth": {"initial_state": [2, 1, 21], "spinup_steps": 0},
            "method": {"name": "4dvar", "window": 3},
        }
    ).arrays
    expected = plain.four_d_var(
        plain.Lorenz63(), np.array(start), data["observations"][:, [0, 2]], [0, 2], 8, 3, 1.5, 1.2
    )
    np.testing.assert_allclose(data["analysis"], expected, atol=1e-4)


def test_windows_that_do_not_converge_are_counted():
    assert scores({"name": "4dvar", "max_iterations": 2}, "minimiser", cycles=9) == {
        "windows": 5,
        "iterations": 10,
        "unconverged": 5,
    }
    assert scores("4dvar", "minimiser", cycles=9)["unconverged"] == 0


def test_the_standard_lorenz96_scores():
    rows = dacore.run_study(
        {**presets()["sakov2008"].spec, "repeats": 1, "output": {"fields": []}}
    ).rows
    assert [row["rmse_analysis"] for row in rows] == pytest.approx(
        [0.22, 0.18, 0.18, 0.22], rel=0.1
    )


def test_two_members_track_only_with_the_hybrid_gain():
    two = {"name": "etkf", "members": 2}
    assert scores({"name": "hybrid_gain", "filter": two}) < 1.414 < scores(two)


def test_quasi_static_minimisation_wins_at_48_steps():
    spec = {"cycles": 20_000, "observations": {"every": 24, "error": {"std": 1}}}
    static, usual = (
        scores({"name": "4dvar", "quasi_static": flag, "background": {"std": 1}}, **spec)
        for flag in (True, False)
    )
    assert static < 0.9 * usual


def test_localised_4denvar_beats_a_free_run_on_shallow_water():
    local = {"half_width": 8}
    method = {
        "name": "4denvar",
        "constraint": "weak",
        "localization": {**local, "modes": 13},
        "filter": {"name": "letkf", "members": 20, "localization": local},
    }
    own, free = (
        scores(one, "variables", model="shallow_water", cycles=40) for one in (method, "free_run")
    )
    assert all(own[name]["rmse_analysis"] < 0.6 * free[name]["rmse_analysis"] for name in "uh")


@pytest.mark.parametrize("name", ["letkf", "eakf", "denkf"])
def test_only_the_named_variables_are_updated(name):
    method = {"name": name, "localization": {"half_width": 4, "variables": ["h"]}}
    data = dacore.run({"model": "shallow_water", "cycles": 3, "method": method}).arrays
    changes = np.abs(data["analysis"] - data["background"]).reshape(3, 3, 100).max(axis=(0, 2))
    assert changes[[0, 2]].max() < 1e-15 < 1e-3 < changes[1]


def test_nature_can_differ_from_the_model():
    wrong = dacore.run(
        {
            **SHORT,
            "model": {"name": "lorenz96", "size": 12, "forcing": 9},
            "truth": {"model": {"forcing": 8}},
            "method": "3dvar",
        }
    )
    right = dacore.run({**SHORT, "method": "3dvar"})
    assert np.array_equal(wrong.arrays["truth"], right.arrays["truth"])
    assert not np.allclose(wrong.arrays["background"], right.arrays["background"])


def test_the_reference_cases_with_typed_equations(reference_folder):
    paths = sorted(reference_folder.glob("*.json"))
    assert paths
    for path in paths:
        case = json.loads(path.read_text())
        built = case["spec"]["model"]
        spec = {
            **case["spec"],
            "model": typed.lorenz96(built["size"]) if "size" in built else typed.LORENZ63,
        }
        np.testing.assert_allclose(
            dacore.run(spec).arrays["analysis"],
            case["analysis"],
            rtol=0,
            atol=case["tolerance"],
            err_msg=path.name,
        )
