"""What the methods share that fit the start and the parameters to the whole record at once."""

import abc
import math
from typing import ClassVar

import numpy as np

from dacore.compiler.jit import kernel
from dacore.compiler.pulses import pulse
from dacore.kernels.arrays import Array, Indices, Matrix, Random, Vector
from dacore.kernels.linalg import copy
from dacore.methods.assimilator import Passes
from dacore.methods.base import Assimilator, Ranges, RunContext, ValidationContext
from dacore.methods.ensemble.cycle import Ensemble, begin_update, forecast_working, record_cycle
from dacore.methods.ensemble.filter import EnsembleMethod
from dacore.methods.ensemble.ienks import refuse_model_error
from dacore.methods.record import Record
from dacore.models import Model
from dacore.models.dynamics import HIGHEST, LOWEST, Dynamics, clip, forecast, set_clock
from dacore.observing.batch import Observations, batch_at, departures, observed_columns
from dacore.spec.base import Integer
from dacore.spec.layout import Layout

_RUNAWAY = 1e3  # times the size of a usual member
_OF_PRIOR = "background", "background_variance", "predicted"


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


class WholePasses(Passes):
    """A subclass moves `start`. The prior's forecast stays the background, and alone judges
    outliers."""

    def __init__(self, ensemble: Ensemble, setting: RunContext, total: int) -> None:
        self.ensemble, self.setting, self.total = ensemble, setting, total
        self.start, self.memory = setting.ensemble.copy(), dict[str, Array]()
        self.counts = np.zeros(2, np.int64)  # the passes so far, and whether one has overflowed
        self.failed = np.zeros(1, np.int64)
        self.is_launched = ensemble.model.takes_whole_intervals
        self._misfits = np.full(total + 1, np.nan)

    @abc.abstractmethod
    def update(self, block: Observations, y: Matrix, d: Vector, replaced: Array) -> None:
        """From the whitened anomalies of the predictions, and departures from their mean. Members
        that have failed in this pass are `replaced`."""

    @property
    def done(self) -> int:
        return int(self.counts[0])

    @property
    def misfits(self) -> Vector:
        return np.asarray(self._misfits[~np.isnan(self._misfits)])

    def _take_replacements(self) -> None:
        """A program's failed members have got their parameters from the others."""
        members, estimated = self.ensemble.members, self.ensemble.model.estimated
        if not (len(estimated) and self.is_launched):
            return
        own, cells = (
            slice(len(self.ensemble.model.column), None),
            self.ensemble.model.stepping.cells,
        )
        given = self.start[own].clip(*estimated[:, [LOWEST, HIGHEST]].repeat(cells, 0).T[..., None])
        changed = (np.abs(members[own] - given) > 1e-9 * np.abs(given).max(1, keepdims=True)).any(0)
        self.start[own, changed] = members[own, changed]

    def _run(self, block: Observations, record: Record) -> tuple[Matrix, Vector] | None:
        """None on overflow. Once a member has overflowed, each later pass looks out for others."""
        own, model, random = self.ensemble, self.setting.model, self.setting.random
        own = own._replace(outlier_threshold=math.inf) if self.done else own
        y, d = np.empty((block.sizes.sum(), self.start.shape[1])), np.empty(block.sizes.sum())
        count = -1
        if not self.failed or self.counts[1]:
            own.members[:] = model.held(self.start)
            count = _run_through(own, block, record, random, y, d)
        if count < 0 and not (self.is_launched or self.counts[1]):
            self.failed += _replace_failed(own.model, self.start, block)
            own.members[:] = model.held(self.start)
            count = _run_through(own, block, record, random, y, d)
        if count < 0:
            return None
        self._take_replacements()
        if count:
            self._misfits[self.done] = np.mean((d[:count, None] - y[:count]) ** 2)
        return y[:count], d[:count]

    def advance(self, block: Observations, record: Record) -> None:
        before = self.setting.model.held(self.start).copy()
        if (found := self._run(block, record)) is None:
            self.counts[:] = self.total, True  # the last pass then shows where it overflows
            return
        if not self.done:
            self.memory.update({name: getattr(record, name) for name in _OF_PRIOR})
        if len(found[1]):
            self.update(block, *found, (before != self.start).any(axis=0))
        self.counts[0] += 1

    def cycle(self, block: Observations, record: Record) -> int:
        while self.done < self.total:
            self.advance(
                block, record._replace(**{n: getattr(record, n).copy() for n in _OF_PRIOR})
            )
        is_sound = self._run(block, record) is not None and not self.counts[1]
        for name in self.memory.keys() & _OF_PRIOR:
            getattr(record, name)[...] = self.memory[name]
        record.log_likelihood[:] = np.nan  # which is a filter's, cycle by cycle
        return len(block.steps) if is_sound else 0

    def assimilator(self) -> Assimilator:
        state = {"members": self.ensemble.members, "start": self.start, "passes": self.counts}
        return Assimilator(
            state | {"failed_members": self.failed, "misfits": self._misfits},
            self.cycle,
            smoothed_start=self.start,
            failed_members=self.failed,
            memory=self.memory,
            passes=self,
        )


class WholeRecord(EnsembleMethod):
    takes_whole_record: ClassVar[bool] = True

    iterations: Integer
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
