"""The 4D-Var cost function, in the control variable v:

    x0 = xb + Z v_0,    b_t = sqrt(t) Q^1/2 v_t   (weak constraint only)
    J(v) = |v|^2 / 2 + sum_t |R^-1/2 (y_t - h(m_t(x0) + b_t))|^2 / 2

Z Z' = B, where Z is a static Cholesky factor followed by columns from an ensemble, which
may be modulated, and by those for estimated parameters.
"""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.compiler.pulses import pulse
from dacore.kernels.arrays import Matrix, Stack, Vector
from dacore.kernels.correlation import UNCORRELATED, Correlation
from dacore.kernels.linalg import add_scaled, add_transposed_times, copy, dot, fill, scale
from dacore.kernels.roots import Root, root_times, root_transposed_times, size_of
from dacore.methods.variational.modulation import (
    NO_MODULATION,
    Modulation,
    add_modulated,
    controls_of,
    demodulate,
)
from dacore.methods.variational.static_root import static_times, static_transposed_times
from dacore.methods.variational.window import Window
from dacore.models.dynamics import Linearisation
from dacore.models.sweeps import (
    Sweeps,
    adjoint,
    adjoint_of_window,
    begin_trace,
    takes_windows,
    tangent,
    tangent_of_window,
    through_start,
    trace,
    trace_window,
    trace_with_gradient,
)
from dacore.observing.batch import Observations, batch_at, has_coordinates, is_correlated
from dacore.observing.operator import (
    add_jacobian_adjoint,
    apply_jacobian,
    linearise_at,
    predicted_rows,
)
from dacore.observing.outliers import is_outlier, leave_out
from dacore.observing.settling import settle_for_state


class Cost(NamedTuple):
    background: Vector
    static: Root
    flow: Matrix  # the other columns of Z, as rows
    noise: Root
    window: Window
    block: Observations
    sweeps: Sweeps  # about the trajectory of the last evaluation
    misfits: Matrix  # a row per time
    work: Matrix  # (2, state)
    slopes: Stack  # the Jacobian of h at each time, along that trajectory
    correlation: Correlation = UNCORRELATED  # of the static part
    modulation: Modulation = NO_MODULATION
    path: Matrix = np.zeros((0, 0))  # a row per time, for a model that takes whole windows
    pull: Matrix = np.zeros((0, 0))  # two rows per time, likewise

    @property
    def model(self) -> Linearisation:
        return self.sweeps.linear

    @property
    def stages(self) -> Stack:
        return self.sweeps.stages


@routine(inline=True)
def _first_of_flow(cost: Cost) -> int:
    return size_of(cost.static) + controls_of(cost.modulation)


@routine(inline=True)
def control_size(cost: Cost, times: int) -> int:
    return _first_of_flow(cost) + len(cost.flow) + times * size_of(cost.noise)


@routine(slices=True)
def _jump_control(cost: Cost, v: Vector, j: int) -> Vector:
    return v[control_size(cost, j) : control_size(cost, j + 1)]


@routine(inline=True)
def _time_before(cost: Cost, j: int) -> int:
    return int(cost.window.times[j - 1]) if j > 0 else 0


@routine(allocates=False)
def increment(cost: Cost, v: Vector, out: Vector) -> None:
    """out = Z v_0"""
    if size_of(cost.static) > 0:
        static_times(cost.static, cost.correlation, v, out)
    else:
        fill(out, 0.0)
    if controls_of(cost.modulation) > 0:
        add_modulated(cost.modulation, v[size_of(cost.static) :], out)
    add_transposed_times(out, cost.flow, v[_first_of_flow(cost) :])


@routine(allocates=False)
def jump(cost: Cost, v: Vector, j: int, out: Vector) -> None:
    """out = b_t"""
    root_times(cost.noise, _jump_control(cost, v, j), out)
    scale(out, math.sqrt(cost.window.times[j]))


@routine(slices=True)
def _with_jump(cost: Cost, v: Vector, j: int, x: Vector) -> Vector:
    if size_of(cost.noise) == 0:
        return x
    jump(cost, v, j, cost.work[1])
    add_scaled(cost.work[1], 1.0, x)
    return cost.work[1]  # type: ignore[no-any-return]


@routine(allocates=False)
def _pull_back(cost: Cost, times: int, out: Vector) -> None:
    """out = G' misfits, where G is the derivative of the whitened observations by v."""
    sensitivity, forcing = cost.work[0], cost.work[1]
    fill(sensitivity, 0.0)
    for j in range(times - 1, -1, -1):
        batch, operator = batch_at(cost.block, cost.window.first + j), cost.block.operator
        if size_of(cost.noise) == 0:
            add_jacobian_adjoint(operator, batch, cost.slopes[j], cost.misfits[j], sensitivity)
        else:
            fill(forcing, 0.0)
            add_jacobian_adjoint(operator, batch, cost.slopes[j], cost.misfits[j], forcing)
            add_scaled(sensitivity, 1.0, forcing)
            scale(forcing, math.sqrt(cost.window.times[j]))
            root_transposed_times(cost.noise, forcing, _jump_control(cost, out, j))
        if takes_windows(cost.sweeps):
            copy(sensitivity, cost.path[j])
            fill(sensitivity, 0.0)
        else:
            adjoint(cost.sweeps, sensitivity, _time_before(cost, j), cost.window.times[j])
    if takes_windows(cost.sweeps):
        adjoint_of_window(cost.sweeps, cost.path[:times], cost.window.start, sensitivity)
    _to_controls(cost, sensitivity, out)


@routine(allocates=False)
def _to_controls(cost: Cost, sensitivity: Vector, out: Vector) -> None:
    """out = Z' sensitivity"""
    through_start(cost.sweeps, sensitivity)
    static_transposed_times(cost.static, cost.correlation, sensitivity, out)
    if controls_of(cost.modulation) > 0:
        demodulate(cost.modulation, sensitivity, out[size_of(cost.static) :])
    for k in range(len(cost.flow)):
        out[_first_of_flow(cost) + k] = dot(cost.flow[k], sensitivity)


@routine(inline=True)
def _begin_trace(cost: Cost, x: Vector, times: int) -> None:
    begin_trace(cost.sweeps, x, cost.window.start)
    if takes_windows(cost.sweeps):
        trace_window(
            cost.sweeps, x, cost.window.start, cost.window.times[:times], cost.path[:times]
        )


@routine(inline=True)
def _trace_to(cost: Cost, x: Vector, j: int) -> None:
    if takes_windows(cost.sweeps):
        copy(cost.path[j], x)
    else:
        trace(cost.sweeps, x, _time_before(cost, j), cost.window.times[j])


@routine(allocates=False)
def _set_pull(cost: Cost, times: int) -> bool:
    """H' R^-1 H and H' R^-1 y at each time, if the former is diagonal and the constraint strong."""
    if predicted_rows(cost.block.operator) > 0 or size_of(cost.noise) > 0:
        return False
    fill(cost.pull, 0.0)
    for j in range(times):
        batch = batch_at(cost.block, cost.window.first + j)
        for i, row in enumerate(batch.left):
            if has_coordinates(batch) or batch.fraction[i] > 0 or is_correlated(batch):
                return False
            cost.pull[j, row] += batch.weight[i] ** 2
            cost.pull[times + j, row] += batch.weight[i] ** 2 * batch.value[i]
    return True


@routine(allocates=False)
def evaluate(cost: Cost, times: int, v: Vector, gradient: Vector) -> float:
    """J and its gradient, over the first `times` observation times."""
    x, squares = cost.work[0], dot(v, v)
    increment(cost, v, x)
    add_scaled(x, 1.0, cost.background)
    is_one_call = takes_windows(cost.sweeps) and _set_pull(cost, times)
    if is_one_call:
        rows = cost.pull[: 2 * times]
        begin_trace(cost.sweeps, x, cost.window.start)
        trace_with_gradient(cost.sweeps, x, cost.window.start, cost.window.times[:times], rows)
        copy(rows[:times], cost.path[:times])
    else:
        _begin_trace(cost, x, times)
    for j in range(times):
        batch = batch_at(cost.block, cost.window.first + j)
        _trace_to(cost, x, j)
        misfit, step = cost.misfits[j, : len(batch.value)], cost.window.start + cost.window.times[j]
        state = _with_jump(cost, v, j, x)
        linearise_at(cost.block.operator, batch, step, state, cost.slopes[j], misfit)
        squares += dot(misfit, misfit)
    if is_one_call:
        _to_controls(cost, cost.pull[times], gradient)
    else:
        _pull_back(cost, times, gradient)
    for i in range(len(v)):
        gradient[i] = v[i] - gradient[i]
    return 0.5 * squares


@routine(allocates=False)
def curvature_along(cost: Cost, times: int, direction: Vector, out: Vector) -> None:
    """out = G'G direction, about the trajectory of the last evaluation."""
    dx = cost.work[0]
    increment(cost, direction, dx)
    through_start(cost.sweeps, dx)
    if takes_windows(cost.sweeps):
        tangent_of_window(cost.sweeps, dx, cost.window.start, cost.path[:times])
    for j in range(times):
        batch = batch_at(cost.block, cost.window.first + j)
        if takes_windows(cost.sweeps):
            copy(cost.path[j], dx)
        else:
            tangent(cost.sweeps, dx, _time_before(cost, j), cost.window.times[j])
        change = _with_jump(cost, direction, j, dx)
        apply_jacobian(cost.block.operator, batch, cost.slopes[j], change, cost.misfits[j])
    _pull_back(cost, times, out)


@routine
def settle_window(cost: Cost) -> None:
    """At the background's trajectory."""
    x = cost.work[0]
    copy(cost.background, x)
    _begin_trace(cost, x, len(cost.window.times))
    for j in range(len(cost.window.times)):
        _trace_to(cost, x, j)
        settle_for_state(cost.block, cost.window.first + j, x)


@routine
def screen_window(cost: Cost, threshold: float) -> None:
    """Leave out outliers from the background's trajectory. There H M B M'H' / r is |G' e_i|^2,
    which takes an adjoint run, and is needed only where r alone does not excuse."""
    times, block = len(cost.window.times), cost.block
    v = np.zeros(control_size(cost, times))
    d, variances, row = np.empty(cost.misfits.shape), np.zeros(cost.misfits.shape), np.empty(len(v))
    evaluate(cost, times, v, row)
    copy(cost.misfits, d)
    for j in range(times):
        for i in range(block.sizes[cost.window.first + j]):
            if is_outlier(d[j, i], 0.0, threshold):
                pulse(0, 1)
                fill(cost.misfits, 0.0)
                cost.misfits[j, i] = 1.0
                _pull_back(cost, times, row)
                variances[j, i] = dot(row, row)
    for j in range(times):
        for i in range(block.sizes[cost.window.first + j] - 1, -1, -1):
            if is_outlier(d[j, i], variances[j, i], threshold):
                leave_out(block, cost.window.first + j, i)
