"""Which observations reach which cells, found without a scan of either.

The local filters work on tiles: eight consecutive cells of a line, which fill the lanes.
Tiles are numbered line by line, and on through the fields of a working state.
"""

from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import IndexRows, Indices, Matrix, Vector
from dacore.kernels.lanes import WIDTH, load, padded, store, total
from dacore.kernels.linalg import fill
from dacore.observing.batch import Batch
from dacore.observing.positions import Position, Space, cell_of_row, separation, stretch
from dacore.observing.scatter import (
    chord,
    in_every_lane,
    is_near,
    next_run,
    point_in,
    point_of_cell,
    point_of_observation,
    points_of_tile,
)
from dacore.observing.tapers import (
    Taper,
    is_localised,
    is_predicted,
    is_scattered,
    is_updated,
    observation_position,
    search_around,
    weigh_points,
    weight_by_distance,
    widest_of,
    width_of,
)
from dacore.spec.mesh import POINT


@routine(inline=True)
def _across(space: Space) -> int:
    return int(padded(space.columns) // WIDTH)


@routine(inline=True)
def tiles_in(space: Space) -> int:
    """In one field."""
    return space.lines * _across(space)


@routine(inline=True)
def tiles_for(space: Space, rows: int) -> int:
    """In a working state of this many rows."""
    return rows // space.columns * _across(space)


@routine(inline=True)
def cells_in_tile(space: Space, tile: int) -> int:
    """The last tile of a line may not be full."""
    return min(WIDTH, space.columns - tile % _across(space) * WIDTH)


@routine(inline=True)
def first_row(space: Space, tile: int) -> int:
    """Of the working state."""
    line = 0 if tile < _across(space) else tile // _across(space)
    return line * space.columns + (tile - line * _across(space)) * WIDTH


@routine(inline=True)
def tile_of(space: Space, row: int) -> tuple[int, int]:
    """The tile that holds a row of the working state, and its lane there."""
    line = 0 if row < space.columns else row // space.columns
    column = row - line * space.columns
    return line * _across(space) + (column >> 3), column & (WIDTH - 1)


@routine(inline=True)
def tiled_space(taper: Taper, rows: int) -> Space:
    """Without localisation, distance means nothing and all rows form one line."""
    return taper.space if is_localised(taper) else Space(1, rows, False, False)


@routine
def updated_fields(taper: Taper, rows: int, predicted_too: bool) -> Indices:
    """The first tile of each field that an analysis changes."""
    firsts, count = np.empty(rows // taper.cells if is_localised(taper) else 1, np.int64), 0
    for field in range(len(firsts)):
        firsts[count] = field * tiles_in(taper.space)
        count += is_updated(taper, field) and (predicted_too or not is_predicted(taper, field))
    return firsts[:count]


@routine(inline=True)
def _weigh_tile(
    taper: Taper, width: int, origin: Position, line: int, first: int, out: Vector
) -> bool:
    """The weights of an observation on the tile from column `first`. False if all are zero."""
    space = taper.space
    if origin.fraction == 0.0:
        down = separation(line - origin.line, space.lines, space.wraps_lines)
        store(out, 0, load(taper.table[width, down], space.columns + first - origin.column))
    else:
        for lane in range(WIDTH):
            out[lane] = weight_by_distance(taper, width, Position(line, first + lane, 0.0), origin)
    return bool(total(load(out, 0)) > 0.0)


class Reach(NamedTuple):
    """Room for a list of tiles or of observations, each with eight weights."""

    numbers: Indices
    weights: Matrix


@routine
def room_for(count: int) -> Reach:
    return Reach(np.empty(count + 1, np.int64), empty((count + 1, WIDTH)))


@routine
def everywhere(space: Space) -> Reach:
    """All the tiles of a field, at full weight: room for `tiles_reached`."""
    found = room_for(tiles_in(space))
    fill(found.weights, 1.0)
    for tile in range(len(found.numbers)):
        found.numbers[tile] = tile
    return found


@routine(allocates=False, apart=True)
def _scattered_tiles(taper: Taper, batch: Batch, i: int, found: Reach) -> int:
    """A tile is listed for the first of its cells that is near."""
    scatter, width, count, box = taper.scatter, width_of(taper, batch, i), 0, 1
    origin = point_of_observation(scatter, batch, i)
    search = search_around(taper, in_every_lane(origin), 0.0)
    while box:
        first, stop, box = next_run(scatter, search, scatter.order[:0], box)
        for cell in scatter.order[first:stop]:
            earliest = cell & -WIDTH
            while earliest <= cell and not is_near(
                scatter, search, point_of_cell(scatter, earliest)
            ):
                earliest += 1
            if earliest == cell:
                found.numbers[count] = tile = cell // WIDTH
                points = points_of_tile(scatter, tile)
                count += weigh_points(taper, width, points, origin, found.weights[count])
    return count


@routine(inline=True)
def tiles_reached(taper: Taper, batch: Batch, i: int, found: Reach) -> int:
    """List the tiles of one field that observation i reaches. Returns their number."""
    if not is_localised(taper):
        return len(found.numbers) - 1
    if is_scattered(taper):
        return _scattered_tiles(taper, batch, i, found)
    space, reach, across = taper.space, taper.reach, _across(taper.space)
    origin, width = observation_position(taper, batch, i), width_of(taper, batch, i)
    start, columns = stretch(
        origin.column - reach, origin.column + reach, space.columns, space.wraps_columns
    )
    last = start + columns - 1
    last = last if last < space.columns else last - space.columns + across * WIDTH
    line, lines = stretch(origin.line - reach, origin.line + reach, space.lines, space.wraps_lines)
    count = 0
    for _ in range(lines):
        tile = start >> 3
        for _ in range(min((last >> 3) - tile + 1, across)):
            found.numbers[count] = line * across + tile
            count += _weigh_tile(taper, width, origin, line, tile * WIDTH, found.weights[count])
            tile = tile + 1 if tile + 1 < across else 0
        line = line + 1 if line + 1 < space.lines else 0
    return count


class ObservationIndex(NamedTuple):
    """A batch, sorted by cell. Off a grid, that is by the cells' ranks."""

    entries: IndexRows  # each observation's number in the batch, its column and its half-width's
    places: Matrix  # its fraction or, off a grid, its point
    starts: Indices  # each cell's first entry
    most: int  # that can reach one tile
    margin: float  # off a grid, the furthest that one lies from its cell


@routine(inline=True)
def _sorted_cell(taper: Taper, row: int) -> int:
    cell = cell_of_row(taper.space, row)
    return int(taper.scatter.ranks[cell]) if is_scattered(taper) else cell


@routine(allocates=False, apart=True)
def _note_points(taper: Taper, batch: Batch, entries: IndexRows, places: Matrix) -> float:
    """Returns the margin."""
    scatter, margin = taper.scatter, 0.0
    for k, i in enumerate(entries[:, 0]):
        point = point_of_observation(scatter, batch, i)
        places[k, 0], places[k, 1], places[k, 2], places[k, 3] = point
        home = point_of_cell(scatter, batch.left[i] % taper.cells)
        margin = max(margin, chord(scatter, point, home, widest_of(taper)))
    return margin


@routine
def index_of(taper: Taper, batch: Batch) -> ObservationIndex:
    count, space, crowd = len(batch.value), taper.space, 0
    starts = np.zeros(taper.cells + 2, np.int64)
    for row in batch.left:
        starts[_sorted_cell(taper, row) + 2] += 1
    for cell in range(taper.cells):
        crowd = max(crowd, starts[cell + 2])
        starts[cell + 2] += starts[cell + 1]
    entries = np.empty((count, 3), np.int64)
    places = empty((count, POINT if is_scattered(taper) else 1))
    for i in range(count):
        cell, place = _sorted_cell(taper, batch.left[i]), observation_position(taper, batch, i)
        k = starts[cell + 1]
        entries[k, 0], entries[k, 1], entries[k, 2] = i, place.column, width_of(taper, batch, i)
        places[k, 0] = place.fraction
        starts[cell + 1] += 1
    if is_scattered(taper):
        margin = _note_points(taper, batch, entries, places)
        return ObservationIndex(entries, places, starts, count, margin)
    around = (2 * taper.reach + WIDTH) * min(2 * taper.reach + 1, space.lines)
    return ObservationIndex(entries, places, starts, min(count, crowd * around), 0.0)


@routine(allocates=False, apart=True)
def _scattered_observations(taper: Taper, index: ObservationIndex, tile: int, found: Reach) -> int:
    scatter, count, box = taper.scatter, 0, int(tile * WIDTH < taper.scatter.analysed)
    exact = search_around(taper, points_of_tile(scatter, tile), 0.0)
    wider = search_around(taper, exact.around, index.margin)
    while box:
        first, stop, box = next_run(scatter, wider, index.starts, box)
        for k in range(first, stop):
            origin = point_in(index.places, k, 0)
            if is_near(scatter, exact, origin):
                found.numbers[count], width = index.entries[k, 0], index.entries[k, 2]
                count += weigh_points(taper, width, exact.around, origin, found.weights[count])
    return count


@routine(inline=True)
def observations_reaching(taper: Taper, index: ObservationIndex, tile: int, found: Reach) -> int:
    """List the observations that reach a tile of the first field. Returns their number."""
    if is_scattered(taper):
        return _scattered_observations(taper, index, tile, found)
    space, reach, count = taper.space, taper.reach, 0
    home, first = tile // _across(space), tile % _across(space) * WIDTH
    start, columns = stretch(
        first - reach, first + WIDTH - 1 + reach, space.columns, space.wraps_columns
    )
    line, lines = stretch(home - reach, home + reach, space.lines, space.wraps_lines)
    beyond = max(start + columns - space.columns, 0)  # columns that wrap round to the line's start
    for _ in range(lines):
        cell = line * space.columns
        for left, right in ((start, start + columns - beyond), (0, beyond)):
            for k in range(index.starts[cell + left], index.starts[cell + right]):
                origin = Position(line, index.entries[k, 1], index.places[k, 0])
                found.numbers[count], width = index.entries[k, 0], index.entries[k, 2]
                count += _weigh_tile(taper, width, origin, home, first, found.weights[count])
        line = line + 1 if line + 1 < space.lines else 0
    return count


@routine(allocates=False)
def observations_around(
    taper: Taper, index: ObservationIndex, batch: Batch, i: int, found: Indices
) -> int:
    """List the observations that observation i may reach, itself too. Returns their number."""
    scatter, space, reach, count = taper.scatter, taper.space, taper.reach, 0
    if is_scattered(taper):
        origin, box = in_every_lane(point_of_observation(scatter, batch, i)), 1
        exact, wider = search_around(taper, origin, 0.0), search_around(taper, origin, index.margin)
        while box:
            first, stop, box = next_run(scatter, wider, index.starts, box)
            for k in range(first, stop):
                found[count] = index.entries[k, 0]
                count += is_near(scatter, exact, point_in(index.places, k, 0))
        return count
    home = observation_position(taper, batch, i)
    start, columns = stretch(
        home.column - reach, home.column + reach, space.columns, space.wraps_columns
    )
    line, lines = stretch(home.line - reach, home.line + reach, space.lines, space.wraps_lines)
    beyond = max(start + columns - space.columns, 0)
    for down in range(lines):
        cell = (line + down) % space.lines * space.columns
        for left, right in ((start, start + columns - beyond), (0, beyond)):
            for k in range(index.starts[cell + left], index.starts[cell + right]):
                found[count] = index.entries[k, 0]
                count += 1
    return count
