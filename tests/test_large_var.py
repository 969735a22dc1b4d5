"""4D-Var beyond the small models: their adjoints, a smooth B, and an ensemble's control variable."""

import numpy as np
import pytest

import dacore
from dacore.compiler.jit import kernel
from dacore.experiment.footprint import memory_bytes
from dacore.experiment.spec import parse_spec
from dacore.kernels.correlation import correlation_matrix, correlation_of
from dacore.models import MODELS
from dacore.models.sweeps import adjoint, sweeps_of, tangent, trace
from tests.test_classic_models import SMALL_OCEAN

FRICTION = {"size": 21, "viscosity": 1e-6, "bottom_friction": 1e-3}
MODELS_AND_SPIN_UPS = {
    "kuramoto_sivashinsky": ({"name": "kuramoto_sivashinsky", "size": 60, "length": 40}, 300),
    "lorenz05": ({"name": "lorenz05"}, 300),
    "lorenz05, odd": ({"name": "lorenz05", "size": 61, "smoothing": 3, "filter_width": 2, "integrator": "heun", "dt": 0.001}, 500),
    "qg": (SMALL_OCEAN, 3000),
    "qg with friction": (SMALL_OCEAN | FRICTION | {"integrator": "heun"}, 500),
}  # fmt: skip


@kernel
def _sweep(sweeps, x, dx, g):
    steps = len(sweeps.stages)
    trace(sweeps, x, 0, steps)
    tangent(sweeps, dx, 0, steps)
    adjoint(sweeps, g, 0, steps)


@pytest.mark.parametrize("name", MODELS_AND_SPIN_UPS)
def test_against_differences_and_the_adjoint_identity(name):
    keys, spin_up = MODELS_AND_SPIN_UPS[name]
    model, random = MODELS.parse(keys), np.random.default_rng(0)
    x = dacore.simulate(keys, model.first_state(random), spin_up)
    v, w = random.standard_normal((2, len(x)))
    end, Mv, Mw = x.copy(), v.copy(), w.copy()
    _sweep(sweeps_of(model, 5), end, Mv, Mw)
    assert (end == dacore.simulate(keys, x, 5)).all()
    above, below = dacore.simulate(keys, [x + 1e-6 * v, x - 1e-6 * v], 5)
    assert np.linalg.norm((above - below) / 2e-6 - Mv) < 1e-7 * np.linalg.norm(Mv)
    assert abs(Mv @ w - v @ Mw) < 1e-11 * np.linalg.norm(Mv * w)


def test_the_correlation_is_gaussian():
    C = correlation_matrix(correlation_of((30, 24), (False, True), 2.0)).reshape(30, 24, 30, 24)
    down, across = np.arange(30)[:, None] - 15, (np.arange(24) - 1 + 12) % 24 - 12
    np.testing.assert_allclose(C[15, 1], np.exp(-(down**2 + across**2) / 8), atol=1e-6)
    np.testing.assert_allclose(np.einsum("ijij->ij", C), 1)
    walled = correlation_matrix(correlation_of((30,), (False,), 2.0, vanishes=True))
    assert walled[0, 0] == walled[-1, -1] == 0 and walled[15, 15] == pytest.approx(1)


@pytest.mark.parametrize("method", ["3dvar", "4dvar", "hybrid_gain", "hybrid_4dvar"])
@pytest.mark.parametrize(
    ("size", "boundary"),
    [(9, "periodic"), (150, "zero"), ([12, 7], ["mirror", "periodic"])],
    ids=str,
)
def test_a_correlation_length_acts_as_its_matrix(method, size, boundary):
    model = {
        "name": "equations",
        "size": size,
        "boundary": boundary,
        "equations": {"u": "v - u", "v": "-u"},
    }
    layout = MODELS.parse(model).layout()
    C = correlation_matrix(correlation_of(layout.grid.shape, layout.grid.wraps, 1.1))
    spec = {"model": model, "cycles": 2, "observations": {"variables": "u", "outlier_threshold": 2}}
    exact = {"tolerance": 1e-10} if "4dvar" in method else {}
    ours, theirs = (
        dacore.run(spec | {"method": {"name": method, "background": B, **exact}}).arrays["analysis"]
        for B in (
            {"std": {"u": 2, "v": 0.5}, "correlation_length": 1.1},
            {"matrix": np.kron(np.diag([4, 0.25]), C)},
        )
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-7)


@pytest.mark.parametrize(
    ("model", "background", "words"),
    [
        ("lorenz63", {}, "without a grid"),
        ("lorenz96", {"circulant": [1, 0.2]}, "beside `circulant`"),
    ],
)
def test_a_correlation_length_that_would_be_ignored(model, background, words):
    with pytest.raises(dacore.SpecError, match=words):
        parse_spec(
            {
                "model": model,
                "method": {"name": "3dvar", "background": background | {"correlation_length": 2}},
            }
        )


@pytest.mark.parametrize("more", [{}, {"estimate": {"forcing": {"std": 1}}}], ids=["state", "fit"])
@pytest.mark.parametrize("modes", [3, None])
def test_the_control_variable_gives_the_analysis_of_the_dense_covariance(monkeypatch, more, modes):
    local = {"half_width": 4, "modes": modes}
    method = {
        "name": "hybrid_4dvar",
        "filter": {"members": 6},
        "localization": local,
        "tolerance": 1e-10,
    }
    spec = {"model": "lorenz96", "method": method, "cycles": 4} | more
    dense = dacore.run(spec)
    monkeypatch.setattr("dacore.methods.hybrid.hybrid_4dvar._FORMED_UP_TO", 0)
    np.testing.assert_allclose(
        dacore.run(spec).arrays["analysis"], dense.arrays["analysis"], atol=1e-7
    )


def test_e4dvar_on_the_ocean_needs_little_memory():
    local = {"half_width": 18, "modes": 200}
    method = {"name": "hybrid_4dvar", "filter": "letkf", "localization": local}
    assert memory_bytes(parse_spec({"model": "qg", "method": method})) < 4e8
