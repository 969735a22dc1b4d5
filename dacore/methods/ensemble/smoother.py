"""A filter as a fixed-lag smoother (Evensen and van Leeuwen 2000).

The members' states at earlier steps are further rows of the working state, so each analysis
revises them too. Only the present is inflated.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from dacore.compiler.jit import kernel, routine
from dacore.kernels.arrays import Indices, Matrix, Random, Vector
from dacore.kernels.linalg import copy
from dacore.methods.base import Assimilator, RunContext, ValidationContext
from dacore.methods.ensemble.cycle import (
    Ensemble,
    begin_update,
    forecast_working,
    join_members,
    record_cycle,
    update,
    working_rows,
)
from dacore.methods.ensemble.filter import Filter, assimilator_of
from dacore.methods.ensemble.inflation import rotate
from dacore.methods.record import Record
from dacore.models.dynamics import Dynamics, stops_in
from dacore.observing.batch import Observations
from dacore.spec.base import Integer
from dacore.spec.layout import Layout


class Past(NamedTuple):
    """The state at each recent step, one after another. The latest lies at the end."""

    mean: Vector
    anomalies: Matrix
    times: Indices  # the steps of the last `lag` cycles, oldest first


@routine(inline=True)
def push(times: Indices, step: int) -> None:
    for k in range(len(times) - 1):
        times[k] = times[k + 1]
    times[-1] = step


@routine(allocates=False)
def _copy_rows(mean: Vector, x: Matrix, first: int, stop: int, target: Past, at: int) -> int:
    copy(mean[first:stop], target.mean[at:])
    copy(x[first:stop], target.anomalies[at:])
    return at + stop - first


@routine(allocates=False)
def _stops_before(model: Dynamics, times: Indices, last: int) -> int:
    """The earlier states to revise, from the oldest cycle to `last`. Step 0 is none."""
    if not model.takes_whole_intervals:
        return int(last + 1 - max(times[0], 1))
    count = 0
    for time in times:
        if time > 0:
            count += 1
    return count


@routine
def _cycle(
    ensemble: Ensemble, past: Past, block: Observations, cycle: int, record: Record, random: Random
) -> bool:
    now, x_now = forecast_working(ensemble, block, cycle, record, random)
    updates = begin_update(ensemble, block, cycle, now, x_now, record)
    size, rows, room = len(ensemble.members), len(now), len(past.mean)
    earlier = _stops_before(ensemble.model, past.times, block.elapsed[cycle] - block.steps[cycle])
    mean, x = np.empty(rows + earlier * size), np.empty((rows + earlier * size, x_now.shape[1]))
    working = Past(mean, x, past.times)
    _copy_rows(now, x_now, 0, rows, working, 0)
    _copy_rows(past.mean, past.anomalies, room - earlier * size, room, working, rows)
    if updates:
        update(ensemble, block, cycle, mean, x, record, random)
        if ensemble.rotates:
            rotate(x, random)
        join_members(ensemble, mean, x)
    if not record_cycle(ensemble, mean[:rows], x[:rows], record, cycle):
        return False
    if block.steps[cycle] > 0:
        first = room - (earlier + stops_in(ensemble.model, block.steps[cycle])) * size
        at = _copy_rows(mean, x, rows, len(mean), past, first)
        at = _copy_rows(mean, x, working_rows(ensemble, block).earlier.start, rows, past, at)
        _copy_rows(mean, x, 0, size, past, at)
        copy(past.mean[first:], record.trajectory[record.trajectory_starts[cycle] - earlier :])
    push(past.times, block.elapsed[cycle])
    return True


@kernel
def _assimilate(
    ensemble: Ensemble, past: Past, block: Observations, record: Record, random: Random
) -> int:
    for cycle in range(len(block.steps)):
        if not _cycle(ensemble, past, block, cycle, record, random):
            return cycle
    return len(block.steps)


class Smoother(Filter):
    smooths: ClassVar[bool] = True

    lag: Integer | None = Field(
        None,
        ge=1,
        description="Each update reaches back to the observation time this many cycles earlier. "
        "Default: only the steps since the last one.",
    )

    @property
    def lag_length(self) -> int:
        return self.lag or 0

    def complete(self, situation: ValidationContext) -> None:
        if situation.model.takes_whole_intervals:  # which have no steps inside them to revise
            self.lag = self.lag or 1
        super().complete(situation)

    def shaping_keys(self) -> dict[str, Any]:
        return super().shaping_keys() | {"lag": self.lag}

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        past = 5 * self.lag_length * (interval * layout.size + 1) * (self.ensemble_size + 2)
        return super().workspace(layout, observed, window, interval) + past

    def start(self, setting: RunContext) -> Assimilator:
        if not self.lag:
            return super().start(setting)
        ensemble = self.ensemble(setting)
        stops = 1 if ensemble.model.takes_whole_intervals else setting.window_steps
        rows = (self.lag * stops + 1) * len(setting.mean)
        past = Past(
            np.zeros(rows), np.zeros((rows, self.ensemble_size)), np.zeros(self.lag, np.int64)
        )
        return assimilator_of(
            ensemble,
            lambda block, record: _assimilate(ensemble, past, block, record, setting.random),
            {"past_mean": past.mean, "past_anomalies": past.anomalies, "past_times": past.times},
            past_steps=past.times,
            histories=("past_mean", "past_anomalies"),
        )
