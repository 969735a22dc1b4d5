"""A taper for positions that lie on no grid, with its neighbours found by a k-d tree."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dacore.kernels.arrays import Indices, Matrix, Vector
from dacore.kernels.lanes import WIDTH
from dacore.observing.localization import SHAPES, Localization
from dacore.observing.positions import Scatter, Space
from dacore.observing.tapers import STEP, SUPPORT, Taper

_TILES_AT_ONCE = 4096  # as the tree answers in Python lists


class Scattered(NamedTuple):
    """The working state is the state, and then a row for each observation. Each part is sorted so
    that neighbours share a tile."""

    taper: Taper
    order: Indices  # of the state
    unreached: Indices  # the observations that reach no element of it


def _wrapped(points: Matrix, periods: Vector) -> Matrix:
    wraps = np.isfinite(periods)
    points = np.where(wraps, points % np.where(wraps, periods, 1.0), points)
    return np.where(points == periods, 0.0, points)  # as rounding can give the period itself


def _lists(points: Matrix, size: int, observations: KDTree, reach: float) -> Indices:
    """`Scatter.lists`. Only the serial filters update the observations' own rows."""
    tiles = np.pad(points, [(0, -len(points) % WIDTH), (0, 0)], mode="edge")
    tiles = tiles.reshape(-1, WIDTH, points.shape[1])
    radii = np.linalg.norm(tiles - tiles[:, :1], axis=2).max(axis=1) + reach
    counts, found = list[int](), []
    for first in range(0, len(tiles), _TILES_AT_ONCE):
        part = slice(first, first + _TILES_AT_ONCE)
        near = observations.query_ball_point(tiles[part, 0], radii[part] * (1 + 1e-9))
        counts += map(len, near)
        found.append(np.fromiter(itertools.chain.from_iterable(near), np.int64))
    numbers, owners = np.concatenate(found), np.repeat(np.arange(len(tiles)), counts)
    of_state = owners * WIDTH < size
    lengths = [
        np.bincount(owners[of_state], minlength=len(tiles)),
        np.bincount(numbers, minlength=observations.n),
    ]
    starts = np.cumsum(np.concatenate([[len(tiles) + observations.n + 1], *lengths]))
    return np.concatenate([starts, numbers[of_state], owners[np.argsort(numbers, kind="stable")]])


def scattered(
    localization: Localization, positions: Matrix, observed_at: Matrix, periods: Vector
) -> Scattered:
    assert not isinstance(localization.half_width, dict)
    shape, size = SHAPES[localization.taper], len(positions)
    reach, box = SUPPORT[shape] * localization.half_width, np.where(np.isinf(periods), 0, periods)
    state, seen = (
        KDTree(_wrapped(points, periods), WIDTH, boxsize=box if box.any() else None)
        for points in (positions, observed_at)
    )
    points = np.concatenate([tree.data[tree.indices] for tree in (state, seen)])
    rows, cells = size + np.argsort(seen.indices), len(points)
    scatter = Scatter(points, periods, _lists(points, size, seen, reach), rows)
    widths, space = np.array([localization.half_width]), Space(1, cells, False, False)
    taper = Taper(shape, widths, cells, cells, np.zeros((1, 1, 0)), np.ones(1), 1, space, scatter)
    nearest = state.query(seen.data)[0]
    beyond = nearest > reach if shape == STEP else nearest >= reach
    return Scattered(taper, state.indices, np.flatnonzero(beyond))
