"""The cells around a place, and their weights: bilinear on a lattice, and else in triangles."""

import functools
import math
from typing import NamedTuple

import numpy as np

from dacore.datasets.triangles import Triangles
from dacore.spec.mesh import Array, Mesh

_NONE = -1
_ROUNDING = 1e-6  # of a cell
_SINGLE = 1e-3  # the same, where coordinates in single precision would leave a place out
_OPEN = 1.75  # times its neighbours: a gap this wide is no cell


class Around(NamedTuple):
    """A row for each place. Its weights add up to 1, or are all 0 outside the domain."""

    cells: Array
    weights: Array

    @property
    def is_inside(self) -> Array:
        return np.asarray(self.weights.any(axis=1))


def _without_absent(cells: Array, weights: Array) -> Around:
    weights = np.where((cells == _NONE) | (weights < _ROUNDING), 0.0, weights)
    sums = weights.sum(axis=1, keepdims=True)
    return Around(
        np.maximum(cells, 0), np.where(sums > 1 - _SINGLE, weights / (sums + (sums == 0)), 0)
    )


class _Axis:
    """The distinct values of one coordinate. With `has_holes`, a wide gap is one."""

    def __init__(self, values: Array, period: float, has_holes: bool, has_seam: bool) -> None:
        self.period, self.wraps = period, math.isfinite(period)
        values = values % period if self.wraps else values
        self.values, self.owners = np.unique(values, return_inverse=True)
        self.nodes = np.append(self.values, self.values[: self.wraps] + period)
        gaps = np.diff(self.nodes)
        beside = np.pad(gaps, 1, "wrap" if self.wraps else "constant") if len(gaps) else gaps
        self.is_open = (gaps > _OPEN * np.maximum(beside[:-2], beside[2:])) & (len(gaps) > 1)
        if not has_holes:
            self.is_open &= has_seam & (gaps == gaps.max(initial=0))

    def around(self, x: Array) -> tuple[Array, Array]:
        nodes = self.nodes
        if len(nodes) < 2:
            return np.zeros((len(x), 2), np.int64), np.outer(x == nodes[0], [1.0, 0.0])
        x = (x - nodes[0]) % self.period + nodes[0] if self.wraps else x
        low = np.clip(np.searchsorted(nodes, x, "right") - 1, 0, len(nodes) - 2)
        share = (x - nodes[low]) / (nodes[low + 1] - nodes[low])
        is_inside = np.abs(share - 0.5) < 0.5 + _SINGLE
        if self.is_open.any():
            apart = np.minimum(x - nodes[low], nodes[low + 1] - x)
            is_inside &= ~self.is_open[low] | (apart < _SINGLE * np.diff(nodes).min())
            share = np.where(self.is_open[low], share.round(), share)
        share = share.clip(0, 1)
        numbers = np.column_stack([low, (low + 1) % len(self.values)])
        return numbers, np.column_stack([1 - share, share]) * is_inside[:, None]


class Lattice:
    """Places in rows and columns, of which some may be absent, as land is."""

    def __init__(self, mesh: Mesh) -> None:
        places, self.is_sphere = mesh.columns[0], bool(mesh.metric.radius)
        periods = (math.inf, 360.0) if self.is_sphere else mesh.metric.periods[:2]
        has_holes = len(places) < math.prod(len(np.unique(one)) for one in places.T)
        self.axes = [
            _Axis(values, period, has_holes, self.is_sphere and axis == 1)
            for axis, (values, period) in enumerate(zip(places.T, periods, strict=True))
        ]
        self.table = np.zeros((0, 0), np.int64)  # the number of the place at each (row, column)
        if math.prod(shape := [len(axis.values) for axis in self.axes]) < 50 * len(places):
            self.table = np.full(shape, _NONE)
            self.table[self.axes[0].owners, self.axes[1].owners] = np.arange(len(places))

    @property
    def fits(self) -> bool:
        """Not if the places are scattered, or staggered."""
        there = self.table != _NONE
        squares = there[1:, 1:] & there[:-1, 1:] & there[1:, :-1] & there[:-1, :-1]
        return bool(there.size and (there.all() or squares.sum() > 0.3 * there.sum()))

    def _rows(self, x: Array) -> tuple[Array, Array, Array]:
        """Near a pole, the further row is the last one again, half a turn away."""
        (rows, weights), turns = self.axes[0].around(x), np.zeros((len(x), 2))
        rings = self.axes[0].values
        if self.is_sphere and len(rings) > 1 and not self.axes[1].is_open.any():
            for last, before, pole in ((0, 1, -90), (len(rings) - 1, -2, 90)):
                cap = abs(pole - rings[last])
                if 0 < cap <= 1.01 * abs(rings[last] - rings[before]):
                    own = np.abs(pole - x) < cap
                    share = np.abs(x[own] - rings[last]) / (2 * cap)
                    rows[own], turns[own, 1] = last, 180.0
                    weights[own] = np.column_stack([1 - share, share])
        return rows, weights, turns

    def around(self, places: Array) -> tuple[Array, Array]:
        (rows, of_rows, turns), found, weights = self._rows(places[:, 0]), [], []
        for k in range(2):
            columns, of_columns = self.axes[1].around(places[:, 1] + turns[:, k])
            found.append(self.table[rows[:, k, None], columns])
            weights.append(of_rows[:, k, None] * of_columns)
        return np.hstack(found), np.hstack(weights)


@functools.lru_cache(maxsize=2)
def pattern_of(mesh: Mesh) -> Lattice | Triangles:
    """Of its columns, if it has two axes or more."""
    if (lattice := Lattice(mesh)).fits:
        return lattice
    return Triangles(mesh.columns[0], bool(mesh.metric.radius))


def _in_columns(mesh: Mesh, columns: Array, levels: Array) -> tuple[Array, Array]:
    """The cells below and above, as (place, column, 2). The first and the last cell of a column
    reach half a layer further."""
    owners, own = mesh.columns[1], mesh.positions.table[:, 2]
    distinct, ranks = np.unique(own, return_inverse=True)
    keys, width = owners * (len(distinct) + 1) + ranks, len(distinct) + 1
    order, x = np.argsort(keys), levels[:, None]
    first, stop, at = (
        np.searchsorted(keys[order], np.maximum(columns, 0) * width + rank)
        for rank in (0, width, np.searchsorted(distinct, x))
    )
    low = np.maximum(np.minimum(at, stop - 1) - 1, first)
    cells = order[np.stack([low, np.minimum(low + 1, stop - 1)], axis=-1)]
    below, thickness = own[cells[..., 0]], np.diff(own[cells])[..., 0]
    share = (x - below) / np.where(thickness > 0, thickness, 1e-12)
    is_inside = (np.abs(share - 0.5) <= 1) & (columns != _NONE)
    weights = np.stack([1 - share.clip(0, 1), share.clip(0, 1)], axis=-1)
    return np.where(is_inside[..., None], cells, _NONE), weights


def first_cells(mesh: Mesh) -> Array:
    """Of each column."""
    return np.unique(mesh.columns[1], return_index=True)[1]


def cells_around(mesh: Mesh, places: Array) -> Around:
    """`places` are (count, axis), as the mesh's own coordinates are."""
    table, metric = mesh.positions.table, mesh.metric
    if metric.axes == 1:
        axis = _Axis(table[:, 0], metric.periods[0], has_holes=False, has_seam=False)
        numbers, weights = axis.around(places[:, 0])
        return _without_absent(first_cells(mesh)[numbers], weights)
    if metric.axes == 3 and not metric.radius and len(mesh.columns[0]) == len(table):
        return _without_absent(*Triangles(table, is_sphere=False).around(places))
    columns, weights = pattern_of(mesh).around(places[:, :2])
    if metric.axes == 2:
        return _without_absent(
            np.where(columns == _NONE, _NONE, first_cells(mesh)[columns]), weights
        )
    cells, shares = _in_columns(mesh, columns, places[:, 2])
    flat = len(places), 2 * columns.shape[1]
    return _without_absent(cells.reshape(flat), (weights[..., None] * shares).reshape(flat))
