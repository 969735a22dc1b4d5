"""The local ensemble transform Kalman filter (Hunt et al. 2007), and its smoother.

Each cell has its own A = Y' diag(taper) Y and b = Y' diag(taper) d, with Y and d as in the ETKF.
A row x of anomalies there becomes (I + A)^-1/2 x, and its mean gains x'(I + A)^-1 b / sqrt(N - 1).
Both are Chebyshev series in A, which need no factorisation and so run on eight cells at once.
"""

import math
from typing import ClassVar, Literal, NamedTuple

from dacore.compiler.jit import routine
from dacore.compiler.pulses import pulse
from dacore.compiler.sharing import share
from dacore.kernels.algebra import inverse_root
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Indices, Matrix, Random, Stack, Vector
from dacore.kernels.lanes import (
    SUMS,
    WIDTH,
    broadcast,
    load,
    moved,
    muladd,
    read_state,
    store,
    total,
    widened,
    write_state,
)
from dacore.kernels.linalg import copy, dot, fill
from dacore.kernels.series import inverse_coefficients, root_coefficients, terms_for
from dacore.methods.base import RunContext
from dacore.methods.ensemble.analysis import Analysis, AnalysisContext, standalone
from dacore.methods.ensemble.filter import LocalFilter
from dacore.methods.ensemble.smoother import Smoother
from dacore.methods.ensemble.tiles import add_outer, covariance_with, read_tile, write_tile
from dacore.observing.batch import (
    Batch,
)
from dacore.observing.neighbours import (
    ObservationIndex,
    cells_in_tile,
    first_row,
    index_of,
    observations_reaching,
    room_for,
    tiles_in,
    updated_fields,
)
from dacore.observing.tapers import Taper
from dacore.spec.layout import Layout

_TERMS_PER_MEMBER = 50  # beyond this a factorisation for each cell is cheaper
_FEW_FROM = 24  # members, below which their own space is always cheap
_TILES_PER_TASK = 16
_WORK_PER_THREAD = 50_000  # cells times members squared


class _Problem(NamedTuple):
    mean: Vector
    x: Matrix
    Y: Matrix
    d: Vector
    fields: Indices  # the first tile of each field that is updated
    taper: Taper
    index: ObservationIndex  # type: ignore[assignment]


@routine(allocates=False)
def _accumulate(near: Matrix, weights: Matrix, gram: Stack) -> float:
    """gram = [A | b] for eight cells, from rows [Y | d]. Returns a bound on A's eigenvalues.

    Sums that overrun a row of `gram` fall on later ones, which are yet to be written.
    """
    pitch, members, squares = near.shape[1], gram.shape[1] - 1, broadcast(0.0)
    for b in range(members - members % len(SUMS), -1, -len(SUMS)):  # which then stay in the cache
        for a in range(min(b + len(SUMS), members)):
            sums = widened(SUMS)
            for k in range(len(near)):
                weighted = load(weights, k * WIDTH) * near[k, a]
                sums = moved(sums, weighted, read_state(near, k * pitch + b, 1, SUMS))
            write_state(gram[a], b * WIDTH, WIDTH, sums)
    for a in range(members):
        for b in range(a):
            entry = load(gram[b], a * WIDTH)
            store(gram[a], b * WIDTH, entry)
            squares = muladd(entry + entry, entry, squares)
        squares = muladd(load(gram[a], a * WIDTH), load(gram[a], a * WIDTH), squares)
    store(gram[members], 0, squares)
    largest = 0.0
    for lane in range(WIDTH):
        largest = max(largest, gram[members, 0, lane])
    return math.sqrt(largest) if math.isfinite(total(squares)) else math.inf


@routine(allocates=False)
def _by_series(tile: Matrix, gram: Stack, bound: float, series: Matrix, work: Stack) -> None:
    """T_(k+1) x = 2 t T_k x - T_(k-1) x, summed with each function's coefficients."""
    members, nothing = len(tile) - 1, widened(SUMS)
    now, before, image, solved = work[0], work[1], work[2], work[3]
    for at in range(0, members * WIDTH, WIDTH):
        x = load(tile, at)
        store(now, at, x)
        store(before, at, broadcast(0.0))
        store(tile, at, x * series[0, 0])
        store(solved, at, x * series[1, 0])
    for k in range(1, series.shape[1]):
        for at in range(0, members * WIDTH, len(SUMS) * WIDTH):
            sums = nothing
            for b in range(members):
                sums = moved(sums, load(now, b * WIDTH), read_state(gram[b], at, WIDTH, nothing))
            write_state(image, at, WIDTH, sums)
        factor, of_root, of_inverse = 1.0 if k == 1 else 2.0, series[0, k], series[1, k]
        for at in range(0, members * WIDTH, WIDTH):
            term = muladd(factor, load(now, at), -load(before, at))
            term = muladd(load(image, at), -2.0 * factor / bound, term)
            store(before, at, term)
            store(tile, at, muladd(term, of_root, load(tile, at)))
            store(solved, at, muladd(term, of_inverse, load(solved, at)))
        now, before = before, now
    mean = load(tile, members * WIDTH)
    for a in range(members):
        mean = muladd(load(solved, a * WIDTH), load(gram[a], members * WIDTH), mean)
    store(tile, members * WIDTH, mean)


@routine(apart=True)
def _with_few(problem: _Problem, tile: int, near: Matrix, weights: Matrix, values: Matrix) -> bool:
    """With fewer observations than members, T_k x = x + Y' c_k, and the recurrence is cheaper for
    the c_k. It takes S = Y Y', which the cells share. False if the series would be too long."""
    (count, N), nothing, space = (len(near), len(values) - 1), widened(SUMS), problem.taper.space
    S, squares = zeros((count, count + WIDTH)), broadcast(0.0)
    for i in range(count):
        row = broadcast(0.0)
        for j in range(i + 1):
            S[i, j] = S[j, i] = dot(near[i, :N], near[j, :N])
            row = muladd(load(weights, j * WIDTH), (2 - (i == j)) * S[i, j] ** 2, row)
        squares = muladd(row, load(weights, i * WIDTH), squares)
    work = zeros((6, count + WIDTH, WIDTH))
    store(work, 0, squares)
    bound = math.sqrt(work[0, 0].max()) if math.isfinite(total(squares)) else math.inf
    if not (bound > 0.0 and terms_for(bound) * len(problem.fields) < _TERMS_PER_MEMBER * N):
        return False
    series = empty((2, int(terms_for(bound))))
    root_coefficients(bound, series[0])
    inverse_coefficients(bound, series[1])
    for field in problem.fields:
        read_tile(space, field + tile, problem.mean, problem.x, values)
        fill(work, 0.0)
        now, before, image, seen, of_root, of_inverse = (
            work[0],
            work[1],
            work[2],
            work[3],
            work[4],
            work[5],
        )
        for i in range(count):
            store(seen, i * WIDTH, covariance_with(values, near[i, :N]))
        for k in range(1, series.shape[1] + 1):
            is_last, factor = k == series.shape[1], 1.0 if k == 1 else 2.0
            for first in range(0, count, len(SUMS)):  # image = Y (x + Y' c)
                sums = read_state(seen, first * WIDTH, WIDTH, nothing)
                for j in range(count):
                    c = load(of_inverse if is_last else now, j * WIDTH)
                    sums = moved(sums, c, read_state(S[j], first, 1, SUMS))
                write_state(image, first * WIDTH, WIDTH, sums)
            for at in range(0, 0 if is_last else count * WIDTH, WIDTH):
                term = muladd(factor, load(now, at), -load(before, at))
                term = muladd(load(image, at) * load(weights, at), -2.0 * factor / bound, term)
                store(before, at, term)
                store(of_root, at, muladd(term, series[0, k], load(of_root, at)))
                store(of_inverse, at, muladd(term, series[1, k], load(of_inverse, at)))
            now, before = before, now
        mean = load(values, N * WIDTH)
        for i in range(count):
            mean = muladd(load(image, i * WIDTH) * load(weights, i * WIDTH), near[i, N], mean)
            add_outer(values, load(of_root, i * WIDTH), near[i, :N])
        store(values, N * WIDTH, mean)
        write_tile(space, field + tile, values, problem.mean, problem.x)
    return True


@routine(apart=True)
def _by_factorisation(problem: _Problem, tile: int, gram: Stack) -> None:
    members, space = problem.x.shape[1], problem.taper.space
    A, b = empty((members, members)), empty(members)
    for lane in range(cells_in_tile(space, tile)):
        for i in range(members):
            b[i] = gram[i, members, lane]
            for j in range(members):
                A[i, j] = gram[i, j, lane]
        T = inverse_root(A)
        weights = (T @ (T @ b)).array
        for field in problem.fields:
            row = first_row(space, field + tile) + lane
            problem.mean[row] += dot(problem.x[row], weights)
            copy((T @ problem.x[row]).array, problem.x[row])


@routine(apart=True)
def _analyse_tiles(part: int, parts: int, problem: _Problem) -> None:
    """The parts take turns, as observations may crowd in one region."""
    N, space, found = problem.x.shape[1], problem.taper.space, room_for(problem.index.most)
    rows, gram = zeros((problem.index.most, N + WIDTH)), zeros((N + WIDTH, N + 1, WIDTH))
    values, work = zeros((N + 1, WIDTH)), zeros((4, N + WIDTH, WIDTH))
    for task in range(part * _TILES_PER_TASK, tiles_in(space), parts * _TILES_PER_TASK):
        pulse(0, 1)
        for tile in range(task, min(task + _TILES_PER_TASK, tiles_in(space))):
            near = rows[: observations_reaching(problem.taper, problem.index, tile, found)]
            for k in range(len(near)):
                copy(problem.Y[found.numbers[k]], near[k])
                near[k, N] = problem.d[found.numbers[k]] * (1.0 / math.sqrt(N - 1))
            is_few = N >= _FEW_FROM and 0 < len(near) < N
            if is_few and _with_few(problem, tile, near, found.weights, values):
                continue
            bound = _accumulate(near, found.weights, gram) if len(near) > 0 else 0.0
            if bound == 0.0:
                continue
            terms = terms_for(bound)
            if not terms * len(problem.fields) < _TERMS_PER_MEMBER * N:
                _by_factorisation(problem, tile, gram)
                continue
            series = empty((2, int(terms)))
            root_coefficients(bound, series[0])
            inverse_coefficients(bound, series[1])
            for field in problem.fields:
                read_tile(space, field + tile, problem.mean, problem.x, values)
                _by_series(values, gram, bound, series, work)
                write_tile(space, field + tile, values, problem.mean, problem.x)


@routine
def transform(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random, context: AnalysisContext
) -> float:
    fields, seen = updated_fields(taper, len(x), False), context.seen
    problem = _Problem(mean, x, seen.Y, seen.d, fields, taper, index_of(taper, batch))
    share(taper.cells * x.shape[1] ** 2 // _WORK_PER_THREAD, _analyse_tiles, problem)
    return math.nan


analyse = standalone(transform)


class LETKF(LocalFilter):
    """Local ensemble transform Kalman filter: an ETKF at each grid point, with R^-1 tapered."""

    name: Literal["letkf"] = "letkf"

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        grams = 2 * WIDTH * self.ensemble_size**2
        return super().workspace(layout, observed, window, interval) + grams

    def analysis(self, setting: RunContext) -> Analysis:
        return analyse


class LETKS(LETKF, Smoother):
    """The LETKF, with each update also applied to earlier steps."""

    without_grid: ClassVar[str] = "etks"

    name: Literal["letks"] = "letks"  # type: ignore[assignment]
