"""Observation operators, against NumPy and against direct observations."""

import numpy as np
import pytest
import scipy.optimize
import xarray as xr

import dacore
from dacore.compiler.jit import kernel
from dacore.driver.observer import Observer
from dacore.experiment.spec import parse_spec
from dacore.observing.batch import batch_at
from dacore.observing.operator import add_jacobian_adjoint, apply_jacobian, linearise_at, slopes_for
from dacore.study.plan import plan
from dacore.study.stored import overlay, stored
from tests import plain, typed
from tests.costs import cost_of
from tests.problems import CYCLED
from tests.stepping import assert_exact_gradient
from tests.test_filters import anomalies, close

OPERATOR = {"speed": "sqrt(x^2 + y^2)", "height": "z + rho * t"}
LORENZ = {
    "model": "lorenz63",
    "cycles": 12,
    "observations": {"operator": OPERATOR, "error": {"std": {"height": 1.5, "speed": 1}}},
    "method": "etkf",
}
STD = np.array([1, 1.5])


def h(x, t):
    return np.array([np.hypot(x[0], x[1]), x[2] + 28 * t])


def jacobian(x):
    return np.array([[*x[:2] / np.hypot(*x[:2]), 0], [0, 0, 1]])


def test_an_observation_is_h_of_the_truth_plus_noise():
    data = dacore.run({**LORENZ, "cycles": 4000, "method": "free_run"}).to_xarray()
    close(data["predicted_truth"].T, h(data["truth"].values.T, data["time"].values), 1e-9)
    noise = data["observations"] - data["predicted_truth"]
    assert noise.dims == ("time", "observable")
    assert noise["observable_label"].values.tolist() == ["speed", "height"]
    np.testing.assert_allclose(noise.std("time"), STD, rtol=0.05)


def test_natures_parameters_make_the_observations():
    arrays = dacore.run({**LORENZ, "truth": {"model": {"rho": 30}}}).arrays
    close(arrays["predicted_truth"][:, 1], arrays["truth"][:, 2] + 30 * arrays["time"])
    close(arrays["predicted_analysis"][:, 1], arrays["analysis"][:, 2] + 28 * arrays["time"])


class TestOneCycle:
    members = np.array([[1.0], [2.0], [20.0]]) + np.random.default_rng(0).standard_normal((3, 8))
    forecast, values = plain.advance(plain.Lorenz63(), members, 8), np.array([4.0, 19.0])

    def run(self, method):
        observations = {**LORENZ["observations"], "values": [self.values]}
        return dacore.run(
            {
                **LORENZ,
                "cycles": 1,
                "observations": observations,
                "initial": {"members": self.members.T},
                "method": method,
            }
        )

    def test_h_meets_the_inflated_members_and_its_mean_is_scored(self):
        mean, x = self.forecast.mean(axis=1), 1.3 * anomalies(self.forecast)
        seen = h(mean[:, None] + x, 0.08)
        innovation = self.values - seen.mean(axis=1)
        shift, _ = plain.transform(anomalies(seen), innovation, np.diag(STD**-2))
        result = self.run({"name": "etkf", "inflation": {"prior": 1.3}})
        close(result.arrays["analysis"][0], mean + x @ shift)
        expected = np.mean(innovation**2 / STD**2) / (
            1 + np.mean(seen.var(axis=1, ddof=1) / STD**2)
        )
        assert result.summary["innovation"]["consistency"] == pytest.approx(expected)

    def test_the_hybrid_gain_linearises_at_the_filters_analysis(self):
        x = self.run("etkf").arrays["analysis"][0]
        step = plain.gain(0.25 * np.eye(3), jacobian(x), np.diag(STD**2)) @ (
            self.values - h(x, 0.08)
        )
        method = {"name": "hybrid_gain", "background": {"std": 0.5}, "ensemble_weight": 0.3}
        close(self.run(method).arrays["analysis"][0], x + 0.7 * step)

    def test_4denvar_linearises_at_the_forecast_of_the_background(self):
        start, model = self.members.mean(axis=1), plain.Lorenz63()
        x = plain.advance(model, start, 8)
        g = jacobian(x) @ anomalies(self.forecast) / 7**0.5 / STD[:, None]
        v = np.linalg.solve(np.eye(8) + g.T @ g, g.T @ ((self.values - h(x, 0.08)) / STD))
        expected = plain.advance(model, start + anomalies(self.members) @ v / 7**0.5, 8)
        close(
            self.run({"name": "4denvar", "outer_loops": 1}).arrays["analysis"][0], expected, 1e-10
        )

    @pytest.mark.parametrize("outer_loops", [None, 12])
    def test_hybrid_4dvar_finds_the_minimum(self, outer_loops):
        root = np.linalg.cholesky(0.6 * np.cov(self.members) + 0.4 * 0.25 * np.eye(3))

        def end(v):
            return plain.advance(plain.Lorenz63(), self.members.mean(axis=1) + root @ v, 8)

        found = scipy.optimize.least_squares(
            lambda v: [*v, *(self.values - h(end(v), 0.08)) / STD],
            np.zeros(3),
            "3-point",
            ftol=1e-15,
            xtol=1e-15,
            gtol=1e-15,
        )
        method = {
            "name": "hybrid_4dvar",
            "background": {"std": 0.5},
            "ensemble_weight": 0.6,
            "tolerance": 1e-10,
            "outer_loops": outer_loops,
        }
        close(self.run(method).arrays["analysis"][0], end(found.x), 1e-6)


WINDOWED = [{"name": name, "constraint": "weak", "outer_loops": 2} for name in ("4dvar", "4denvar")]
ADAPTIVE = {
    "name": "letks",
    "localization": {"half_width": 2},
    "inflation": {"adaptive": True, "rtps": 0.3},
}


@pytest.mark.parametrize(
    "method", [*(name for name in CYCLED if name[0] != "l"), *WINDOWED, ADAPTIVE], ids=str
)
def test_a_linear_operator_is_a_direct_observation_in_other_units(method):
    errors = [{"variance": np.linspace(0.5, 1, 6)}] + [{"circulant": [1, 0.3]}] * (
        method not in (ADAPTIVE, "rhf")
    )
    noise = None if method in ("ienks", "esmda", "ies") else {"std": 0.05}
    spec = {
        "model": {"name": "lorenz96", "size": 12, "noise": noise},
        "cycles": 6,
        "method": method,
        "diagnostics": ["trajectory"],
    }
    for error in errors:
        network = {
            "every": 2,
            "indices": {"step": 2},
            "gaps": [{"first": 2, "last": 3, "keep": [4, 6]}],
        }
        direct = dacore.run({**spec, "observations": {**network, "error": error}})
        doubled = dacore.run(
            {
                **spec,
                "observations": {
                    **network,
                    "operator": {"q": "2 * x + 1"},
                    "error": {**error, "scale": 4},
                },
            }
        )
        close(doubled.arrays["observations"], 2 * direct.arrays["observations"] + 1)
        close(doubled.arrays["trajectory"], direct.arrays["trajectory"], 1e-5)
        scores = "normalised_variance", "consistency", "desroziers"
        ours, theirs = (
            [one.summary["innovation"][score] or 0 for score in scores] for one in (doubled, direct)
        )
        assert ours == pytest.approx(theirs, rel=1e-5)


@kernel
def both_ways(block, x, dx, g, pushed, pulled):
    batch = batch_at(block, 0)
    slopes = slopes_for(block.operator, batch)
    linearise_at(block.operator, batch, block.elapsed[0], x, slopes, pushed)
    apply_jacobian(block.operator, batch, slopes, dx, pushed)
    add_jacobian_adjoint(block.operator, batch, slopes, g, pulled)


@pytest.mark.parametrize("boundary", ["periodic", "zero", "mirror"])
def test_the_adjoint_identity(boundary):
    random = np.random.default_rng(3)
    error = {"matrix": np.cov(random.standard_normal((60, 200))).tolist()}
    model = {
        "name": "equations",
        "kind": "map",
        "size": [3, 10],
        "boundary": boundary,
        "equations": {"x": "x"},
    }
    operator = {"a": "x[i+2,j-1] * sin(x[i-1,j+3])", "b": "max(x, x[i+1,j])^3"}
    spec = parse_spec(
        {"model": model, "observations": {"operator": operator, "error": error}, "method": "3dvar"}
    )
    x, dx, pulled, g, pushed = (
        *random.standard_normal((2, 30)),
        np.zeros(30),
        *random.standard_normal((2, 60)),
    )
    both_ways(
        Observer(spec, random).block(1, np.array([0, 1]), x[None]), x, dx, g.copy(), pushed, pulled
    )
    assert pushed @ g == pytest.approx(dx @ pulled, rel=1e-12)


@pytest.mark.parametrize("constraint", ["strong", "weak"])
def test_gradient_of_the_cost(constraint):
    model = {**typed.SHEET, "noise": {"std": 0.1}}
    observations = {"every": 2, "operator": typed.INSTRUMENT, "sample": 25}
    assert_exact_gradient(
        *cost_of(
            {
                "model": model,
                "observations": observations,
                "method": {"name": "4dvar", "constraint": constraint},
            }
        )
    )


DECAY = {"name": "equations", "dt": 1, "equations": {"x": "-1"}}  # x is 4.5 - t


@pytest.mark.parametrize(
    "method", ["etkf", "eakf", "enkf", "3dvar", "4dvar", "4denvar", "hybrid_4dvar", "hybrid_gain"]
)
@pytest.mark.parametrize("culprit", ["truth", "estimate"])
def test_leaving_the_domain_is_a_divergence(method, culprit):
    starts = [4.5, 99.0][:: 1 if culprit == "truth" else -1]
    spec = {
        "model": DECAY,
        "method": method,
        "cycles": 9,
        "truth": {"initial_state": starts[:1], "spinup_steps": 0},
        "initial": {"mean": starts[1:], "covariance": {"std": 1e-3}},
        "observations": {
            "every": 1,
            "operator": {"plain": "x", "root": "sqrt(x)"},
            "error": {"std": 1e6},
        },
    }
    study = dacore.run_study(spec)
    for summary in (study.runs[0].summary, dacore.run(spec, block=1).summary):
        assert [
            summary[key]
            for key in ("diverged", "diverged_cycle", "outside_domain", "rmse_analysis")
        ] == [True, 5, "root", None]
    assert "root was undefined" in study.rows[0]["hints"][0]
    assert study.runs[0].figures()


def test_a_root_has_slope_zero_at_zero():
    observations = {
        "every": 1,
        "operator": {"root": "sqrt(x)", "size": "abs(x)"},
        "values": [[1, 1]],
    }
    result = dacore.run(
        {
            "model": {**DECAY, "equations": {"x": "0"}},
            "method": "3dvar",
            "initial": {"mean": [0]},
            "observations": observations,
        }
    )
    assert result.arrays["analysis"].tolist() == [[0]]


@pytest.mark.parametrize("suffix", ["csv", "nc"])
@pytest.mark.parametrize(
    "spec",
    [
        LORENZ,
        {
            **LORENZ,
            "model": typed.SHEET,
            "observations": {"operator": typed.INSTRUMENT, "tracks": 7},
        },
    ],
    ids=["scalars", "tracks"],
)
def test_a_download_is_read_back(tmp_path, spec, suffix):
    spec = {**spec, "initial": {"mean": dacore.run(spec).arrays["truth"][0]}}
    first, path = dacore.run(spec), tmp_path / f"run.{suffix}"
    first.save(path)
    again = dacore.run(
        {**spec, "observations": {"file": path, "operator": spec["observations"]["operator"]}}
    )
    for name in ("analysis", "truth", "observations"):
        close(again.arrays[name], first.arrays[name], 1e-8)
    with pytest.raises(dacore.SpecError, match="the model has no variable"):
        dacore.run({**spec, "observations": {"file": path}})


def test_a_download_of_repeated_observations_is_read_back(tmp_path):
    (tmp_path / "o.csv").write_text("step,variable,value\n3,height,20\n3,height,21\n5,speed,2\n")
    spec = {"model": "lorenz63", "method": "etkf", "initial": {"mean": [1, 2, 20]}}
    first = dacore.run({**spec, "observations": {"file": tmp_path / "o.csv", "operator": OPERATOR}})
    first.save(path := tmp_path / "run.nc")
    xr.testing.assert_equal(
        dacore.run({**spec, "observations": {"file": path, "operator": OPERATOR}}).to_xarray(),
        first.to_xarray(),
    )
    with pytest.raises(dacore.SpecError, match="the model has no variable 'height'"):
        dacore.run({**spec, "observations": {"file": path}})


def test_b_is_estimated_with_the_experiments_own_operator(tmp_path):
    method = {
        "name": "3dvar",
        "background": {"estimate": "forecast_error", "samples": 300, "iterations": 2},
    }
    spec = {
        "model": "lorenz63",
        "cycles": 200,
        "method": method,
        "initial": {"mean": [1, 2, 20]},
        "truth": {"initial_state": [1, 2, 20], "spinup_steps": 0},
    }
    scaled = {"operator": {name: f"100 * {name}" for name in "xyz"}, "error": {"std": 100}}
    direct, seen = (
        dacore.run({**spec, "observations": one}) for one in ({"error": {"std": 1}}, scaled)
    )
    close(seen.arrays["analysis"], direct.arrays["analysis"], 1e-6)
    seen.save(tmp_path / "run.nc")
    read = dacore.run(
        {**spec, "observations": {"operator": scaled["operator"], "file": tmp_path / "run.nc"}}
    )
    close(read.arrays["analysis"], direct.arrays["analysis"], 1e-6)


def test_cases_replace_an_operator_and_keep_its_order():
    backwards = dict(reversed(OPERATOR.items()))
    cases = [
        {},
        {"observations": {"operator": backwards}},
        {"sweep": {"observations.operator.speed": ["x"]}},
    ]
    for count in (2, 3):
        kept = stored(plan({**LORENZ, "cases": cases[:count]}))
        operators = [overlay(kept.shared, own)["observations"]["operator"] for own in kept.own]
        assert [[*one.items()] for one in operators] == [
            [*one.items()] for one in (OPERATOR, backwards, {**OPERATOR, "speed": "x"})
        ][:count]


@pytest.mark.parametrize(
    ("model", "observations", "words"),
    [
        (
            "lorenz63",
            {"operator": {"a": "x + w"}},
            r"observations.operator.a: unknown name 'w' \(choose from x, y, z",
        ),
        (
            "lorenz63",
            {"operator": {"a": "2 * rho"}},
            "observations.operator.a: depends on no variable",
        ),
        ("lorenz63", {"operator": {"a b": "x"}}, "observations.operator.a b: a name is a letter"),
        ("lorenz63", {"operator": {}}, "observations.operator"),
        (
            "lorenz63",
            {"operator": {"a": "x"}, "indices": [0]},
            "observations.indices: has no effect on quantities without a grid",
        ),
        (
            "lorenz96",
            {"operator": {"a": "x"}, "variables": ["x"]},
            "observations.variables: has no effect beside `operator`",
        ),
        (
            "lorenz63",
            {"operator": {"a": "x"}, "error": {"std": {"x": 1}}},
            "observations.error.std: there is no 'x'; choose from a",
        ),
        (
            "lorenz63",
            {"operator": {"a": "x"}, "values": [[1, 2]]},
            "observations.values.0: has 2 values, but 1",
        ),
        (
            "lorenz96",
            {"operator": {"a": "x[i,j]"}},
            "observations.operator.a: the grid has one axis",
        ),
        ({"name": "lorenz96", "size": 4}, {"operator": {"a": "x[i+4]"}}, "too far on 4 cells"),
        ("qg", {"operator": {"a": "psi[i+1,j]"}}, "observations.operator.a: qg allows no offsets"),
        (
            "shallow_water",
            {"operator": {"flux": "u * h"}},
            "observations.error: is required in the quantities' own units",
        ),
    ],
)
def test_errors_name_the_key_and_the_remedy(model, observations, words):
    with pytest.raises(dacore.SpecError, match=words):
        parse_spec({"model": model, "observations": observations, "method": "etkf"})
