"""A filter written in NumPy, and one analysis on arrays."""

import traceback

import numpy as np
import pytest

import dacore
import dalab
from dacore.experiment.spec import parse_spec
from tests import plain, typed

pytestmark = pytest.mark.xdist_group("own")  # a function's callback compiles in each process
RING = {"model": {"name": "lorenz96", "size": 12}, "cycles": 15}
KEYS = {"members": 9, "inflation": {"prior": 1.05, "rtps": 0.3}, "rotate": True}
LOCAL = {"localization": {"half_width": 2.5}}


def transformed(members, predicted, values, precision):
    mean, seen = members.mean(axis=0), predicted.mean(axis=0)
    weights, T = plain.transform((predicted - seen).T, values - seen, precision)
    return mean + (weights + T) @ (members - mean)


def etkf(step, shrink=1):
    precision = shrink * np.linalg.inv(step.error_covariance)
    return transformed(step.members, step.predicted, step.values, precision)


def letkf(members, predicted, values, variances, tapers):
    pairs = zip(members.T, tapers / variances, strict=True)
    return np.transpose([transformed(v, predicted, values, np.diag(t)) for v, t in pairs])


def letkf_of(step):
    variances = np.diag(step.error_covariance)
    return letkf(step.members, step.predicted, step.values, variances, step.taper)


def assert_same_run(spec, own, built_in):
    ours, theirs = (dacore.run({**spec, "method": method}) for method in (own, built_in))
    for name in ("analysis", "analysis_std"):
        np.testing.assert_allclose(ours.arrays[name], theirs.arrays[name], rtol=0, atol=1e-9)
    return ours


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"observations": {"error": {"circulant": [1, 0.3]}, "sample": 7}},
        {"observations": {"gaps": [{"first": 2, "last": 4}]}, "estimate": {"forcing": {"std": 1}}},
        {"model": typed.SHEET, "observations": {"operator": typed.INSTRUMENT}, "cycles": 4},
    ],
    ids=["plain", "correlated and missing", "gaps and a parameter", "operator"],
)
def test_an_etkf_in_numpy_equals_the_built_in_one(more):
    own = dacore.FunctionFilter(analyse=etkf, **KEYS)
    result = assert_same_run(RING | more, own, {"name": "etkf", **KEYS})
    again = dacore.run(result.spec, block=2)
    np.testing.assert_array_equal(again.arrays["analysis"], result.arrays["analysis"])
    assert result.figures()["series"].data


def test_the_taper_gives_an_letkf_and_a_hybrid_takes_the_filter():
    own = dacore.FunctionFilter(analyse=letkf_of, **KEYS, **LOCAL)
    built_in, spec = {"name": "letkf", **KEYS, **LOCAL}, {**RING, "observations": {"sample": 5}}
    assert_same_run(spec, own, built_in)
    assert_same_run(spec, *({"name": "hybrid_gain", "filter": one} for one in (own, built_in)))


def test_a_sweep_reaches_its_parameters_and_keys():
    method = dacore.FunctionFilter(analyse=etkf, members=20, parameters={"shrink": 0.9})
    sweep = {"method.parameters.shrink": [1, 0.25], "method.inflation.posterior": [1.1]}
    rows = dacore.run_study({**RING, "method": method, "sweep": sweep}).rows
    built_in = {"name": "etkf", "members": 20, "inflation": {"posterior": 1.1}}
    expected = dacore.run({**RING, "method": built_in}).summary["rmse_analysis"]
    assert rows[0]["rmse_analysis"] == pytest.approx(expected, abs=1e-9)
    assert rows[1]["spread_analysis"] > 1.2 * rows[0]["spread_analysis"]
    with pytest.raises(dacore.SpecError, match="did you mean 'members'"):
        dacore.run_study({**RING, "method": method, "sweep": {"method.member": [3]}})


def test_any_object_can_be_a_parameter(tmp_path):
    method = dacore.FunctionFilter(analyse=etkf, parameters={"shrink": np.ones(1)})
    dacore.run({**RING, "method": method}).save(tmp_path / "a.json")
    assert '"shrink": "array([1.])"' in (tmp_path / "a.json").read_text()


def test_it_knows_the_cycle_and_its_draws_follow_the_seed():
    def jitter(step):
        cycles.append(step.cycle)
        assert step.taper is None
        return step.members + step.random.standard_normal(step.members.shape)

    spec = {**RING, "method": dacore.FunctionFilter(analyse=jitter), "cycles": 5}
    spec["observations"], cycles = {"gaps": [{"first": 2, "last": 3}]}, []
    first, second = (dacore.run(spec, block=block).arrays["analysis"] for block in (1, 5))
    np.testing.assert_array_equal(first, second)
    assert cycles == [1, 4, 5] * 2


def test_an_exception_keeps_its_traceback_and_gains_the_cycle():
    def faulty(step):
        return step.members if step.cycle < 4 else 1 // 0

    with pytest.raises(ZeroDivisionError) as caught:
        dacore.run_study({**RING, "method": dacore.FunctionFilter(analyse=faulty), "repeats": 2})
    printed = "".join(traceback.format_exception(caught.value))
    assert "in faulty" in printed and "1 // 0" in printed and "in cycle 4" in printed


@pytest.mark.parametrize(
    ("analyse", "words"),
    [
        (lambda step: step.members.T, r"shape \(12, 40\) in cycle 1.*\(40, 12\)"),
        (lambda step: step.members[0], r"shape \(12,\)"),
        (lambda step: None, "returned None"),
        (lambda step: step.members + 0j, "complex"),
    ],
)
def test_a_wrong_result_is_named(analyse, words):
    with pytest.raises(dacore.SpecError, match=words):
        dacore.run({**RING, "method": dacore.FunctionFilter(analyse=analyse)})


def test_a_server_is_no_place_for_it():
    with pytest.raises(dacore.SpecError, match="plug-in"):
        parse_spec({**RING, "method": {"name": "function", "analyse": "etkf"}})
    with pytest.raises(dacore.SpecError, match="plug-in"):
        dalab.Client()._body({**RING, "method": dacore.FunctionFilter(analyse=etkf)})


RANDOM = np.random.default_rng(2)
MEMBERS = RANDOM.standard_normal((7, 61))
OBSERVED = RANDOM.choice(61, 19, replace=False)
PREDICTED, VALUES = MEMBERS[:, OBSERVED] ** 3, RANDOM.standard_normal(19)
VARIANCES = RANDOM.uniform(0.5, 2, 19)
VALUES[4] = PREDICTED[2, 4] = np.nan
KNOWN = ~np.isnan(VALUES)


def test_one_analysis_is_the_etkf_s_with_any_errors():
    R = np.diag(VARIANCES) + 0.2
    for error, matrix in (({"variance": VARIANCES}, np.diag(VARIANCES)), ({"matrix": R}, R)):
        precision = np.linalg.inv(matrix[np.ix_(KNOWN, KNOWN)])
        expected = transformed(MEMBERS, PREDICTED[:, KNOWN], VALUES[KNOWN], precision)
        for method in ("etkf", dacore.FunctionFilter(analyse=etkf)):
            found = dacore.analyse(MEMBERS, PREDICTED, VALUES, error, method)
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "method",
    [
        {"name": "etkf", "inflation": {"prior": 1.1, "rtpp": 0.3, "posterior": 1.05}},
        *({"name": name} for name in ("enkf_n", "lnetf", "rhf")),
        *({"name": name, **LOCAL} for name in ("letkf", "eakf", "denkf", "rhf", "lnetf")),
    ],
    ids=str,
)
def test_one_analysis_is_a_run_s_in_any_unit_and_order(method, tmp_path):
    seen, order = np.sort(OBSERVED), RANDOM.permutation(61)
    rows = [f"0,{i},{y}" for i, y in zip(seen, VALUES, strict=True)]
    (tmp_path / "y.csv").write_text("\n".join(["step,index,value", *rows]))
    spec = {
        "model": {"name": "lorenz96", "size": 61},
        "initial": {"members": MEMBERS},
        "observations": {"file": tmp_path / "y.csv", "error": {"std": 0.7}},
        "diagnostics": ["members"],
    }
    expected, places = dacore.run({**spec, "method": method}).arrays["members"][0].T, ()
    if "localization" in method:
        method = {**method, "localization": {"half_width": 2500}}
        places = 1000 * (order - 30), 1000 * (seen - 30), [61_000]
    found = dacore.analyse(
        MEMBERS[:, order], MEMBERS[:, seen], VALUES, {"std": 0.7}, method, *places
    )
    np.testing.assert_allclose(found, expected[:, order], rtol=0, atol=1e-9)


def test_positions_scattered_on_three_axes():
    positions, sites = RANDOM.uniform(0, 10, (61, 3)), RANDOM.uniform(0, 10, (19, 3))
    apart = np.abs(positions[:, None] - sites[KNOWN])
    apart[..., 1] = np.minimum(apart[..., 1], 10 - apart[..., 1])
    tapers = plain.gaspari_cohn(np.linalg.norm(apart, axis=2) / 2.5)
    expected = letkf(MEMBERS, PREDICTED[:, KNOWN], VALUES[KNOWN], VARIANCES[KNOWN], tapers)
    given = MEMBERS, PREDICTED, VALUES, {"variance": VARIANCES}
    for method in ({"name": "letkf", **LOCAL}, dacore.FunctionFilter(analyse=letkf_of, **LOCAL)):
        found = dacore.analyse(*given, method, positions, sites, [None, 10, None])
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    sites[7] = 100
    with pytest.warns(UserWarning, match="1 of 18 observations reach no state element.* number 7"):
        dacore.analyse(*given, {"name": "letkf", **LOCAL}, positions, sites)


@pytest.mark.parametrize("method", [{"name": "enkf"}, {"name": "local_particle", **LOCAL}], ids=str)
def test_draws_follow_the_seed(method):
    places = (np.arange(61), OBSERVED) if "localization" in method else ()
    first, again, other = (
        dacore.analyse(MEMBERS, PREDICTED, VALUES, {"std": 1}, method, *places, seed=seed)
        for seed in (0, 0, 1)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"members": MEMBERS.T}, r"predicted: has shape \(7, 19\).*\(61, 19\)"),
        ({"members": MEMBERS * np.nan}, "members: only 0 are finite"),
        ({"values": np.full(19, np.inf)}, r"values: entry \[0\]"),
        ({"error": {"std": [1, 2]}}, "error.std: has 2 values"),
        ({"method": "4dvar"}, "4dvar needs the model"),
        ({"method": {"name": "etkf", "members": 5}}, "method.members"),
        ({"method": {"name": "letkf", **LOCAL}}, "positions: is required"),
        ({"positions": np.arange(61)}, "positions: has no effect"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(change, words):
    given = {"members": MEMBERS, "predicted": PREDICTED, "values": VALUES}
    with pytest.raises(dacore.SpecError, match=words):
        dacore.analyse(**{**given, "error": {"std": 1}, "method": "etkf", **change})
