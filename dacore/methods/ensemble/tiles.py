"""An ensemble turned so that eight neighbouring cells lie side by side, for the local filters."""

import numpy as np

from dacore.kernels.arrays import Matrix, Stack, Vector
from dacore.kernels.jit import routine
from dacore.kernels.lanes import WIDTH, Lanes, load, muladd, spread, store
from dacore.observing.batch import Batch
from dacore.observing.neighbours import cells_in_tile, tile_of, tiles_for
from dacore.observing.positions import Space


@routine
def to_tiles(space: Space, mean: Vector, x: Matrix) -> Stack:
    """(tile, member, lane). The mean follows the members."""
    members = x.shape[1]
    tiles = np.zeros((tiles_for(space, len(x)), members + 1, WIDTH))
    row = 0
    for tile in range(len(tiles)):
        for lane in range(cells_in_tile(space, tile)):
            for member in range(members):
                tiles[tile, member, lane] = x[row, member]
            tiles[tile, members, lane] = mean[row]
            row += 1
    return tiles


@routine(allocates=False)
def from_tiles(space: Space, tiles: Stack, mean: Vector, x: Matrix) -> None:
    """The tiles may hold more rows than are wanted."""
    members, row = x.shape[1], 0
    for tile in range(len(tiles)):
        for lane in range(min(cells_in_tile(space, tile), len(x) - row)):
            for member in range(members):
                x[row, member] = tiles[tile, member, lane]
            mean[row] = tiles[tile, members, lane]
            row += 1


@routine(inline=True)
def covariance_with(tile: Matrix, seen: Vector) -> Lanes:
    """X hx' for the tile's cells, where `seen` holds the anomalies hx."""
    even, odd = spread(0.0), spread(0.0)  # two sums, as each must wait for its last term
    for m in range(0, len(seen) - 1, 2):
        even = muladd(seen[m], load(tile, m * WIDTH), even)
        odd = muladd(seen[m + 1], load(tile, (m + 1) * WIDTH), odd)
    if len(seen) % 2:
        even = muladd(seen[len(seen) - 1], load(tile, (len(seen) - 1) * WIDTH), even)
    return even + odd


@routine(inline=True)
def add_outer(tile: Matrix, gain: Lanes, amounts: Vector) -> None:
    """Row m of the tile gains gain * amounts[m]."""
    for m in range(len(amounts)):
        store(tile, m * WIDTH, muladd(gain, amounts[m], load(tile, m * WIDTH)))


@routine(inline=True)
def observed_in_tiles(space: Space, tiles: Stack, batch: Batch, i: int, out: Vector) -> None:
    """Observation i of each member's anomaly, and then of the mean."""
    tile, lane = tile_of(space, batch.left[i])
    for m in range(len(out)):
        out[m] = tiles[tile, m, lane]
    if batch.fraction[i] != 0.0:
        tile, lane = tile_of(space, batch.right[i])
        for m in range(len(out)):
            out[m] += batch.fraction[i] * (tiles[tile, m, lane] - out[m])
