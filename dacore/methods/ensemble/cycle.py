"""The cycle that all ensemble methods share. With X the anomalies, (row, member):

    forecast    E <- m(E) + noise                       `forecast_working`
    prior       mean, X of E;  X <- prior factor * X    `begin_update`
    analysis    mean, X <- analyse(mean, X, y)          `update`
    posterior   X <- factor * relaxed X;  X <- X Q      `update`, `rotate`
    members     E <- mean + X, within the bounds        `join_members`

`filter_cycle` is all of it. `methods.working` says which rows hold what.
"""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import kernel, routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.linalg import copy, fill, is_finite, scale, shift, sum_of
from dacore.methods.ensemble.analysis import (
    NO_ANALYSIS,
    NOT_CONFIGURED,
    Analysis,
    AnalysisContext,
    Configured,
    run_analysis,
)
from dacore.methods.ensemble.inflation import (
    PRIOR,
    InflationFactors,
    adapt,
    relax,
    rotate,
    scale_variables,
)
from dacore.methods.ensemble.innovations import (
    Innovations,
    innovations_of,
    is_tall,
    likelihood_of,
    screen,
    triangular_update,
)
from dacore.methods.ensemble.parameters import average_local_updates, drift
from dacore.methods.record import (
    Record,
    keeps_effective_size,
    keeps_inflation,
    keeps_members,
    keeps_trajectory,
    keeps_updated,
    write_variance,
)
from dacore.methods.working import Rows, rows_of
from dacore.models.dynamics import Dynamics, clip, set_clock, simulate, stops_in
from dacore.observing.batch import Batch, Observations, batch_at, has_laws, laws_at
from dacore.observing.operator import Block, predict_members, predicted_rows
from dacore.observing.settling import likelihood_correction, settle_for_ensemble
from dacore.observing.tapers import Taper, is_localised


class Ensemble(NamedTuple):
    members: Matrix  # (state, member)
    model: Dynamics
    analyse: Analysis
    taper: Taper
    inflation: InflationFactors
    rotates: bool
    smooths: bool
    prior_mean: Vector  # what the last update started from
    prior: Matrix  # its anomalies; no rows if nothing needs them
    outlier_threshold: float = math.inf
    configured: Configured = NOT_CONFIGURED
    # Where `analyse` leaves another covariance than (I - K H) P, diagnostics of the gain take that
    # of `square_root`.
    square_root: Analysis = NO_ANALYSIS
    has_square_root: bool = False


@routine(allocates=False, apart=True)
def split(members: Matrix, mean: Vector, anomalies: Matrix) -> None:
    for i in range(len(members)):
        centre = mean[i] = sum_of(members[i]) / members.shape[1]
        shift(members[i], -centre, anomalies[i])


@routine(allocates=False)
def join_members(ensemble: Ensemble, mean: Vector, anomalies: Matrix) -> None:
    """Also corrects `mean` for any members that were clipped."""
    members = ensemble.members
    for i in range(len(members)):
        shift(anomalies[i], mean[i], members[i])
    if len(ensemble.model.bounds) + len(ensemble.model.estimated) > 0:
        clip(ensemble.model, members)
        split(members, mean, anomalies)


@routine
def recentre(ensemble: Ensemble, centre: Vector) -> None:
    mean, anomalies = empty(len(centre)), empty(ensemble.members.shape)
    split(ensemble.members, mean, anomalies)
    copy(centre, mean)
    join_members(ensemble, mean, anomalies)


@routine(inline=True)
def working_rows(ensemble: Ensemble, block: Observations) -> Rows:
    return rows_of(ensemble.model, block.operator, len(ensemble.members))


@routine
def forecast_working(
    ensemble: Ensemble, block: Observations, cycle: int, record: Record, random: Random
) -> tuple[Vector, Matrix]:
    """The working state's mean and anomalies at the new time."""
    members, size, steps = ensemble.members, len(ensemble.members), block.steps[cycle]
    rows, between = working_rows(ensemble, block), 0
    if keeps_trajectory(record):
        between = max(stops_in(ensemble.model, steps) - 1, 0)
    count = rows.earlier.start + (size * between if ensemble.smooths else 0)
    mean, X = empty(count), empty((count, members.shape[1]))
    fill(mean[rows.predicted], 0.0)
    fill(X[rows.predicted], 0.0)
    set_clock(ensemble.model.stepping, block.elapsed[cycle] - steps)
    if steps > 0 and len(ensemble.model.estimated) > 0:
        drift(ensemble.model, members, random)
    for step in range(between):
        simulate(ensemble.model, members, 1, random)
        at = rows.earlier.start + size * step if ensemble.smooths else 0
        split(members, mean[at:], X[at:])
        copy(mean[at : at + size], record.trajectory[record.trajectory_starts[cycle] + step])
    simulate(ensemble.model, members, steps - between, random)
    split(members, mean, X)
    return mean, X


@routine(apart=True)
def _predict(
    ensemble: Ensemble, block: Block, cycle: int, mean: Vector, X: Matrix, record: Record
) -> None:
    predict_members(block.operator, batch_at(block, cycle), block.elapsed[cycle], mean, X)
    rows = working_rows(ensemble, block)
    copy(mean[rows.predicted], record.predicted[cycle, 0])
    write_variance(X[rows.predicted], record.predicted[cycle, 1])


@routine(apart=True)
def _adapt(
    ensemble: Ensemble, block: Block, cycle: int, mean: Vector, X: Matrix, record: Record
) -> None:
    adapt(ensemble.inflation.adaptive, ensemble.taper, batch_at(block, cycle), mean, X)
    if predicted_rows(block.operator) > 0:
        _predict(ensemble, block, cycle, mean, X, record)
    if has_laws(block):
        settle_for_ensemble(block, cycle, mean, X)


@routine
def _prepare(
    ensemble: Ensemble, block: Observations, cycle: int, mean: Vector, X: Matrix, record: Record
) -> bool:
    """Inflate, predict the observations, and leave out outliers. False if none is left."""
    if ensemble.inflation.prior != 1.0:
        scale(X, ensemble.inflation.prior)
    if ensemble.inflation.by_variable.size > 0:
        rows, factors = working_rows(ensemble, block), ensemble.inflation.by_variable[PRIOR]
        scale_variables(X[rows.state], factors, rows.state.stop)
        scale_variables(X[rows.earlier], factors, rows.state.stop)
    if predicted_rows(block.operator) > 0:
        _predict(ensemble, block, cycle, mean, X, record)
    if has_laws(block):
        settle_for_ensemble(block, cycle, mean, X)
    if ensemble.outlier_threshold < math.inf:
        screen(block, cycle, mean, X, ensemble.outlier_threshold)
    if block.sizes[cycle] == 0:
        split(ensemble.members, mean, X)
        return False
    if len(ensemble.inflation.adaptive) > 0:
        _adapt(ensemble, block, cycle, mean, X, record)
    return True


@routine
def begin_update(
    ensemble: Ensemble, block: Observations, cycle: int, mean: Vector, X: Matrix, record: Record
) -> bool:
    """Make the forecast the prior. False if there is nothing to assimilate, or no way to."""
    updates = block.sizes[cycle] > 0 and is_finite(mean)
    updates = updates and _prepare(ensemble, block, cycle, mean, X, record)
    copy(mean[working_rows(ensemble, block).state], ensemble.prior_mean)
    copy(X[: len(ensemble.prior)], ensemble.prior)
    write_variance(X, record.background_variance[cycle])
    if updates and predicted_rows(block.operator) > 0 and not is_finite(X):
        fill(ensemble.members, np.nan)  # one of them is outside h's domain
        return False
    record.log_likelihood[cycle] = 0.0
    return updates


@routine(allocates=False, apart=True)
def _write_members(mean: Vector, X: Matrix, members: Matrix) -> None:
    for i in range(len(members)):
        shift(X[i], mean[i], members[i])


@routine(apart=True)
def _write_square_root(
    ensemble: Ensemble,
    batch: Batch,
    seen: Innovations,
    mean: Vector,
    X: Matrix,
    members: Matrix,
    random: Random,
) -> None:
    mean, X = mean.copy(), X.copy()
    if is_tall(seen) and not is_localised(ensemble.taper):
        triangular_update(mean, X, seen)
    else:
        ensemble.square_root(mean, X, batch, ensemble.taper, random)
    _write_members(mean, X, members)


@routine
def update(
    ensemble: Ensemble,
    block: Observations,
    cycle: int,
    mean: Vector,
    X: Matrix,
    record: Record,
    random: Random,
) -> None:
    """The likelihood, the analysis, relaxation and posterior inflation."""
    rows, configured = working_rows(ensemble, block), ensemble.configured
    batch, parameters = batch_at(block, cycle), rows.parameters.stop - rows.parameters.start
    innovations = innovations_of(batch, mean, X)
    record.log_likelihood[cycle] = likelihood_of(batch, innovations)
    record.log_likelihood[cycle] += likelihood_correction(block, cycle)
    number, size = block.first + cycle, rows.state.stop
    context = AnalysisContext(
        configured.settings, number, size, parameters, innovations, laws_at(block, cycle)
    )
    by_square_root = keeps_updated(record) and ensemble.has_square_root
    if by_square_root:
        _write_square_root(ensemble, batch, innovations, mean, X, record.updated[cycle], random)
    effective_size = run_analysis(
        ensemble.analyse, configured, mean, X, batch, ensemble.taper, random, context
    )
    if keeps_effective_size(record):
        record.effective_size[cycle] = effective_size
    if parameters > 0:
        average_local_updates(ensemble.model, mean, X, ensemble.prior_mean, ensemble.prior)
    if keeps_updated(record) and not by_square_root:
        _write_members(mean, X, record.updated[cycle])
    relax(ensemble.inflation, X[rows.state], ensemble.prior)


@routine
def forecast_and_analyse(
    ensemble: Ensemble, block: Observations, cycle: int, record: Record, random: Random
) -> tuple[Vector, Matrix, bool]:
    """The working state's mean and anomalies, and whether an update has changed them."""
    mean, X = forecast_working(ensemble, block, cycle, record, random)
    if not begin_update(ensemble, block, cycle, mean, X, record):
        return mean, X, False
    update(ensemble, block, cycle, mean, X, record, random)
    if ensemble.rotates:
        rotate(X[working_rows(ensemble, block).state], random)
    return mean, X, True


@routine(allocates=False)
def record_cycle(ensemble: Ensemble, mean: Vector, X: Matrix, record: Record, cycle: int) -> bool:
    """False on overflow."""
    size = len(ensemble.members)
    earlier = size + record.predicted.shape[2]
    if len(mean) > earlier:
        copy(mean[earlier:], record.trajectory[record.trajectory_starts[cycle] :])
    copy(ensemble.prior_mean, record.background[cycle])
    copy(mean[:size], record.analysis[cycle])
    write_variance(X, record.analysis_variance[cycle])
    if keeps_members(record):
        copy(ensemble.members, record.members[cycle])
    if keeps_inflation(record):
        copy(ensemble.inflation.adaptive, record.inflation[cycle])
    spread = sum_of(record.analysis_variance[cycle])
    return math.isfinite(spread) and is_finite(mean) and is_finite(ensemble.prior_mean)


@routine
def filter_cycle(
    ensemble: Ensemble, block: Observations, cycle: int, record: Record, random: Random
) -> bool:
    """Forecast to `cycle`, and assimilate there. False on overflow."""
    mean, X, updated = forecast_and_analyse(ensemble, block, cycle, record, random)
    if updated:
        join_members(ensemble, mean, X)
    return record_cycle(ensemble, mean, X, record, cycle)


@kernel
def filter_block(ensemble: Ensemble, block: Block, record: Record, random: Random) -> int:
    for cycle in range(len(block.steps)):
        if not filter_cycle(ensemble, block, cycle, record, random):
            return cycle
    return len(block.steps)
