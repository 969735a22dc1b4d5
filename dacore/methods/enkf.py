"""Filters that apply the Kalman gain to every member: the stochastic EnKF and the DEnKF."""

import math
from typing import ClassVar, Literal

import numpy as np

from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.jit import leaf, pointer, routine
from dacore.kernels.linalg import add_identity, product, scale, sum_of, transposed
from dacore.kernels.observations import (
    Batch,
    departures,
    interpolated_columns,
    observed_columns,
    whiten_columns,
)
from dacore.kernels.solving import solve_general, solve_shifted
from dacore.methods.base import Setting
from dacore.methods.filter import Filter
from dacore.methods.parts.ensemble import Analyse
from dacore.methods.parts.localization import NONE, Taper, cell_of, is_updated, weight_between
from dacore.spec.layout import Layout


@routine
def _global_increments(x: Matrix, batch: Batch, misfits: Matrix) -> Matrix:
    """X Y' (I + Y Y')^-1 misfits / sqrt(N - 1), solved in the smaller space."""
    norm = 1.0 / math.sqrt(x.shape[1] - 1)
    y = observed_columns(batch, x, norm)
    y_t = transposed(y)
    scale(misfits, norm)
    if len(y) < x.shape[1]:
        solve_shifted(product(y, y_t), misfits)
        return product(product(x, y_t), misfits)
    weights = product(y_t, misfits)
    solve_shifted(product(y_t, y), weights)
    return product(x, weights)


@leaf
def _apply_taper(taper: Taper, batch: Batch, cross: Matrix, inner: Matrix) -> None:
    for i in range(len(cross)):
        cell, fraction = cell_of(taper, batch, i), batch.fraction[i]
        for row in range(cross.shape[1]):
            weight = weight_between(taper, row % taper.cells, cell, fraction)
            cross[i, row] *= weight * is_updated(taper, row // taper.cells)
        for j in range(len(inner)):
            other = cell_of(taper, batch, j)
            inner[i, j] *= weight_between(taper, other, cell, fraction - batch.fraction[j])


@routine
def _local_increments(x: Matrix, batch: Batch, taper: Taper, misfits: Matrix) -> Matrix:
    """The gain from tapered P H' and H P H' (Houtekamer and Mitchell 2001)."""
    norm, hx = 1.0 / (x.shape[1] - 1), interpolated_columns(batch, x)
    cross, inner = product(hx, transposed(x)), product(hx, transposed(hx))
    _apply_taper(taper, batch, cross, inner)
    whiten_columns(batch, cross, norm)
    whiten_columns(batch, inner, norm)
    inner = transposed(inner)
    whiten_columns(batch, inner, 1.0)
    add_identity(inner, 1.0)
    solve_general(inner, misfits)  # a step taper can make it indefinite
    return product(transposed(cross), misfits)


@routine
def _update(mean: Vector, x: Matrix, batch: Batch, taper: Taper, misfits: Matrix) -> None:
    """mean += K (y - H mean),  X += K R^1/2 misfits. These are centred: one solve does both."""
    d = np.empty(len(misfits))
    departures(batch, mean, d)
    for i in range(len(misfits)):
        for j in range(x.shape[1]):
            misfits[i, j] += d[i]
    if taper.shape == NONE:
        increments = _global_increments(x, batch, misfits)
    else:
        increments = _local_increments(x, batch, taper, misfits)
    for i in range(len(x)):
        shift = sum_of(increments[i]) / x.shape[1]
        mean[i] += shift
        for j in range(x.shape[1]):
            x[i, j] += increments[i, j] - shift


@pointer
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


@pointer
def deterministic(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    """X -= K H X / 2 (Sakov and Oke 2008)."""
    _update(mean, x, batch, taper, observed_columns(batch, x, -0.5))


class _GainFilter(Filter):
    localises_correlated_errors: ClassVar[bool] = True

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        tapered = 2 * observed * (layout.size + observed) if self.localization else 0
        return super().workspace(layout, observed, window, interval) + tapered


class EnKF(_GainFilter):
    """Stochastic ensemble Kalman filter: each member sees perturbed observations."""

    name: Literal["enkf"] = "enkf"

    def analysis(self, setting: Setting) -> Analyse:
        return stochastic


class DEnKF(_GainFilter):
    """Deterministic ensemble Kalman filter: the anomalies get half the gain."""

    name: Literal["denkf"] = "denkf"

    def analysis(self, setting: Setting) -> Analyse:
        return deterministic
