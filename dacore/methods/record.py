"""What a method writes down about each cycle of a block."""

from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Indices, Matrix, Stack, Vector
from dacore.kernels.linalg import dot
from dacore.models.dynamics import Dynamics, forecast

WINDOWS, ITERATIONS, UNCONVERGED = range(3)


class Record(NamedTuple):
    """A row per cycle. An array that nobody asked for has no rows."""

    background: Matrix
    analysis: Matrix
    background_variance: Matrix
    analysis_variance: Matrix
    members: Stack
    inflation: Matrix
    trajectory: Matrix  # a row per step; the driver fills those at observation times
    trajectory_starts: Indices  # the row of each cycle's first step; with a lag, earlier rows lead
    minimiser: Indices  # running counts of WINDOWS, ITERATIONS and UNCONVERGED
    predicted: Stack  # with an operator, the mean and variance of h over the prior members
    log_likelihood: Vector  # of the cycle's observations; it starts as NaN
    effective_size: Vector  # of a method that weighs its members; it starts as NaN
    weights: Matrix  # of `members`, if they carry any

    def cut(self, cycles: int) -> "Record":
        by_cycle = set(self._fields) - {"trajectory", "trajectory_starts", "minimiser"}
        return self._replace(**{name: getattr(self, name)[:cycles] for name in by_cycle})

    def of_first(self, size: int) -> "Record":
        """Of the first elements of the state."""
        by_state = *self._fields[: self._fields.index("inflation")], "trajectory"
        parts = {name: np.ascontiguousarray(getattr(self, name)[:, :size]) for name in by_state}
        return self._replace(**parts)


@routine(inline=True)
def keeps_trajectory(record: Record) -> bool:
    return len(record.trajectory) > 0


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
    for step in range(steps):
        forecast(model, x, 1)
        for i in range(len(x)):
            record.trajectory[record.trajectory_starts[cycle] + step, i] = x[i, 0]
