"""Impact, DFS, Desroziers, denials, forecast skill, exponents and the choice of a network."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import xarray as xr

import dacore
from dacore.experiment.launches import launches_of
from dacore.experiment.spec import parse_spec
from dacore.figures.printing import to_matplotlib
from dacore.spec.merging import merge
from dacore.spec.reading import parse_document
from tests import plain
from tests.programs import TYPED

PAGE = Path(__file__).parents[1] / "docs/observing_systems.md"
SIZE = 10
EYE = np.eye(SIZE)
M = 0.7 * EYE + 0.4 * np.roll(EYE, 1, axis=0) - 0.1 * np.roll(EYE, -1, axis=0)
RING = {
    "name": "equations",
    "kind": "map",
    "size": SIZE,
    "equations": {"x": "0.7 * x + 0.4 * x[i-1] - 0.1 * x[i+1]"},
}
SEEN = [0, 1, 3, 4, 7]
R = 0.5 * 0.4 ** np.abs(np.subtract.outer(*[np.arange(5)] * 2))
LINEAR = {
    "model": RING | {"noise": {"std": 0.5}},
    "observations": {"every": 1, "indices": SEEN, "error": {"variance": 0.5}},
    "truth": {"spinup_steps": 5},
    "method": {"name": "etkf", "members": 6},
    "cycles": 12,
    "burn_in": 2,
}
IMPACT = LINEAR | {"diagnostics": ["observation_impact", "dfs", "members"]}
CORRELATED = {
    "observations": {"error": {"matrix": R}, "gaps": [{"first": 3, "last": 4, "keep": [1, 4]}]}
}
LOCAL = {"name": "letkf", "members": 6, "localization": {"half_width": 1.5}}
L96 = {
    "model": "lorenz96",
    "method": {"name": "etkf", "members": 40, "inflation": {"posterior": 1.04}},
}


def hint_with(result, words):
    (found,) = (one for one in result.advice if words in one["text"])
    return found


def terms(arrays, k, lead, taper=1.0, later=None):
    """Each observation's impact in cycle k, by Kalnay's formula."""
    members, F = arrays["members"][k], np.linalg.matrix_power(M, lead)
    X, truth = (
        members - members.mean(axis=1, keepdims=True),
        (arrays["truth"] if later is None else later)[k + lead],
    )
    e = F @ (arrays["analysis"][k] + arrays["background"][k]) - 2 * truth
    d = (arrays["observations"] - arrays["background"])[k, SEEN]
    return d / 0.5 * ((taper * (X[SEEN] @ (F @ X).T)) @ e) / (X.shape[1] - 1)


@pytest.mark.parametrize("name", ["etkf", "ensrf", "eakf", "enkf", "denkf", "etks"])
@pytest.mark.parametrize(
    "keys",
    [
        {"method": {"inflation": {"prior": 1.1, "posterior": 1.2, "rtps": 0.4}, "rotate": True}},
        CORRELATED | {"impact_lead": 3},
        CORRELATED | {"method": {"members": 4}},  # fewer than the observations
        {
            "observations": {"operator": {"s": "x - 2 * x[i+1]"}, "outlier_threshold": 1},
            "impact_lead": 0,
        },
    ],
)
def test_on_a_linear_model_the_impact_is_the_actual_change(name, keys):
    result = dacore.run(merge(IMPACT | {"method": {"name": name, "members": 6}}, keys))
    arrays, lead = result.arrays, result.spec.impact_lead
    F, known = np.linalg.matrix_power(M, lead), 12 - lead
    e1, e0 = (
        arrays[key][:known] @ F.T - arrays["truth"][lead:] for key in ("analysis", "background")
    )
    actual = (e1**2 - e0**2).sum(axis=1)
    np.testing.assert_allclose(arrays["impact_actual"][:known], actual, atol=1e-10)
    np.testing.assert_allclose(np.nansum(arrays["impact"][:known], axis=1), actual, atol=1e-10)
    assert np.isnan(arrays["impact"][known:]).all()
    found, scored = result.summary["observation_impact"], arrays["impact"][2:known]
    sums = (
        found["estimated"],
        found["actual"],
        *found["by_variable"].values(),
        sum(found["by_place"].values()),
    )
    assert sums == pytest.approx([actual[2:].mean()] * 4)
    assert found["helped_share"] == pytest.approx((scored < 0).sum() / np.isfinite(scored).sum())


def test_the_impact_is_localised_as_the_filter_is():
    arrays = dacore.run(IMPACT | {"method": LOCAL, "impact_lead": 2}).arrays
    taper = plain.gaspari_cohn(plain.ring_distance(np.array(SEEN), np.arange(SIZE), SIZE) / 1.5)
    wanted = [terms(arrays, k, 2, taper) for k in range(10)]
    np.testing.assert_allclose(arrays["impact"][:10, SEEN], wanted, atol=1e-10)


def test_without_a_truth_the_analysis_verifies_and_a_chain_loses_no_cycle():
    values = np.random.default_rng(0).standard_normal((12, 5))
    spec = merge(
        IMPACT,
        {
            "observations": {"values": values},
            "truth": {"spinup_steps": None},
            "cycles": None,
            "burn_in": 0,
        },
    )
    arrays = dacore.run(spec).arrays
    wanted = [terms(arrays, k, 1, later=arrays["analysis"]) for k in range(11)]
    np.testing.assert_allclose(arrays["impact"][:11, SEEN], wanted, atol=1e-10)
    first = dacore.run(merge(spec, {"observations": {"values": values[:11]}}))
    last = first.resume(observations={"values": values})
    assert last.summary["observation_impact"]["estimated"] == pytest.approx(wanted[-1].sum())


def test_thinned_output_keeps_each_impact_at_its_own_cycle():
    spec = IMPACT | {"impact_lead": 2}
    whole, thin = dacore.run(spec), dacore.run(spec | {"output": {"every": 3}}, block=1)
    for name in ("cycle", "analysis", "impact", "impact_actual"):
        np.testing.assert_array_equal(thin.arrays[name], whole.arrays[name][2::3])


def test_observations_with_coordinates_on_a_sphere(tmp_path):
    latitude, longitude = np.meshgrid(np.arange(0.0, 30, 10), np.arange(0.0, 40, 10), indexing="ij")
    model = dacore.FunctionModel(
        step=lambda x, dt: 0.9 * x,
        dt=1,
        positions=np.dstack([latitude, longitude]),
        geometry="sphere",
    )
    rows = np.random.default_rng(0).uniform([1, 1, -1], [19, 29, 1], (40, 3))
    lines = (f"{1 + k // 5},{lat},{lon},{value}" for k, (lat, lon, value) in enumerate(rows))
    (tmp_path / "ships.csv").write_text("\n".join(["step,latitude,longitude,x", *lines]))
    method = LOCAL | {"localization": {"half_width": 1e5, "taper": "step"}}
    spec = {
        "model": model,
        "method": method,
        "initial": {"mean": np.zeros(12)},
        "burn_in": 0,
        "network": 2,
    }
    network = {"file": tmp_path / "ships.csv", "error": {"std": 1}, "withhold": {"stop": 4}}
    result = dacore.run(
        spec | {"observations": network, "diagnostics": ["observation_impact", "dfs", "desroziers"]}
    )
    found, summary = result.summary["observation_impact"], result.summary
    assert found["estimated"] == pytest.approx(found["actual"])
    assert summary["withheld"]["count"] + summary["innovation"]["count"] == 40
    profile = summary["desroziers"]["by_distance"]["x"]
    assert profile["pairs"][0] == summary["innovation"]["count"]
    assert 500 < profile["distance"][1] < 1700
    assert {"observation_impact", "dfs", "desroziers", "network_sites"} <= result.figures().keys()


@pytest.mark.parametrize("keys", [{}, CORRELATED, {"observations": {"operator": {"s": "2 * x"}}}])
@pytest.mark.parametrize("name", ["etkf", "denkf", "ekf", "3dvar"])
def test_dfs_is_the_diagonal_of_the_exact_gain(name, keys):
    members = np.random.default_rng(0).standard_normal((30, SIZE))
    P, inflation = np.cov(members.T), {"inflation": {"posterior": 1.1}}
    method = {"name": name} | (
        {"background": {"matrix": M @ P @ M.T}} if name == "3dvar" else inflation
    )
    spec = LINEAR | {
        "model": RING,
        "method": method,
        "initial": {"members": members},
        "diagnostics": ["dfs"],
    }
    result = dacore.run(merge(spec, keys))
    H, error = (
        EYE[SEEN] * (2 if result.spec.quantities else 1),
        R if keys is CORRELATED else 0.5 * np.eye(5),
    )
    B = M @ P @ M.T
    for k in range(1 if name == "denkf" else 5):
        own = [1, 3] if keys is CORRELATED and k in (2, 3) else np.arange(5)
        K = plain.gain(B, H[own], error[np.ix_(own, own)])
        np.testing.assert_allclose(result.arrays["dfs"][k, np.take(SEEN, own)], np.diag(H[own] @ K))
        B = B if name == "3dvar" else 1.1**2 * M @ (B - K @ H[own] @ B) @ M.T
    assert result.summary["dfs"] == pytest.approx(
        np.nansum(result.arrays["dfs"][2:], axis=1).mean()
    )


def test_dfs_of_a_local_filter_is_the_analysis_sensitivity_to_each_observation():
    spec = LINEAR | {
        "method": LOCAL,
        "cycles": 1,
        "burn_in": 0,
        "truth": {},
        "initial": {"mean": np.zeros(SIZE)},
    }
    base, *moved = (
        dacore.run(merge(spec, {"observations": {"values": [row]}, "diagnostics": ["dfs"]})).arrays
        for row in np.vstack([np.zeros(5), np.eye(5)])
    )
    changes = [
        (one["analysis"] - base["analysis"])[0, i] for one, i in zip(moved, SEEN, strict=True)
    ]
    np.testing.assert_allclose(base["dfs"][0, SEEN], changes)


def test_desroziers_matrices_and_distances_are_the_plain_means():
    result = dacore.run(LINEAR | {"diagnostics": ["desroziers"], "observations": {"every": 1}})
    y, xa, xb = (result.arrays[key][2:] for key in ("observations", "analysis", "background"))
    r, hbh = (y - xa).T @ (y - xb) / 10, (xa - xb).T @ (y - xb) / 10
    np.testing.assert_allclose(
        result.to_xarray()["desroziers_r"].transpose("state", "other_state"), r
    )
    np.testing.assert_allclose(result.arrays["desroziers_hbh"], hbh)
    apart = plain.ring_distance(np.arange(SIZE), np.arange(SIZE), SIZE)
    profile = result.summary["desroziers"]["by_distance"]["x"]
    assert profile["r"][:6] == pytest.approx([r[apart == k].mean() for k in range(6)])


@pytest.mark.parametrize("size", [40, 600])
def test_following_desroziers_finds_the_real_errors(size):
    method = {"name": "denkf", "members": 30, "inflation": {"rtps": 0.5}, "localization": 6}
    real = {"observations": {"error": {"circulant": [2.25, 0.9]}}}
    spec = {"model": {"name": "lorenz96", "size": size}, "method": method, "truth": real}
    result = first = dacore.run(
        spec | {"diagnostics": ["desroziers"], "cycles": 400 if size == 40 else 100}
    )
    assert ("desroziers_r" in result.arrays) == (size == 40)
    result = result.vary(hint_with(result, "innovations suggest")["change"])
    assert result.spec.observations.error.circulant == pytest.approx([2.25, 0.9], rel=0.15)
    assert result.summary["rmse_analysis"] < first.summary["rmse_analysis"]


def test_desroziers_is_silent_where_all_is_well_and_keeps_a_twins_observations():
    spec = L96 | {"diagnostics": ["desroziers"]}
    assert not any("suggest" in one["text"] for one in dacore.run(spec).advice)
    wide = dacore.run(spec | {"method": {"name": "3dvar", "background": {"std": 3}}})
    again = wide.vary(hint_with(wide, "drawn with the assumed errors")["change"])
    np.testing.assert_array_equal(again.arrays["observations"], wide.arrays["observations"])


@pytest.mark.parametrize("keys", [{}, CORRELATED, {"observations": {"operator": {"s": "x ** 2"}}}])
@pytest.mark.parametrize(
    "method", ["etkf", {"name": "4dvar", "window": 3}, {"name": "esmda", "members": 8}]
)
def test_a_denial_is_paired_and_verifies(keys, method):
    spec = merge(LINEAR | {"model": RING, "method": method}, keys)
    control, denial = (
        dacore.run(merge(spec, {"observations": {"withhold": own}})) for own in ([], [1, 7])
    )
    kept, withheld = (denial.arrays[key] for key in ("observations", "withheld"))
    np.testing.assert_array_equal(np.fmax(kept, withheld), control.arrays["observations"])
    assert np.isnan(kept[:, [1, 7]]).all()
    gap = {"first": 1, "last": 12, "keep": [0, 3, 4]}
    gaps = [*spec["observations"].get("gaps", ()), gap]
    np.testing.assert_array_equal(
        dacore.run(merge(spec, {"observations": {"gaps": gaps}})).arrays["analysis"],
        denial.arrays["analysis"],
    )
    a = (withheld - denial.arrays["analysis"] ** (2 if denial.spec.quantities else 1))[2:]
    a, found = a[~np.isnan(a)], denial.summary["withheld"]
    assert (found["count"], found["mean"], found["rms"]) == pytest.approx(
        (len(a), a.mean(), np.sqrt((a**2).mean()))
    )


def test_withheld_angles_are_wrapped_and_rank_a_fit():
    spec = {
        "model": {"name": "equations", "equations": {"x": "0", "y": "0"}},
        "observations": {
            "values": [[0, 359], [0, 3], [0, None]],
            "error": {"std": 1, "period": 360},
            "withhold": [1],
        },
        "initial": {"covariance": {"std": 0}, "mean": [0, 1]},
        "method": "ekf",
    }
    found = dacore.run(spec).summary["withheld"]
    assert (found["count"], found["mean"], found["rms"]) == (2, 0, 2)
    rows = dacore.run_study(
        spec | {"sweep": {"initial.mean": [[0, 5], [0, 1]]}, "rank_by": "withheld_rms"}
    ).rows
    assert [row["best"] for row in rows] == [False, True]


def test_denials_are_rivals_only_against_the_truth():
    spec = IMPACT | {"sweep": {"observations.withhold": [[], [0], [3, 4]]}, "repeats": 3}
    study = dacore.run_study(spec)
    assert [row["rivals"] for row in study.rows] == [2] * 3
    by_place, drawn = study.rows[0]["observation_impact"]["by_place"], study.figures()["denials"]
    assert -drawn.data[0].y == pytest.approx(
        [by_place["x[0]"], by_place["x[3]"] + by_place["x[4]"]]
    )
    scores = np.reshape([run.summary["rmse_analysis"] for run in study.runs], (3, 3))
    paired = scipy.stats.ttest_rel(scores[2], scores[0]).confidence_interval()
    assert study.rows[2]["denial"]["loss_ci"] == pytest.approx(paired)
    assert not any(
        row["rivals"] for row in dacore.run_study(spec | {"rank_by": "log_likelihood"}).rows
    )


@pytest.mark.parametrize("has_truth", [True, False])
def test_forecast_skill_by_plain_forecasts(has_truth):
    spec = LINEAR | {
        "model": RING,
        "diagnostics": ["forecast_skill", "members"],
        "forecast_leads": 2,
    }
    if not has_truth:
        values = np.random.default_rng(0).standard_normal((12, 5))
        values[5, 1:] = np.nan
        spec = merge(
            spec | {"truth": {}, "initial": {"mean": np.ones(SIZE)}},
            {"observations": {"values": values}},
        )
    result = dacore.run(spec)
    arrays, summary = result.arrays, result.summary
    target = arrays["truth" if has_truth else "observations"][2:]

    def root_mean(squares):
        squares = squares + 0 * target
        return np.sqrt(squares.mean(axis=1)).mean() if has_truth else np.sqrt(np.nanmean(squares))

    for lead in (1, 2):
        F, start = np.linalg.matrix_power(M, lead), slice(2 - lead, 12 - lead)
        members, analysis = F @ arrays["members"][start], arrays["analysis"][start]
        between = np.abs(members[..., None] - members[:, :, None]).mean(axis=(2, 3))
        wanted = {
            "forecast_skill": root_mean((analysis @ F.T - target) ** 2),
            "forecast_persistence": root_mean((analysis - target) ** 2),
            "forecast_spread": root_mean(members.var(axis=2, ddof=1)),
            "forecast_crps": np.nanmean(
                np.abs(members - target[..., None]).mean(axis=2) - between / 2
            ),
        }
        assert {key: summary[key][lead - 1] for key in wanted} == pytest.approx(wanted)


def test_the_members_forecasts_have_the_models_noise():
    walk = {"name": "equations", "kind": "map", "equations": {"x": "x"}, "noise": {"std": 1}}
    spec = {
        "model": walk,
        "method": {"name": "particle", "members": 1000},
        "observations": {"every": 1},
    }
    summary = dacore.run(
        spec | {"diagnostics": ["forecast_skill"], "forecast_leads": 3, "cycles": 200}
    ).summary
    settled = (5**0.5 - 1) / 2  # the Kalman filter's variance
    assert summary["forecast_spread"] == pytest.approx(np.sqrt(settled + np.arange(1, 4)), rel=0.03)


def test_the_published_exponents():
    free = {"method": "free_run", "diagnostics": ["lyapunov"], "output": {"fields": []}}
    found = dacore.run(free | {"model": "lorenz63", "cycles": 100_000}).summary["lyapunov"]
    assert found["exponents"] == pytest.approx([0.906, 0, -14.57], abs=0.012)
    assert found["not_negative"] == 2
    result = dacore.run(
        free | {"model": "lorenz96", "cycles": 20_000, "method": {"name": "etkf", "members": 10}}
    )
    assert result.summary["lyapunov"]["dimension"] == pytest.approx(27.1, abs=0.2)
    assert hint_with(result, "14 of the model's 40")["text"].endswith(
        "at least 15 members, or localise."
    )


def test_exponents_by_differences_equal_those_by_tangents(bench):
    spec = {
        "method": "free_run",
        "diagnostics": ["lyapunov"],
        "cycles": 4,
        "burn_in": 0,
        "observations": {"every": 2},
    }
    spec |= {"truth": {"initial_state": np.arange(5.0), "spinup_steps": 0}, "lyapunov_count": 2}

    def step(x, dt, t):
        return dacore.simulate(TYPED, x, 1, start=round(t / dt))

    models = (
        TYPED,
        dacore.FunctionModel(step=step, size=5, dt=0.05),
        {"name": "program", **bench.keys()},
    )
    exact, *others = (
        dacore.run(spec | {"model": one}).summary["lyapunov"]["exponents"] for one in models
    )
    assert others == [pytest.approx(exact, abs=1e-4)] * 2


def test_exponents_of_a_linear_map_and_too_few_of_them():
    model = {
        "name": "equations",
        "kind": "map",
        "equations": {"x": "1.01 * x + y", "y": "y / 2", "z": "0"},
    }
    spec = {"model": model, "method": "free_run", "diagnostics": ["lyapunov"], "cycles": 100}
    spec |= {"truth": {"model": {"equations": {"x": "1.02 * x + y"}}, "spinup_steps": 0}}
    found = dacore.run(spec).summary["lyapunov"]
    assert found["exponents"][:2] == pytest.approx(np.log([1.02, 0.5]))
    assert found["exponents"][2] < -30
    assert found["dimension"] == pytest.approx(1 + np.log(1.02) / np.log(2))
    few = dacore.run(spec | {"lyapunov_count": 1})
    assert few.summary["lyapunov"]["dimension"] is None
    assert few.vary(hint_with(few, "too few")["change"]).summary["lyapunov"] == found


def test_a_programs_forecasts_for_diagnostics_are_counted(bench):
    result = dacore.run(
        bench.spec(
            diagnostics=["observation_impact", "lyapunov"],
            lyapunov_count=1,
            network={"count": 1, "lead": 1},
        )
    )
    assert len(bench.journal()) == sum(launches_of(result.spec))
    typed = dacore.run(bench.spec(diagnostics=["observation_impact"]) | {"model": TYPED})
    np.testing.assert_allclose(result.arrays["impact"], typed.arrays["impact"], atol=1e-9)


@pytest.mark.parametrize("lead", [0, 2])
def test_sites_are_picked_as_the_kalman_filter_would(lead):
    result = dacore.run(
        LINEAR | {"network": {"count": 3, "lead": lead}, "diagnostics": ["members"]}
    )
    covariances, F = (
        [np.cov(one) for one in result.arrays["members"][2:]],
        np.linalg.matrix_power(M, lead),
    )

    def left_by(sites):
        H, error = EYE[sites], 0.5 * np.eye(len(sites))
        return np.mean(
            [np.trace(F @ (P - plain.gain(P, H, error) @ H @ P) @ F.T) for P in covariances]
        )

    picks = []
    for _ in range(3):
        picks.append(
            min({*range(SIZE)} - {*SEEN, *picks}, key=lambda site: left_by([*picks, site]))
        )
    found = result.summary["network"]
    assert found["sites"] == picks
    assert found["variance"] - np.cumsum(found["removed"]) == pytest.approx(
        [left_by(picks[:k]) for k in (1, 2, 3)]
    )


def test_a_choice_of_every_candidate_has_no_rival():
    result = dacore.run(LINEAR | {"network": {"count": 1, "candidates": [2]}})
    assert hint_with(result, "The best site is x[2]")["change"] is None
    with pytest.raises(dacore.SpecError, match="every candidate"):
        result.check_network()


def test_a_sites_gain_is_localised():
    result = dacore.run(
        LINEAR
        | {"method": LOCAL, "network": {"count": 1, "candidates": {}}, "diagnostics": ["members"]}
    )
    taper = plain.gaspari_cohn(plain.ring_distance(np.arange(SIZE), np.arange(SIZE), SIZE) / 1.5)
    gains = [
        ((taper * P) ** 2).sum(axis=0) / (P.diagonal() + 0.5)
        for P in map(np.cov, result.arrays["members"][2:])
    ]
    np.testing.assert_allclose(result.arrays["site_gain"], np.mean(gains, axis=0))


def test_the_chosen_network_finds_the_noisy_places_and_wins_its_check():
    noise = {"std": [0.05] * 14 + [1.0] * 6}
    model = {
        "name": "equations",
        "kind": "map",
        "size": 20,
        "equations": {"x": "0.9 * x"},
        "noise": noise,
    }
    spec = {
        "model": model,
        "method": LOCAL | {"members": 20},
        "observations": {"every": 1, "indices": [0]},
    }
    result = dacore.run(spec | {"network": 4, "cycles": 100})
    assert set(result.summary["network"]["sites"]) < set(range(14, 20))
    study = result.check_network()
    assert [(row["label"], row["best"]) for row in study.rows] == [
        ("chosen", True),
        ("even", False),
        ("random", False),
    ]
    assert all(row["difference_from_best_ci"][0] > 0 for row in study.rows[1:])
    assert {row["innovation"]["count"] for row in study.rows} == {5 * 90}
    assert study.runs[0].spec.seed != result.spec.seed


@pytest.mark.parametrize(
    ("keys", "field", "words"),
    [
        ({"method": "3dvar", "diagnostics": ["observation_impact"]}, "diagnostics", "an ensemble filter"),
        ({"method": "hybrid_gain", "diagnostics": ["dfs"]}, "diagnostics", "ekf or 3dvar"),
        ({"method": "free_run", "diagnostics": ["desroziers"]}, "diagnostics", "assimilates"),
        ({"impact_lead": 2}, "impact_lead", "no effect"),
        ({"observations": {"withhold": ["x"]}}, "observations.withhold", "{variables: \\['x'\\]}"),
        ({"impact_lead": 10, "diagnostics": ["observation_impact"]}, "impact_lead", "no cycle"),
        ({"lyapunov_count": 11, "diagnostics": ["lyapunov"]}, "lyapunov_count", "only 10"),
        ({"network": 6}, "network.count", "only 5 candidates"),
        ({"network": {"count": 1, "candidates": [10]}}, "network.candidates", "out of range"),
        ({"network": 1, "method": "ekf"}, "network", "needs an ensemble"),
        ({"network": 1, "observations": {"error": {"matrix": R.tolist()}}}, "network.std", "required"),
        ({"network": 5000, "model": {"size": 50_000}, "method": {"members": 100}}, "network", "fewer `candidates`"),
    ],
)  # fmt: skip
def test_refusals(keys, field, words):
    with pytest.raises(dacore.SpecError, match=words) as caught:
        parse_spec(merge(LINEAR, keys))
    assert caught.value.faults[0].field == field


EVERYTHING = {
    "diagnostics": ["observation_impact", "dfs", "desroziers", "lyapunov", "forecast_skill"],
    "network": 1,
}
FIGURES = {
    "observation_impact",
    "impact_in_time",
    "dfs",
    "desroziers",
    "desroziers_r",
    "lyapunov",
    "forecast_skill",
    "withheld",
    "network",
    "network_sites",
}


@pytest.mark.parametrize(
    "model", ["lorenz63", RING, RING | {"size": [3, 4], "equations": {"x": "x[i,j+1]"}}]
)
def test_every_figure_prints_and_every_format_is_written(model, tmp_path):
    spec = {"model": model, "method": "etkf", "cycles": 30, "observations": {"withhold": [1]}}
    result = dacore.run(spec | EVERYTHING)
    figures = result.figures()
    assert figures.keys() >= FIGURES
    for name in FIGURES:
        assert to_matplotlib(figures[name]).axes
    for suffix in ("nc", "csv", "json", "npz"):
        result.save(tmp_path / f"run.{suffix}")
    np.testing.assert_array_equal(np.load(tmp_path / "run.npz")["impact"], result.arrays["impact"])


def test_an_overflow_leaves_no_diagnostic():
    method = {"name": "etkf", "members": 5, "inflation": {"posterior": 3}}
    result = dacore.run(
        {
            "model": "lorenz96",
            "method": method,
            "observations": {"indices": [0, 1], "withhold": [1]},
        }
        | EVERYTHING
    )
    assert result.summary["diverged_reason"] == "overflow"
    assert result.summary["observation_impact"]["estimated"] is result.summary["dfs"] is None
    assert (
        len(result.arrays["impact"]) == len(result.arrays["analysis"]) == result.summary["cycles"]
    )
    assert not result.figures().keys() & {"observation_impact", "lyapunov", "network"}


def test_a_server_gives_the_same_and_checks_the_network(client):
    spec = merge(
        LINEAR | EVERYTHING, {"observations": {"withhold": [1]}, "truth": {"model": {"size": 20}}}
    )
    local, (run,) = dacore.run(spec), client.submit(spec).wait().runs
    xr.testing.assert_equal(run.to_xarray(), local.to_xarray())
    rows = run.check_network().wait().summary()
    assert (
        rows["rmse_analysis"].tolist() == local.check_network().summary()["rmse_analysis"].tolist()
    )


def test_a_network_from_nothing_is_spread_round_the_ring():
    dense = dacore.run({"model": "lorenz96", "method": "auto", "network": 8})
    result = dense.vary(hint_with(dense, "second instrument")["change"])
    assert not result.summary["diverged"]
    sites = np.sort(result.summary["network"]["sites"])
    assert np.diff(sites, append=sites[0] + 40).max() <= 10


@pytest.mark.parametrize("text", re.findall(r"```yaml\n(.*?)```", PAGE.read_text(), re.DOTALL))
def test_the_page_for_students(text):
    study = dacore.run_study(parse_document(text.encode()))
    assert not any(row["diverged"] for row in study.rows)
    if "bias" in text:
        assert study.rows[0]["estimates"]["b"]["mean"] == pytest.approx(0.5, abs=0.05)
