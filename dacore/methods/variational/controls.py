"""Estimated parameters as controls of 4D-Var. Their covariance C passes from window to window.

In a hybrid, C is that of the static share of their error, and the filter carries the rest.
"""

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Matrix, Vector
from dacore.kernels.linalg import copy, fill
from dacore.kernels.solving import cholesky
from dacore.methods.variational.cost import Cost, control_size, curvature_along
from dacore.methods.variational.solvers import conjugate_step, start_conjugate
from dacore.models.dynamics import Dynamics, drift_of, parameter_row

_TOLERANCE = 1e-10


@routine
def with_parameter_columns(flow: Matrix, model: Dynamics, covariance: Matrix) -> Matrix:
    """The columns of Z in `flow`, followed by those of C^1/2."""
    count = len(covariance)
    columns, root = np.zeros((len(flow) + count, flow.shape[1])), np.empty((count, count))
    copy(flow, columns)
    copy(covariance, root)
    cholesky(root)
    for j in range(count):
        for k in range(j, count):
            field = columns[len(flow) + j, parameter_row(model, k) : parameter_row(model, k + 1)]
            fill(field, root[k, j])
    return columns


@routine(allocates=False)
def add_drift(model: Dynamics, x: Matrix, cycles: float, covariance: Matrix) -> None:
    for k in range(len(covariance)):
        covariance[k, k] += cycles * drift_of(model, k, x[parameter_row(model, k), 0]) ** 2


@routine
def _solve(cost: Cost, right_side: Vector) -> Vector:
    """(I + G'G)^-1 right_side"""
    solver, work = start_conjugate(right_side, 0.0, _TOLERANCE), np.empty(len(right_side))
    for _ in range(20 * len(work)):
        if not solver.squares[0] > solver.squares[1]:
            break
        curvature_along(cost, len(cost.window.times), solver.direction, work)
        conjugate_step(solver, work)
    return solver.solution


@routine
def update_covariance(cost: Cost, covariance: Matrix) -> None:
    """C becomes C^1/2 A C^1/2', with A its controls' block of (I + G'G)^-1 at the minimum."""
    size, count = control_size(cost, len(cost.window.times)), len(covariance)
    first, root = control_size(cost, 0) - count, cost.flow[len(cost.flow) - count :]
    for k in range(count):
        z = np.zeros(size)
        for j in range(count):
            z[first + j] = root[j, parameter_row(cost.sweeps.model, k)]
        solved = _solve(cost, z)
        for other in range(k + 1):
            entry = 0.0
            for j in range(count):
                entry += root[j, parameter_row(cost.sweeps.model, other)] * solved[first + j]
            covariance[k, other] = covariance[other, k] = entry


@routine(allocates=False)
def record_variances(model: Dynamics, covariance: Matrix, kept: float, variances: Matrix) -> None:
    """Each parameter's becomes its entry of C, plus the share `kept` of what a filter wrote."""
    for k in range(len(covariance)):
        row = parameter_row(model, k)
        for cycle in range(len(variances)):
            of_filter = kept * variances[cycle, row] if kept > 0.0 else 0.0
            variances[cycle, row] = covariance[k, k] + of_filter
