"""The cycle that all ensemble methods share: forecast, inflate, analyse, relax, rotate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.jit import kernel, leaf, routine
from dacore.kernels.linalg import copy, is_finite, scale, sum_of
from dacore.kernels.observations import Batch, Observations, batch_at
from dacore.methods.parts.gain import StaticGain, apply_static_gain
from dacore.methods.parts.inflation import Factors, adapt, relax, rotate
from dacore.methods.parts.localization import Taper
from dacore.methods.parts.record import Record, keeps_trajectory, write_variance
from dacore.models.dynamics import Dynamics, clip, simulate

# analyse(mean, X, batch, taper, random) updates the mean and the anomalies X, (row, member), in
# place. Rows past the state hold earlier states, which is all that it takes to make a smoother.
Analyse = Callable[[Vector, Matrix, Batch, Taper, Random], None]


class Ensemble(NamedTuple):
    members: Matrix  # (state, member)
    model: Dynamics
    analyse: Analyse
    taper: Taper
    inflation: Factors
    rotates: bool
    smooths: bool
    prior_mean: Vector  # what the last update started from
    prior: Matrix


@leaf
def split(members: Matrix, mean: Vector, anomalies: Matrix) -> None:
    for i in range(len(members)):
        centre = mean[i] = sum_of(members[i]) / members.shape[1]
        for j in range(members.shape[1]):
            anomalies[i, j] = members[i, j] - centre


@leaf
def _join(ensemble: Ensemble, mean: Vector, anomalies: Matrix) -> None:
    """Also corrects `mean` for any members that were clipped."""
    members = ensemble.members
    for i in range(len(members)):
        for j in range(members.shape[1]):
            members[i, j] = mean[i] + anomalies[i, j]
    if len(ensemble.model.non_negative) > 0:
        clip(ensemble.model, members)
        split(members, mean, anomalies)


@routine
def recentre(ensemble: Ensemble, centre: Vector) -> None:
    mean, anomalies = np.empty(len(centre)), np.empty(ensemble.members.shape)
    split(ensemble.members, mean, anomalies)
    copy(centre, mean)
    _join(ensemble, mean, anomalies)


@routine
def _update(ensemble: Ensemble, mean: Vector, x: Matrix, batch: Batch, random: Random) -> None:
    size, inflation = len(ensemble.members), ensemble.inflation
    if inflation.prior != 1.0:
        scale(x, inflation.prior)
    if len(inflation.adaptive) > 0:
        adapt(inflation.adaptive, ensemble.taper, batch, mean, x)
    copy(x[:size], ensemble.prior)
    ensemble.analyse(mean, x, batch, ensemble.taper, random)
    relax(inflation, x[:size], ensemble.prior)
    if ensemble.rotates:
        rotate(x[:size], random)


@routine
def _forecast(
    ensemble: Ensemble, steps: int, record: Record, cycle: int, random: Random
) -> tuple[Vector, Matrix]:
    """The mean and anomalies at the new time, followed for a smoother by those of each step."""
    members, size = ensemble.members, len(ensemble.members)
    between = max(steps - 1, 0) if keeps_trajectory(record) else 0
    rows = size * (1 + between * ensemble.smooths)
    mean, x = np.empty(rows), np.empty((rows, members.shape[1]))
    for step in range(between):
        simulate(ensemble.model, members, 1, random)
        at = size * (1 + step) * ensemble.smooths
        split(members, mean[at:], x[at:])
        copy(mean[at : at + size], record.trajectory[record.trajectory_starts[cycle] + step])
    simulate(ensemble.model, members, steps - between, random)
    split(members, mean, x)
    return mean, x


@routine
def filter_cycle(
    ensemble: Ensemble,
    static: StaticGain | None,
    block: Observations,
    cycle: int,
    record: Record,
    random: Random,
) -> bool:
    """Forecast to `cycle`, and assimilate there. False on overflow."""
    size, batch = len(ensemble.members), batch_at(block, cycle)
    mean, x = _forecast(ensemble, block.steps[cycle], record, cycle, random)
    copy(mean[:size], ensemble.prior_mean)
    if len(batch.value) == 0 or not is_finite(x):
        copy(x[:size], ensemble.prior)
    else:
        _update(ensemble, mean, x, batch, random)
        if static is not None:
            apply_static_gain(static, block, cycle, mean[:size])
        _join(ensemble, mean, x)
    if len(mean) > size:
        copy(mean[size:], record.trajectory[record.trajectory_starts[cycle] :])
    copy(ensemble.prior_mean, record.background[cycle])
    copy(mean[:size], record.analysis[cycle])
    write_variance(ensemble.prior, record.background_variance[cycle])
    write_variance(x, record.analysis_variance[cycle])
    if len(record.members) > 0:
        copy(ensemble.members, record.members[cycle])
    if len(record.inflation) > 0:
        copy(ensemble.inflation.adaptive, record.inflation[cycle])
    return is_finite(ensemble.members) and is_finite(ensemble.prior_mean)


@kernel
def filter_block(
    ensemble: Ensemble,
    static: StaticGain | None,
    block: Observations,
    record: Record,
    random: Random,
) -> int:
    for cycle in range(len(block.steps)):
        if not filter_cycle(ensemble, static, block, cycle, record, random):
            return cycle
    return len(block.steps)
