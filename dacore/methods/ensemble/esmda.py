"""The ensemble smoother with multiple data assimilation (Emerick and Reynolds 2013).

The members' initial states and parameters meet the whole record n times, with the errors n R:

    X += X Y' (Y Y' + n (N - 1) I)^-1 (D + sqrt(n) E)

Y holds the anomalies of the whitened predictions, D each member's whitened departures, and E
centred standard normal draws.
"""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dacore.compiler.jit import kernel
from dacore.compiler.pulses import pulse
from dacore.kernels.algebra import dense, inverse_times
from dacore.kernels.arrays import Array, Indices, Matrix, Random, Vector
from dacore.kernels.linalg import copy
from dacore.methods.base import Assimilator, Ranges, RunContext, ValidationContext
from dacore.methods.ensemble.cycle import Ensemble, begin_update, forecast_working, record_cycle
from dacore.methods.ensemble.filter import EnsembleMethod
from dacore.methods.ensemble.ienks import refuse_model_error
from dacore.methods.record import Record
from dacore.models import Model
from dacore.models.dynamics import Dynamics, clip, forecast, set_clock
from dacore.observing.batch import Observations, batch_at, departures, observed_columns
from dacore.spec.base import Integer
from dacore.spec.layout import Layout
from dacore.waits import part

_RUNAWAY = 1e3  # times the size of a usual member


@kernel
def _run_through(
    ensemble: Ensemble, block: Observations, record: Record, random: Random, y: Matrix, d: Vector
) -> int:
    """Forecast over the record. Returns how many rows of y and d it fills, or -1 on overflow."""
    clip(ensemble.model, ensemble.members)
    count = 0
    for cycle in range(len(block.steps)):
        pulse(cycle, len(block.steps))
        mean, x = forecast_working(ensemble, block, cycle, record, random)
        if begin_update(ensemble, block, cycle, mean, x, record):
            copy(observed_columns(batch_at(block, cycle), x, 1.0), y[count:])
            departures(batch_at(block, cycle), mean, d[count:])
            count += block.sizes[cycle]
        if not record_cycle(ensemble, mean, x, record, cycle):
            return -1
    return count


@kernel
def _increments(x: Matrix, y: Matrix, misfits: Matrix, passes: int) -> Matrix:
    """Solved in the smaller of observation and ensemble space."""
    norm = 1.0 / math.sqrt(passes * (x.shape[1] - 1))
    Y, D = norm * dense(y), norm * dense(misfits)
    Yt = Y.T
    if len(y) < x.shape[1]:
        return (x @ Yt @ inverse_times(Y @ Yt, D)).array  # type: ignore[no-any-return]
    return (x @ inverse_times(Yt @ Y, Yt @ D)).array  # type: ignore[no-any-return]


@kernel
def _largest_values(model: Dynamics, x: Matrix, intervals: Indices, out: Vector) -> None:
    """That each member reaches. They are infinite after an overflow."""
    clip(model, x)
    set_clock(model.stepping, 0)
    for steps in intervals:
        forecast(model, x, steps)
        for i in range(len(x)):
            for member in range(len(out)):
                size = abs(x[i, member])
                out[member] = max(out[member], size if size == size else math.inf)


def _replace_failed(model: Dynamics, start: Matrix, block: Observations) -> int:
    """By copies of the others. Some are finite, but on their way. Returns how many were replaced,
    which is none if most have failed."""
    largest = np.zeros(start.shape[1])
    _largest_values(model, start.copy(), block.steps, largest)
    is_sound = largest <= _RUNAWAY * np.median(largest)
    if not np.isfinite(largest[is_sound]).all():
        return 0
    failed = np.flatnonzero(~is_sound)
    start[:, failed] = start[:, np.flatnonzero(is_sound)[: len(failed)]]
    return len(failed)


def _centred(rows: Matrix) -> Matrix:
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))


class ESMDA(EnsembleMethod):
    """Ensemble smoother with multiple data assimilation: fits the start and parameters at once."""

    takes_whole_record: ClassVar[bool] = True

    name: Literal["esmda"] = "esmda"
    iterations: Integer = Field(4, ge=1, le=1000, description="Times that the record is used.")
    _cycles: int = 1

    @property
    def window_length(self) -> int:
        return self._cycles

    def complete(self, situation: ValidationContext) -> None:
        self._cycles = situation.cycles
        refuse_model_error(self.name, situation)
        super().complete(situation)

    def forecasts(self, intervals: int) -> int:
        return (self.iterations + 1) * super().forecasts(intervals)

    def tuning_ranges(self, model: Model) -> Ranges:
        return {"iterations": (1, 12)}

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        return super().workspace(layout, 2 * window * observed, window, interval)

    def start(self, setting: RunContext) -> Assimilator:
        ensemble, start, random = self.ensemble(setting), setting.ensemble.copy(), setting.random
        failed = np.zeros(1, np.int64)

        def run_through(own: Ensemble, block: Observations, record: Record, *out: Array) -> int:
            """Once a member has overflowed, each later pass looks out for others."""
            if not failed:
                count = _run_through(own, block, record, random, *out)
                if count >= 0 or setting.model.takes_whole_intervals:
                    return count
            failed[0] += _replace_failed(own.model, start, block)
            own.members[:] = setting.model.held(start)
            return _run_through(own, block, record, random, *out)

        def assimilate(block: Observations, record: Record) -> int:
            y, d = np.empty((block.sizes.sum(), self.ensemble_size)), np.empty(block.sizes.sum())
            passes = self.iterations + 1
            with part(0, 1 / passes):
                count = run_through(ensemble, block, record, y, d)
            # The prior's forecast stays the background, and alone judges outliers.
            of_prior = "background", "background_variance", "predicted"
            later = record._replace(**{name: getattr(record, name).copy() for name in of_prior})
            unscreened = ensemble._replace(outlier_threshold=math.inf)
            for done in range(1, passes):
                if count <= 0:
                    break
                errors = _centred(random.standard_normal(y[:count].shape))
                misfits = d[:count, None] - y[:count] + math.sqrt(self.iterations) * errors
                start[:] += _increments(_centred(start), y[:count], misfits, self.iterations)
                ensemble.members[:] = setting.model.held(start)
                with part(done / passes, (done + 1) / passes):
                    count = run_through(unscreened, block, later, y, d)
            record.log_likelihood[:] = np.nan  # which is a filter's, cycle by cycle
            return 0 if count < 0 else len(block.steps)

        return Assimilator(
            {"members": ensemble.members, "start": start, "failed_members": failed},
            assimilate,
            smoothed_start=start,
            failed_members=failed,
        )
