"""Where the rows of a state and the observations lie, and how far apart.

Row r of a working state lies at cell r % cells, be it of a variable, of a predicted quantity or of
an earlier time. Distances are Euclidean, in cells, and wrap on periodic axes only.
"""

import math
from typing import NamedTuple

from dacore.compiler.jit import routine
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


@routine(inline=True)
def stretch(first: int, last: int, length: int, wraps: bool) -> tuple[int, int]:
    """The start and the count of first..last on an axis. It may pass an end that wraps."""
    if wraps:
        return first % length, min(last - first + 1, length)
    return max(first, 0), min(last, length - 1) - max(first, 0) + 1
