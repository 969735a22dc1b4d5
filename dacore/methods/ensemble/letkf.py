"""The local ensemble transform Kalman filter (Hunt et al. 2007), and its smoother.

Each cell has its own A = Y' diag(taper) Y and b = Y' diag(taper) d, with Y and d as in the ETKF.
A row x of anomalies there becomes (I + A)^-1/2 x, and its mean gains x'(I + A)^-1 b / sqrt(N - 1).
Both are Chebyshev series in A, which need no factorisation and so run on eight cells at once.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numba import prange

from dacore.kernels.algebra import inverse_root
from dacore.kernels.arrays import Indices, Matrix, Random, Stack, Vector
from dacore.kernels.jit import routine
from dacore.kernels.lanes import WIDTH, load, muladd, spread, store
from dacore.kernels.linalg import copy, dot, fill, scale, sum_of
from dacore.methods.base import RunContext
from dacore.methods.ensemble.analysis import Analysis
from dacore.methods.ensemble.filter import LocalFilter
from dacore.methods.ensemble.smoother import Smoother
from dacore.methods.ensemble.tiles import from_tiles, to_tiles
from dacore.models import Model
from dacore.observing.batch import (
    Batch,
    innovation,
    observed_anomalies,
)
from dacore.observing.neighbours import (
    ObservationIndex,
    cells_in_tile,
    index_of,
    observations_reaching,
    room_for,
    tiles_in,
    updated_fields,
)
from dacore.observing.positions import Scatter, Space
from dacore.observing.tapers import Taper
from dacore.spec.layout import Layout

_ACCURACY = 1e-15
_TERMS_PER_MEMBER = 50  # beyond this a factorisation for each cell is cheaper
_THREADS_FROM = 1000  # cells
_TILES_PER_TASK = 32


class _Problem(NamedTuple):
    tiles: Stack
    fields: Indices  # the first tile of each field that is updated
    y: Matrix  # a row per observation: Y, then d / sqrt(N - 1)
    taper: Taper
    index: ObservationIndex  # type: ignore[assignment]


@routine(allocates=False)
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


@routine(allocates=False)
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


@routine(allocates=False)
def _by_series(tile: Matrix, gram: Stack, bound: float, series: Matrix, work: Stack) -> None:
    """T_(k+1) x = 2 t T_k x - T_(k-1) x, summed with each function's coefficients."""
    members = len(gram)
    now, before, rooted, solved = work[0], work[1], work[2], work[3]
    for a in range(members):
        x = load(tile, a * WIDTH)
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
    mean = load(tile, members * WIDTH)
    for a in range(members):
        store(tile, a * WIDTH, load(rooted, a * WIDTH))
        mean = muladd(load(solved, a * WIDTH), load(gram[a], members * WIDTH), mean)
    store(tile, members * WIDTH, mean)


@routine
def _by_factorisation(problem: _Problem, tile: int, gram: Stack) -> None:
    members = len(gram)
    A, b, x = np.empty((members, members)), np.empty(members), np.empty(members)
    for lane in range(cells_in_tile(problem.taper.space, tile)):
        for i in range(members):
            b[i] = gram[i, members, lane]
            for j in range(members):
                A[i, j] = gram[i, j, lane]
        T = inverse_root(A)
        weights = (T @ (T @ b)).array
        for field in problem.fields:
            values = problem.tiles[field + tile]
            for i in range(members):
                x[i] = values[i, lane]
            values[members, lane] += dot(x, weights)
            for i in range(members):
                values[i, lane] = dot(T.array[i], x)


@routine
def _analyse_tiles(problem: _Problem, start: int, stop: int) -> None:
    members, found = problem.y.shape[1] - 1, room_for(problem.index.most)
    gram, work = np.empty((members, members + 1, WIDTH)), np.empty((4, members, WIDTH))
    scaled = np.empty(found.weights.shape)
    for tile in range(start, stop):
        count = observations_reaching(problem.taper, problem.index, tile, found)
        bound = _accumulate(problem.y, found.weights, found.numbers[:count], gram, scaled)
        if bound == 0.0:
            continue
        rate = bound / (math.sqrt(1.0 + bound) + 1.0) ** 2
        terms = math.log(_ACCURACY * (1.0 - rate)) / math.log(rate)
        if not 0.0 <= terms * len(problem.fields) < _TERMS_PER_MEMBER * members:
            _by_factorisation(problem, tile, gram)
            continue
        series = np.empty((2, int(terms) + 2))
        _coefficients(bound, rate, series)
        for field in problem.fields:
            _by_series(problem.tiles[field + tile], gram, bound, series, work)


@routine
def _prepare(mean: Vector, x: Matrix, batch: Batch, taper: Taper) -> _Problem:
    seen, d = observed_anomalies(batch, x).array, innovation(batch, mean).array
    y, norm = np.empty((len(d), x.shape[1] + 1)), 1.0 / math.sqrt(x.shape[1] - 1)
    for i in range(len(d)):
        copy(seen[i], y[i])
        y[i, x.shape[1]] = d[i] * norm
    tiles, fields = to_tiles(taper.space, mean, x), updated_fields(taper, len(x), False)
    return _Problem(tiles, fields, y, taper, index_of(taper, batch))


@routine
def analyse(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    problem = _prepare(mean, x, batch, taper)
    _analyse_tiles(problem, 0, tiles_in(taper.space))
    from_tiles(taper.space, problem.tiles, mean, x)


@routine(parallel=True)
def _share_tiles(problem: _Problem) -> None:
    tiles, fields, y, taper, index = problem  # a parallel loop takes no tuples
    shape, half_widths, cells, reach, table, updated, variables, space, scatter = taper
    points, periods, lists, rows = scatter
    entries, fractions, starts, most = index
    lines, columns, wraps_lines, wraps_columns = space
    count = tiles_in(space)
    for task in prange(-(-count // _TILES_PER_TASK)):
        grid = Space(lines, columns, wraps_lines, wraps_columns)
        spots = Scatter(points, periods, lists, rows)
        local = Taper(shape, half_widths, cells, reach, table, updated, variables, grid, spots)
        part = _Problem(tiles, fields, y, local, ObservationIndex(entries, fractions, starts, most))
        _analyse_tiles(part, task * _TILES_PER_TASK, min((task + 1) * _TILES_PER_TASK, count))


@routine
def analyse_on_threads(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    problem = _prepare(mean, x, batch, taper)
    _share_tiles(problem)
    from_tiles(taper.space, problem.tiles, mean, x)


class LETKF(LocalFilter):
    """Local ensemble transform Kalman filter: an ETKF at each grid point, with R^-1 tapered."""

    name: Literal["letkf"] = "letkf"

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        grams = 2 * WIDTH * self.ensemble_size**2
        return super().workspace(layout, observed, window, interval) + grams

    def shares_work(self, model: Model) -> bool:
        return model.layout().cells >= _THREADS_FROM

    def analysis(self, setting: RunContext) -> Analysis:
        return analyse_on_threads if setting.threads > 1 else analyse


class LETKS(LETKF, Smoother):
    """The LETKF, with each update also applied to earlier steps."""

    name: Literal["letks"] = "letks"  # type: ignore[assignment]
