"""The local ensemble transform Kalman filter (Hunt et al. 2007), and its smoother.

Each cell has its own A = Y' diag(taper) Y and b = Y' diag(taper) d, with Y and d as in the ETKF.
A row x of anomalies there becomes (I + A)^-1/2 x, and its mean gains x'(I + A)^-1 b / sqrt(N - 1).
Both are Chebyshev series in A, which need no factorisation and so run on eight cells at once.
"""

import math
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numba import prange
from pydantic import Field

from dacore.kernels.arrays import Indices, Matrix, Random, Stack, Vector
from dacore.kernels.jit import inline, leaf, pointer, routine, threaded
from dacore.kernels.lanes import WIDTH, load, muladd, spread, store
from dacore.kernels.linalg import dot, fill, scale, sum_of, times
from dacore.kernels.observations import Batch, departures, observed_columns
from dacore.kernels.solving import inverse_root
from dacore.methods.base import Setting
from dacore.methods.filter import Filter
from dacore.methods.parts.ensemble import Analyse
from dacore.methods.parts.localization import Localization, Taper, cell_of, is_updated, weights_from
from dacore.methods.parts.sheets import bucket_sort, from_sheets, to_sheets
from dacore.models import Model
from dacore.spec.layout import Layout

_ACCURACY = 1e-15
_TERMS_PER_MEMBER = 50  # beyond this a factorisation for each cell is cheaper
_THREADS_FROM = 1000  # cells
_CELLS_PER_TASK = 32 * WIDTH


class _Problem(NamedTuple):
    sheets: Stack
    y: Matrix  # a row per observation, sorted by cell: Y, then d / sqrt(N - 1)
    fraction: Vector
    starts: Indices  # each cell's first row
    most: int  # observations that can reach eight cells
    taper: Taper


@inline
def _gather(problem: _Problem, first: int, weights: Matrix, rows: Indices) -> int:
    """List the observations that reach eight cells from `first`, with their weights."""
    taper, count = problem.taper, 0
    cell = (first - taper.reach) % taper.cells
    for _ in range(min(2 * taper.reach + WIDTH, taper.cells)):
        for i in range(problem.starts[cell], problem.starts[cell + 1]):
            weight = weights_from(taper, first, cell, problem.fraction[i], weights[count])
            store(weights, count * WIDTH, weight)
            rows[count] = i
            count += 1
        cell = cell + 1 if cell + 1 < taper.cells else 0
    return count


@leaf
def _accumulate(y: Matrix, weights: Matrix, rows: Indices, gram: Stack, scaled: Matrix) -> float:
    """gram = [A | b] for eight cells. Returns a bound on the eigenvalues of their A."""
    members, squares = len(gram), spread(0.0)
    for a in range(members):
        for k in range(len(rows)):
            store(scaled, k * WIDTH, load(weights, k * WIDTH) * y[rows[k], a])
        for b in range(a, members + 1, 2):  # in pairs, as a sum must wait for its last term
            c, one, two = min(b + 1, members), spread(0.0), spread(0.0)
            for k in range(len(rows)):
                term, row = load(scaled, k * WIDTH), y[rows[k]]
                one, two = muladd(term, row[b], one), muladd(term, row[c], two)
            store(gram[a], b * WIDTH, one)
            store(gram[a], c * WIDTH, two)
        for b in range(members):
            if b < a:
                store(gram[a], b * WIDTH, load(gram[b], a * WIDTH))
            squares = muladd(load(gram[a], b * WIDTH), load(gram[a], b * WIDTH), squares)
    store(scaled, 0, squares)
    largest = 0.0
    for lane in range(WIDTH):
        largest = max(largest, scaled[0, lane])
    return math.sqrt(largest) if math.isfinite(sum_of(scaled[0])) else math.inf


@leaf
def _coefficients(bound: float, rate: float, series: Matrix) -> None:
    """Of (1 + a)^-1/2 and (1 + a)^-1 in t = 1 - 2 a / bound. Both functions are 1 at t = 1.

    The first are Legendre functions Q_(k-1/2), whose ratios are stable when found backwards.
    """
    root, inverse, z, ratio = series[0], series[1], 1.0 + 2.0 / bound, rate
    for k in range(len(root) - 1, 0, -1):
        ratio = root[k] = (k - 0.5) / (2.0 * k * z - (k + 0.5) * ratio)
    root[0], inverse[0] = 1.0, 1.0
    for k in range(1, len(root)):
        root[k] *= root[k - 1]
        inverse[k] = inverse[k - 1] * rate
    root[0], inverse[0] = 0.5, 0.5
    scale(root, 1.0 / sum_of(root))
    scale(inverse, 1.0 / sum_of(inverse))


@leaf
def _by_series(
    sheet: Matrix, first: int, gram: Stack, bound: float, series: Matrix, work: Stack
) -> None:
    """T_(k+1) x = 2 t T_k x - T_(k-1) x, summed with each function's coefficients."""
    members, width = len(gram), sheet.shape[1]
    now, before, rooted, solved = work[0], work[1], work[2], work[3]
    for a in range(members):
        x = load(sheet, a * width + first)
        store(now, a * WIDTH, x)
        store(rooted, a * WIDTH, x * series[0, 0])
        store(solved, a * WIDTH, x * series[1, 0])
    fill(before, 0.0)
    for k in range(1, series.shape[1]):
        factor = 1.0 if k == 1 else 2.0
        for a in range(members):
            row, image = gram[a], spread(0.0)
            for b in range(members):
                image = muladd(load(row, b * WIDTH), load(now, b * WIDTH), image)
            at = a * WIDTH
            term = muladd(image, -2.0 * factor / bound, factor * load(now, at) - load(before, at))
            store(before, at, term)
            store(rooted, at, muladd(term, series[0, k], load(rooted, at)))
            store(solved, at, muladd(term, series[1, k], load(solved, at)))
        now, before = before, now
    mean = load(sheet, members * width + first)
    for a in range(members):
        store(sheet, a * width + first, load(rooted, a * WIDTH))
        mean = muladd(load(solved, a * WIDTH), load(gram[a], members * WIDTH), mean)
    store(sheet, members * width + first, mean)


@routine
def _by_factorisation(problem: _Problem, first: int, gram: Stack) -> None:
    members, sheets = len(gram), problem.sheets
    a, b, x = np.empty((members, members)), np.empty(members), np.empty(members)
    for lane in range(min(WIDTH, problem.taper.cells - first)):
        for i in range(members):
            b[i] = gram[i, members, lane]
            for j in range(members):
                a[i, j] = gram[i, j, lane]
        t = inverse_root(a)
        weights = times(t, times(t, b))
        for field in range(len(sheets)):
            if is_updated(problem.taper, field):
                for i in range(members):
                    x[i] = sheets[field, i, first + lane]
                sheets[field, members, first + lane] += dot(x, weights)
                for i in range(members):
                    sheets[field, i, first + lane] = dot(t[i], x)


@routine
def _analyse_cells(problem: _Problem, start: int, stop: int) -> None:
    sheets, members, most = problem.sheets, problem.y.shape[1] - 1, problem.most
    weights, scaled, rows = (
        np.empty((most, WIDTH)),
        np.empty((most, WIDTH)),
        np.empty(most, np.int64),
    )
    gram, work = np.empty((members, members + 1, WIDTH)), np.empty((4, members, WIDTH))
    for first in range(start, stop, WIDTH):
        count = _gather(problem, first, weights, rows)
        bound = _accumulate(problem.y, weights, rows[:count], gram, scaled)
        if bound == 0.0:
            continue
        rate = bound / (math.sqrt(1.0 + bound) + 1.0) ** 2
        terms = math.log(_ACCURACY * (1.0 - rate)) / math.log(rate)
        if not 0.0 <= terms * len(sheets) < _TERMS_PER_MEMBER * members:
            _by_factorisation(problem, first, gram)
            continue
        series = np.empty((2, int(terms) + 2))
        _coefficients(bound, rate, series)
        for field in range(len(sheets)):
            if is_updated(problem.taper, field):
                _by_series(sheets[field], first, gram, bound, series, work)


@routine
def _prepare(mean: Vector, x: Matrix, batch: Batch, taper: Taper) -> _Problem:
    count, members = len(batch.value), x.shape[1]
    norm = 1.0 / math.sqrt(members - 1)
    seen, d = observed_columns(batch, x, norm), np.empty(count)
    departures(batch, mean, d)
    order, starts = bucket_sort(batch.left, taper.cells)
    y, fraction, crowd = np.empty((count, members + 1)), np.empty(count), 0
    for row, i in enumerate(order):
        for member in range(members):
            y[row, member] = seen[i, member]
        y[row, members], fraction[row] = d[i] * norm, batch.fraction[i]
        cell = cell_of(taper, batch, i)
        crowd = max(crowd, starts[cell + 1] - starts[cell])
    most = min(count, crowd * (2 * taper.reach + WIDTH))
    return _Problem(to_sheets(mean, x, taper.cells), y, fraction, starts, most, taper)


@pointer
def analyse(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    problem = _prepare(mean, x, batch, taper)
    _analyse_cells(problem, 0, taper.cells)
    from_sheets(problem.sheets, mean, x, taper.cells)


@threaded
def _share_cells(
    sheets: Stack, y: Matrix, fraction: Vector, starts: Indices, most: int, taper: Taper
) -> None:
    shape, half_width, cells, reach, ring, updated = taper  # a parallel loop takes no tuples
    for task in prange(-(-cells // _CELLS_PER_TASK)):
        start = task * _CELLS_PER_TASK
        own = Taper(shape, half_width, cells, reach, ring, updated)
        problem = _Problem(sheets, y, fraction, starts, most, own)
        _analyse_cells(problem, start, min(start + _CELLS_PER_TASK, cells))


@pointer
def analyse_on_threads(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    problem = _prepare(mean, x, batch, taper)
    _share_cells(*problem)
    from_sheets(problem.sheets, mean, x, taper.cells)


class LETKF(Filter):
    """Local ensemble transform Kalman filter: an ETKF at each grid point, with R^-1 tapered."""

    name: Literal["letkf"] = "letkf"
    localization: Localization = Field(examples=[{"half_width": 4}])

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        grams = 2 * WIDTH * self.ensemble_size**2
        return super().workspace(layout, observed, window, interval) + grams

    def shares_work(self, model: Model) -> bool:
        return model.layout().cells >= _THREADS_FROM

    def analysis(self, setting: Setting) -> Analyse:
        return analyse_on_threads if setting.threads > 1 else analyse


class LETKS(LETKF):
    """The LETKF, with each update also applied back to the previous observation time."""

    smooths: ClassVar[bool] = True

    name: Literal["letks"] = "letks"  # type: ignore[assignment]
