"""Tapers: how the influence of an observation falls with distance."""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import kernel, routine
from dacore.kernels.arrays import Stack, Vector
from dacore.kernels.lanes import WIDTH, Number, if_above, load, store, total
from dacore.observing.batch import Batch
from dacore.observing.positions import Position, Space, distance, position_of, separation, space_of
from dacore.observing.scatter import (
    ON_GRID,
    Point,
    Points,
    Scatter,
    Search,
    distances,
    point_of_cell,
    point_of_observation,
    scattered_distance,
)
from dacore.spec.layout import Layout

NONE, GASPARI_COHN, GAUSSIAN, STEP = range(4)
SUPPORT = {GASPARI_COHN: 2.0, GAUSSIAN: 3.0, STEP: 1.0}  # in half-widths


class Taper(NamedTuple):
    """The working state is a run of fields: the variables, any predicted quantities, and for a
    smoother the variables again at each earlier step."""

    shape: int
    half_widths: Vector  # one for all, or one for each field that can be observed
    cells: int
    reach: int  # no weight lies more lines or columns than this from an observation's cell
    table: Stack  # weights by (half-width, lines apart, columns + offset along the line)
    updated: Vector  # 1 or 0 for each variable and each quantity
    variables: int
    space: Space
    scatter: Scatter = ON_GRID


@routine(inline=True)
def _inner(z: Number) -> Number:
    return 1.0 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))


@routine(inline=True)
def _outer(z: Number) -> Number:
    square = (2.0 - z) * (2.0 - z)
    return square * square * (z * z + 2.0 * z - 0.5) / (12.0 * z)


@routine(allocates=False)
def _weight(shape: int, z: float) -> float:
    """z is the distance in half-widths. Gaspari and Cohn (1999), eq. 4.10."""
    if shape == STEP:
        return 1.0 if z <= 1.0 else 0.0
    if shape == GAUSSIAN:  # with Gaspari-Cohn's curvature at zero
        return math.exp(-z * z / 0.6) if z <= 3.0 else 0.0
    return float(_inner(z) if z <= 1.0 else _outer(z) if z < 2.0 else 0.0)


@routine(inline=True)
def is_localised(taper: Taper) -> bool:
    return taper.shape != NONE


@routine(inline=True)
def is_scattered(taper: Taper) -> bool:
    return len(taper.scatter.order) > 0


@routine(inline=True)
def is_updated(taper: Taper, field: int) -> bool:
    fields = len(taper.updated)
    return bool(taper.updated[field if field < fields else (field - fields) % taper.variables] != 0)


@routine(inline=True)
def is_predicted(taper: Taper, field: int) -> bool:
    return taper.variables <= field < len(taper.updated)


@routine(inline=True)
def width_of(taper: Taper, batch: Batch, i: int) -> int:
    """Which of the half-widths observation i has. The fields that are observed come last."""
    widths = len(taper.half_widths)
    return 0 if widths == 1 else int(batch.left[i] // taper.cells - len(taper.updated) + widths)


@routine(inline=True)
def observation_position(taper: Taper, batch: Batch, i: int) -> Position:
    return position_of(taper.space, batch.left[i], batch.fraction[i])


@routine(allocates=False)
def weight_by_distance(taper: Taper, width: int, a: Position, b: Position) -> float:
    return _weight(taper.shape, distance(taper.space, a, b) / taper.half_widths[width])


@routine(allocates=False)
def weight_between(taper: Taper, width: int, a: Point, b: Point) -> float:
    """Off a grid."""
    half_width = taper.half_widths[width]
    return _weight(taper.shape, scattered_distance(taper.scatter, a, b, half_width) / half_width)


@routine(allocates=False)
def weigh_points(taper: Taper, width: int, points: Points, origin: Point, out: Vector) -> bool:
    """The same for eight points. False if all their weights are zero."""
    half_width = taper.half_widths[width]
    z = distances(taper.scatter, points, origin, half_width) / half_width
    if taper.shape == GASPARI_COHN:
        store(out, 0, if_above(z, 1.0, if_above(z, 2.0, 0.0, _outer(z)), _inner(z)))
    else:
        store(out, 0, z)
        for lane in range(WIDTH):
            out[lane] = _weight(taper.shape, out[lane])
    return bool(total(load(out, 0)) > 0.0)


@routine(inline=True)
def search_around(taper: Taper, points: Points, margin: float) -> Search:
    """As far as the widest taper reaches, and `margin` further."""
    widest = widest_of(taper)
    support = 1.0 if taper.shape == STEP else 3.0 if taper.shape == GAUSSIAN else 2.0
    return Search(points, widest, support * widest + margin)


@routine(inline=True)
def widest_of(taper: Taper) -> float:
    widest = 0.0
    for half_width in taper.half_widths:
        widest = max(widest, half_width)
    return widest


@routine(allocates=False, apart=True)
def _weight_off_grid(taper: Taper, batch: Batch, i: int, other: int, is_cell: bool) -> float:
    """Of observation i, on a cell or at another observation."""
    scatter = taper.scatter
    place = (
        point_of_cell(scatter, other) if is_cell else point_of_observation(scatter, batch, other)
    )
    origin = point_of_observation(scatter, batch, i)
    return weight_between(taper, width_of(taper, batch, i), place, origin)


@routine(inline=True)
def _weight_at(taper: Taper, batch: Batch, i: int, place: Position) -> float:
    origin, width, space = (
        observation_position(taper, batch, i),
        width_of(taper, batch, i),
        taper.space,
    )
    down = separation(place.line - origin.line, space.lines, space.wraps_lines)
    if origin.fraction != place.fraction or down > taper.reach:
        return weight_by_distance(taper, width, place, origin)
    return float(taper.table[width, down, space.columns + place.column - origin.column])


@routine(allocates=False)
def weight_on_row(taper: Taper, batch: Batch, i: int, row: int) -> float:
    """The weight of observation i on a row of the working state; 1 without localisation."""
    if not is_localised(taper):
        return 1.0
    if not is_updated(taper, row // taper.cells):
        return 0.0
    if is_scattered(taper):
        return _weight_off_grid(taper, batch, i, row % taper.cells, True)
    return _weight_at(taper, batch, i, position_of(taper.space, row, 0.0))


@routine(allocates=False)
def weight_on_observation(taper: Taper, batch: Batch, i: int, j: int) -> float:
    """The weight of observation i at the position of observation j; 1 without localisation."""
    if not is_localised(taper):
        return 1.0
    if is_scattered(taper):
        return _weight_off_grid(taper, batch, i, j, False)
    return _weight_at(taper, batch, i, observation_position(taper, batch, j))


@kernel
def _tabulate(taper: Taper) -> None:
    origin = Position(0, taper.space.columns, 0.0)
    for width in range(len(taper.table)):
        for line in range(taper.table.shape[1]):
            for column in range(taper.table.shape[2]):
                place = Position(line, column, 0.0)
                taper.table[width, line, column] = weight_by_distance(taper, width, place, origin)


def taper_of(layout: Layout, shape: int, half_widths: list[float], updated: list[bool]) -> Taper:
    space = space_of(layout.grid)
    reach = int(min(SUPPORT[shape] * max(half_widths) + 1, max(layout.grid.shape)))
    table = np.empty((len(half_widths), min(reach + 1, space.lines), 2 * space.columns + WIDTH))
    widths, marks = np.array(half_widths, float), np.array(updated, float)
    taper = Taper(shape, widths, layout.cells, reach, table, marks, len(layout.variables), space)
    _tabulate(taper)
    return taper


def scattered_taper(
    scatter: Scatter, shape: int, half_widths: list[float], updated: list[bool], variables: int
) -> Taper:
    widths, marks, cells = (
        np.array(half_widths, float),
        np.array(updated, float),
        len(scatter.order),
    )
    space = Space(1, cells, False, False)
    return Taper(shape, widths, cells, cells, np.zeros((1, 1, 0)), marks, variables, space, scatter)


def no_taper(layout: Layout) -> Taper:
    one, cells = np.ones(1), layout.cells
    return Taper(NONE, one, cells, cells, np.zeros((1, 1, 0)), one, 1, space_of(layout.grid))


@kernel
def weights_around(taper: Taper, width: int, row: int, fraction: float) -> Vector:
    """Of an observation `fraction` beyond that row's cell, on every cell."""
    origin, weights = position_of(taper.space, row, fraction), np.empty(taper.cells)
    for cell in range(taper.cells):
        if is_scattered(taper):
            a, b = point_of_cell(taper.scatter, cell), point_of_cell(taper.scatter, origin.column)
            weights[cell] = weight_between(taper, width, a, b)
        else:
            place = position_of(taper.space, cell, 0.0)
            weights[cell] = weight_by_distance(taper, width, place, origin)
    return weights
