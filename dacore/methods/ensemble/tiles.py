"""An ensemble turned so that eight neighbouring cells lie side by side, for the local filters."""

from dacore.compiler.jit import routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Matrix, Stack, Vector
from dacore.kernels.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    load,
    load_first,
    muladd,
    store,
    store_first,
    turn,
)
from dacore.kernels.linalg import fill
from dacore.observing.batch import Batch, corner_of, corners_in
from dacore.observing.neighbours import cells_in_tile, first_row, tile_of, tiles_for
from dacore.observing.positions import Space


@routine(allocates=False)
def read_tile(space: Space, tile: int, mean: Vector, x: Matrix, values: Matrix) -> None:
    """(member, lane). The mean follows the members. Lanes past a line's end are zero."""
    first, members, cells = first_row(space, tile), x.shape[1], cells_in_tile(space, tile)
    if cells < WIDTH:
        fill(values, 0.0)
    for member in range(0, members, WIDTH):
        turn(x, first * members + member, values, member * WIDTH, cells, members - member)
    store(values, members * WIDTH, load_first(mean, first, cells))


@routine(allocates=False)
def write_tile(space: Space, tile: int, values: Matrix, mean: Vector, x: Matrix) -> None:
    """The tile may hold more rows than are wanted."""
    first, members = first_row(space, tile), x.shape[1]
    cells = min(cells_in_tile(space, tile), len(x) - first)
    for member in range(0, members, WIDTH):
        turn(values, member * WIDTH, x, first * members + member, members - member, cells)
    store_first(mean, first, cells, load(values, members * WIDTH))


@routine
def to_tiles(space: Space, mean: Vector, x: Matrix) -> Stack:
    tiles = empty((tiles_for(space, len(x)), x.shape[1] + 1, WIDTH))
    for tile in range(len(tiles)):
        read_tile(space, tile, mean, x, tiles[tile])
    return tiles


@routine(allocates=False)
def from_tiles(space: Space, tiles: Stack, mean: Vector, x: Matrix) -> None:
    for tile in range(len(tiles)):
        write_tile(space, tile, tiles[tile], mean, x)


@routine(inline=True)
def covariance_with(tile: Matrix, seen: Vector) -> Lanes:
    """X hx' for the tile's cells, where `seen` holds the anomalies hx."""
    one = two = three = four = broadcast(0.0)  # as each sum must wait for its last term
    whole = len(seen) & -4
    for m in range(0, whole, 4):
        one = muladd(seen[m], load(tile, m * WIDTH), one)
        two = muladd(seen[m + 1], load(tile, (m + 1) * WIDTH), two)
        three = muladd(seen[m + 2], load(tile, (m + 2) * WIDTH), three)
        four = muladd(seen[m + 3], load(tile, (m + 3) * WIDTH), four)
    for m in range(whole, len(seen)):
        four = muladd(seen[m], load(tile, m * WIDTH), four)
    return (one + two) + (three + four)


@routine(inline=True)
def add_outer(tile: Matrix, gain: Lanes, amounts: Vector) -> None:
    """Row m of the tile gains gain * amounts[m]."""
    for m in range(len(amounts)):
        store(tile, m * WIDTH, muladd(gain, amounts[m], load(tile, m * WIDTH)))


@routine(inline=True)
def observed_in_tiles(space: Space, tiles: Stack, batch: Batch, i: int, out: Vector) -> None:
    """Observation i of each member's anomaly, and then of the mean."""
    home, own = tile_of(space, batch.left[i])
    for m in range(len(out)):
        out[m] = tiles[home, m, own]
    corners = corners_in(batch)
    for k in range(corners):
        row, share = corner_of(batch, i, k, corners)
        if share != 0.0:
            tile, lane = tile_of(space, row)
            for m in range(len(out)):
                out[m] += share * (tiles[tile, m, lane] - tiles[home, m, own])
