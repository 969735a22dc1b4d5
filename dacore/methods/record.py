"""What a method writes down about each cycle of a block."""

from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.algebra import identity
from dacore.kernels.arrays import Array, Indices, Matrix, Stack, Vector, unknown
from dacore.kernels.linalg import dot
from dacore.kernels.roots import root_solve_columns, row_of
from dacore.kernels.solving import solve_shifted
from dacore.models.dynamics import Dynamics, forecast, stops_in
from dacore.observing.batch import Batch, is_correlated

WINDOWS, ITERATIONS, UNCONVERGED = range(3)


class Outputs(NamedTuple):
    """What a method writes beside its background and analysis."""

    variance: bool = False  # of both, for every element
    parameter_variance: bool = False  # of the analysis, for the estimated parameters at least
    effective_size: bool = False
    weights: bool = False
    minimiser: bool = False
    inflation_factors: int = 0


class Record(NamedTuple):
    """Where a method writes its results: a row per cycle. An array that is not kept has no rows."""

    background: Matrix
    analysis: Matrix
    background_variance: Matrix
    analysis_variance: Matrix
    members: Stack
    inflation: Matrix
    trajectory: Matrix  # a row per step (see `stops_in`); the driver fills observation times
    trajectory_starts: Indices  # the row of each cycle's first step; with a lag, earlier rows lead
    minimiser: Indices  # counts of WINDOWS, ITERATIONS and UNCONVERGED
    predicted: Stack  # with an operator, the mean and variance of h over the prior members
    log_likelihood: Vector  # of the cycle's observations; it starts as NaN
    effective_size: Vector  # of a method that weighs its members; it starts as NaN
    weights: Matrix  # of `members`, if they carry any
    # For the diagnostics of the gain. In both, a cycle's first number starts as NaN.
    updated: Stack = np.empty((0, 0, 0))  # the members after the Kalman update, before inflation
    influence: Matrix = np.empty((0, 0))  # without an ensemble, each observation's (H K)_ii

    @classmethod
    def blank(
        cls,
        outputs: Outputs,
        steps: Indices,
        size: int,
        *,
        predicted: int,
        members: int,
        revised_steps: int | None,
        updated: int = 0,
        influence: int = 0,
    ) -> "Record":
        """For the cycles at the trajectory's steps[1:], with `predicted` rows of an operator.

        It keeps that many `members`, and the trajectory unless `revised_steps` is None. It
        keeps that many members as `updated`, and the `influence` of that many observations.
        """
        cycles, lead = len(steps) - 1, revised_steps or 0

        def rows(is_kept: object, *shape: int) -> Array:
            return np.empty((cycles if is_kept else 0, *shape))

        def estimates() -> Matrix:
            # An operator is applied only where a method has written.
            return unknown(cycles, size) if predicted else rows(True, size)

        path = 0 if revised_steps is None else lead + steps[-1] - steps[0]
        members_updated = rows(updated, size, updated)
        members_updated[:, :1, :1] = np.nan
        return cls(
            background=estimates(),
            analysis=estimates(),
            background_variance=rows(outputs.variance, size),
            analysis_variance=rows(outputs.variance or outputs.parameter_variance, size),
            members=rows(members, size, members),
            inflation=rows(outputs.inflation_factors, outputs.inflation_factors),
            trajectory=unknown(path, size),
            trajectory_starts=steps[:-1] + (lead - steps[0]),
            minimiser=np.zeros(3, np.int64),
            predicted=np.zeros((cycles, 2, predicted)),
            log_likelihood=unknown(cycles),
            effective_size=unknown(cycles if outputs.effective_size else 0),
            weights=rows(members and outputs.weights, members),
            updated=members_updated,
            influence=unknown(cycles if influence else 0, influence),
        )

    def cut(self, cycles: int) -> "Record":
        """Of the first cycles."""
        by_cycle = set(self._fields) - {"trajectory", "trajectory_starts", "minimiser"}
        return self._replace(**{name: getattr(self, name)[:cycles] for name in by_cycle})

    def of_first(self, size: int) -> "Record":
        """Of the first elements of the state."""
        by_state = *self._fields[: self._fields.index("inflation")], "trajectory"
        parts = {name: np.ascontiguousarray(getattr(self, name)[:, :size]) for name in by_state}
        return self._replace(**parts)


@routine(inline=True)
def keeps_members(record: Record) -> bool:
    return len(record.members) > 0


@routine(inline=True)
def keeps_inflation(record: Record) -> bool:
    return len(record.inflation) > 0


@routine(inline=True)
def keeps_effective_size(record: Record) -> bool:
    return len(record.effective_size) > 0


@routine(inline=True)
def keeps_trajectory(record: Record) -> bool:
    return len(record.trajectory) > 0


@routine(inline=True)
def keeps_updated(record: Record) -> bool:
    return len(record.updated) > 0


@routine(inline=True)
def keeps_influence(record: Record) -> bool:
    return len(record.influence) > 0


@routine(apart=True)
def write_influence(batch: Batch, S: Matrix, out: Vector) -> None:
    """The diagonal of H K = I - L (I + S)^-1 L^-1, for S = R^-1/2 H P H' R^-1/2'.

    L L' is the errors' correlation. Their deviations cancel on the diagonal.
    """
    M, L = identity(len(S)).array, batch.correlation
    if is_correlated(batch):
        root_solve_columns(L, M)
    solve_shifted(S.copy(), M)
    for i in range(len(M)):
        out[i] = 1.0 if is_correlated(batch) else 1.0 - M[i, i]
        if is_correlated(batch):
            first, row = row_of(L, i)
            for k, entry in enumerate(row):
                out[i] -= entry * M[first + k, i]


@routine(allocates=False)
def write_variance(anomalies: Matrix, out: Vector) -> None:
    for i in range(len(out)):
        out[i] = dot(anomalies[i], anomalies[i]) / (anomalies.shape[1] - 1)


@routine(allocates=False)
def forecast_recorded(model: Dynamics, x: Matrix, steps: int, record: Record, cycle: int) -> None:
    """Advance one state, as a column, to the time of `cycle`."""
    if not keeps_trajectory(record):
        forecast(model, x, steps)
        return
    stops = stops_in(model, steps)
    for step in range(stops):
        forecast(model, x, steps // stops)
        for i in range(len(x)):
            record.trajectory[record.trajectory_starts[cycle] + step, i] = x[i, 0]
