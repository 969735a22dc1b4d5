"""Minimising over one window in the space of an ensemble's trajectories.

An ensemble forecast stands in for the tangent-linear model. Z_t holds its anomalies at time t over
sqrt(N - 1), each multiplied by each mode of the taper. With x0 = xb + Z_0 v, a pass solves

    (I + sum Z_t' H' W_t H Z_t) dv = -v + sum Z_t' H' W_t (y_t - H m_t(x0))

for W_t = (R + H Q_t H')^-1. Q_t is t Q confined to the range of Z_t, or zero if strong.
"""

import math
from typing import NamedTuple

import numpy as np

from dacore.kernels.arrays import Indices, Matrix, Stack, Vector
from dacore.kernels.jit import routine
from dacore.kernels.linalg import (
    add_identity,
    add_scaled,
    add_times,
    copy,
    dot,
    product,
    transposed,
)
from dacore.kernels.observations import Batch, Observations, batch_at, departures, observed_columns
from dacore.kernels.roots import Root, root_solve_columns, root_times, size_of
from dacore.kernels.solving import (
    cholesky,
    orthonormalise,
    ridge_factor,
    ridge_solve,
    solve_lower,
    solve_upper,
)
from dacore.methods.parts.companion import anomalies_of
from dacore.methods.parts.ensemble import Ensemble
from dacore.methods.parts.record import Record
from dacore.methods.parts.window import (
    Search,
    Window,
    column_of,
    note_window,
)
from dacore.models.dynamics import Dynamics, clip, forecast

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
    x, norm = anomalies_of(members), 1.0 / math.sqrt(members.shape[1] - 1)
    z = np.empty((len(x), x.shape[1] * len(modes)))
    for i in range(len(x)):
        for mode in range(len(modes)):
            for member in range(x.shape[1]):
                z[i, mode * x.shape[1] + member] = norm * modes[mode, i] * x[i, member]
    return z


@routine
def _weaken(
    z: Matrix, noise: Root, time: int, batch: Batch, factor: Matrix, response: Matrix
) -> None:
    """Q_t = t Q^1/2 U U' Q'^1/2, with U an orthonormal basis of Q^-1/2 Z_t. Overwrites z."""
    root_solve_columns(noise, z)
    basis = transposed(z)
    rows = np.empty((orthonormalise(basis), len(z)))
    for k in range(len(rows)):
        root_times(noise, basis[k], rows[k])
    copy(product(observed_columns(batch, transposed(rows), float(time)), rows), response)
    inner = observed_columns(batch, transposed(response), 1.0)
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
    for j in range(times):
        forecast(ensemble.model, members, block.steps[window.first + j])
        batch, z_t = batch_at(block, window.first + j), _modulate(members, modes)
        seen = observed_columns(batch, z_t, 1.0)
        if weak:
            response = responses[starts[j] : starts[j + 1]]
            _weaken(z_t, noise, window.times[j], batch, factors[j], response)
            solve_lower(factors[j], seen)
        copy(seen, g[starts[j] :])
    return Problem(x, z, g, starts, factors, responses, window, block, ensemble.model)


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
    for j in range(times):
        cycle, misfit = problem.window.first + j, d[problem.starts[j] : problem.starts[j + 1]]
        forecast(problem.model, x, problem.block.steps[cycle])
        departures(batch_at(problem.block, cycle), x.reshape(len(x)), misfit)
        if len(problem.factors) > 0:
            solve_lower(problem.factors[j], misfit.reshape(len(misfit), 1))
    return 0.5 * (dot(v, v) + dot(d, d))


@routine
def _iterate(
    problem: Problem, times: int, search: Search, v: Vector, d: Vector
) -> tuple[int, bool]:
    """Leaves in d what the last pass left unexplained. Without a set number of passes, a step is
    halved until the true cost falls, and the search ends when none does."""
    g, trial, trial_d = problem.g[: len(d)], np.empty(len(v)), np.empty(len(d))
    factor, value = ridge_factor(g), _evaluate(problem, times, v, d)
    for done in range(1, (search.outer_loops or search.max_iterations) + 1):
        target = column_of(d)
        add_times(target.reshape(len(d)), 1.0, g, v)
        step = ridge_solve(g, factor, target).reshape(len(v))
        add_scaled(step, -1.0, v)
        if done == search.outer_loops:
            add_scaled(v, 1.0, step)
            add_times(d, -1.0, g, step)
            return done, True
        length, size = 1.0, math.sqrt(dot(step, step))
        while True:
            if not search.outer_loops and (
                length * size <= search.tolerance or length < 0.5**_HALVINGS
            ):
                return done, math.isfinite(value)
            copy(v, trial)
            add_scaled(trial, length, step)
            new = _evaluate(problem, times, trial, trial_d)
            if search.outer_loops or new < value:
                break
            length *= 0.5
        copy(trial, v)
        copy(trial_d, d)
        value = new
    return search.max_iterations, False


@routine
def minimise(problem: Problem, search: Search, record: Record) -> tuple[Vector, Matrix]:
    """The analysis at the start, and b_t = Q_t H' W_t (what is unexplained) at each time."""
    times, starts = len(problem.window.times), problem.starts
    v, d, iterations, converged = np.zeros(problem.z.shape[1]), np.empty(starts[-1]), 0, True
    for part in range(1 if search.quasi_static else times, times + 1):
        spent, converged = _iterate(problem, part, search, v, d[: starts[part]])
        iterations += spent
    note_window(record, iterations, converged)
    jumps = np.zeros((len(problem.factors), len(problem.background)))
    for j in range(len(jumps)):
        rest = column_of(d[starts[j] : starts[j + 1]])
        solve_upper(problem.factors[j], rest)
        for i in range(len(rest)):
            add_scaled(jumps[j], rest[i, 0], problem.responses[starts[j] + i])
    return _start_of(problem, v), jumps
