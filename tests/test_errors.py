"""Errors that are not normal, against SciPy's distributions and plain Kalman filters."""

from pathlib import Path

import numpy as np
import pytest
import scipy.stats as st

import dacore
from dacore.methods import METHODS
from dacore.spec.merging import assign
from dacore.spec.reading import load_document
from tests.servers import numbers_of

FITS = Path(__file__).parent / "inputs" / "fits"
STILL = {"name": "equations", "equations": {"x": "0"}, "dt": 1}
# Each error, and the same law in SciPy for a predicted value m
LAWS = {
    "normal": ({"std": 2}, lambda m: st.norm(m, 2)),
    "relative": ({"std": 1, "relative": 0.2}, lambda m: st.norm(m, np.hypot(1, 0.2 * m))),
    "student_t": ({"std": 2, "distribution": "student_t", "dof": 5}, lambda m: st.t(5, m, 2 * 0.6**0.5)),
    "laplace": ({"std": 2, "distribution": "laplace"}, lambda m: st.laplace(m, 2**0.5)),
    "lognormal": ({"std": 0.3, "distribution": "lognormal"}, lambda m: st.lognorm(0.3, scale=m)),
    "poisson": ({"distribution": "poisson"}, st.poisson),
    "negative_binomial": ({"distribution": "negative_binomial", "dispersion": 4}, lambda m: st.nbinom(4, 4 / (4 + m))),
}  # fmt: skip


def example(name, **changes):
    document = load_document(FITS / f"{name}.yaml")
    for path, value in changes.items():
        document = assign(document, path.replace("__", "."), value)
    return document


def observing(folder, cells, error, **keys):
    """A constant x, with a row for each of these cells."""
    rows = "".join(f"{time},{cell}\n" for time, cell in enumerate(cells, 1))
    (path := folder / "x.csv").write_text(f"time,x\n{rows}")
    observations = {"file": str(path), "error": error}
    return {"model": STILL, "observations": observations, "burn_in": 0} | keys


def log_probability(law, cell):
    is_count, limit = hasattr(law, "logpmf") and hasattr(law.dist, "pmf"), float(cell.lstrip("<>="))
    if cell.startswith("<"):
        return law.logcdf(limit - (is_count and "=" not in cell))
    if cell.startswith(">"):
        return law.logsf(limit - (is_count and "=" in cell))
    return law.logpmf(limit) if is_count else law.logpdf(limit)


@pytest.mark.parametrize("name", LAWS)
def test_particles_are_weighed_by_the_density_or_the_probability_beyond_a_limit(name, tmp_path):
    (error, law), members = LAWS[name], np.array([3.0, 7.5, 12.0, 40.0])
    for cell in ("9", "<8", "<=8", ">8", ">=8", "<1", ">90"):
        keys = {"initial": {"members": members[:, None]}, "diagnostics": ["members"]}
        result = dacore.run(observing(tmp_path, [cell], error, method="particle", **keys))
        terms = log_probability(law(members), cell)
        total = np.logaddexp.reduce(terms)
        assert result.summary["log_likelihood"] == pytest.approx(total - np.log(4), abs=1e-9), cell
        np.testing.assert_allclose(result.arrays["weights"][0], np.exp(terms - total), 1e-8, 1e-14)


@pytest.mark.parametrize("name", LAWS)
def test_a_twin_draws_from_the_distribution_wherever_the_blocks_fall(name):
    (error, law), truth = LAWS[name], {"initial_state": [12], "spinup_steps": 0}
    spec = {"model": STILL, "truth": truth, "observations": {"error": error}, "cycles": 4000}
    values = dacore.run(spec | {"method": "free_run"}).arrays["observations"][:, 0]
    for edge in law(12).ppf([0.02, 0.2, 0.5, 0.8, 0.98]):
        assert st.binomtest(int((values <= edge).sum()), 4000, law(12).cdf(edge)).pvalue > 1e-4
    parts = dacore.run(spec | {"method": "etkf", "cycles": 30}).resume(cycles=10)
    np.testing.assert_array_equal(parts.arrays["observations"][:, 0], values[30:40])


@pytest.mark.parametrize("method", ["ekf", "etkf", "eakf", "ienks"])
@pytest.mark.parametrize("name", LAWS)
def test_a_kalman_filter_takes_the_mean_and_variance_at_the_predicted_value(name, method, tmp_path):
    (error, law), values, mean, variance = LAWS[name], [9, 14, 11], 10.0, 4.0
    initial = {"members": [[8], [10], [12]]}
    result = dacore.run(observing(tmp_path, values, error, method=method, initial=initial))
    for value in values:
        slope = law(mean).mean() / mean
        gain = slope * variance / (slope**2 * variance + law(mean).var())
        mean, variance = mean + gain * (value - slope * mean), (1 - gain * slope) * variance
    assert result.arrays["analysis"][-1, 0] == pytest.approx(mean)
    assert result.arrays["analysis_std"][-1, 0] ** 2 == pytest.approx(variance)
    assert list(result.arrays["observations"][:, 0]) == values


@pytest.mark.parametrize("method", ["ekf", "etkf"])
@pytest.mark.parametrize("cell", ["<9", "<14", ">12", "<-20"])
def test_a_kalman_filter_meets_a_limit_with_the_posterior_s_mean_and_variance(
    method, cell, tmp_path
):
    initial = {"members": [[8], [10], [12]]}
    result = dacore.run(observing(tmp_path, [cell], {"std": 0.5}, method=method, initial=initial))
    x = np.linspace(-40, 40, 80_001)
    w = np.exp(st.norm.logpdf(x, 10, 2) + log_probability(st.norm(x, 0.5), cell))
    mean = x @ w / w.sum()
    assert result.arrays["analysis"][0, 0] == pytest.approx(mean)
    assert result.arrays["analysis_std"][0, 0] ** 2 == pytest.approx((x - mean) ** 2 @ w / w.sum())
    assert result.summary["log_likelihood"] == pytest.approx(np.log(w.sum() * 1e-3))
    side = "upper_limits" if "<" in cell else "lower_limits"
    assert result.arrays[side][0, 0] == float(cell[1:])
    assert np.isnan(result.arrays["observations"]).all()


@pytest.mark.parametrize("method", [name for name in METHODS.classes if name != "free_run"])
def test_every_method_wraps_an_angle_and_ignores_a_limit_that_is_far_off(method, tmp_path):
    model = {"name": "equations", "equations": {"x": "0 * x[i]"}, "size": 4, "dt": 1}
    keys = {"name": method} | ({"localization": 1} if method.startswith(("let", "local")) else {})

    def analysis(rows, **error):
        (path := tmp_path / "a.csv").write_text(f"time,index,value\n{rows}")
        observations = {"file": str(path), "error": {"std": 2} | error}
        initial = {"mean": {"x": 359}, "covariance": {"std": 2}}
        spec = {"model": model, "observations": observations, "initial": initial, "method": keys}
        return dacore.run(spec).arrays["analysis"][-1]

    plain = analysis("1,0,362\n2,1,358\n")
    np.testing.assert_allclose(analysis("1,0,2\n2,1,718\n", period=360), plain, atol=1e-6)
    assert abs(analysis("1,0,<500\n2,1,358\n")[0] - 359) < 1


def test_the_particle_likelihood_sees_both_modes():
    observations = {"operator": {"y": "x^2"}, "error": {"std": 0.1}, "every": 1, "values": [[6]]}
    initial, method = (
        {"mean": [0], "covariance": {"std": 1}},
        {"name": "particle", "members": 10**5},
    )
    spec = {"model": STILL, "observations": observations, "initial": initial, "method": method}
    x = np.linspace(-4, 4, 80_001)
    exact = np.log((st.norm.pdf(x) * st.norm.pdf(6, x**2, 0.1)).sum() * 1e-4)
    assert dacore.run(spec).summary["log_likelihood"] == pytest.approx(exact, abs=0.2)


def test_relative_errors_give_intervals_that_hold_the_truth():
    spec = {
        "model": STILL | {"parameters": {"m": 16}},
        "observations": {"operator": {"y": "m + x"}, "error": {"relative": 0.1}, "every": 1},
        "truth": {"initial_state": [0], "spinup_steps": 0},
        "initial": {"mean": [0], "covariance": {"std": 0}},
        "estimate": {"m": {"mean": 15, "std": 3}},
        "method": "etkf",
        "cycles": 200,
        "repeats": 40,
    }
    ends = [run.summary["estimates"]["m"]["interval"] for run in dacore.run_study(spec).runs]
    assert sum(low < 16 < high for low, high in ends) >= 35


@pytest.mark.parametrize("method", [None, "mcmc"])
@pytest.mark.parametrize(
    ("name", "changes", "parameter", "truth"),
    [
        ("relative_error", {}, "m", 15.94),
        ("weekly_counts", {}, "beta", 0.5),
        ("daily_totals", {"model__inputs__dose__between": "hold"}, "k", 0.5),
        ("below_limit", {}, "k", 0.3),
        ("limit_flag", {"observations__columns__x_censored": "remark"}, "k", 0.3),
        ("failed_members", {}, "k", 0.3),
        ("bounded_prior", {}, "k", 0.3),
    ],
)
def test_small_files_give_their_true_values(name, changes, parameter, truth, method):
    document = example(name, **changes, **({"method": {"name": method}} if method else {}))
    low, high = dacore.run(document).summary["estimates"][parameter]["interval"]
    assert low < truth < high < 1.15 * low


def test_an_angle_is_named_and_its_hint_gives_the_true_rate():
    (advice, *_), spec = dacore.run_study(example("heading")).rows[0]["advice"], example("heading")
    for path, value in advice["change"].items():
        spec = assign(spec, path, value)
    low, high = dacore.run(spec).summary["estimates"]["w"]["interval"]
    assert low < 4 < high < 4.3


def test_remarks_say_where_a_filter_is_a_poor_stand_in(tmp_path):
    assert "Use mcmc" in dacore.run(example("long_record")).summary["remarks"][0]
    assert not dacore.run(example("long_record", cycles=100)).summary["remarks"]
    initial = {"mean": [1], "covariance": {"std": 0.2}}
    few = observing(tmp_path, [0, 1, 0, 2], {"distribution": "poisson"}, initial=initial)
    assert "counts below 5" in dacore.run(few | {"method": "etkf"}).summary["remarks"][0]
    assert not dacore.run(few | {"method": "particle"}).summary["remarks"]
    assert dacore.run(example("failed_members")).summary["failed_members"] > 0


@pytest.mark.parametrize(
    ("cells", "error", "words"),
    [
        ([3, -1], {"distribution": "poisson"}, "-1 in line 3 is no count"),
        (
            [2.5],
            {"distribution": "negative_binomial", "dispersion": 2},
            "2.5 in line 2 is no count",
        ),
        ([1, 0], {"distribution": "lognormal", "std": 1}, "0 in line 3 has no logarithm"),
        (["<5"], {"std": 1, "period": 360}, "line 2 is a limit"),
        (["<5"], {"matrix": [[1]]}, "needs independent errors"),
        ([1], {"distribution": "poisson", "std": 1}, "std: has no effect on x"),
        ([1], {"distribution": "poisson", "scale": 2}, "scale: has no effect"),
        ([1], {"distribution": "student_t", "std": 1}, "dof: is required"),
        ([1], {"distribution": "student_t", "std": 1, "dof": 2}, "greater than 2"),
        ([1], {"std": 1, "dispersion": 3}, "set `distribution` to negative_binomial"),
        ([1], {"distribution": "laplace"}, "without error"),
        ([1], {"distribution": {"y": "poisson"}}, "there is no 'y'"),
        ([1], {"std": 1, "relative_to": "observed"}, "without `relative`"),
        ([1], {"distribution": "binomial"}, "must be 'normal'"),
    ],
)
def test_what_cannot_be_is_refused(cells, error, words, tmp_path):
    with pytest.raises(dacore.SpecError, match=words):
        dacore.run(observing(tmp_path, cells, error, method="etkf", initial={"mean": [1]}))


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("time,x\n1,< 0.5\n2,3\n3,\u22659\n", {}),
        ("time;x\n1;<0,5\n2;3\n3;>=9\n", {}),
        ("time,x,x_censored\n1,0.5,<\n2,3,=\n3,9,>\n", {}),
        ("time,cd,x\n1,<,0.5\n2,E,3\n3,>,9\n", {"columns": {"x_censored": "cd"}, "missing": ["E"]}),
        (
            "time,variable,value,flag\n1,x,0.5,<\n2,x,3,\n3,x,9,>\n",
            {"columns": {"censored": "flag"}},
        ),
        ("time,variable,value\n1,x,<0.5\n2,x,3\n3,x,>9\n", {}),
    ],
)
def test_limits_are_read_however_they_are_written(content, keys, tmp_path):
    (path := tmp_path / "a.csv").write_text(content, "utf-8")
    observations = {"file": str(path), "error": {"std": 1}} | keys
    spec = {
        "model": STILL,
        "observations": observations,
        "initial": {"mean": [3]},
        "method": "etkf",
    }
    arrays = dacore.run(spec).arrays
    found = [
        arrays[name][k, 0]
        for k, name in enumerate(("upper_limits", "observations", "lower_limits"))
    ]
    assert found == [0.5, 3, 9]


def test_a_column_of_signs_is_never_dropped():
    for columns in (None, {"x": "x"}):
        with pytest.raises(dacore.SpecError, match="x_censored: remark"):
            dacore.run(example("limit_flag", observations__columns=columns))


def test_one_variable_s_signs_do_not_excuse_another_s(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,x,a,y,b\n1,1,<,2,\n2,3,,4,<\n")
    observations = {"file": str(path), "columns": {"x": "x", "x_censored": "a", "y": "y"}}
    model = STILL | {"equations": {"x": "0", "y": "0"}}
    spec = {
        "model": model,
        "observations": observations,
        "initial": {"mean": [1, 2]},
        "method": "ekf",
    }
    with pytest.raises(dacore.SpecError, match="y_censored: b"):
        dacore.run(spec)
    limits = dacore.run(assign(spec, "observations.missing", ["<"])).arrays["upper_limits"]
    np.testing.assert_equal(limits, [[1, np.nan], [np.nan, np.nan]])


@pytest.mark.xdist_group("server")
def test_limits_reach_a_server_and_outlast_a_resume(client):
    whole = dacore.run(
        spec := example("below_limit", burn_in=0, method={"name": "4dvar", "window": 4})
    )
    assert numbers_of(client.submit(spec).wait().runs[0].summary) == numbers_of(whole.summary)
    parts = dacore.run(spec | {"cycles": 14}).resume()
    assert parts.summary["estimates"] == whole.summary["estimates"]


def test_an_analysis_of_arrays_takes_counts():
    members = np.array([[8.0], [10.0], [12.0]])
    analysis = dacore.analyse(members, members, [17], {"distribution": "poisson"}, "etkf")
    assert analysis.mean() == pytest.approx(10 + 4 / 14 * 7)
