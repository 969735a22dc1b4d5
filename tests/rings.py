"""Lorenz-96 as users write it: in NumPy with a derived adjoint, in JAX and in PyTorch."""

import numpy as np

import dacore
from tests.conftest import library

KEYS = {"size": 12, "dt": 0.05, "parameters": {"forcing": 8.0}}
BUILT_IN = {"name": "lorenz96", "size": 12, "dt": 0.05}


def rk4(rate, x, dt):
    a = rate(x)
    b = rate(x + dt / 2 * a)
    c = rate(x + dt / 2 * b)
    return x + dt / 6 * (a + 2 * b + 2 * c + rate(x + dt * c))


def step_with(roll):
    def step(x, dt, forcing):
        return rk4(
            lambda x: (roll(x, -1, -1) - roll(x, 2, -1)) * roll(x, 1, -1) - x + forcing, x, dt
        )

    return step


step = step_with(np.roll)


def tangent(x, dx, dt, forcing):
    return step(x + 1e-30j * dx, dt, forcing).imag / 1e-30


def adjoint(x, g, dt, forcing):
    rows = tangent(x[..., None, :], np.eye(x.shape[-1]), dt, np.asarray(forcing)[..., None])
    return (rows @ g[..., None])[..., 0]


def model_in(kind, **keys):
    if kind == "jax":
        return dacore.JaxModel(step=step_with(library("jax").numpy.roll), **KEYS | keys)
    if kind == "torch":
        return dacore.TorchModel(step=step_with(library("torch").roll), **KEYS | keys)
    own = {"step": step, "tangent": tangent, "adjoint": adjoint, "vectorized": kind == "vectorized"}
    return dacore.FunctionModel(**own | KEYS | keys)
