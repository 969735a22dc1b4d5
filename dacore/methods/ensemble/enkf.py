"""Filters that apply the Kalman gain to every member: the stochastic EnKF and the DEnKF."""

import math
from typing import ClassVar, Literal

import numpy as np

from dacore.kernels.algebra import dense, inverse_times
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.jit import routine
from dacore.kernels.lanes import WIDTH, load
from dacore.kernels.linalg import add_identity, product, sum_of, transposed
from dacore.kernels.solving import solve_general
from dacore.methods.base import RunContext
from dacore.methods.ensemble.analysis import Analysis
from dacore.methods.ensemble.filter import Filter
from dacore.methods.ensemble.tiles import add_outer, covariance_with, from_tiles, to_tiles
from dacore.observing.batch import (
    Batch,
    departures,
    interpolated_columns,
    observed_anomalies,
    observed_columns,
    whiten_columns,
    whiten_columns_adjoint,
)
from dacore.observing.neighbours import everywhere, tiles_reached, updated_fields
from dacore.observing.tapers import Taper, is_localised, weight_on_observation
from dacore.spec.layout import Layout


@routine
def _global_increments(X: Matrix, batch: Batch, misfits: Matrix) -> Matrix:
    """X Y' (I + Y Y')^-1 misfits / sqrt(N - 1), solved in the smaller space."""
    Y, D = observed_anomalies(batch, X), dense(misfits)
    Yt = Y.T
    D *= 1.0 / math.sqrt(X.shape[1] - 1)
    if len(misfits) < X.shape[1]:
        return (X @ Yt @ inverse_times(Y @ Yt, D)).array  # type: ignore[no-any-return]
    return (X @ inverse_times(Yt @ Y, Yt @ D)).array  # type: ignore[no-any-return]


@routine
def _solve_tapered(hx: Matrix, batch: Batch, taper: Taper, misfits: Matrix) -> None:
    """misfits = (L o H P H' + R)^-1 R^1/2 misfits / (N - 1)"""
    norm, inner = 1.0 / (hx.shape[1] - 1), product(hx, transposed(hx))
    for i in range(len(inner)):
        for j in range(len(inner)):
            inner[i, j] *= weight_on_observation(taper, batch, i, j)
    whiten_columns(batch, inner, norm)
    inner = transposed(inner)
    whiten_columns(batch, inner, 1.0)
    add_identity(inner, 1.0)
    solve_general(inner, misfits)  # a step taper can make it indefinite
    whiten_columns_adjoint(batch, misfits, norm)


@routine
def _local_increments(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, misfits: Matrix
) -> Matrix:
    """The gain from tapered P H' and H P H' (Houtekamer and Mitchell 2001)."""
    hx, tiles = interpolated_columns(batch, x), to_tiles(taper.space, mean, x)
    _solve_tapered(hx, batch, taper, misfits)
    sums, found = np.zeros(tiles.shape), everywhere(taper.space)
    fields = updated_fields(taper, len(x), False)
    for i in range(len(hx)):
        for k in range(tiles_reached(taper, batch, i, found)):
            for field in fields:
                tile, weight = field + found.numbers[k], load(found.weights, k * WIDTH)
                add_outer(sums[tile], weight * covariance_with(tiles[tile], hx[i]), misfits[i])
    increments = np.empty(x.shape)
    from_tiles(taper.space, sums, np.empty(len(x)), increments)
    return increments


@routine
def _update(mean: Vector, x: Matrix, batch: Batch, taper: Taper, misfits: Matrix) -> None:
    """mean += K (y - H mean),  X += K R^1/2 misfits. These are centred: one solve does both."""
    d = np.empty(len(misfits))
    departures(batch, mean, d)
    for i in range(len(misfits)):
        for j in range(x.shape[1]):
            misfits[i, j] += d[i]
    if is_localised(taper):
        increments = _local_increments(mean, x, batch, taper, misfits)
    else:
        increments = _global_increments(x, batch, misfits)
    for i in range(len(x)):
        shift = sum_of(increments[i]) / x.shape[1]
        mean[i] += shift
        for j in range(x.shape[1]):
            x[i, j] += increments[i, j] - shift


@routine
def stochastic(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    """X += K (E - H X), with centred draws E of the observation error (Burgers et al. 1998)."""
    misfits, draws = observed_columns(batch, x, -1.0), np.empty(x.shape[1])
    for i in range(len(misfits)):
        for j in range(len(draws)):
            draws[j] = random.standard_normal()
        centre = sum_of(draws) / len(draws)
        for j in range(len(draws)):
            misfits[i, j] += draws[j] - centre
    _update(mean, x, batch, taper, misfits)


@routine
def deterministic(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    """X -= K H X / 2 (Sakov and Oke 2008)."""
    _update(mean, x, batch, taper, observed_columns(batch, x, -0.5))


class _GainFilter(Filter):
    localises_correlated_errors: ClassVar[bool] = True
    localises_on_any_grid: ClassVar[bool] = True

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        tapered = 2 * observed * observed if self.localization else 0
        return super().workspace(layout, observed, window, interval) + tapered


class EnKF(_GainFilter):
    """Stochastic ensemble Kalman filter: each member sees perturbed observations."""

    name: Literal["enkf"] = "enkf"

    def analysis(self, setting: RunContext) -> Analysis:
        return stochastic


class DEnKF(_GainFilter):
    """Deterministic ensemble Kalman filter: the anomalies get half the gain."""

    name: Literal["denkf"] = "denkf"

    def analysis(self, setting: RunContext) -> Analysis:
        return deterministic
