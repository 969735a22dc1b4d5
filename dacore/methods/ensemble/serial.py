"""The serial square-root filter (Whitaker and Hamill 2002), and the EAKF (Anderson 2003).

For one scalar observation the two are the same algebra, so one kernel serves both.
"""

import math
from typing import ClassVar, Literal

import numpy as np

from dacore.compiler.jit import routine
from dacore.compiler.pulses import pulse
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Indices, Matrix, Random, Stack, Vector
from dacore.kernels.lanes import WIDTH, Lanes, load, muladd, store
from dacore.kernels.linalg import copy, dot
from dacore.kernels.roots import Root
from dacore.methods.base import RunContext
from dacore.methods.ensemble.analysis import Analysis
from dacore.methods.ensemble.filter import Filter
from dacore.methods.ensemble.tiles import (
    add_outer,
    covariance_with,
    from_tiles,
    observed_in_tiles,
    to_tiles,
)
from dacore.observing.batch import Batch, departures, is_correlated, observed_columns
from dacore.observing.neighbours import (
    Reach,
    everywhere,
    tiled_space,
    tiles_reached,
    updated_fields,
)
from dacore.observing.positions import Space
from dacore.observing.tapers import Taper


@routine(inline=True)
def _regress(tile: Matrix, hx: Vector, weight: Lanes, shrink: float, d: float) -> None:
    gain, at = weight * covariance_with(tile, hx), len(hx) * WIDTH
    store(tile, at, muladd(gain, d, load(tile, at)))
    add_outer(tile, gain * -shrink, hx)


@routine(allocates=False)
def _assimilate(
    space: Space,
    tiles: Stack,
    fields: Indices,
    batch: Batch,
    taper: Taper,
    found: Reach,
    hx: Vector,
) -> None:
    """For each observation, of variance r, whose prior has variance s and anomalies hx:

    K = taper cov(x, hx) / (s + r),    mean += K d,    X -= K hx' / (1 + sqrt(r / (s + r)))
    """
    members = len(hx) - 1
    for i in range(len(batch.value)):
        pulse(0, 1)
        observed_in_tiles(space, tiles, batch, i, hx)
        r = 1.0 / batch.weight[i] ** 2
        inverse = 1.0 / (dot(hx[:members], hx[:members]) + (members - 1) * r)
        shrink = 1.0 / (1.0 + math.sqrt((members - 1) * r * inverse))
        d = batch.value[i] - hx[members]
        for k in range(tiles_reached(taper, batch, i, found)):
            weight = inverse * load(found.weights, k * WIDTH)
            for field in fields:
                _regress(tiles[field + found.numbers[k]], hx[:members], weight, shrink, d)


@routine
def _decorrelated(mean: Vector, x: Matrix, batch: Batch) -> tuple[Vector, Matrix, Batch]:
    """Append R^-1/2 H x to the state. Direct observations of those rows have independent errors."""
    size, count = len(x), len(batch.value)
    longer_mean, longer = zeros(size + count), empty((size + count, x.shape[1]))
    copy(mean, longer_mean)
    copy(x, longer)
    copy(observed_columns(batch, x, 1.0), longer[size:])
    rows, d, ones = np.empty(count, np.int64), empty(count), empty(count)
    departures(batch, mean, d)
    for i in range(count):
        rows[i], ones[i] = size + i, 1.0
    independent = Root(rows[:0], d[:0])
    return longer_mean, longer, Batch(rows, rows, zeros(count), d, ones, independent)


@routine
def analyse(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    all_means, rows = mean, x
    if is_correlated(batch):
        all_means, rows, batch = _decorrelated(mean, x, batch)
    space, fields = tiled_space(taper, len(rows)), updated_fields(taper, len(rows), True)
    tiles, hx = to_tiles(space, all_means, rows), empty(x.shape[1] + 1)
    _assimilate(space, tiles, fields, batch, taper, everywhere(space), hx)
    from_tiles(space, tiles, mean, x)


class EnSRF(Filter):
    """Serial ensemble square-root filter: one observation at a time, in index order."""

    localises_on_any_grid: ClassVar[bool] = True

    name: Literal["ensrf"] = "ensrf"

    def analysis(self, setting: RunContext) -> Analysis:
        return analyse


class EAKF(EnSRF):
    """Ensemble adjustment Kalman filter. Taken serially, it equals the EnSRF."""

    name: Literal["eakf"] = "eakf"  # type: ignore[assignment]
