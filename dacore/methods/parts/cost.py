"""The 4D-Var cost function, in the control variable v:

    x0 = xb + Z v_0,    b_t = sqrt(t) Q^1/2 v_t   (weak constraint only)
    J(v) = |v|^2 / 2 + sum_t |R^-1/2 (y_t - H (m_t(x0) + b_t))|^2 / 2

Z Z' = B, where Z is a static Cholesky factor followed by columns from an ensemble.
"""

import math
from typing import NamedTuple

from dacore.kernels.arrays import Matrix, Stack, Vector
from dacore.kernels.jit import inline, leaf, view
from dacore.kernels.linalg import add_scaled, add_transposed_times, dot, fill, scale
from dacore.kernels.observations import (
    Observations,
    add_observe_adjoint,
    batch_at,
    departures,
    observe,
)
from dacore.kernels.roots import Root, root_times, root_transposed_times, size_of
from dacore.methods.parts.window import Window
from dacore.models.dynamics import Linearisation


class Cost(NamedTuple):
    background: Vector
    static: Root
    flow: Matrix  # the ensemble's columns of Z, as rows
    noise: Root
    window: Window
    block: Observations
    model: Linearisation
    stages: Stack  # the trajectory of the last evaluation
    misfits: Matrix  # a row per time
    work: Matrix  # (2, state)


@inline
def control_size(cost: Cost, times: int) -> int:
    return size_of(cost.static) + len(cost.flow) + times * size_of(cost.noise)


@view
def _jump_control(cost: Cost, v: Vector, j: int) -> Vector:
    return v[control_size(cost, j) : control_size(cost, j + 1)]


@view
def _stages_before(cost: Cost, j: int) -> Stack:
    """The steps that lead to time j from the one before."""
    return cost.stages[cost.window.times[j - 1] if j > 0 else 0 : cost.window.times[j]]


@leaf
def increment(cost: Cost, v: Vector, out: Vector) -> None:
    """out = Z v_0"""
    if size_of(cost.static) > 0:
        root_times(cost.static, v, out)
    else:
        fill(out, 0.0)
    add_transposed_times(out, cost.flow, v[size_of(cost.static) :])


@leaf
def jump(cost: Cost, v: Vector, j: int, out: Vector) -> None:
    """out = b_t"""
    root_times(cost.noise, _jump_control(cost, v, j), out)
    scale(out, math.sqrt(cost.window.times[j]))


@view
def _with_jump(cost: Cost, v: Vector, j: int, x: Vector) -> Vector:
    if size_of(cost.noise) == 0:
        return x
    jump(cost, v, j, cost.work[1])
    add_scaled(cost.work[1], 1.0, x)
    return cost.work[1]  # type: ignore[no-any-return]


@leaf
def _pull_back(cost: Cost, times: int, out: Vector) -> None:
    """out = G' misfits, where G is the derivative of the whitened observations by v."""
    sensitivity, forcing, model = cost.work[0], cost.work[1], cost.model
    fill(sensitivity, 0.0)
    for j in range(times - 1, -1, -1):
        batch = batch_at(cost.block, cost.window.first + j)
        if size_of(cost.noise) == 0:
            add_observe_adjoint(batch, cost.misfits[j], sensitivity)
        else:
            fill(forcing, 0.0)
            add_observe_adjoint(batch, cost.misfits[j], forcing)
            add_scaled(sensitivity, 1.0, forcing)
            scale(forcing, math.sqrt(cost.window.times[j]))
            root_transposed_times(cost.noise, forcing, _jump_control(cost, out, j))
        model.adjoint(sensitivity, _stages_before(cost, j), model.stepping)
    root_transposed_times(cost.static, sensitivity, out)
    for k in range(len(cost.flow)):
        out[size_of(cost.static) + k] = dot(cost.flow[k], sensitivity)


@leaf
def evaluate(cost: Cost, times: int, v: Vector, gradient: Vector) -> float:
    """J and its gradient, over the first `times` observation times."""
    x, squares = cost.work[0], dot(v, v)
    increment(cost, v, x)
    add_scaled(x, 1.0, cost.background)
    for j in range(times):
        batch = batch_at(cost.block, cost.window.first + j)
        cost.model.trace(x, _stages_before(cost, j), cost.model.stepping)
        misfit = cost.misfits[j, : len(batch.value)]
        departures(batch, _with_jump(cost, v, j, x), misfit)
        squares += dot(misfit, misfit)
    _pull_back(cost, times, gradient)
    for i in range(len(v)):
        gradient[i] = v[i] - gradient[i]
    return 0.5 * squares


@leaf
def curvature_along(cost: Cost, times: int, direction: Vector, out: Vector) -> None:
    """out = G'G direction, about the trajectory of the last evaluation."""
    dx = cost.work[0]
    increment(cost, direction, dx)
    for j in range(times):
        batch = batch_at(cost.block, cost.window.first + j)
        cost.model.tangent(dx, _stages_before(cost, j), cost.model.stepping)
        observe(batch, _with_jump(cost, direction, j, dx), cost.misfits[j])
    _pull_back(cost, times, out)
