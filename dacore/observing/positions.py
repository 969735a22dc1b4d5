"""Where the rows of a state and the observations lie, and how far apart.

Row r of a working state lies at cell r % cells, be it of a variable, of a predicted quantity or of
an earlier time. Distances are Euclidean, in cells, and wrap on periodic axes only.
"""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Indices, Matrix, Vector, no_indices
from dacore.kernels.lanes import Number
from dacore.spec.grid import Grid


class Space(NamedTuple):
    """A grid for kernels. One with a single axis has one line."""

    lines: int
    columns: int
    wraps_lines: bool
    wraps_columns: bool


class Position(NamedTuple):
    line: int
    column: int
    fraction: float  # of the way to the next column


class Scatter(NamedTuple):
    """Coordinates in place of a grid, for a working state that is one line of cells."""

    points: Matrix  # (cell, axis); no rows on a grid
    periods: Vector  # infinite where an axis does not wrap
    # List k is lists[lists[k] : lists[k + 1]]. First comes each tile's, of the observations that
    # may reach it, and then each observation's, of those tiles.
    lists: Indices
    rows: Indices  # each observation's cell
    radius: float = 0.0  # of a sphere on which the first three axes put the points


ON_GRID = Scatter(np.zeros((0, 0)), np.zeros(0), no_indices(), no_indices())


def space_of(grid: Grid) -> Space:
    return Space(*(1, *grid.shape)[-2:], *(False, *grid.wraps)[-2:])  # type: ignore[arg-type]


@routine(inline=True)
def cell_of_row(space: Space, row: int) -> int:
    cells = space.lines * space.columns
    return row if row < cells else row % cells


@routine(inline=True)
def position_of(space: Space, row: int, fraction: float) -> Position:
    cell = cell_of_row(space, row)
    if space.lines == 1:
        return Position(0, cell, fraction)
    return Position(cell // space.columns, cell % space.columns, fraction)


@routine(inline=True)
def separation(offset: Number, length: int, wraps: bool) -> Number:
    """The distance along one axis, for an offset of at most its length."""
    return min(abs(offset), length - abs(offset)) if wraps else abs(offset)


@routine(inline=True)
def distance(space: Space, a: Position, b: Position) -> float:
    across = a.column - b.column + (a.fraction - b.fraction)
    across = abs(across) % space.columns if space.wraps_columns else across
    across = separation(across, space.columns, space.wraps_columns)
    down = separation(a.line - b.line, space.lines, space.wraps_lines)
    return math.sqrt(across * across + down * down)


@routine(allocates=False)
def scattered_distance(scatter: Scatter, a: int, b: int) -> float:
    squares = 0.0
    for axis, period in enumerate(scatter.periods):
        offset = abs(scatter.points[a, axis] - scatter.points[b, axis])
        squares += min(offset, period - offset) ** 2
        if axis == 2 and scatter.radius > 0.0:  # from the chord to the great circle
            sine = min(math.sqrt(squares) / (2.0 * scatter.radius), 1.0)
            squares = (2.0 * scatter.radius * math.asin(sine)) ** 2
    return math.sqrt(squares)


@routine(inline=True)
def stretch(first: int, last: int, length: int, wraps: bool) -> tuple[int, int]:
    """The start and the count of first..last on an axis. It may pass an end that wraps."""
    if wraps:
        return first % length, min(last - first + 1, length)
    return max(first, 0), min(last, length - 1) - max(first, 0) + 1
