"""A nature of its own: another model, other instruments, and two time scales."""

import sys

import numpy as np
import pytest
import xarray as xr

import dacore
from dacore.experiment.context import Context
from dacore.experiment.spec import parse_spec
from dacore.spec.merging import merge
from dastore.settings import Settings
from tests import plain
from tests.programs import BASE, TYPED
from tests.test_restart_files import LAND, SEA, restart

TWO = {"name": "lorenz96_two_scale", "size": 8, "fast": 4, "forcing": 10}
ONE = {"name": "lorenz96", "size": 8, "forcing": 10}
FILTER = {"name": "etkf", "members": 12, "inflation": {"posterior": 1.2}}
TWIN = {"model": ONE, "truth": {"model": TWO, "spinup_steps": 20}, "method": FILTER, "cycles": 30}
L63 = {"model": "lorenz63", "method": FILTER, "cycles": 30}
L96 = {
    "model": "lorenz96",
    "method": {"name": "etkf", "members": 40, "inflation": {"posterior": 1.04}},
}


def assert_same(result, other, names=("truth", "observations", "analysis")):
    for name in names:
        np.testing.assert_allclose(
            result.arrays[name], other.arrays[name], 1e-9, 1e-9, err_msg=name
        )


def errors_of(result):
    return result.arrays["observations"] - result.arrays["truth"]


def test_the_truth_is_the_shared_part_of_natures_own_run():
    result = dacore.run(TWIN | {"diagnostics": ["trajectory"], "forecast_steps": 3})
    alone = {"model": TWO, "method": "free_run", "cycles": 33, "observations": {"every": 10}}
    own = dacore.run(alone | {"truth": {"spinup_steps": 200}}).arrays["truth"][:, :8]
    np.testing.assert_array_equal(result.arrays["truth"], own[:30])
    np.testing.assert_array_equal(result.arrays["truth_trajectory"], own[:30])
    np.testing.assert_array_equal(result.arrays["truth_forecast"], own[30:])
    assert "Nature takes 10 steps for each of the model's." in result.spec.reading


def test_another_model_takes_the_grid_but_says_where_its_defaults_differ():
    result = dacore.run(
        TWIN | {"model": ONE | {"size": 6}, "truth": {"model": "lorenz96_two_scale"}}
    )
    assert (result.spec.nature.size, result.spec.nature.forcing) == (6, 20)
    (change,) = (one["change"] for one in result.advice if "own default forcing" in one["text"])
    assert result.vary(change).spec.nature.forcing == 10


@pytest.mark.parametrize(("coarse", "fine"), [(4, 12), ([2, 3], [4, 9])])
def test_a_finer_grid_is_sampled(coarse, fine):
    decay = {"name": "equations", "kind": "map", "equations": {"x": "x / 2"}, "size": coarse}
    nature = {"equations": {"y": "y", "x": "x / 2"}, "size": fine}
    start = np.arange(2.0 * np.prod(fine))
    truth = {"model": nature, "initial_state": start, "spinup_steps": 0}
    result = dacore.run(
        {
            "model": decay,
            "truth": truth,
            "method": "etkf",
            "cycles": 1,
            "observations": {"every": 1},
        }
    )
    field = start.reshape(2, -1)[result.spec.nature.layout().variables.index("x")].reshape(fine)
    wanted = field[::3] if coarse == 4 else field[::2, ::3]
    np.testing.assert_array_equal(result.arrays["truth"][0], wanted.ravel() / 2)


def test_a_grid_with_points_on_its_edges_doubles_its_intervals():
    spec = {"model": {"name": "qg", "size": 9}, "method": "free_run"}
    cells = parse_spec(spec | {"truth": {"model": {"size": 17}}}).correspondence.cells
    assert cells[[0, 8, -1]].tolist() == [0, 16, 17 * 17 - 1]
    with pytest.raises(dacore.SpecError, match="and one more"):
        parse_spec(spec | {"truth": {"model": {"size": 18}}})


def test_scores_cover_what_the_two_share():
    asked = {"diagnostics": ["crps", "forecast_skill", "observation_impact"], "forecast_leads": 2}
    spec = TWIN | asked | {"model": TWO, "truth": {"model": ONE | {"dt": 0.005}}, "burn_in": 0}
    result = dacore.run(spec)
    errors = (result.arrays["analysis"] - result.arrays["truth"])[:, :8]
    assert np.isnan(result.arrays["truth"][:, 8:]).all()
    assert result.summary["rmse_analysis"] == pytest.approx(
        np.sqrt((errors**2).mean(axis=1)).mean()
    )
    assert result.summary["variables"]["y0"]["rmse_analysis"] is None
    assert all([result.summary["crps"], *result.summary["forecast_skill"]])
    assert result.summary["observation_impact"]["actual"] < 0
    assert "errors" in result.figures()


def test_a_shorter_step_keeps_the_noise_and_the_sums():
    walk = {"name": "equations", "equations": {"x": "0", "c": "1"}, "dt": 1, "accumulate": ["c"]}
    spec = {"model": walk | {"noise": {"std": {"x": 2}}}, "method": "free_run", "cycles": 4000}
    truth = dacore.run(
        spec | {"truth": {"model": {"dt": 0.25}}, "observations": {"every": 3}}
    ).arrays["truth"]
    assert np.diff(truth[:, 0]).std() == pytest.approx(2 * 3**0.5, rel=0.05)
    np.testing.assert_allclose(truth[:, 1], 3)


def test_nature_may_be_a_python_model():
    def step(x, dt):
        return x * np.exp(-dt)

    nature = dacore.FunctionModel(step=step, variables=["w", "z", "x", "y"], dt=0.005)
    truth = {"model": nature, "initial_state": [1, 2, 3, 4], "spinup_steps": 0}
    result = dacore.run(L63 | {"truth": truth, "cycles": 2, "observations": {"every": 5}})
    np.testing.assert_allclose(result.arrays["truth"][-1], np.array([3, 4, 2]) * np.exp(-0.1))
    np.testing.assert_allclose(result.resume(cycles=2).arrays["truth"][-1, 0], 3 * np.exp(-0.2))


def test_nature_may_be_a_program_with_a_finer_grid_and_step(bench):
    finer = {"size": 10, "dt": 0.05}
    spec = BASE | {"model": TYPED | {"dt": 0.1}, "forecast_steps": 2}
    program = {"name": "program", **bench.keys(), **finer}
    start = {"initial_state": np.linspace(0, 3, 10), "spinup_steps": 2}
    launched, typed = (
        dacore.run(spec | {"truth": {"model": one, **start}}) for one in (program, finer)
    )
    assert_same(launched, typed)
    assert_same(launched.resume(cycles=1), typed.resume(cycles=1))


def test_a_finer_programs_positions_may_come_from_a_file(tmp_path):
    for name, x in (("coarse", [0.0, 2, 4]), ("fine", np.arange(6.0)), ("off", np.arange(1.0, 7))):
        xr.Dataset({"u": ("x", x)}, {"x": x}).to_netcdf(tmp_path / f"{name}.nc")

    def parsed(name):
        model = {"name": "program", "command": ["cp", "{input}", "{output}"], "variables": ["u"]}
        real = {"positions": str(tmp_path / f"{name}.nc")}
        return parse_spec(
            {
                "model": model | {"positions": str(tmp_path / "coarse.nc")},
                "truth": {"model": real, "initial_state": [0] * 6},
                "method": FILTER,
            }
        )

    assert parsed("fine").correspondence.cells.tolist() == [0, 2, 4]
    with pytest.raises(dacore.SpecError, match="positions: are not the model's"):
        parsed("off")


def test_a_finer_programs_mask_reaches_the_scores(bench):
    restart(bench.folder / "sea.nc")
    (bench.folder / "sea.py").write_text(SEA)
    command = [sys.executable, str(bench.folder / "sea.py"), "{input}", "{output}"]
    shape = {"size": [2, 3], "boundary": "zero"}
    program = {
        "name": "program",
        "command": command,
        "format": "netcdf",
        "variables": ["h"],
        **shape,
    }
    model = {"name": "equations", "equations": {"g": "-g", "h": "-h"}, "dt": 0.5, **shape}
    truth = {"model": program | {"restart": str(bench.folder / "sea.nc"), "dt": 0.25}}
    spec = {
        "model": model,
        "truth": truth,
        "method": "etkf",
        "cycles": 2,
        "observations": {"variables": ["h"]},
    }
    result = dacore.run(spec)
    assert (np.isnan(result.arrays["truth"][0, 6:]) == LAND.ravel()).all()
    assert result.summary["innovation"]["count"] == 8
    longer = dacore.run(spec | {"cycles": 3})
    np.testing.assert_array_equal(
        result.resume(cycles=1).arrays["truth"], longer.arrays["truth"][2:]
    )


@pytest.mark.parametrize(
    ("keys", "field", "words"),
    [
        ({"truth": {"model": {"dt": 0.03}}}, "truth.model.dt", "is 0.03, and the model's 0.05; use 0.025"),
        ({"truth": {"model": {"dt": 0.1}}}, "truth.model.dt", "use 0.05"),
        ({"truth": {"model": {"size": 12}}}, "truth.model.size", "12 cells, and the model 8"),
        ({"truth": {"model": {"size": 4}}}, "truth.model.size", "whole multiple"),
        ({"truth": {"model": {"dt": 1e-10}}}, "truth.model.dt", "nature's steps"),
        ({"truth": {"model": {"name": "lorenz63"}}}, "truth.model.size", "nature has no grid"),
        ({"truth": {"model": {"name": "equations", "equations": {"u": "-u"}}}}, "truth.model", "nature has u, and the model x"),
        ({"truth": {"model": {"name": "equations", "equations": {"x": "-x"}, "boundary": "zero"}}}, "truth.model.boundary", "nature's is zero"),
        ({"truth": {"initial_state": [1] * 8}}, "truth.initial_state", "the state has 40"),
        ({"model": TWO, "truth": {"model": ONE | {"dt": 0.005}}, "observations": {"variables": ["y0"]}}, "observations.variables", "nature has no y0"),
        ({"truth": {"observations": {}}}, "truth.observations", "is empty"),
        ({"truth": {"observations": {"bias": [1, 2]}}}, "truth.observations.bias", "give one or 8"),
        ({"truth": {"observations": {"bias": {"y": 1}}}}, "truth.observations.bias", "not observed"),
        ({"truth": {"observations": {"error": {"std": [1]}}}}, "truth.observations.error.std", "8 elements"),
        ({"truth": {"observations": {"error": {"std": 1}}}, "observations": {"error": {"distribution": "poisson"}}}, "truth.observations.error.distribution", "cannot have"),
        ({"truth": {"observations": {"bias": 1}}, "observations": {"values": [[0] * 8] * 30}}, "truth.observations", "no effect"),
        ({"observations": {"every": {"y": 2}}}, "observations.every", "'y' is not observed"),
        ({"observations": {"every": {"x": 2}, "values": [[0] * 8]}}, "observations.every", "between their rows"),
        ({"observations": {"indices": [0], "withhold": [1]}}, "observations.withhold", "1 is never observed"),
        ({"observations": {"parameters": {"b": 1}}}, "observations.parameters.b", "no formula"),
        ({"observations": {"operator": {"s": "g * x"}}, "estimate": {"g": {"mean": 1, "std": 1}}}, "estimate.g", "observations.parameters"),
        ({"method": {"inflation": {"prior": {"y": 2}}}}, "method.inflation.prior", "there is no 'y'"),
        ({"method": {"inflation": {"rtpp": {"x": 2}}}}, "method.inflation.rtpp.x", "less than"),
    ],
)  # fmt: skip
def test_refusals_name_the_difference(keys, field, words):
    with pytest.raises(dacore.SpecError, match=words) as caught:
        parse_spec(merge(TWIN, keys), Context(Settings().limits))
    assert caught.value.faults[0].field == field


def test_resuming_goes_on_with_nature_and_refuses_another():
    real = {"error": {"std": 2, "distribution": "laplace"}, "bias": 0.5}
    spec = merge(TWIN, {"truth": {"observations": real}, "observations": {"withhold": [2]}})
    first, whole = dacore.run(spec | {"cycles": 13}), dacore.run(spec)
    for name, array in first.resume(cycles=17).arrays.items():
        np.testing.assert_array_equal(array, whole.arrays[name][13:], err_msg=name)
    with pytest.raises(dacore.SpecError, match=r"truth\.model: has size 8, dt 0\.005 .* y4, but"):
        first.resume(cycles=1, truth={"model": {"fast": 5}})


def test_the_instruments_draw_and_the_method_believes():
    real = {"error": {"circulant": [4, 1.6]}, "bias": 0.3}
    result = dacore.run(L96 | {"truth": {"observations": real}})
    errors = errors_of(result)
    believed = dacore.run(L96 | {"observations": {"error": real["error"]}})
    np.testing.assert_allclose(errors, errors_of(believed) + 0.3, atol=1e-12)
    covariances = [((errors - 0.3) * np.roll(errors - 0.3, k, axis=1)).mean() for k in range(3)]
    assert covariances == pytest.approx([4, 1.6, 0], abs=0.1)
    assert (result.arrays["observation_std"] == 1).all()
    given = {"observations": {"values": result.arrays["observations"][:20], "every": 1}}
    start = {"initial": {"mean": np.zeros(40)}, "cycles": 20}
    same = (
        dacore.run(L96 | start | given),
        dacore.run(L96 | start | {"truth": {"observations": real}}),
    )
    assert_same(*same, ["analysis"])


def test_a_belief_changes_no_observation_and_so_can_be_tuned():
    spec = L63 | {"truth": {"observations": {"error": {"std": 2}, "bias": {"z": 1}}}, "cycles": 600}
    study = dacore.run_study(spec | {"sweep": {"observations.error.std": [0.2, 2.0]}, "repeats": 2})
    assert_same(study.runs[0], study.runs[2], ["observations"])
    assert [row["rivals"] for row in study.rows] == [1, 1]
    assert errors_of(study.runs[0]).mean(axis=0) == pytest.approx([0, 0, 1], abs=0.25)
    tune = {"over": {"observations.error.std": [0.05, 20]}, "trials": 8}
    tuned = dacore.run(spec | {"tune": tune, "method": "3dvar"})
    assert_same(tuned, study.runs[0], ["observations"])
    assert tuned.summary["rmse_analysis"] < 2
    with pytest.raises(dacore.SpecError, match=r"truth\.observations\.error"):
        dacore.run(L63 | {"tune": tune})


@pytest.mark.parametrize("error", [{"std": 3}, {"matrix": [[9, 4.5], [4.5, 9]]}])
def test_the_instruments_of_a_network_from_a_file(tmp_path, error):
    seen = [(hour, i) for hour in range(1, 2001) for i in (1, 3)[: 1 + (hour % 4 > 0)]]
    head = f"obs_sequence\nobs_type_definitions\n0\nnum_copies: 0 num_qc: 0\nnum_obs: {len(seen)} max_num_obs: 9999\nfirst: 1 last: {len(seen)}\n"
    body = (
        f"OBS {n}\n-1 -1 -1\nobdef\nloc1d\n0.0\nkind\n{-i}\n{hour % 24 * 3600} {hour // 24}\n1.0\n"
        for n, (hour, i) in enumerate(seen, 1)
    )
    (tmp_path / "obs_seq.in").write_text(head + "".join(body))
    real = {"observations": {"error": error, "bias": [1, -1]}}
    result = dacore.run(
        {
            "model": "lorenz63",
            "method": "free_run",
            "truth": real,
            "observations": {"file": tmp_path / "obs_seq.in"},
        }
    )
    errors = errors_of(result)[:, [0, 2]]
    errors = errors[~np.isnan(errors).any(axis=1)]
    assert errors.mean(axis=0) == pytest.approx([1, -1], abs=0.25)
    assert np.cov(errors.T) == pytest.approx(np.array(error.get("matrix", 9 * np.eye(2))), abs=0.9)


@pytest.mark.parametrize(
    "method",
    [
        FILTER | {"members": 30, "inflation": {"posterior": 1.02}},
        {"name": "ekf", "inflation": {"prior": 1.05}},
    ],
)
def test_a_bias_is_learned_by_a_parameter_of_the_operator(method):
    network = {"operator": {"p": "x + b", "q": "y", "r": "z"}, "error": {"std": 1}}
    spec = L63 | {
        "observations": network,
        "estimate": {"b": {"std": 2}},
        "method": method,
        "cycles": 400,
    }
    result = dacore.run(spec | {"truth": {"observations": {"bias": {"p": 1.5}}}})
    found = result.summary["estimates"]["b"]
    assert found["interval"][0] < 1.5 < found["interval"][1] < 2.5
    assert np.isnan(result.arrays["parameter_truth"]).all()


def test_the_operators_parameter_has_its_exact_posterior():
    """y = x + b + noise, where x is known."""
    values = 3 + np.random.default_rng(0).standard_normal((20, 1))
    spec = {
        "model": {"name": "equations", "equations": {"x": "-k * (x - 1)"}, "parameters": {"k": 1}},
        "observations": {"operator": {"y": "x + b"}, "values": values, "error": {"std": 1}},
        "initial": {"mean": [1], "covariance": {"std": 0}},
        "estimate": {"b": {"mean": 1, "std": 2}},
    }
    variance = 1 / (20 + 1 / 4)
    exact = variance * ((values - 1).sum() + 1 / 4), variance**0.5
    for method, tolerance in (("ekf", 1e-9), ("etkf", 1e-9), ("mcmc", 0.03)):
        found = dacore.run(spec | {"method": method}).summary["estimates"]["b"]
        assert (found["mean"], found["std"]) == pytest.approx(exact, abs=tolerance)


def test_each_variable_has_its_own_every():
    spec = L63 | {"observations": {"every": {"z": 6, "x": 4}}}
    result, dense = (
        dacore.run(spec),
        dacore.run(L63 | {"observations": {"every": 2, "variables": ["x", "z"]}}),
    )
    steps, seen = result.arrays["step"], ~np.isnan(result.arrays["observations"])
    assert (seen == np.transpose([steps % 4 == 0, steps < 0, steps % 6 == 0])).all()
    assert (result.arrays["observations"][seen] == dense.arrays["observations"][seen]).all()
    later = dacore.run(spec | {"cycles": 13}).resume(cycles=17, forecast_steps=2)
    np.testing.assert_array_equal(later.arrays["analysis"], result.arrays["analysis"][13:])
    assert len(later.forecast_table()) == 6


@pytest.mark.parametrize("name", ["etkf", "etks", "ekf", "ienks"])
def test_each_variable_has_its_own_inflation(name):
    """Beside the Kalman filter, on two variables that keep their values."""
    members = np.array([[1.0, 0.0], [-1.0, 1.0], [0.5, 2.0], [0.0, -1.0]])
    prior = {} if name == "ienks" else {"prior": {"y": 1.5}}
    spec = {
        "model": {"name": "equations", "equations": {"x": "0", "y": "0"}},
        "observations": {"values": [[1.0], [2.0]], "indices": [0], "error": {"std": 1}},
        "initial": {"members": members},
        "method": {"name": name, "inflation": prior | {"posterior": {"x": 1.2}}},
    }
    result = dacore.run(spec)
    x, P, H = members.mean(axis=0), np.cov(members.T), np.eye(2)[:1]
    before, after = np.diag([1, 1.5 if prior else 1]), np.diag([1.2, 1])
    for y in (1, 2):
        P = before @ P @ before
        K = plain.gain(P, H, np.eye(1))
        x, P = x + K @ (y - H @ x), after @ (P - K @ H @ P) @ after
    np.testing.assert_allclose(result.arrays["analysis"][-1], x, 1e-8)


def test_each_variable_has_its_own_relaxation_and_range():
    relaxed = dacore.run(L63 | {"method": FILTER | {"inflation": {"rtps": {"y": 1}}}}).arrays
    ratios = relaxed["analysis_std"] / relaxed["background_std"]
    np.testing.assert_allclose(ratios[:, 1], 1)
    assert (ratios[:, 0] < 1).all()
    method = FILTER | {"inflation": {"posterior": {"x": 1.1, "z": 1.1}}}
    tuned = dacore.run(L63 | {"method": method, "tune": {"trials": 3}}).tuned
    assert list(tuned) == ["method.inflation.posterior.x", "method.inflation.posterior.z"]
    wide = dacore.run(
        L63
        | {"method": FILTER | {"inflation": {"posterior": dict.fromkeys("xyz", 3)}}, "cycles": 200}
    )
    assert (
        wide.vary(wide.advice[0]["change"]).summary["rmse_analysis"] < wide.summary["rmse_analysis"]
    )


@pytest.mark.parametrize(("std", "network"), [(1.5, {}), (1.5, {"indices": {"step": 2}}), (3, {})])
def test_with_no_settings_a_wrong_r_neither_overflows_nor_counts_as_lost(std, network):
    real = {"observations": {"error": {"std": std}}}
    spec = {"model": "lorenz96", "method": "auto", "truth": real, "observations": network}
    summary = dacore.run(spec).summary
    assert not summary["diverged"]
    assert summary["rmse_analysis"] < std
    assert dacore.run(spec | {"method": {"name": "etkf", "members": 5}}).summary["diverged"]


def test_a_hint_saves_a_filter_whose_r_is_far_too_small():
    real = {"observations": {"error": {"std": 3}}}
    spec = {"model": "lorenz96", "method": "auto", "truth": real}
    result = dacore.run(spec | {"observations": {"indices": {"stop": 30}}})
    (hint,) = (one for one in result.advice if "real errors" in one["text"])
    assert result.vary(hint["change"]).summary["rmse_analysis"] < 2
