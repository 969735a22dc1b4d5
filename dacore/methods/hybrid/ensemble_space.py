"""Minimising over one window in the space of an ensemble's trajectories.

An ensemble forecast stands in for the tangent-linear model. Z_t holds its anomalies at time t over
sqrt(N - 1), each multiplied by each mode of the taper. With x0 = xb + Z_0 v, a pass solves

    (I + sum Z_t' H' W_t H Z_t) dv = -v + sum Z_t' H' W_t (y_t - h(m_t(x0)))

for W_t = (R + H Q_t H')^-1. Q_t is t Q confined to the range of Z_t, or zero if strong. H is
the Jacobian of h at the forecast from xb, since modulated columns are not members.
"""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Indices, Matrix, Stack, Vector
from dacore.kernels.linalg import (
    add_identity,
    add_scaled,
    add_times,
    copy,
    dot,
    product,
    transposed,
)
from dacore.kernels.roots import Root, root_solve_columns, root_times, size_of
from dacore.kernels.solving import (
    cholesky,
    orthonormalise,
    ridge_factor,
    ridge_solve,
    solve_lower,
    solve_upper,
)
from dacore.methods.ensemble.cycle import Ensemble
from dacore.methods.hybrid.companion import anomalies_of, modulated
from dacore.methods.record import Record
from dacore.methods.variational.window import (
    Minimiser,
    Window,
    column_of,
    note_progress,
    note_window,
)
from dacore.models.dynamics import Dynamics, clip, forecast, set_clock
from dacore.observing.batch import Batch, Observations, batch_at
from dacore.observing.operator import (
    Operator,
    jacobian_columns,
    linearise_at,
    predicted_rows,
    slopes_for,
)
from dacore.observing.outliers import is_outlier, leave_out

_HALVINGS = 12


class Problem(NamedTuple):
    """The observations of all times are stacked. F_t F_t' = I + R^-1/2 H Q_t H' R'^-1/2."""

    background: Vector
    z: Matrix  # Z_0
    g: Matrix  # F^-1 R^-1/2 H Z_t
    starts: Indices  # each time's first row
    factors: Stack  # F_t; empty if strong
    responses: Matrix  # R^-1/2 H Q_t
    window: Window
    block: Observations
    model: Dynamics


@routine
def _modulate(members: Matrix, modes: Matrix) -> Matrix:
    return modulated(anomalies_of(members), modes, 1.0 / math.sqrt(members.shape[1] - 1))


@routine
def _weaken(
    z: Matrix,
    noise: Root,
    time: int,
    operator: Operator,
    batch: Batch,
    slopes: Matrix,
    factor: Matrix,
    response: Matrix,
) -> None:
    """Q_t = t Q^1/2 U U' Q'^1/2, with U an orthonormal basis of Q^-1/2 Z_t. Overwrites z."""
    root_solve_columns(noise, z)
    basis = transposed(z)
    rows = np.empty((orthonormalise(basis), len(z)))
    for k in range(len(rows)):
        root_times(noise, basis[k], rows[k])
    seen = jacobian_columns(operator, batch, slopes, transposed(rows), float(time))
    copy(product(seen, rows), response)
    inner = jacobian_columns(operator, batch, slopes, transposed(response), 1.0)
    add_identity(inner, 1.0)
    cholesky(inner)
    for i in range(len(inner)):
        copy(inner[i], factor[i])


@routine
def linearise(
    ensemble: Ensemble, modes: Matrix, noise: Root, x: Vector, window: Window, block: Observations
) -> Problem:
    times, weak = len(window.times), size_of(noise) > 0
    starts, most = np.zeros(times + 1, np.int64), block.value.shape[1]
    for j in range(times):
        starts[j + 1] = starts[j] + block.sizes[window.first + j]
    members = np.empty(ensemble.members.shape)
    copy(ensemble.members, members)
    z = _modulate(members, modes)
    g, factors = np.empty((starts[-1], z.shape[1])), np.empty((times * weak, most, most))
    responses = np.empty((starts[-1] * weak, len(x)))
    model, operator, background = ensemble.model, block.operator, column_of(x)
    for j in range(times):
        cycle, batch = window.first + j, batch_at(block, window.first + j)
        set_clock(model.stepping, block.elapsed[cycle - 1])
        forecast(model, members, block.steps[cycle])
        z_t, slopes = _modulate(members, modes), slopes_for(operator, batch)
        if predicted_rows(operator) > 0:
            set_clock(model.stepping, block.elapsed[cycle - 1])
            forecast(model, background, block.steps[cycle])
            state, unused = background.reshape(len(x)), np.empty(len(batch.value))
            linearise_at(operator, batch, block.elapsed[cycle], state, slopes, unused)
        seen = jacobian_columns(operator, batch, slopes, z_t, 1.0)
        if weak:
            response = responses[starts[j] : starts[j + 1]]
            _weaken(z_t, noise, window.times[j], operator, batch, slopes, factors[j], response)
            solve_lower(factors[j], seen)
        copy(seen, g[starts[j] :])
    return Problem(x, z, g, starts, factors, responses, window, block, model)


@routine
def _start_of(problem: Problem, v: Vector) -> Vector:
    start = np.empty(len(problem.background))
    copy(problem.background, start)
    add_times(start, 1.0, problem.z, v)
    return start


@routine
def _evaluate(problem: Problem, times: int, v: Vector, d: Vector) -> float:
    """The cost on the nonlinear trajectory. Sets d = F^-1 R^-1/2 (y - H m_t(x0))."""
    x = column_of(_start_of(problem, v))
    clip(problem.model, x)
    block, operator = problem.block, problem.block.operator
    set_clock(problem.model.stepping, problem.window.start)
    for j in range(times):
        cycle, misfit = problem.window.first + j, d[problem.starts[j] : problem.starts[j + 1]]
        forecast(problem.model, x, block.steps[cycle])
        batch, state = batch_at(block, cycle), x.reshape(len(x))
        linearise_at(
            operator, batch, block.elapsed[cycle], state, slopes_for(operator, batch), misfit
        )
        if len(problem.factors) > 0:
            solve_lower(problem.factors[j], misfit.reshape(len(misfit), 1))
    return 0.5 * (dot(v, v) + dot(d, d))


@routine
def screen_problem(problem: Problem, minimiser: Minimiser) -> None:
    """Leave out outliers from the background's trajectory. The problem must be a strong one."""
    starts, d = problem.starts, np.empty(problem.starts[-1])
    _evaluate(problem, len(starts) - 1, np.zeros(problem.z.shape[1]), d)
    for j in range(len(starts) - 1):
        for row in range(starts[j + 1] - 1, starts[j] - 1, -1):
            if is_outlier(d[row], dot(problem.g[row], problem.g[row]), minimiser.outlier_threshold):
                leave_out(problem.block, problem.window.first + j, row - starts[j])


@routine
def _iterate(
    problem: Problem, times: int, minimiser: Minimiser, v: Vector, d: Vector
) -> tuple[int, bool]:
    """Leaves in d what the last pass left unexplained. Without a set number of passes, a step is
    halved until the true cost falls, and the search ends when none does."""
    g, trial, trial_d = problem.g[: len(d)], np.empty(len(v)), np.empty(len(d))
    factor, value = ridge_factor(g), _evaluate(problem, times, v, d)
    passes = minimiser.outer_loops or minimiser.max_iterations
    for done in range(1, passes + 1):
        note_progress(minimiser, problem.window, times, (done - 1) / passes)
        target = column_of(d)
        add_times(target.reshape(len(d)), 1.0, g, v)
        step = ridge_solve(g, factor, target).reshape(len(v))
        add_scaled(step, -1.0, v)
        if done == minimiser.outer_loops:
            add_scaled(v, 1.0, step)
            add_times(d, -1.0, g, step)
            return done, True
        length, size = 1.0, math.sqrt(dot(step, step))
        while True:
            if not minimiser.outer_loops and (
                length * size <= minimiser.tolerance or length < 0.5**_HALVINGS
            ):
                return done, math.isfinite(value)
            copy(v, trial)
            add_scaled(trial, length, step)
            new = _evaluate(problem, times, trial, trial_d)
            if minimiser.outer_loops or new < value:
                break
            length *= 0.5
        copy(trial, v)
        copy(trial_d, d)
        value = new
    return minimiser.max_iterations, False


@routine
def minimise(problem: Problem, minimiser: Minimiser, record: Record) -> tuple[Vector, Matrix]:
    """The analysis at the start, and b_t = Q_t H' W_t (what is unexplained) at each time."""
    times, starts = len(problem.window.times), problem.starts
    v, d, iterations, converged = np.zeros(problem.z.shape[1]), np.empty(starts[-1]), 0, True
    for part in range(1 if minimiser.quasi_static else times, times + 1):
        spent, converged = _iterate(problem, part, minimiser, v, d[: starts[part]])
        iterations += spent
    note_window(record, iterations, converged)
    jumps = np.zeros((len(problem.factors), len(problem.background)))
    for j in range(len(jumps)):
        rest = column_of(d[starts[j] : starts[j + 1]])
        solve_upper(problem.factors[j], rest)
        for i in range(len(rest)):
            add_scaled(jumps[j], rest[i, 0], problem.responses[starts[j] + i])
    return _start_of(problem, v), jumps
