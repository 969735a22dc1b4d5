"""Typed equations on every kind of grid, as flows and as maps, against plain NumPy."""

import functools
import math

import numpy as np
import pytest

import dacore
from dacore.experiment.spec import parse_spec
from dacore.models import MODELS
from dacore.output.fields import FIELDS
from tests import plain, typed
from tests.stepping import advanced, assert_exact_derivatives

TERMS = {"slope": "a[i+1{j}] - a[i-1{j}]", "gate": "where(slope < b, sin(t), 0.3 * b)"}
EQUATIONS = {
    "a": "0.5 * tanh(slope[i+1{j}] * b[i{right}]) + gate - k * max(a, b[i-2{left}])",
    # The root's slope is undefined where its branch is not taken.
    "b": "min(a[i{left}], 0.4) * cos(2 * t) + where(b >= -0.5, sqrt(b + 0.6), 0.1 * b)",
}
GRIDS = [
    ("flow", [5, 11], ["periodic", "periodic"]),
    ("flow", [5, 11], ["zero", "mirror"]),
    ("flow", [4, 3], ["periodic", "zero"]),
    ("map", [9, 3], ["mirror", "periodic"]),
    ("flow", [3], ["mirror"]),
    ("map", [13], ["zero"]),
    ("map", [7], ["periodic"]),
]
every_grid = pytest.mark.parametrize(
    ("kind", "shape", "boundaries"), GRIDS, ids=lambda part: str(part).replace("'", "")
)


def model_on(kind, shape, boundaries):
    ends = {"j": ",j", "right": ",j+2", "left": ",j-1"}
    ends = ends if len(shape) == 2 else dict.fromkeys(ends, "")
    texts = {
        key: {name: text.format(**ends) for name, text in part.items()}
        for key, part in (("terms", TERMS), ("equations", EQUATIONS))
    }
    return MODELS.parse(
        {
            "name": "equations",
            "kind": kind,
            "dt": 0.1,
            "size": shape,
            "boundary": boundaries,
            "parameters": {"k": 0.7},
            **texts,
        }
    )


def right_hand_side(state, t, shape, boundaries):
    def at(field, *offset):
        return plain.beside(field, offset[: len(shape)], boundaries)

    a, b = state.reshape(2, *shape)
    gate = np.where(at(a, 1, 0) - at(a, -1, 0) < b, np.sin(t), 0.3 * b)
    da = 0.5 * np.tanh((at(a, 2, 0) - a) * at(b, 0, 2)) + gate - 0.7 * np.maximum(a, at(b, -2, -1))
    db = np.minimum(at(a, 0, -1), 0.4) * np.cos(2 * t) + np.where(
        b >= -0.5, np.sqrt(np.abs(b + 0.6)), 0.1 * b
    )
    return np.ravel([da, db])


@every_grid
def test_against_numpy(kind, shape, boundaries):
    model, rate = (
        model_on(kind, shape, boundaries),
        functools.partial(right_hand_side, shape=shape, boundaries=boundaries),
    )
    members = np.random.default_rng(0).standard_normal((11, 2 * math.prod(shape)))
    expected = list(members)
    for step in range(-2, 3):
        expected = [
            rate(x, 0.1 * step) if kind == "map" else plain.timed_rk4(rate, x, 0.1 * step, 0.1)
            for x in expected
        ]
    np.testing.assert_allclose(advanced(model, members.T, 5, -2).T, expected, rtol=0, atol=1e-13)
    np.testing.assert_allclose(advanced(model, members[0], 5, -2), expected[0], rtol=0, atol=1e-13)


@every_grid
def test_tangent_and_adjoint(kind, shape, boundaries):
    x = np.random.default_rng(2).standard_normal(2 * math.prod(shape))
    assert_exact_derivatives(model_on(kind, shape, boundaries), x, start=3)


FORCED = {"name": "equations", "dt": 0.1, "equations": {"x": "cos(t)", "y": "-t * x * y"}}
COUNTER = {"name": "equations", "kind": "map", "equations": {"x": "t", "y": "0.5 * x * sin(y)"}}


@pytest.mark.parametrize(
    "model",
    [FORCED, {**FORCED, "integrator": "heun"}, COUNTER, "ikeda"],
    ids=["flow", "heun", "map", "ikeda"],
)
def test_tangent_and_adjoint_without_a_grid(model):
    assert_exact_derivatives(MODELS.parse(model), np.array([0.3, -0.4]), steps=4, start=3)


@pytest.mark.parametrize(
    "method",
    [
        "free_run",
        "3dvar",
        "etks",
        "hybrid_gain",
        "4denvar",
        "hybrid_4dvar",
        {"name": "4dvar", "control_at": "first_observation"},
        {"name": "4dvar", "observe_window_start": True},
    ],
    ids=str,
)
def test_every_clock_shows_model_time(method):
    """x is sin(t) to within RK4's error, if every forecast starts at the right time."""
    arrays = (
        result := dacore.run(
            {
                "model": FORCED,
                "method": method,
                "cycles": 9,
                "truth": {"initial_state": [math.sin(-2), 0], "spinup_steps": 20},
                "observations": {"every": 3, "error": {"std": 1e9}},
                "initial": {"mean": [0, 0], "covariance": {"std": 1e-9}},
                "forecast_steps": 5,
                "diagnostics": ["trajectory", "forecast_skill"],
                "forecast_leads": 3,
            },
            block=2,
        )
    ).arrays
    steps = {
        "step": arrays["step"],
        "model_step": arrays["model_step"],
        "lead_step": 27 + arrays["lead_step"],
    }
    for name in ("truth", "background", "analysis", "trajectory", "forecast", "truth_forecast"):
        along = FIELDS[name].dims[0].replace("time", "step")
        np.testing.assert_allclose(
            arrays[name][:, 0], np.sin(0.1 * steps[along]), atol=1e-6, err_msg=name
        )
    assert max(result.summary["forecast_skill"]) < 1e-6


def test_a_map_steps_by_one_and_a_spin_up_ends_at_zero():
    spec = {
        "model": COUNTER,
        "method": "etkf",
        "cycles": 3,
        "observations": {"every": 2},
        "initial": {"start": "attractor"},
    }
    result = dacore.run(spec)
    assert (
        result.arrays["truth"][:, 0].tolist()
        == result.arrays["background"][:, 0].tolist()
        == [1, 3, 5]
    )
    assert (
        dacore.run(result.spec.model_dump()).summary["rmse_analysis"]
        == result.summary["rmse_analysis"]
    )


def test_a_variable_named_t_keeps_its_meaning():
    model = MODELS.parse(
        {"name": "equations", "kind": "map", "equations": {"t": "2 * t", "max": "max(t, max)"}}
    )
    assert advanced(model, [3.0, 1.0], 2).tolist() == [12, 6]


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_python_function_on_two_axes(vectorized):
    calls, edges = [], typed.SHEET["boundary"]

    def rate(x):
        field = x.reshape(-1, 3, 10)
        at = lambda *offset: plain.beside(field, (0, *offset), ["zero", *edges]).reshape(x.shape)  # noqa: E731
        return (at(0, 1) - at(0, -2)) * at(0, -1) - x + 0.2 * (at(1, 0) + at(-1, 0) - 2 * x) + 8

    def step(x, dt):
        calls.append(x.shape)
        return plain.rk4(rate, x, dt)[0]

    function = dacore.FunctionModel(
        step=step, dt=0.05, size=[3, 10], boundary=edges, vectorized=vectorized
    )
    steady = {
        **typed.SHEET,
        "equations": {"x": typed.SHEET["equations"]["x"].replace(" + 2 * sin(5 * t)", "")},
    }
    spec = {
        "cycles": 4,
        "truth": {"spinup_steps": 10},
        "method": {"name": "letkf", "members": 5, "localization": {"half_width": 2}},
    }
    ours, theirs = (
        dacore.run({**spec, "model": model}).field("analysis") for model in (function, steady)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-10)
    assert set(calls) == ({(1, 30), (5, 30)} if vectorized else {(30,)})


PLANE = {"name": "equations", "size": [4, 6], "equations": {"c": "c[i+1,j] - c"}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"equations": {"c": "c[i+1]"}},
            r"model.equations.c: the grid has two axes, so write an index as \[i, j\]",
        ),
        ({"size": 6}, r"model.equations.c: the grid has one axis"),
        ({"equations": {"c": "c[j,i]"}}, r"write an index as \[i, j\]"),
        (
            {"equations": {"c": "c[i+4,j]"}},
            r"model.equations.c: the offset \+4 along i is too far on 4 cells; use at most 3",
        ),
        ({"terms": {"f": "c[i,j-3]"}, "equations": {"c": "f[i,j-3]"}}, "the offset -6 along j"),
        (
            {"terms": {"f": "f + c"}, "equations": {"c": "f"}},
            r"model.terms.f: refers to itself \(f -> f\); write it in",
        ),
        (
            {"terms": {"f": "g", "g": "2 * f"}, "equations": {"c": "f"}},
            r"model.terms.\w: refers to itself",
        ),
        ({"terms": {"f": "d"}, "equations": {"c": "f"}}, "model.terms.f: unknown name 'd'"),
        ({"terms": {"f": "c"}}, "model.terms.f: appears in no equation"),
        ({"terms": {"c": "1"}}, "model.terms.c: this name is taken"),
        (
            {
                "terms": {f"f{n}": f"f{n + 1} * f{n + 1}" for n in range(60)} | {"f60": "c"},
                "equations": {"c": "f0"},
            },
            "when it is written out; simplify",
        ),
        ({"equations": {"c": "where(c, 1, 2)"}}, r"expected one of < > <= >=, as in where"),
        ({"equations": {"c": "min(c)"}}, "expected ','"),
        ({"boundary": ["zero"]}, "model.boundary: has 1 entries, and `size` 2"),
        ({"boundary": "open"}, "model.boundary: must be 'periodic', 'zero' or 'mirror'"),
        (
            {"size": None, "boundary": "zero", "equations": {"c": "c"}},
            "model.boundary: has no effect without a grid",
        ),
        ({"size": [4, 6, 2]}, "model.size: .*at most 2"),
        ({"size": [4, 1]}, "model.size.1"),
        ({"size": [10**6, 10**6]}, "model.size: the state's size would be .*use a smaller grid"),
        ({"kind": "map", "integrator": "heun"}, "model.integrator: has no effect on a map"),
        ({"noise": {"circulant": [1, 0.2]}}, "model.noise.circulant: needs a ring"),
    ],
)
def test_errors_name_the_key_and_the_remedy(changes, words):
    with pytest.raises(dacore.SpecError, match=words):
        parse_spec({"model": {**PLANE, **changes}, "method": "etkf"})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"observations": {"indices": [[1, 2]]}},
            r"observations.indices: an index is one number; for cell \(i, j\)",
        ),
        (
            {"model": {**PLANE, "size": [3000, 3000]}, "method": {"name": "etkf", "members": 100}},
            "model.size: the memory .*reduce model.size",
        ),
        (
            {"truth": {"model": {"boundary": "zero"}}},
            "truth.model.boundary: nature's is zero, zero, and the model's periodic",
        ),
    ],
)
def test_errors_elsewhere_in_the_spec(changes, words):
    with pytest.raises(dacore.SpecError, match=words):
        parse_spec({"model": PLANE, "method": "etkf", **changes})
