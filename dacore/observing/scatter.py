"""Cells that have coordinates: how far apart they are, and a tree that finds those near a point."""

import math
from typing import Any, NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Indices, Matrix, no_indices
from dacore.kernels.lanes import WIDTH, Lanes, Number, broadcast, if_above, load, muladd, total
from dacore.observing.batch import Batch, corners_in, has_coordinates
from dacore.spec.mesh import POINT, Metric


class Point(NamedTuple):
    """Cartesian, on a sphere too."""

    x: float
    y: float
    z: float
    level: float


class Points(NamedTuple):
    """One in each lane."""

    x: Lanes
    y: Lanes
    z: Lanes
    level: Lanes


class Scatter(NamedTuple):
    """Coordinates in place of a grid, for a working state whose fields are one line of cells."""

    points: Matrix  # (axis, cell), filled up to whole tiles; no columns on a grid
    periods: Point  # infinite where an axis does not wrap
    scales: Point  # 1 or 0 for each axis, and for the level 1 over its own half-width
    radius: float  # of the sphere, or 0
    order: Indices  # the cells, so that neighbours follow each other
    ranks: Indices  # each cell's place in that order
    # Centres and half sides. Box k holds boxes 2k and 2k + 1, and a leaf eight cells of `order`.
    boxes: Matrix
    analysed: int  # the cells that a local analysis updates, which come first


_ASIN = tuple(math.comb(2 * k, k) / (4**k * (2 * k + 1)) for k in range(7, -1, -1))
_ORIGIN = Point(0.0, 0.0, 0.0, 0.0)
ON_GRID = Scatter(
    np.zeros((POINT, 0)), _ORIGIN, _ORIGIN, 0.0, no_indices(), no_indices(), np.zeros((0, 0)), 0
)


def neighbourly_order(points: Matrix) -> Indices:
    from scipy.spatial import KDTree

    return np.asarray(KDTree(points, WIDTH, compact_nodes=False).indices, np.int64)


def _boxes(points: Matrix) -> Matrix:
    starts = np.arange(0, len(points), WIDTH)
    leaves = 1 << (len(starts) - 1).bit_length()
    low, high = (
        np.pad(extreme.reduceat(points, starts), [(leaves, leaves - len(starts)), (0, 0)], "edge")
        for extreme in (np.minimum, np.maximum)
    )
    while leaves := leaves // 2:
        level, below = slice(leaves, 2 * leaves), slice(2 * leaves, 4 * leaves)
        low[level] = low[below].reshape(-1, 2, POINT).min(axis=1)
        high[level] = high[below].reshape(-1, 2, POINT).max(axis=1)
    return np.hstack([(low + high) / 2, (high - low) / 2])


def axis_scales(metric: Metric, level_half_width: float | None) -> Point:
    """On a plane the last axis is held twice, and counts as the level if that has a half-width."""
    is_level = level_half_width and not metric.radius
    x, y, z = (float(not (is_level and axis == metric.axes - 1)) for axis in range(3))
    return Point(x, y, z, 1 / level_half_width if level_half_width else 0.0)


def scatter_of(
    points: Matrix, metric: Metric, scales: Point, order: Indices, analysed: int | None = None
) -> Scatter:
    """`points` are (cell, axis)."""
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return Scatter(
        np.pad(points.T, [(0, 0), (0, -len(points) % WIDTH)], "edge").copy(order="C"),
        Point(*map(float, metric.periods)),
        scales,
        metric.radius,
        order,
        ranks,
        _boxes(points[order]),
        len(points) if analysed is None else analysed,
    )


@routine(inline=True)
def point_of_cell(scatter: Scatter, cell: int) -> Point:
    at = scatter.points
    return Point(at[0, cell], at[1, cell], at[2, cell], at[3, cell])


@routine(inline=True)
def points_of_tile(scatter: Scatter, tile: int) -> Points:
    at, row, first = scatter.points, scatter.points.shape[1], tile * WIDTH
    return Points(
        load(at, first), load(at, row + first), load(at, 2 * row + first), load(at, 3 * row + first)
    )


@routine(inline=True)
def in_every_lane(point: Point) -> Points:
    return Points(
        broadcast(point.x), broadcast(point.y), broadcast(point.z), broadcast(point.level)
    )


@routine(inline=True)
def point_in(rows: Matrix, row: int, first: int) -> Point:
    return Point(rows[row, first], rows[row, first + 1], rows[row, first + 2], rows[row, first + 3])


@routine(inline=True)
def point_of_observation(scatter: Scatter, batch: Batch, i: int) -> Point:
    if not has_coordinates(batch):
        return point_of_cell(scatter, batch.left[i] % len(scatter.order))
    at, end = batch.fraction, (i + 1) * (corners_in(batch) + POINT)
    return Point(at[end - 4], at[end - 3], at[end - 2], at[end - 1])


@routine(inline=True)
def _gap(offset: Number, period: float, slack: float, scale: float) -> Any:
    """Squared, along one axis."""
    apart = math.fabs(offset)
    apart = if_above(apart, 0.5 * period, period - apart, apart) - slack
    apart = if_above(apart, 0.0, apart * scale, 0.0)
    return apart * apart


@routine(inline=True)
def _squares(scatter: Scatter, a: Any, b: Point, sides: Point, half_width: float) -> Any:
    """Of the chord from a to the box around b, and of the level in the same unit."""
    periods, scales = scatter.periods, scatter.scales
    across = (
        _gap(a.x - b.x, periods.x, sides.x, scales.x)
        + _gap(a.y - b.y, periods.y, sides.y, scales.y)
        + _gap(a.z - b.z, periods.z, sides.z, scales.z)
    )
    return across, _gap(a.level - b.level, periods.level, sides.level, scales.level * half_width)


@routine(inline=True)
def chord(scatter: Scatter, a: Point, b: Point, half_width: float) -> float:
    """With the level. It is never longer than `scattered_distance`."""
    across, up = _squares(scatter, a, b, Point(0.0, 0.0, 0.0, 0.0), half_width)
    return math.sqrt(across + up)


@routine(inline=True)
def scattered_distance(scatter: Scatter, a: Point, b: Point, half_width: float) -> float:
    """The level counts so that its own half-width is as far as this one."""
    across, up = _squares(scatter, a, b, Point(0.0, 0.0, 0.0, 0.0), half_width)
    if scatter.radius > 0.0:  # from the chord to the great circle
        sine = min(math.sqrt(across) / (2.0 * scatter.radius), 1.0)
        across = (2.0 * scatter.radius * math.asin(sine)) ** 2
    return math.sqrt(across + up)


@routine(inline=True)
def distances(scatter: Scatter, a: Points, b: Point, half_width: float) -> Lanes:
    """The same for eight points. Short arcs take the series of asin, which is exact to rounding."""
    across, up = _squares(scatter, a, b, Point(0.0, 0.0, 0.0, 0.0), half_width)
    if scatter.radius > 0.0:
        s = across * (0.5 / scatter.radius) ** 2  # the sine, squared
        if total(if_above(s, 0.01, 1.0, 0.0)) > 0.0:
            arcs: Lanes = math.asin(math.sqrt(if_above(s, 1.0, 1.0, s))) * (2.0 * scatter.radius)
            across = arcs * arcs
        else:
            ratio = broadcast(0.0)
            for coefficient in _ASIN:
                ratio = muladd(ratio, s, coefficient)
            across = across * ratio * ratio
    return math.sqrt(across + up)


class Search(NamedTuple):
    """For what lies within `reach` of any of eight points."""

    around: Points
    half_width: float
    reach: float


@routine(inline=True)
def _comes_near(scatter: Scatter, search: Search, centre: Point, sides: Point) -> bool:
    across, up = _squares(scatter, search.around, centre, sides, search.half_width)
    return bool(total(if_above(across + up, (1 + 1e-9) * search.reach**2, 0.0, 1.0)) > 0.0)


@routine(inline=True)
def is_near(scatter: Scatter, search: Search, point: Point) -> bool:
    return _comes_near(scatter, search, point, Point(0.0, 0.0, 0.0, 0.0))


@routine(inline=True)
def _beside(box: int) -> int:
    """The next one that does not lie inside it, or 0 at the end."""
    while box & 1:
        box >>= 1
    return box + 1 if box else 0


@routine(allocates=False)
def next_run(scatter: Scatter, search: Search, starts: Indices, box: int) -> tuple[int, int, int]:
    """From `box` on, which is 1 at first: the next run of entries that may be near, and the box
    after it, or 0. Those of the cell of rank r begin at starts[r]. Without any, a cell is one."""
    leaves, cells = len(scatter.boxes) // 2, len(scatter.order)
    while box:
        low, high = box, box + 1
        while low < leaves:
            low, high = 2 * low, 2 * high
        first, stop = min(WIDTH * (low - leaves), cells), min(WIDTH * (high - leaves), cells)
        if len(starts) > 0:
            first, stop = starts[first], starts[stop]
        centre, sides = point_in(scatter.boxes, box, 0), point_in(scatter.boxes, box, POINT)
        if first == stop or not _comes_near(scatter, search, centre, sides):
            box = _beside(box)
        elif box >= leaves or stop - first <= WIDTH:
            return first, stop, _beside(box)
        else:
            box *= 2
    return 0, 0, 0
