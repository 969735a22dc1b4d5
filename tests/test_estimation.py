"""Estimated parameters, the likelihood, outliers, bounds and inputs, against independent answers."""

import numpy as np
import pytest
import scipy.stats

import dacore
from dacore.driver.run import Run
from dacore.methods import METHODS
from dacore.spec.merging import merge
from tests import plain, test_linear, typed
from tests.problems import CYCLED

# x' = a x + b + c u(t) is linear in x, b and c, so the Kalman filter of those three is exact.
FORCED = {
    "name": "equations",
    "kind": "map",
    "parameters": {"a": 0.8, "b": 1, "c": 2},
    "inputs": {"u": {"times": [0, 4, 12], "values": [0, 2, -2]}},
    "equations": {"x": "a * x + b + c * u"},
}
VALUES = np.array([2.0, 4.5, 7.0, 10.5, 11.0, 12.5, 11.5, 10.0])
FIT = {
    "model": FORCED,
    "observations": {"every": 1, "values": VALUES[:, None], "error": {"std": 0.5}},
    "initial": {"mean": {"x": 0}, "covariance": {"std": 1}},
    "estimate": {"b": {"mean": 1.5, "std": 1}, "c": {"std": 0.7}},
    "burn_in": 0,
}
SIR = {
    "model": {
        "name": "equations",
        "dt": 0.1,
        "parameters": {"beta": 1.7, "gamma": 0.46, "N": 763},
        "terms": {"infection": "beta * S * I / N"},
        "equations": {"S": "-infection", "I": "infection - gamma * I", "R": "gamma * I"},
        "bounds": {"S": [0, None], "I": [0, None], "R": [0, None]},
    },
    "initial": {"mean": {"S": 762, "I": 1, "R": 0}, "covariance": {"std": 0}},
    "estimate": {
        "beta": {"mean": 1.2, "std": 0.48, "positive": True},
        "gamma": {"mean": 0.3, "std": 0.12, "positive": True},
    },
    "method": {"name": "etkf", "members": 200},
}
LOCAL = {"localization": {"half_width": 3}}
NEEDS = {"letkf": LOCAL, "letks": LOCAL, "local_particle": LOCAL}
# What a chaotic model takes. The two that are left out have tests of their own.
LEARNERS = {name: {} for name in CYCLED if METHODS.classes[name].learns_parameters} | NEEDS
LEARNERS["lnetf"] = {
    **LOCAL,
    "rotate": True,
    "inflation": {"posterior": 1.04},
    "error_inflation": 2,
}
del LEARNERS["particle"], LEARNERS["esmda"], LEARNERS["ies"]


def kalman(mean, P, variances=0.25, values=VALUES):
    """Of (x, b, c) after the last value, and the log-likelihood of all."""
    total = 0
    for t, (y, r) in enumerate(np.broadcast(values, variances)):
        M = np.array([[0.8, 1, np.interp(t, [0, 4, 12], [0, 2, -2])], [0, 1, 0], [0, 0, 1]])
        mean, P = M @ mean, M @ P @ M.T
        if not np.isnan(y):
            total += scipy.stats.norm.logpdf(y, mean[0], np.sqrt(P[0, 0] + r))
            gain = P[0] / (P[0, 0] + r)
            mean, P = mean + gain * (y - mean[0]), P - np.outer(gain, P[0])
    return mean, P, total


def first_members(document):
    return Run(dacore.run(document).spec).assimilator.state["members"]


def moments(summary):
    return np.transpose([(one["mean"], one["std"]) for one in summary["estimates"].values()])


@pytest.mark.parametrize("method", ["etkf", "ensrf", "eakf", "etks", "ienks"])
def test_a_filter_learns_as_the_kalman_filter_does(method):
    document = {**FIT, "method": {"name": method, "members": 6}}
    members, summary = first_members(document), dacore.run(document).summary
    np.testing.assert_allclose(members[1:].mean(axis=1), [1.5, 2])
    np.testing.assert_allclose(members[1:].std(axis=1, ddof=1), [1, 0.7])
    mean, P, likelihood = kalman(members.mean(axis=1), np.cov(members))
    np.testing.assert_allclose(moments(summary), [mean[1:], np.sqrt(np.diag(P))[1:]], rtol=1e-9)
    assert summary["log_likelihood"] == pytest.approx(likelihood, rel=1e-10)
    interval = scipy.stats.norm.interval(0.95, mean[1], np.sqrt(P[1, 1]))
    assert summary["estimates"]["b"]["interval"] == pytest.approx(interval)


@pytest.mark.parametrize("search", [{}, {"outer_loops": 1}], ids=str)
def test_4dvar_learns_as_the_kalman_smoother_does(search):
    method = {"name": "4dvar", "window": 8, "background": {"std": 1}, "tolerance": 1e-10, **search}
    summary = dacore.run({**FIT, "method": method}).summary
    mean, P, _ = kalman(np.array([0, 1.5, 2]), np.diag([1, 1, 0.49]))
    np.testing.assert_allclose(moments(summary), [mean[1:], np.sqrt(np.diag(P))[1:]], rtol=1e-6)
    assert summary["log_likelihood"] is None


@pytest.mark.parametrize("members", [2, 9], ids=["fewer members", "fewer observations"])
@test_linear.every_error
def test_the_log_likelihood_is_the_kalman_filter_s(error, members):
    start, seen, values = test_linear.MEMBERS[:members], test_linear.SEEN, test_linear.VALUES
    mean, P, terms = start.mean(axis=0), np.cov(start.T), []
    M = np.linalg.matrix_power(test_linear.STEP, 3)
    for y in values:
        known, mean, P = ~np.isnan(y), M @ mean, M @ P @ M.T
        H = np.eye(6)[seen][known]
        S = H @ P @ H.T + error[np.ix_(known, known)]
        terms.append(scipy.stats.multivariate_normal.logpdf(y[known], H @ mean, S) if len(S) else 0)
        K = P @ H.T @ np.linalg.inv(S)
        mean, P = mean + K @ (y[known] - H @ mean), P - K @ H @ P
    spec = {
        "model": typed.LINEAR,
        "observations": {"every": 3, "indices": seen, "values": values, "error": {"matrix": error}},
        "initial": {"members": start},
        "method": "etkf",
    }
    for burn_in in (0, 1):
        found = dacore.run({**spec, "burn_in": burn_in}).summary["log_likelihood"]
        assert found == pytest.approx(sum(terms[burn_in:]), rel=1e-10)


def test_a_relative_error_can_follow_the_observed_value():
    error = {"std": 0.5, "relative": 0.2, "relative_to": "observed"}
    document = merge({**FIT, "method": "etkf"}, {"observations": {"error": error}})
    members, result = first_members(document), dacore.run(document)
    variances = 0.25 + (0.2 * VALUES) ** 2
    np.testing.assert_allclose(result.arrays["observation_std"][:, 0] ** 2, variances)
    expected = kalman(members.mean(axis=1), np.cov(members), variances)[2]
    assert result.summary["log_likelihood"] == pytest.approx(expected)
    zero = {"every": 1, "values": [[1], [0]], "error": error | {"std": 0}}
    with pytest.raises(dacore.SpecError, match="value 0 in row 1"):
        dacore.run({**document, "observations": zero})


@pytest.mark.parametrize("method", [name for name in CYCLED if name != "free_run"])
def test_an_outlier_is_counted_and_has_the_effect_of_a_missing_value(method):
    local = NEEDS.get(method, {})
    spec = {"model": {"name": "lorenz96", "size": 8}, "method": {"name": method, **local}}
    twin = dacore.run({**spec, "cycles": 7, "observations": {"error": {"std": 0.5}}}).arrays
    spoilt, gapped = twin["observations"][1:].copy(), twin["observations"][1:].copy()
    spoilt[2, 3], spoilt[4], gapped[2, 3], gapped[4] = 60, -70, np.nan, np.nan
    screened, clean = (
        dacore.run({**spec, "initial": {"mean": twin["truth"][0]}, "observations": observations})
        for observations in ({"values": spoilt, "outlier_threshold": 5}, {"values": gapped})
    )
    np.testing.assert_allclose(screened.arrays["analysis"], clean.arrays["analysis"], atol=1e-9)
    assert screened.summary["outliers"] == 9
    assert screened.summary["innovation"] == pytest.approx(clean.summary["innovation"])
    np.testing.assert_array_equal(np.isfinite(screened.arrays["outliers"]), np.isnan(gapped))
    marks = [t for t in screened.figures([3])["series"].data if t.name == "left out as outliers"]
    assert [y for y in marks[0].y if y == y] == [60, -70]


@pytest.mark.parametrize(
    "method",
    ["etkf", {"name": "3dvar", "background": {"variance": 0.64}}, "4dvar", "4denvar", "ekf"],
    ids=str,
)
def test_the_threshold_counts_the_background_s_variance(method):
    method = {"name": "4dvar", "background": {"std": 1}} if method == "4dvar" else method
    spec = {"model": FORCED, "method": method, "initial": {"members": [[-1], [0], [1]]}}
    edge = 1 + 3 * np.sqrt(0.64 + 0.25)
    for value, count in ((edge - 1e-6, 0), (edge + 1e-6, 1)):
        seen = {"every": 1, "values": [[value]], "error": {"std": 0.5}, "outlier_threshold": 3}
        assert dacore.run({**spec, "observations": seen}).summary["outliers"] == count


@pytest.mark.parametrize("method", LEARNERS)
def test_every_method_finds_a_wrong_forcing(method):
    summary = dacore.run(
        {
            "model": {"name": "lorenz96", "size": 12, "forcing": 6},
            "truth": {"model": {"forcing": 8}},
            "observations": {"error": {"std": 0.3}},
            "estimate": {"forcing": {"std": 2, "drift": 0.01 * (method != "ienks")}},
            "method": {"name": method, **LEARNERS[method]},
            "cycles": 300,
        }
    ).summary
    assert summary["estimates"]["forcing"]["mean"] == pytest.approx(8, abs=0.3)
    assert 0 < summary["estimates"]["forcing"]["std"] < 0.5


def test_an_interval_that_is_too_narrow_is_called_so():
    spec = {**FIT, "method": "etkf"}
    assert dacore.run(spec).summary["remarks"] == []
    jumping = merge(spec, {"observations": {"values": np.repeat([[5.0], [40.0]], 6, axis=0)}})
    assert "too narrow" in dacore.run(jumping).summary["remarks"][0]


def test_a_collapsed_spread_is_called_so():
    spec = {"model": {"name": "shallow_water", "size": 30}, "method": "etkf", "cycles": 30}
    summary = dacore.run({**spec, "estimate": {"diffusion": {"std": 1000}}}).summary
    assert "collapsed" in summary["remarks"][0]


def test_a_python_model_learns_as_its_typed_twin_does():
    def step(state, dt, beta, gamma, N):
        def rates(x):
            infection = beta * x[0] * x[1] / N
            return np.array([-infection, infection - gamma * x[1], gamma * x[1]])

        return plain.rk4(rates, state, dt)[0]

    keys = {key: SIR["model"][key] for key in ("dt", "parameters", "bounds")}
    model = dacore.FunctionModel(step=step, variables=["S", "I", "R"], **keys)
    seen = {"every": 10, "variables": ["I"], "values": [[3], [8], [26]], "error": {"std": 5}}
    spec = {**SIR, "observations": seen, "method": {"name": "etkf", "members": 8}}
    own, twin = (moments(dacore.run(one).summary) for one in ({**spec, "model": model}, spec))
    np.testing.assert_allclose(own, twin, rtol=1e-9)
    with pytest.raises(dacore.SpecError, match="adjoint"):
        dacore.run({**spec, "model": model, "method": "4dvar"})


def test_a_positive_prior_has_the_mean_and_std_that_it_was_given_and_drifts():
    nothing = {"every": 1, "values": [[None]] * 9, "error": {"std": 1}}
    priors = {"b": {"mean": 2, "std": 3, "positive": True}, "c": {"std": 0.4, "drift": 0.1}}
    document = {**FIT, "observations": nothing, "estimate": priors}
    result = dacore.run({**document, "method": {"name": "etkf", "members": 1000}})
    b, c = result.summary["estimates"].values()
    law = scipy.stats.lognorm(np.sqrt(np.log(1 + 9 / 4)), scale=2 / np.sqrt(1 + 9 / 4))
    assert (b["mean"], b["std"], *b["interval"]) == pytest.approx((2, 3, *law.interval(0.95)))
    assert (law.mean(), law.std()) == pytest.approx((2, 3))
    assert c["std"] == pytest.approx(np.sqrt(0.4**2 + 9 * 0.1**2), rel=0.06)
    assert "say little about b" in result.summary["remarks"][0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"estimate": {"d": {"std": 1}}}, r"estimate\.d: .* no parameter 'd'"),
        ({"estimate": {"b": {"mean": -1, "positive": True}}}, r"estimate\.b\.mean"),
        ({"method": "3dvar"}, "3dvar cannot learn"),
        ({"model": {"bounds": {"y": [0, 1]}}}, r"model\.bounds\.y"),
        ({"model": {"bounds": {"x": [1, 2]}}}, r"initial\.mean: puts x outside"),
        ({"model": {"inputs": {"u": {"times": [0, 4, 4]}}}}, r"inputs\.u\.times\.2"),
        ({"model": {"inputs": {"v": {"times": [0], "values": [0]}}}}, "appears in no equation"),
        ({"diagnostics": ["ensemble_forecast"]}, "needs `forecast_steps`"),
    ],
    ids=str,
)
def test_refusals(change, words):
    with pytest.raises(dacore.SpecError, match=words):
        dacore.run(merge({**FIT, "method": "etkf"}, change))


def test_an_input_from_the_file_equals_one_written_out(tmp_path):
    rows = [f"{2000 + t},{y},{ {4: 2, 8: 0}.get(t, '') }" for t, y in enumerate(VALUES, 1)]
    (tmp_path / "a.csv").write_text("\n".join(["year,x,mm", "2000,,0", *rows]))
    document = {
        **FIT,
        "model": {**FORCED, "inputs": {"u": {"column": "mm"}}},
        "observations": {"file": tmp_path / "a.csv", "error": {"std": 0.5}},
        "method": "etkf",
    }
    result = dacore.run(document)
    expected = dacore.run({**FIT, "method": "etkf"}).arrays["analysis"]
    np.testing.assert_allclose(result.arrays["analysis"][1:], expected, rtol=1e-12)
    assert result.arrays["clock"].tolist() == list(range(2000, 2009))
    assert result.spec.model_dump()["model"]["inputs"] == {"u": {"column": "mm"}}
    assert "held constant" in dacore.run({**document, "forecast_steps": 2}).summary["remarks"][0]


@pytest.mark.parametrize("method", ["etkf", "enkf", "3dvar", "4dvar", "hybrid_gain", "4denvar"])
def test_bounds_hold_after_every_step_and_analysis(method):
    spec = {
        **FIT,
        "model": {**FORCED, "bounds": {"x": [0, 9]}},
        "estimate": None,
        "method": method,
        "diagnostics": ["trajectory", *["members"] * (not method.endswith("dvar"))],
        "forecast_steps": 3,
    }
    arrays = dacore.run(spec).arrays
    for name in arrays.keys() & {"analysis", "background", "members", "trajectory", "forecast"}:
        assert 0 <= arrays[name].min() <= arrays[name].max() <= 9, name
    assert arrays["analysis"].max() > 8.9


def test_the_forecast_s_quantiles_are_the_kalman_forecast_s():
    document = {**FIT, "method": {"name": "etkf", "members": 1000}, "forecast_steps": 3}
    members = first_members(document)
    data = dacore.run({**document, "diagnostics": ["ensemble_forecast"]}).to_xarray()
    mean, P, _ = kalman(members.mean(axis=1), np.cov(members), values=[*VALUES, *[np.nan] * 3])
    assert data["forecast_quantiles"].dims == ("lead_step", "quantile", "state")
    np.testing.assert_allclose(
        (data["forecast_quantiles"][-1, :, 0] - mean[0]) / np.sqrt(P[0, 0]),
        scipy.stats.norm.ppf(data["quantile"]),
        atol=0.2,
    )


def test_lynx_and_hare(data_folder):
    priors = {"a": 0.7, "b": 0.035, "c": 0.7, "d": 0.02}
    summary = dacore.run(
        {
            "model": {
                "name": "equations",
                "dt": 0.05,
                "parameters": priors,
                "equations": {"hare": "(a - b * lynx) * hare", "lynx": "(d * hare - c) * lynx"},
            },
            "observations": {"file": data_folder / "hudson-bay-lynx-hare.csv", "error": {"std": 5}},
            "initial": {"mean": {"hare": 30, "lynx": 4}, "covariance": {"std": [5, 1]}},
            "estimate": {name: {"std": 0.3 * x, "positive": True} for name, x in priors.items()},
            "method": {"name": "etkf", "members": 200},
        }
    ).summary
    assert moments(summary)[0] == pytest.approx([0.54, 0.027, 0.84, 0.025], rel=0.08)


def test_influenza_in_a_school(data_folder):
    observations = {
        "file": data_folder / "influenza_england_1978_school.csv",
        "columns": {"I": "in_bed"},
        "clock": {"start": "1978-01-21", "unit": "day"},
        "error": {"std": 15},
    }
    result = dacore.run({**SIR, "observations": observations, "forecast_steps": 50})
    beta, gamma = moments(result.summary)[0]
    assert 1.65 < beta < 1.80
    assert gamma == pytest.approx(0.46, abs=0.02)
    figures = result.figures()
    assert list(figures) == ["series", "forecast", "parameters", "innovations"]
    assert all(str(one.data[0].x[0]).startswith("1978-01-22") for one in figures.values())


def test_the_interval_holds_the_truth():
    twin = {
        "truth": {"initial_state": [762, 1, 0], "spinup_steps": 0},
        "observations": {"every": 10, "variables": ["I"], "error": {"std": 15}},
        "cycles": 14,
        "repeats": 200,
    }
    runs = dacore.run_study({**SIR, **twin}).runs
    for name in ("beta", "gamma"):
        low, high = np.transpose([run.summary["estimates"][name]["interval"] for run in runs])
        true = SIR["model"]["parameters"][name]
        assert np.mean((low < true) & (true < high)) >= 0.88, name


def test_the_ekf_learns_as_the_kalman_filter_does():
    summary = dacore.run({**FIT, "method": "ekf"}).summary
    mean, P, likelihood = kalman(np.array([0, 1.5, 2]), np.diag([1, 1, 0.49]))
    np.testing.assert_allclose(moments(summary), [mean[1:], np.sqrt(np.diag(P))[1:]], rtol=1e-7)
    assert summary["log_likelihood"] == pytest.approx(likelihood)


@pytest.mark.parametrize(
    "method", [{"name": "particle", "jitter": 0.2}, {"name": "esmda"}], ids=str
)
def test_many_members_approach_the_kalman_filter(method):
    values = np.array([1.1, 3.9, 6.2, 9.4, 13.3])  # likely ones, which particles can reach
    document = merge(FIT, {"observations": {"values": values[:, None]}})
    summary = dacore.run({**document, "method": {**method, "members": 100_000}}).summary
    mean, P, _ = kalman(np.array([0, 1.5, 2]), np.diag([1, 1, 0.49]), values=values)
    std = np.sqrt(np.diag(P))[1:]
    np.testing.assert_allclose((moments(summary) - [mean[1:], std]) / std, 0, atol=0.05)
