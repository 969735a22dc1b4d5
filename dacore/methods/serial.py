"""The serial square-root filter (Whitaker and Hamill 2002), and the EAKF (Anderson 2003).

For one scalar observation the two are the same algebra, so one kernel serves both.
"""

import math
from typing import Literal

import numpy as np

from dacore.kernels.arrays import Matrix, Random, Stack, Vector
from dacore.kernels.jit import inline, leaf, pointer, routine
from dacore.kernels.lanes import WIDTH, Lanes, load, muladd, spread, store
from dacore.kernels.linalg import copy, dot
from dacore.kernels.observations import Batch, departures, is_correlated, observed_columns
from dacore.kernels.roots import Root
from dacore.methods.base import Setting
from dacore.methods.filter import Filter
from dacore.methods.parts.ensemble import Analyse
from dacore.methods.parts.localization import NONE, Taper, is_updated, weights_from
from dacore.methods.parts.sheets import from_sheets, to_sheets


@inline
def _regress(sheets: Stack, at: int, hx: Vector, weight: Lanes, shrink: float, d: float) -> None:
    """For eight cells: K = weight X hx,  mean += K d,  X -= shrink K hx'."""
    members, width = len(hx) - 1, sheets.shape[2]
    even, odd = spread(0.0), spread(0.0)  # two sums, as each must wait for its last term
    for m in range(0, members - 1, 2):
        even = muladd(hx[m], load(sheets, at + m * width), even)
        odd = muladd(hx[m + 1], load(sheets, at + (m + 1) * width), odd)
    if members % 2:
        even = muladd(hx[members - 1], load(sheets, at + (members - 1) * width), even)
    gain = weight * (even + odd)
    store(sheets, at + members * width, muladd(gain, d, load(sheets, at + members * width)))
    gain = gain * -shrink
    for m in range(members):
        store(sheets, at + m * width, muladd(gain, hx[m], load(sheets, at + m * width)))


@leaf
def _assimilate(
    sheets: Stack, cells: int, batch: Batch, taper: Taper, hx: Vector, scratch: Vector
) -> None:
    """For each observation, of variance r, whose prior has variance s:

    K = taper cov(x, Hx) / (s + r),    shrink = 1 / (1 + sqrt(r / (s + r)))
    """
    fields, members, width = sheets.shape[0], sheets.shape[1] - 1, sheets.shape[2]
    for i in range(len(batch.value)):
        field, cell, fraction = batch.left[i] // cells, batch.left[i] % cells, batch.fraction[i]
        for m in range(members + 1):
            hx[m] = sheets[field, m, cell]
        for m in range(members + 1 if fraction != 0.0 else 0):
            hx[m] += fraction * (sheets[field, m, batch.right[i] % cells] - hx[m])
        r = 1.0 / batch.weight[i] ** 2
        inverse = 1.0 / (dot(hx[:members], hx[:members]) + (members - 1) * r)
        shrink = 1.0 / (1.0 + math.sqrt((members - 1) * r * inverse))
        d = batch.value[i] - hx[members]
        start, groups = 0, width // WIDTH
        if taper.shape != NONE and 2 * taper.reach + WIDTH < cells:
            start = (cell - taper.reach) % cells // WIDTH * WIDTH
            groups = ((cell + taper.reach) % cells - start) % width // WIDTH + 1
        for _ in range(groups):
            weight = spread(inverse)
            if taper.shape != NONE:
                weight = weight * weights_from(taper, start, cell, fraction, scratch)
            for field in range(fields):
                if fields == 1 or is_updated(taper, field):
                    _regress(sheets, field * (members + 1) * width + start, hx, weight, shrink, d)
            start = start + WIDTH if start + WIDTH < width else 0


@routine
def _decorrelated(mean: Vector, x: Matrix, batch: Batch) -> tuple[Vector, Matrix, Batch]:
    """Append R^-1/2 H x to the state. Direct observations of those rows have independent errors."""
    size, count = len(x), len(batch.value)
    longer_mean, longer = np.zeros(size + count), np.empty((size + count, x.shape[1]))
    copy(mean, longer_mean)
    copy(x, longer)
    copy(observed_columns(batch, x, 1.0), longer[size:])
    rows, d, ones = np.empty(count, np.int64), np.empty(count), np.empty(count)
    departures(batch, mean, d)
    for i in range(count):
        rows[i], ones[i] = size + i, 1.0
    independent = Root(rows[:0], d[:0])
    return longer_mean, longer, Batch(rows, rows, np.zeros(count), d, ones, independent)


@pointer
def analyse(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    all_means, rows = mean, x
    if is_correlated(batch):
        all_means, rows, batch = _decorrelated(mean, x, batch)
    # Without a taper, distance means nothing and all rows form one field.
    cells = len(rows) if taper.shape == NONE else taper.cells
    sheets = to_sheets(all_means, rows, cells)
    _assimilate(sheets, cells, batch, taper, np.empty(x.shape[1] + 1), np.empty(WIDTH))
    from_sheets(sheets, mean, x, cells)


class EnSRF(Filter):
    """Serial ensemble square-root filter: one observation at a time, in index order."""

    name: Literal["ensrf"] = "ensrf"

    def analysis(self, setting: Setting) -> Analyse:
        return analyse


class EAKF(EnSRF):
    """Ensemble adjustment Kalman filter. Taken serially, it equals the EnSRF."""

    name: Literal["eakf"] = "eakf"  # type: ignore[assignment]
