"""Tapers: how the influence of an observation falls with distance."""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import kernel, routine
from dacore.kernels.arrays import Indices, Matrix, Stack, Vector
from dacore.kernels.lanes import WIDTH
from dacore.observing.batch import Batch
from dacore.observing.positions import (
    ON_GRID,
    Position,
    Scatter,
    Space,
    distance,
    position_of,
    scattered_distance,
    separation,
    space_of,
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


@routine(allocates=False)
def _weight(shape: int, z: float) -> float:
    """z is the distance in half-widths. Gaspari and Cohn (1999), eq. 4.10."""
    if shape == STEP:
        return 1.0 if z <= 1.0 else 0.0
    if shape == GAUSSIAN:  # with Gaspari-Cohn's curvature at zero
        return math.exp(-z * z / 0.6) if z <= 3.0 else 0.0
    if z <= 1.0:
        return 1.0 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    return (2.0 - z) ** 4 * (z * z + 2.0 * z - 0.5) / (12.0 * z) if z < 2.0 else 0.0


@routine(inline=True)
def is_localised(taper: Taper) -> bool:
    return taper.shape != NONE


@routine(inline=True)
def is_scattered(taper: Taper) -> bool:
    return len(taper.scatter.points) > 0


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
    if is_scattered(taper):
        apart = scattered_distance(taper.scatter, a.column, b.column)
        return _weight(taper.shape, apart / taper.half_widths[width])
    return _weight(taper.shape, distance(taper.space, a, b) / taper.half_widths[width])


@routine(inline=True)
def _weight_at(taper: Taper, batch: Batch, i: int, place: Position) -> float:
    origin, width, space = (
        observation_position(taper, batch, i),
        width_of(taper, batch, i),
        taper.space,
    )
    down = separation(place.line - origin.line, space.lines, space.wraps_lines)
    if origin.fraction != place.fraction or down > taper.reach or is_scattered(taper):
        return weight_by_distance(taper, width, place, origin)
    return float(taper.table[width, down, space.columns + place.column - origin.column])


@routine(allocates=False)
def weight_on_row(taper: Taper, batch: Batch, i: int, row: int) -> float:
    """The weight of observation i on a row of the working state; 1 without localisation."""
    if not is_localised(taper):
        return 1.0
    weight = _weight_at(taper, batch, i, position_of(taper.space, row, 0.0))
    return weight if is_updated(taper, row // taper.cells) else 0.0


@routine(allocates=False)
def weight_on_observation(taper: Taper, batch: Batch, i: int, j: int) -> float:
    """The weight of observation i at the position of observation j; 1 without localisation."""
    if not is_localised(taper):
        return 1.0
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


def no_taper(layout: Layout) -> Taper:
    one, cells = np.ones(1), layout.cells
    return Taper(NONE, one, cells, cells, np.zeros((1, 1, 0)), one, 1, space_of(layout.grid))


@kernel
def weights_around(taper: Taper, width: int, row: int, fraction: float) -> Vector:
    """Of an observation `fraction` beyond that row's cell, on every cell."""
    origin, weights = position_of(taper.space, row, fraction), np.empty(taper.cells)
    for cell in range(taper.cells):
        weights[cell] = weight_by_distance(
            taper, width, position_of(taper.space, cell, 0.0), origin
        )
    return weights


@kernel
def weights_on_cells(taper: Taper, first: int, stop: int, observations: Indices) -> Matrix:
    """Off a grid: those of some observations on a run of cells, as (observation, cell)."""
    weights = np.empty((len(observations), stop - first))
    for k, i in enumerate(observations):
        origin = Position(0, taper.scatter.rows[i], 0.0)
        for cell in range(first, stop):
            weights[k, cell - first] = weight_by_distance(taper, 0, Position(0, cell, 0.0), origin)
    return weights
