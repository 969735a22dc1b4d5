"""Integrators, tangents and adjoints, for every model that has them."""

import numpy as np
import pytest
import scipy.integrate

import dacore
from dacore.models import MODELS
from tests import plain
from tests.costs import cost_of
from tests.stepping import advanced, assert_exact_derivatives, assert_exact_gradient

EVERY_FUNCTION = {
    "name": "equations",
    "size": 5,
    "parameters": {"k": 1.5},
    "equations": {
        "a": "sin(b[i+2]) * cos(a) - tanh(a[i-1])^3 + exp(-b^2) / (2 + abs(a[i+1])) + tan(a / 9)",
        "b": "sqrt(1 + a^2)^k - log(2 + cosh(b[i-1])) + atan(a * b) + asin(sin(b) / 2) - acos(cos(a) / 3) + sinh(b / 4)",
    },
}
WITH_ADJOINT = {
    "lorenz63": {"name": "lorenz63"},
    "lorenz96": {"name": "lorenz96", "size": 13},
    "two_scale": {"name": "lorenz96_two_scale", "size": 5, "fast": 3},
    "lotka_volterra": {"name": "lotka_volterra"},
    "functions": EVERY_FUNCTION,
}
every_model = pytest.mark.parametrize("model", WITH_ADJOINT.values(), ids=WITH_ADJOINT)
every_integrator = pytest.mark.parametrize("integrator", ["rk4", "heun"])


@every_model
@every_integrator
def test_tangent_and_adjoint(model, integrator):
    model = MODELS.parse({**model, "integrator": integrator})
    assert_exact_derivatives(model, model.first_state(np.random.default_rng(1)))


@pytest.mark.parametrize("model", ["lorenz63", {"name": "lorenz96", "size": 9}])
@pytest.mark.parametrize("constraint", ["strong", "weak"])
def test_gradient_of_the_cost(model, constraint):
    model = {**MODELS.parse(model).model_dump(), "noise": {"circulant": [0.02, 0.005]}}
    observations = {"every": 3, "indices": [2, 0], "error": {"matrix": [[1, 0.4], [0.4, 2]]}}
    method = {
        "name": "4dvar",
        "window": 3,
        "constraint": constraint,
        "background": {"circulant": [1, 0.3]},
    }
    cost, size = cost_of(
        {"model": model, "observations": observations, "method": method}, flow_rows=2
    )
    assert_exact_gradient(cost, size)


@pytest.mark.parametrize(
    ("name", "reference"), [("lorenz63", plain.Lorenz63()), ("lorenz96", plain.Lorenz96(40))]
)
@pytest.mark.parametrize(("integrator", "order"), [("rk4", 4), ("heun", 2)])
def test_order_of_convergence(name, reference, integrator, order):
    x = MODELS.parse(name).first_state(np.random.default_rng(3))
    exact = scipy.integrate.solve_ivp(
        lambda _, x: reference.rate(x), (0, 0.2), x, "DOP853", rtol=1e-13, atol=1e-13
    ).y[:, -1]
    models = {
        steps: MODELS.parse({"name": name, "dt": 0.2 / steps, "integrator": integrator})
        for steps in (80, 160)
    }
    coarse, fine = (
        np.linalg.norm(advanced(model, x, steps) - exact) for steps, model in models.items()
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


@every_model
@pytest.mark.parametrize("members", [2, 8, 11])
def test_members_advance_as_they_would_alone(model, members):
    model, random = MODELS.parse(model), np.random.default_rng(4)
    x = np.transpose([model.first_state(random) for _ in range(members)])
    np.testing.assert_allclose(
        advanced(model, x, 5).T, [advanced(model, one, 5) for one in x.T], rtol=1e-12
    )


def test_every_function_has_its_usual_meaning():
    def rate(state):
        a, b = state.reshape(2, 5)
        da = (
            np.sin(np.roll(b, -2)) * np.cos(a)
            - np.tanh(np.roll(a, 1)) ** 3
            + np.exp(-(b**2)) / (2 + abs(np.roll(a, -1)))
            + np.tan(a / 9)
        )
        db = np.sqrt(1 + a**2) ** 1.5 - np.log(2 + np.cosh(np.roll(b, 1))) + np.arctan(a * b)
        return np.concatenate(
            [da, db + np.arcsin(np.sin(b) / 2) - np.arccos(np.cos(a) / 3) + np.sinh(b / 4)]
        )

    x = np.random.default_rng(5).standard_normal(10)
    np.testing.assert_allclose(
        advanced(MODELS.parse(EVERY_FUNCTION), x, 1), plain.rk4(rate, x, 0.01)[0], rtol=1e-13
    )


def test_shallow_water_follows_its_equations():
    def rate(state):
        u, h, r = state.reshape(3, -1)
        east, west = (lambda f: np.roll(f, -1)), (lambda f: np.roll(f, 1))
        diffuse, divergence = (
            (lambda f: 8000 * (east(f) - 2 * f + west(f)) / 500**2),
            (east(u) - u) / 500,
        )
        p = np.where(h > 90.02, 899.77, 10 * h) + 900 * r
        du = -(east(u) ** 2 - west(u) ** 2) / 2000 - (p - west(p)) / 500 + diffuse(u)
        dh = -(east(u) * (h + east(h)) - u * (west(h) + h)) / 1000 + diffuse(h)
        rain = np.where((h > 90.4) & (divergence < 0), -divergence / 300, 0)
        dr = -(u + east(u)) * (east(r) - west(r)) / 2000 + 0.15 * diffuse(r) - 2.5e-4 * r + rain
        return np.concatenate([du, dh, dr])

    random = np.random.default_rng(6)
    x = expected = np.concatenate(
        [random.normal(0, 0.05, 30), random.normal(90.3, 0.3, 30), random.uniform(1e-4, 2e-4, 30)]
    )
    for _ in range(4):
        expected = plain.rk4(rate, expected, 10)[0]
    model = MODELS.parse({"name": "shallow_water", "size": 30, "noise": None})
    np.testing.assert_allclose(advanced(model, x, 1), expected, rtol=1e-9)


def test_shallow_water_climate():
    spec = {
        "model": "shallow_water",
        "method": "free_run",
        "cycles": 2000,
        "observations": {"every": 20},
    }
    u, h, r = dacore.run(spec).arrays["truth"].reshape(-1, 3, 100).transpose(1, 0, 2)
    assert [u.std(), h.std(), (h > 90.02).mean()] == pytest.approx([0.017, 0.097, 0.23], rel=0.2)
    assert r.min() >= 0 < r.max()
    np.testing.assert_allclose(h.mean(axis=1), 90, atol=1e-9)


def test_model_noise_has_its_covariance():
    band = [0.04, 0.015, 0.005]
    model = MODELS.parse({"name": "lorenz96", "size": 7, "dt": 1e-12, "noise": {"circulant": band}})
    expected = np.array([*band, 0])[plain.ring_distance(np.arange(7), np.arange(7), 7)]
    np.testing.assert_allclose(
        np.cov(advanced(model, np.zeros((7, 40_000)), 3)), 3 * expected, atol=0.004
    )


def test_a_python_function_is_a_model():
    model = dacore.FunctionModel(
        step=lambda x, dt: plain.rk4(plain.Lorenz63().rate, x, dt)[0], variables=["x", "y", "z"]
    )
    spec = {
        "cycles": 10,
        "truth": {"initial_state": [1, 2, 20], "spinup_steps": 0},
        "observations": {"every": 4, "error": {"std": 1}},
        "initial": {"covariance": {"std": 1}},
        "method": {"name": "etkf", "members": 4},
    }
    own, built = (dacore.run({**spec, "model": one}).to_xarray() for one in (model, "lorenz63"))
    np.testing.assert_allclose(own["analysis"], built["analysis"], atol=1e-10)
    with pytest.raises(dacore.SpecError, match="must return shape"):
        dacore.run(
            {
                **spec,
                "model": dacore.FunctionModel(step=lambda x, dt: x[:2], variables=["x", "y", "z"]),
            }
        )
