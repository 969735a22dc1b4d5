"""Minimising the 4D-Var cost over one window."""

import math

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Matrix, Vector
from dacore.kernels.linalg import add_scaled, copy, dot, scale
from dacore.kernels.roots import size_of
from dacore.methods.record import Record
from dacore.methods.variational.cost import (
    Cost,
    control_size,
    curvature_along,
    evaluate,
    increment,
    jump,
    screen_window,
    settle_window,
)
from dacore.methods.variational.solvers import (
    conjugate_step,
    descend,
    remember,
    start_conjugate,
    start_history,
)
from dacore.methods.variational.window import Minimiser, note_progress, note_window
from dacore.observing.batch import has_laws

_TRIALS = 40


@routine
def _incremental(cost: Cost, times: int, minimiser: Minimiser, v: Vector) -> tuple[int, bool]:
    """Gauss-Newton (Courtier et al. 1994): solve (I + G'G) dv = -gradient, and relinearise."""
    work, iterations, converged = np.empty(len(v)), 0, True
    for loop in range(minimiser.outer_loops):
        evaluate(cost, times, v, work)
        solver = start_conjugate(work, minimiser.tolerance, 1e-14)
        for inner in range(minimiser.max_iterations):
            share = (loop + inner / minimiser.max_iterations) / minimiser.outer_loops
            note_progress(minimiser, cost.window, times, share)
            if not solver.squares[0] > solver.squares[1]:
                break
            curvature_along(cost, times, solver.direction, work)
            conjugate_step(solver, work)
            iterations += 1
        converged &= solver.squares[0] <= solver.squares[1]
        add_scaled(v, -1.0, solver.solution)
    return iterations, converged


@routine(allocates=False)
def _line_search(
    cost: Cost, times: int, v: Vector, value: float, slope: float, work: Matrix, rounding: float
) -> tuple[float, float]:
    """A step along work[0] that meets the weak Wolfe conditions, and the cost there.

    Leaves the new point and gradient in work[1] and work[2]. The step is zero if none was found.
    """
    direction, trial, gradient = work[0], work[1], work[2]
    short, long, length = 0.0, math.inf, 1.0
    for attempt in range(_TRIALS):
        copy(v, trial)
        add_scaled(trial, length, direction)
        new = evaluate(cost, times, trial, gradient)
        new_slope = dot(gradient, direction)
        lower = new <= value + 1e-4 * length * slope
        level = new <= value * (1.0 + rounding) and new_slope <= -0.5 * slope
        if not ((lower or level) and math.isfinite(new_slope)):
            long = length
            parabola = -0.5 * slope * length / (new - value - slope * length)  # NaN on overflow
            share = 0.5 if short > 0.0 else min(parabola, 0.5) if parabola > 0.1 else 0.1
            length = short + share * (long - short)
        elif new_slope < 0.9 * slope and attempt < _TRIALS // 2:
            short = length
            length = min(4.0 * length, 0.5 * (short + long))
        else:
            return length, new
    return 0.0, value


@routine
def _nonlinear(cost: Cost, times: int, minimiser: Minimiser, v: Vector) -> tuple[int, bool]:
    """L-BFGS. The Hessian is about I or more, so the gradient bounds the distance left."""
    history, gradient, work = start_history(len(v)), np.empty(len(v)), np.empty((3, len(v)))
    direction, value = work[0], evaluate(cost, times, v, gradient)
    for iteration in range(minimiser.max_iterations):
        note_progress(minimiser, cost.window, times, iteration / minimiser.max_iterations)
        steepness = math.sqrt(dot(gradient, gradient))
        if not steepness > minimiser.tolerance:
            return iteration, math.isfinite(steepness)
        descend(history, gradient, direction)
        if history.pairs[0] == 0 and steepness > 1.0:
            scale(direction, 1.0 / steepness)
        length, value = _line_search(
            cost, times, v, value, dot(gradient, direction), work, minimiser.rounding
        )
        if length == 0.0:
            return iteration, False
        remember(history, length, direction, gradient, work[2])
        copy(work[1], v)
        copy(work[2], gradient)
    return minimiser.max_iterations, dot(gradient, gradient) <= minimiser.tolerance**2


@routine
def minimise(cost: Cost, minimiser: Minimiser, record: Record) -> tuple[Vector, Matrix]:
    """The analysis at the control time, and the jump b_t at each observation time."""
    times, size = len(cost.window.times), len(cost.background)
    if has_laws(cost.block):
        settle_window(cost)
    if minimiser.outlier_threshold < math.inf:
        screen_window(cost, minimiser.outlier_threshold)
    v, iterations, converged = np.zeros(control_size(cost, times)), 0, True
    for part in range(1 if minimiser.quasi_static else times, times + 1):  # Pires et al. (1996)
        if minimiser.outer_loops > 0:
            spent, converged = _incremental(cost, part, minimiser, v[: control_size(cost, part)])
        else:
            spent, converged = _nonlinear(cost, part, minimiser, v[: control_size(cost, part)])
        iterations += spent
    note_window(record, iterations, converged)
    start, jumps = np.empty(size), np.empty((times if size_of(cost.noise) > 0 else 0, size))
    increment(cost, v, start)
    add_scaled(start, 1.0, cost.background)
    for j in range(len(jumps)):
        jump(cost, v, j, jumps[j])
    return start, jumps
