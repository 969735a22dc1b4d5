"""The update with a static covariance: x += B H' (H B H' + R)^-1 (y - h(x))."""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.compiler.pulses import pulse
from dacore.kernels.arrays import Indices, Matrix, Vector
from dacore.kernels.correlation import UNCORRELATED, Correlation, correlation_matrix
from dacore.kernels.linalg import add_scaled, add_transposed_times, copy, dot, fill, transposed
from dacore.kernels.roots import Root, as_matrix
from dacore.kernels.solving import solve_shifted
from dacore.methods.record import write_influence
from dacore.methods.variational.solvers import conjugate_step, start_conjugate
from dacore.methods.variational.static_root import static_times, static_transposed_times
from dacore.observing.batch import (
    Batch,
    Observations,
    batch_at,
)
from dacore.observing.operator import (
    Block,
    Operator,
    add_jacobian_adjoint,
    apply_jacobian,
    jacobian_columns,
    linearise_at,
    predicted_rows,
    slopes_for,
)
from dacore.observing.outliers import is_outlier, leave_out

_DENSE_UP_TO = 128  # elements of the state, or observations
_TOLERANCE = 1e-11


class StaticGain(NamedTuple):
    """A small problem keeps its gain for as long as the network stays; a large one iterates."""

    root: Root
    share: float  # of the increment that is applied
    covariance: Matrix  # B; empty for a large problem
    gain: Matrix  # (R^-1/2 H B H' R'^-1/2 + I)^-1 R^-1/2 H B
    network: Indices  # the one that `gain` is for
    misfit: Vector
    correlation: Correlation = UNCORRELATED


def static_gain(
    root: Root, share: float, most_observations: int, correlation: Correlation = UNCORRELATED
) -> StaticGain:
    size = len(root.starts) - 1
    small = max(size, most_observations) <= _DENSE_UP_TO
    lower = as_matrix(root) if small else np.zeros((0, 0))
    gain = np.zeros((most_observations * small, size))
    network = np.full(1, -1)
    covariance = lower @ lower.T
    if small and correlation.lines:
        cells = correlation_matrix(correlation)
        covariance = lower @ np.kron(np.eye(size // len(cells)), cells) @ lower.T
    misfit = np.zeros(most_observations)
    return StaticGain(root, share, covariance, gain, network, misfit, correlation)


@routine
def _compute_gain(static: StaticGain, operator: Operator, batch: Batch, slopes: Matrix) -> None:
    seen = jacobian_columns(operator, batch, slopes, static.covariance, 1.0)
    solve_shifted(jacobian_columns(operator, batch, slopes, transposed(seen), 1.0), seen)
    copy(seen, static.gain)


@routine
def _iterate(
    static: StaticGain, operator: Operator, batch: Batch, slopes: Matrix, x: Vector
) -> None:
    """Solve (I + G'G) v = G' misfit, where G = R^-1/2 H B^1/2, and add B^1/2 v to x."""
    root, S, misfit = static.root, static.correlation, static.misfit[: len(batch.value)]
    work, curvature = np.zeros(len(x)), np.empty(len(x))
    add_jacobian_adjoint(operator, batch, slopes, misfit, work)
    static_transposed_times(root, S, work, curvature)
    solver = start_conjugate(curvature, 0.0, _TOLERANCE)
    for _ in range(20 * len(x)):
        if not solver.squares[0] > solver.squares[1]:
            break
        static_times(root, S, solver.direction, work)
        apply_jacobian(operator, batch, slopes, work, misfit)
        fill(work, 0.0)
        add_jacobian_adjoint(operator, batch, slopes, misfit, work)
        static_transposed_times(root, S, work, curvature)
        conjugate_step(solver, curvature)
    static_times(root, S, solver.solution, work)
    add_scaled(x, static.share if math.isfinite(solver.squares[0]) else math.nan, work)


@routine
def apply_static_gain(static: StaticGain, block: Observations, cycle: int, x: Vector) -> None:
    """Update x in place with the observations of that cycle."""
    batch, network = batch_at(block, cycle), block.network[cycle]
    misfit = static.misfit[: len(batch.value)]
    if len(misfit) == 0 or static.share == 0.0:
        return
    operator, slopes = block.operator, slopes_for(block.operator, batch)
    linearise_at(operator, batch, block.elapsed[cycle], x, slopes, misfit)
    if len(static.covariance) == 0:
        _iterate(static, operator, batch, slopes, x)
        return
    if static.network[0] != network or predicted_rows(operator) > 0:
        _compute_gain(static, operator, batch, slopes)
        static.network[0] = network
    for i in range(len(misfit)):
        misfit[i] *= static.share
    add_transposed_times(x, static.gain[: len(misfit)], misfit)


@routine
def screen_static(
    static: StaticGain, block: Observations, cycle: int, x: Vector, threshold: float
) -> None:
    """H B H' / r is |B^1/2' H' R^-1/2 e_i|^2. It is needed only where r alone does not excuse."""
    batch, operator, count = batch_at(block, cycle), block.operator, block.sizes[cycle]
    slopes, d, variances = slopes_for(operator, batch), np.empty(count), np.zeros(count)
    linearise_at(operator, batch, block.elapsed[cycle], x, slopes, d)
    for i in range(count):
        if is_outlier(d[i], 0.0, threshold):
            unit, pulled, row = np.zeros(count), np.zeros(len(x)), np.empty(len(x))
            unit[i] = 1.0
            add_jacobian_adjoint(operator, batch, slopes, unit, pulled)
            static_transposed_times(static.root, static.correlation, pulled, row)
            variances[i] = dot(row, row)
    for i in range(count - 1, -1, -1):
        if is_outlier(d[i], variances[i], threshold):
            leave_out(block, cycle, i)


@routine(apart=True)
def write_static_influence(
    static: StaticGain, block: Block, cycle: int, x: Vector, out: Matrix
) -> None:
    """Row `cycle` of `out` becomes the diagonal of H K. Nothing is dense in the state."""
    batch, operator, count = batch_at(block, cycle), block.operator, block.sizes[cycle]
    if (
        cycle > 0
        and block.network[cycle] == block.network[cycle - 1]
        and predicted_rows(operator) == 0
    ):
        copy(out[cycle - 1], out[cycle])
        return
    slopes, unit, S = slopes_for(operator, batch), np.empty(count), np.empty((count, count))
    linearise_at(operator, batch, block.elapsed[cycle], x, slopes, unit)
    column, v = np.empty(len(x)), np.empty(len(x))
    for i in range(count):
        pulse(0, 1)
        fill(unit, 0.0)
        fill(column, 0.0)
        unit[i] = 1.0
        add_jacobian_adjoint(operator, batch, slopes, unit, column)
        static_transposed_times(static.root, static.correlation, column, v)
        static_times(static.root, static.correlation, v, column)
        apply_jacobian(operator, batch, slopes, column, S[i])
    if count > 0:
        write_influence(batch, S, out[cycle])
