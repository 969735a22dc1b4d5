"""Steps of conjugate gradients and of L-BFGS. The caller owns the loop and the function."""

from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Indices, Matrix, Vector
from dacore.kernels.linalg import add_scaled, copy, dot, scale

MEMORY = 10  # pairs that L-BFGS keeps


class Conjugate(NamedTuple):
    """Solves (I + A) solution = right side, for a positive semi-definite A."""

    solution: Vector
    residual: Vector
    direction: Vector
    squares: Vector  # of the residual, and of the residual that is small enough


@routine
def start_conjugate(right_side: Vector, absolute: float, relative: float) -> Conjugate:
    size = len(right_side)
    solver = Conjugate(np.zeros(size), np.empty(size), np.empty(size), np.empty(2))
    copy(right_side, solver.residual)
    copy(right_side, solver.direction)
    solver.squares[0] = dot(right_side, right_side)
    solver.squares[1] = max(absolute * absolute, relative * relative * solver.squares[0])
    return solver


@routine(allocates=False)
def conjugate_step(solver: Conjugate, curvature: Vector) -> None:
    """`curvature` is A direction, and is overwritten."""
    add_scaled(curvature, 1.0, solver.direction)
    length = solver.squares[0] / dot(solver.direction, curvature)
    add_scaled(solver.solution, length, solver.direction)
    add_scaled(solver.residual, -length, curvature)
    squares = dot(solver.residual, solver.residual)
    scale(solver.direction, squares / solver.squares[0])
    add_scaled(solver.direction, 1.0, solver.residual)
    solver.squares[0] = squares


class History(NamedTuple):
    """The last few steps s and changes of gradient y, in a ring."""

    s: Matrix
    y: Matrix
    inverse_sy: Vector
    alpha: Vector
    pairs: Indices  # how many there have been


@routine
def start_history(size: int) -> History:
    shape = MEMORY, size
    pairs = np.zeros(1, np.int64)
    return History(np.empty(shape), np.empty(shape), np.empty(MEMORY), np.empty(MEMORY), pairs)


@routine(allocates=False)
def remember(history: History, length: float, direction: Vector, old: Vector, new: Vector) -> None:
    """Add a step and the gradients at its ends, unless the cost curves downwards there."""
    sy = length * (dot(direction, new) - dot(direction, old))
    if sy > 0.0:
        slot = history.pairs[0] % MEMORY
        s, y = history.s[slot], history.y[slot]
        for i in range(len(s)):
            s[i], y[i] = length * direction[i], new[i] - old[i]
        history.inverse_sy[slot] = 1.0 / sy
        history.pairs[0] += 1


@routine(allocates=False)
def descend(history: History, gradient: Vector, direction: Vector) -> None:
    """The two-loop recursion (Nocedal and Wright, algorithm 7.4)."""
    s, y, pairs = history.s, history.y, history.pairs[0]
    for i in range(len(gradient)):
        direction[i] = -gradient[i]
    for pair in range(pairs - 1, max(pairs - MEMORY, 0) - 1, -1):
        k = pair % MEMORY
        history.alpha[k] = history.inverse_sy[k] * dot(s[k], direction)
        add_scaled(direction, -history.alpha[k], y[k])
    if pairs > 0:
        k = (pairs - 1) % MEMORY
        scale(direction, 1.0 / (history.inverse_sy[k] * dot(y[k], y[k])))
    for pair in range(max(pairs - MEMORY, 0), pairs):
        k = pair % MEMORY
        beta = history.inverse_sy[k] * dot(y[k], direction)
        add_scaled(direction, history.alpha[k] - beta, s[k])
