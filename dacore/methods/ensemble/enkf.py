"""Filters that apply the Kalman gain to every member: the stochastic EnKF and the DEnKF."""

import math
from typing import ClassVar, Literal

import numpy as np

from dacore.compiler.jit import pointer, routine
from dacore.compiler.pulses import pulse
from dacore.kernels.algebra import dense
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.draws import draw_normals
from dacore.kernels.lanes import WIDTH, load
from dacore.kernels.linalg import (
    add_identity,
    add_scaled,
    product,
    scale,
    shift,
    sum_of,
    transposed,
    transposed_product,
)
from dacore.kernels.solving import solve_general, solve_lower, solve_upper
from dacore.methods.base import RunContext, ValidationContext
from dacore.methods.ensemble import serial
from dacore.methods.ensemble.analysis import (
    Analysis,
    AnalysisContext,
    analysis_signature,
    standalone,
)
from dacore.methods.ensemble.cycle import Ensemble
from dacore.methods.ensemble.filter import Filter
from dacore.methods.ensemble.innovations import Innovations, is_tall
from dacore.methods.ensemble.sparse import MOST_FILLED, SPARSE_FROM, solve_sparse
from dacore.methods.ensemble.tiles import add_outer, covariance_with, from_tiles, to_tiles
from dacore.observing.batch import (
    Batch,
    interpolated_columns,
    is_correlated,
    whiten_columns,
    whiten_columns_adjoint,
)
from dacore.observing.localization import SHAPES
from dacore.observing.neighbours import everywhere, tiles_reached, updated_fields
from dacore.observing.tapers import STEP, SUPPORT, Taper, is_localised, weight_on_observation
from dacore.spec.layout import Layout


@routine(apart=True)
def _global_increments(x: Matrix, seen: Innovations, misfits: Matrix) -> Matrix:
    """X Y' (I + Y Y')^-1 misfits / sqrt(N - 1), solved in the smaller space."""
    solved = transposed_product(seen.Y, misfits) if is_tall(seen) else misfits
    solve_lower(seen.factor, solved)
    solve_upper(seen.factor, solved)
    scale(solved, 1.0 / math.sqrt(x.shape[1] - 1))
    return product(x if is_tall(seen) else product(x, transposed(seen.Y)), solved)


@routine(apart=True)
def _solve_dense(hx: Matrix, batch: Batch, taper: Taper, misfits: Matrix) -> None:
    inner = product(hx, transposed(hx))
    for i in range(len(inner)):
        for j in range(len(inner)):
            inner[i, j] *= weight_on_observation(taper, batch, i, j)
    whiten_columns(batch, inner, 1.0 / (hx.shape[1] - 1))
    inner = transposed(inner)
    whiten_columns(batch, inner, 1.0)
    add_identity(inner, 1.0)
    solve_general(inner, misfits)  # a step taper can make it indefinite


@routine(apart=True)
def tapered_product(x: Matrix, hx: Matrix, batch: Batch, taper: Taper, amounts: Matrix) -> Matrix:
    """(L o X hx') amounts, where both have a row for each observation."""
    tiles = to_tiles(taper.space, np.zeros(len(x)), x)
    sums, found = np.zeros(tiles.shape), everywhere(taper.space)
    fields = updated_fields(taper, len(x), False)
    for i in range(len(hx)):
        pulse(0, 1)
        for k in range(tiles_reached(taper, batch, i, found)):
            for field in fields:
                tile, weight = field + found.numbers[k], load(found.weights, k * WIDTH)
                add_outer(sums[tile], weight * covariance_with(tiles[tile], hx[i]), amounts[i])
    increments = np.empty(x.shape)
    from_tiles(taper.space, sums, np.empty(len(x)), increments)
    return increments


@routine(apart=True)
def _local_increments(x: Matrix, Y: Matrix, batch: Batch, taper: Taper, misfits: Matrix) -> Matrix:
    """The gain from tapered P H' and H P H' (Houtekamer and Mitchell 2001):

    (L o P H') (L o H P H' + R)^-1 R^1/2 misfits
    """
    hx = interpolated_columns(batch, x)
    is_definite = taper.shape != STEP and len(taper.half_widths) == 1
    may_be_sparse = len(hx) >= SPARSE_FROM and is_definite and not is_correlated(batch)
    if not (may_be_sparse and solve_sparse(Y, batch, taper, misfits)):
        _solve_dense(hx, batch, taper, misfits)
    whiten_columns_adjoint(batch, misfits, 1.0 / (x.shape[1] - 1))
    return tapered_product(x, hx, batch, taper, misfits)


@routine
def _update(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, seen: Innovations, misfits: Matrix
) -> None:
    """mean += K (y - H mean),  X += K R^1/2 misfits, once they are centred. One solve does both."""
    N = x.shape[1]
    for i in range(len(misfits)):
        shift(misfits[i], seen.d[i] - sum_of(misfits[i]) / N, misfits[i])
    if is_localised(taper):
        increments = _local_increments(x, seen.Y, batch, taper, misfits)
    else:
        increments = _global_increments(x, seen, misfits)
    for i in range(len(x)):
        centre = sum_of(increments[i]) / N
        mean[i] += centre
        shift(increments[i], -centre, increments[i])
    add_scaled(x, 1.0, increments)


@routine
def perturbed_update(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random, context: AnalysisContext
) -> float:
    """X += K (E - H X), with centred draws E of the observation error (Burgers et al. 1998)."""
    misfits = empty(context.seen.Y.shape)
    draw_normals(random, misfits.reshape(misfits.size))
    add_scaled(misfits, -math.sqrt(x.shape[1] - 1), context.seen.Y)
    _update(mean, x, batch, taper, context.seen, misfits)
    return math.nan


@routine
def halved_update(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random, context: AnalysisContext
) -> float:
    """X -= K H X / 2 (Sakov and Oke 2008)."""
    misfits = -0.5 * math.sqrt(x.shape[1] - 1) * dense(context.seen.Y)
    _update(mean, x, batch, taper, context.seen, misfits.array)
    return math.nan


stochastic, deterministic = standalone(perturbed_update), standalone(halved_update)


class _GainFilter(Filter):
    localises_correlated_errors: ClassVar[bool] = True
    localises_on_any_grid: ClassVar[bool] = True

    _has_correlated_errors: bool = False

    def complete(self, situation: ValidationContext) -> None:
        super().complete(situation)
        self._has_correlated_errors = situation.correlated_errors

    def ensemble(self, setting: RunContext) -> Ensemble:
        return (
            super()
            .ensemble(setting)
            ._replace(
                square_root=pointer(serial.analyse, like=analysis_signature),
                has_square_root=not (self.localization and self._has_correlated_errors),
            )
        )

    def _tapered_entries(self, layout: Layout, observed: int) -> int:
        if not (local := self.localization):
            return 0
        width, support = local.half_width, SUPPORT[SHAPES[local.taper]]
        if isinstance(width, dict) or local.taper == "step" or self._has_correlated_errors:
            return observed**2
        share = layout.grid.share_within(support * width + layout.grid.spacing)
        is_sparse = observed >= SPARSE_FROM and share < MOST_FILLED
        return int(observed**2 * (share if is_sparse else 1))

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        tapered = 2 * self._tapered_entries(layout, observed)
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
