"""A model's trajectory, tangent and adjoint, with its bounds and its estimated parameters.

The model's own sweeps know neither, so where it has any these go a step at a time:

    x <- hold(m(x, p)),    dx <- D (M dx + S dp)

D is 0 for an element that a bound has stopped, and else 1. S is the step's derivative by the
parameters. It comes from central differences, good to about ten digits, which serves a hand-written
adjoint as well as a derived one. A propagator may know S exactly. Without bounds and parameters it
is given a whole window at once.
"""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.callbacks import is_given
from dacore.compiler.jit import routine
from dacore.kernels.arrays import Indices, Matrix, Stack, Vector
from dacore.kernels.linalg import add_scaled, copy, dot, fill, is_finite, scale
from dacore.models.base import Model
from dacore.models.dynamics import (
    HIGHEST,
    LOGARITHMIC,
    LOWEST,
    PRIOR_STD,
    SLOPES,
    TANGENT,
    WINDOW,
    WINDOW_ADJOINT,
    WINDOW_GRADIENT,
    WINDOW_TANGENT,
    Dynamics,
    Linearisation,
    parameter_row,
    restart_sums,
    set_clock,
    set_parameter,
)

_DIFFERENCE = 1e-5  # of a parameter's scale


class Sweeps(NamedTuple):
    """About the trajectory that was last traced."""

    model: Dynamics
    linear: Linearisation
    stages: Stack
    slopes: Stack  # D and then S', at the start and after each step; empty if neither is needed


def sweeps_of(model: Model, steps: int) -> Sweeps:
    dynamics, layout = model.dynamics(noisy=False), model.layout()
    rows = (steps + 1) * bool(len(dynamics.bounds) or len(dynamics.accumulated) or layout.estimated)
    slopes = np.zeros((rows, 1 + layout.estimated, layout.size - layout.estimated * layout.cells))
    return Sweeps(dynamics, model.linearisation(), model.stage_storage(steps), slopes)


@routine(allocates=False)
def _hold(model: Dynamics, x: Vector, free: Vector) -> None:
    fill(free, 1.0)
    for k in range(len(model.bounds)):
        first, low, high = int(model.bounds[k, 0]), model.bounds[k, 1], model.bounds[k, 2]
        for i in range(first * model.stepping.cells, (first + 1) * model.stepping.cells):
            if x[i] < low or x[i] > high:
                x[i], free[i] = min(max(x[i], low), high) + (x[i] - x[i]), 0.0


@routine(allocates=False)
def _stop(free: Vector, dx: Vector) -> None:
    for i in range(len(free)):
        dx[i] *= free[i]


@routine(allocates=False)
def _pool(model: Dynamics, x: Vector) -> None:
    """Each parameter's field takes its own mean. This is its own adjoint."""
    for k in range(len(model.estimated)):
        field, total = x[parameter_row(model, k) : parameter_row(model, k + 1)], 0.0
        for value in field:
            total += value
        fill(field, total / len(field))


@routine(allocates=False, apart=True)
def _ask_for_slopes(sweeps: Sweeps, x: Vector, start: int, out: Matrix) -> bool:
    model, scheme = sweeps.model, sweeps.linear.stepping
    scheme.propagator(out, SLOPES, start, scheme.parameters[:-2], x, model.estimated)
    for k in range(len(out)):
        value = x[parameter_row(model, k)]
        if not model.estimated[k, LOWEST] <= value <= model.estimated[k, HIGHEST]:
            scale(out[k], 0.0)
        elif model.estimated[k, LOGARITHMIC]:
            scale(out[k], math.exp(value))
    return is_finite(out)


@routine(allocates=False)
def _differentiate(sweeps: Sweeps, x: Vector, out: Matrix) -> None:
    """out = S' for the step from x. Leaves the model with the parameters of x."""
    model, scheme = sweeps.model, sweeps.linear.stepping
    start = int(scheme.parameters[-2]) if scheme.timed else 0
    for k in range(len(out)):
        set_parameter(model, scheme, k, x[parameter_row(model, k)])
    if len(out) > 0 and is_given(scheme.propagator) and _ask_for_slopes(sweeps, x, start, out):
        return
    for k in range(len(out)):
        value, std = x[parameter_row(model, k)], model.estimated[k, PRIOR_STD]
        size = 1.0 if model.estimated[k, LOGARITHMIC] else max(abs(value), 0.01 * std)
        h = (value + max(_DIFFERENCE * min(std, size), 1e-12 * abs(value))) - value
        fill(out[k], 0.0)
        for side in (-1.0, 1.0):
            set_parameter(model, scheme, k, value + side * h)
            copy(x[: len(model.column)], model.column)
            model.advance(model.column, 1, scheme)
            set_clock(scheme, start)
            add_scaled(out[k], side, model.column)
        for i in range(len(model.column)):
            out[k, i] /= 2.0 * h
        set_parameter(model, scheme, k, value)


@routine(allocates=False)
def begin_trace(sweeps: Sweeps, x: Vector, step: int) -> None:
    """x is the state at this step of the run, and at step 0 of the sweeps."""
    set_clock(sweeps.linear.stepping, step)
    if len(sweeps.slopes) > 0:
        _pool(sweeps.model, x)
        _hold(sweeps.model, x, sweeps.slopes[0, 0])


@routine(allocates=False)
def through_start(sweeps: Sweeps, dx: Vector) -> None:
    """The tangent of `begin_trace`, and its adjoint too."""
    if len(sweeps.slopes) > 0:
        _pool(sweeps.model, dx)
        _stop(sweeps.slopes[0, 0], dx)


@routine(allocates=False)
def trace(sweeps: Sweeps, x: Vector, first: int, stop: int) -> None:
    """Advance x over these steps, and record what the tangent and adjoint need."""
    linear = sweeps.linear
    if len(sweeps.slopes) == 0:
        linear.trace(x, sweeps.stages[first:stop], linear.stepping)
        return
    for step in range(first, stop):
        slopes = sweeps.slopes[step + 1]
        if len(sweeps.model.accumulated) > 0:
            restart_sums(sweeps.model, int(linear.stepping.parameters[-2]), x)
        _differentiate(sweeps, x, slopes[1:])
        linear.trace(x[: slopes.shape[1]], sweeps.stages[step : step + 1], linear.stepping)
        _hold(sweeps.model, x, slopes[0])


@routine(inline=True)
def _restart_sums(sweeps: Sweeps, step: int, dx: Vector) -> None:
    """Before a step that was traced. This is its own adjoint."""
    if len(sweeps.model.accumulated) > 0:
        time = sweeps.stages[step, 0, -1]
        restart_sums(sweeps.model, int(np.rint(time / sweeps.model.stepping.dt)), dx)


@routine(allocates=False)
def tangent(sweeps: Sweeps, dx: Vector, first: int, stop: int) -> None:
    linear = sweeps.linear
    if len(sweeps.slopes) == 0:
        linear.tangent(dx, sweeps.stages[first:stop], linear.stepping)
        return
    for step in range(first, stop):
        slopes = sweeps.slopes[step + 1]
        _restart_sums(sweeps, step, dx)
        linear.tangent(dx[: slopes.shape[1]], sweeps.stages[step : step + 1], linear.stepping)
        for k in range(len(slopes) - 1):
            add_scaled(dx, dx[parameter_row(sweeps.model, k)], slopes[1 + k])
        _stop(slopes[0], dx)


@routine(allocates=False)
def adjoint(sweeps: Sweeps, g: Vector, first: int, stop: int) -> None:
    linear = sweeps.linear
    if len(sweeps.slopes) == 0:
        linear.adjoint(g, sweeps.stages[first:stop], linear.stepping)
        return
    for step in range(stop - 1, first - 1, -1):
        slopes = sweeps.slopes[step + 1]
        _stop(slopes[0], g)
        for k in range(len(slopes) - 1):
            g[parameter_row(sweeps.model, k)] += dot(slopes[1 + k], g)
        linear.adjoint(g[: slopes.shape[1]], sweeps.stages[step : step + 1], linear.stepping)
        _restart_sums(sweeps, step, g)


@routine(inline=True)
def takes_windows(sweeps: Sweeps) -> bool:
    """Then the three functions for a window stand in for `trace`, `tangent` and `adjoint`."""
    return is_given(sweeps.linear.stepping.propagator) and len(sweeps.slopes) == 0


@routine(allocates=False)
def tangents(sweeps: Sweeps, rows: Matrix, first: int, stop: int) -> None:
    if takes_windows(sweeps):
        _tangents_outside(sweeps, rows, first, stop)
        return
    for i in range(len(rows)):
        tangent(sweeps, rows[i], first, stop)


@routine(allocates=False, apart=True)
def _tangents_outside(sweeps: Sweeps, rows: Matrix, first: int, stop: int) -> None:
    scheme = sweeps.linear.stepping
    scheme.propagator(rows, TANGENT, stop - first, scheme.parameters[:-2], sweeps.stages[first, 0])


@routine(allocates=False, apart=True)
def trace_window(sweeps: Sweeps, x: Vector, start: int, times: Indices, states: Matrix) -> None:
    scheme = sweeps.linear.stepping
    scheme.propagator(states, WINDOW, start, scheme.parameters[:-2], x, times)


@routine(allocates=False, apart=True)
def trace_with_gradient(
    sweeps: Sweeps, x: Vector, start: int, times: Indices, rows: Matrix
) -> None:
    """`rows` is the `pull` of `Propagator.fitted`. It becomes the states, and then the gradient."""
    scheme = sweeps.linear.stepping
    scheme.propagator(rows, WINDOW_GRADIENT, start, scheme.parameters[:-2], x, times)


@routine(allocates=False, apart=True)
def tangent_of_window(sweeps: Sweeps, dx: Vector, start: int, changes: Matrix) -> None:
    sweeps.linear.stepping.propagator(changes, WINDOW_TANGENT, start, dx)


@routine(allocates=False, apart=True)
def adjoint_of_window(sweeps: Sweeps, gradients: Matrix, start: int, g: Vector) -> None:
    sweeps.linear.stepping.propagator(g, WINDOW_ADJOINT, start, gradients)
