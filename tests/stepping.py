"""Models and costs, called outside the cycling loop."""

import numpy as np
import pytest

from dacore.compiler.jit import kernel
from dacore.driver.free_runs import path_of
from dacore.methods.variational.cost import evaluate
from dacore.models.dynamics import set_clock


def advanced(model, x, steps, start=0):
    x = np.array(x, float, order="C").reshape(len(x), -1)
    path_of(model.dynamics(x.shape[1]), x, np.array([steps]), np.random.default_rng(0), start)
    return x.squeeze()


@kernel
def _sweeps(linear, stages, start, x, dx, g):
    set_clock(linear.stepping, start)
    linear.trace(x, stages, linear.stepping)
    set_clock(linear.stepping, 1000)  # the stages alone must say when they were
    linear.tangent(dx, stages, linear.stepping)
    linear.adjoint(g, stages, linear.stepping)


def assert_exact_derivatives(model, x, steps=7, start=0):
    """The adjoint identity, and the tangent against finite differences."""
    dx, g = np.random.default_rng(1).standard_normal((2, len(x)))
    end, pushed, pulled = x.copy(), dx.copy(), g.copy()
    _sweeps(model.linearisation(), model.stage_storage(steps), start, end, pushed, pulled)
    np.testing.assert_allclose(end, advanced(model, x, steps, start), rtol=1e-13, atol=1e-15)
    assert pushed @ g == pytest.approx(dx @ pulled, rel=1e-12)
    ahead, behind = (advanced(model, x + step * dx, steps, start) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(pushed, (ahead - behind) / 2e-6, atol=1e-7)


@kernel
def _cost_and_gradient(cost, v, gradient):
    return evaluate(cost, len(cost.window.times), v, gradient)


def assert_exact_gradient(cost, size):
    v, gradient = 0.3 * np.random.default_rng(2).standard_normal(size), np.empty(size)
    differences = [
        (
            _cost_and_gradient(cost, v + step, gradient)
            - _cost_and_gradient(cost, v - step, gradient)
        )
        / 2e-6
        for step in 1e-6 * np.eye(size)
    ]
    _cost_and_gradient(cost, v, gradient)
    np.testing.assert_allclose(gradient, differences, atol=1e-6)
