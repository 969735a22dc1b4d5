"""The update with a static covariance: x += B H' (H B H' + R)^-1 (y - H x)."""

from typing import NamedTuple

import numpy as np

from dacore.kernels.arrays import Indices, Matrix, Vector
from dacore.kernels.jit import leaf, routine
from dacore.kernels.linalg import add_scaled, add_transposed_times, copy, fill, transposed
from dacore.kernels.observations import (
    Batch,
    Observations,
    add_observe_adjoint,
    batch_at,
    departures,
    observe,
    observed_columns,
)
from dacore.kernels.roots import Root, as_matrix, root_times, root_transposed_times
from dacore.kernels.solving import solve_shifted
from dacore.methods.parts.minimise import conjugate_step, start_conjugate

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


def static_gain(root: Root, share: float, most_observations: int) -> StaticGain:
    size = len(root.starts) - 1
    small = max(size, most_observations) <= _DENSE_UP_TO
    lower = as_matrix(root) if small else np.zeros((0, 0))
    gain = np.zeros((most_observations * small, size))
    network = np.full(1, -1)
    return StaticGain(root, share, lower @ lower.T, gain, network, np.zeros(most_observations))


@routine
def _compute_gain(static: StaticGain, batch: Batch) -> None:
    seen = observed_columns(batch, static.covariance, 1.0)
    solve_shifted(observed_columns(batch, transposed(seen), 1.0), seen)
    copy(seen, static.gain)


@leaf
def _to_control(root: Root, batch: Batch, misfit: Vector, work: Vector, out: Vector) -> None:
    """out = G' misfit, where G = R^-1/2 H B^1/2"""
    fill(work, 0.0)
    add_observe_adjoint(batch, misfit, work)
    root_transposed_times(root, work, out)


@routine
def _iterate(static: StaticGain, batch: Batch, misfit: Vector, x: Vector) -> None:
    """Solve (I + G'G) v = G' misfit, and add B^1/2 v to x."""
    root, work, curvature = static.root, np.empty(len(x)), np.empty(len(x))
    _to_control(root, batch, misfit, work, curvature)
    solver = start_conjugate(curvature, 0.0, _TOLERANCE)
    for _ in range(20 * len(x)):
        if solver.squares[0] <= solver.squares[1]:
            break
        root_times(root, solver.direction, work)
        observe(batch, work, misfit)
        _to_control(root, batch, misfit, work, curvature)
        conjugate_step(solver, curvature)
    root_times(root, solver.solution, work)
    add_scaled(x, static.share, work)


@routine
def apply_static_gain(static: StaticGain, block: Observations, cycle: int, x: Vector) -> None:
    batch, network = batch_at(block, cycle), block.network[cycle]
    misfit = static.misfit[: len(batch.value)]
    if len(misfit) == 0 or static.share == 0.0:
        return
    departures(batch, x, misfit)
    if len(static.covariance) == 0:
        _iterate(static, batch, misfit, x)
        return
    if static.network[0] != network:
        _compute_gain(static, batch)
        static.network[0] = network
    for i in range(len(misfit)):
        misfit[i] *= static.share
    add_transposed_times(x, static.gain[: len(misfit)], misfit)
