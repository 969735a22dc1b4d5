"""Pairs of observations of one variable, in bins of their distance."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from dacore.kernels.arrays import Array, IndexRows, Indices, Matrix, Vector
from dacore.observing.batch import Observations, Stencils
from dacore.spec.mesh import EARTH_RADIUS, as_mesh

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

BINS = 17  # the first holds each observation with itself
_MOST_CENTRES, _MOST_NEIGHBOURS = 500, 200  # of one variable, in one cycle


class Pairs:
    """Distances are in cells, or in the unit of the positions. On the sphere, no level counts."""

    def __init__(self, spec: "Spec") -> None:
        self.mesh, grid = as_mesh(spec.layout.grid), spec.layout.grid
        cells_for_each = grid.cells * len(spec.observed_names) / max(spec.observed, 1)
        self.width = grid.spacing * max(int(cells_for_each ** (1 / len(grid.even_shape)) / 3), 1)
        periods = np.array(self.mesh.metric.periods[:3])
        self.periods = np.where(np.isfinite(periods), periods, 0.0)
        self._last: tuple[list[Array], tuple[IndexRows, Vector]] | None = None

    @staticmethod
    def numbers(spec: "Spec") -> int:
        centres = min(spec.capacity, _MOST_CENTRES * len(spec.observed_names))
        return 2 * centres * min(spec.capacity, _MOST_NEIGHBOURS) * spec.layout.gridded

    def _along_surface(self, chords: Array) -> Array:
        if not self.mesh.metric.radius:
            return chords
        return np.asarray(2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2 / EARTH_RADIUS, 1)))

    def _bins(self, distances: Array, is_same: Array) -> Array:
        return np.where(is_same, 0, np.maximum(np.rint(distances / self.width), 1)).astype(np.int64)

    def bins_between(self, first: Indices, second: Indices) -> IndexRows:
        """Of elements. Each variable has bins of its own, and -1 marks a pair without one."""
        points, cells = self.mesh.points[:, :3], self.mesh.cells
        apart = np.abs(points[first % cells, None] - points[second % cells])
        apart = np.where(self.periods > 0, np.minimum(apart, self.periods - apart), apart)
        distances = self._along_surface(np.linalg.norm(apart, axis=-1))
        bins, owners = self._bins(distances, first[:, None] == second), second // cells
        return np.where(
            (bins < BINS) & (first[:, None] // cells == owners), owners * BINS + bins, -1
        )

    def _points(self, stencils: Stencils) -> Matrix:
        if stencils.points.size:
            return np.asarray(stencils.points[:, :3])
        points = self.mesh.points[stencils.left % self.mesh.cells, :3]
        if (share := stencils.shares[:, 0]).any():  # of the way to the next cell of the last axis
            points[:, self.mesh.metric.axes - 1] += share
        return np.asarray(points)

    def _found(self, stencils: Stencils) -> tuple[IndexRows, Vector]:
        """Of many observations, an even sample with the nearest neighbours of each."""
        from scipy.spatial import KDTree

        points, owners = self._points(stencils), stencils.left // self.mesh.cells
        pairs, lengths = [np.zeros((0, 3), np.int64)], [np.zeros(0)]
        for owner in np.unique(owners):
            own = np.flatnonzero(owners == owner)
            centres = own[:: -(-len(own) // _MOST_CENTRES)]
            tree = KDTree(points[own], boxsize=self.periods if self.periods.any() else None)
            nearest = range(1, min(len(own), _MOST_NEIGHBOURS) + 1)
            chords, others = tree.query(
                points[centres], nearest, distance_upper_bound=(BINS - 0.5) * self.width
            )
            rows, columns = np.nonzero(np.isfinite(chords))
            i, j = centres[rows], own[others[rows, columns]]
            distances = self._along_surface(chords[rows, columns])
            bins = self._bins(distances, i == j)
            pairs.append(np.column_stack([i, j, owner * BINS + bins])[bins < BINS])
            lengths.append(distances[bins < BINS])
        return np.concatenate(pairs), np.concatenate(lengths)

    def of(
        self, block: Observations, first: int, stop: int
    ) -> Iterator[tuple[slice, IndexRows, Vector]]:
        """For each stretch of these cycles that has one network: its pairs and their distances."""
        stencils = Stencils.of(block.left, block.right, block.fraction)
        parts = block.sizes[:, None], block.left, block.fraction
        changes = np.any(
            [
                (one[first + 1 : stop] != one[first : max(stop - 1, first)]).any(axis=1)
                for one in parts
            ],
            axis=0,
        )
        starts = [first, *(first + 1 + np.flatnonzero(changes)).tolist()] * (first < stop)
        for start, end in zip(starts, [*starts[1:], stop], strict=False):
            network = [one[start].copy() for one in parts]
            if not (self._last and all(map(np.array_equal, network, self._last[0]))):
                self._last = network, self._found(stencils.only((start, slice(block.sizes[start]))))
            yield slice(start, end), *self._last[1]
