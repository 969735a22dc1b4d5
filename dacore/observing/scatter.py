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


class Places(NamedTuple):
    """Cartesian coordinates, (count, axis), in the unit of the half-width."""

    state: Matrix
    observations: Matrix
    periods: Vector
    radius: float  # as in a Scatter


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


def _near_tiles(points: Matrix, observations: KDTree, reach: float, room: int) -> Indices:
    """The first lists of `Scatter.lists`, with `room` for the starts of further ones."""
    tiles = np.pad(points, [(0, -len(points) % WIDTH), (0, 0)], mode="edge")
    tiles = tiles.reshape(-1, WIDTH, points.shape[1])
    centres = tiles.mean(axis=1)
    radii = (np.linalg.norm(tiles - centres[:, None], axis=2).max(axis=1) + reach) * (1 + 1e-9)
    centres = np.clip(centres, tiles.min(axis=1), tiles.max(axis=1))  # rounding could leave a box
    counts = observations.query_ball_point(centres, radii, return_length=True)
    starts = np.cumsum(np.concatenate([[len(tiles) + room + 1], counts]))
    lists = np.empty(starts[-1], np.int64)
    lists[: len(starts)], lists[len(starts) : starts[0]] = starts, starts[-1]
    for first in range(0, len(tiles), _TILES_AT_ONCE):
        stop = min(first + _TILES_AT_ONCE, len(tiles))
        near = observations.query_ball_point(centres[first:stop], radii[first:stop])
        lists[starts[first] : starts[stop]] = np.fromiter(itertools.chain(*near), np.int64)
    return lists


def _both_ways(lists: Indices, tiles: int, of_state: int, observations: int) -> Indices:
    """With the tiles that each observation may reach. Only the serial filters update the
    observations' own rows, so only the tiles `of_state` keep their lists."""
    numbers, owners = lists[lists[0] :], np.repeat(np.arange(tiles), np.diff(lists[: tiles + 1]))
    end = lists[of_state]
    lists[of_state : lists[0]] = end
    lists[tiles + 1 : lists[0]] += np.cumsum(np.bincount(numbers, minlength=observations))
    return np.concatenate([lists[:end], owners[np.argsort(numbers, kind="stable")]])


def scattered(localization: Localization, places: Places, *, is_by_cell: bool = False) -> Scattered:
    """A method that `is_by_cell` never asks which cells an observation reaches."""
    assert not isinstance(localization.half_width, dict)
    shape, size, periods = SHAPES[localization.taper], len(places.state), places.periods
    reach, box = SUPPORT[shape] * localization.half_width, np.where(np.isinf(periods), 0, periods)
    state, seen = (
        KDTree(_wrapped(points, periods), WIDTH, boxsize=box if box.any() else None)
        for points in (places.state, places.observations)
    )
    points = np.concatenate([tree.data[tree.indices] for tree in (state, seen)])
    rows, cells = size + np.argsort(seen.indices), len(points)
    tiles, of_state = (-(-count // WIDTH) for count in (cells, size))
    if is_by_cell:  # no chord is longer than its great circle, so the tree misses none
        lists = _near_tiles(points[: WIDTH * of_state], seen, reach, tiles - of_state + seen.n)
    else:
        lists = _both_ways(_near_tiles(points, seen, reach, seen.n), tiles, of_state, seen.n)
    scatter = Scatter(points, periods, lists, rows, places.radius)
    widths, space = np.array([localization.half_width]), Space(1, cells, False, False)
    taper = Taper(shape, widths, cells, cells, np.zeros((1, 1, 0)), np.ones(1), 1, space, scatter)
    nearest = state.query(seen.data)[0]
    beyond = nearest > reach if shape == STEP else nearest >= reach
    return Scattered(taper, state.indices, np.flatnonzero(beyond))
