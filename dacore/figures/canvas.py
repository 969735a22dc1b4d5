"""Where the cells of a model with positions lie on a map."""

import functools
import math
from typing import NamedTuple

import numpy as np

from dacore.datasets.interpolation import Lattice, cells_around, first_cells, pattern_of
from dacore.kernels.arrays import Array, IndexRows, Matrix, Vector
from dacore.spec.mesh import Mesh, Positions, mesh_of


class Canvas(NamedTuple):
    """Pixels, each of which shows one cell, or none. Of several levels it shows the first."""

    mesh: Mesh
    x: Vector
    y: Vector
    cells: IndexRows  # (y, x), and -1 for none
    west: float | None  # on a sphere, the longitude at which the map begins

    @property
    def titles(self) -> list[str]:
        names = self.mesh.names[:2]
        return names if self.west is None else names[::-1]

    @property
    def remark(self) -> str:
        if self.mesh.metric.axes < 3:
            return ""
        return f"at the first {self.mesh.names[2]}"

    def image(self, field: Array) -> Matrix:
        return np.where(self.cells < 0, np.nan, field.ravel()[self.cells])

    def place(self, coordinates: Matrix) -> tuple[Vector, Vector]:
        return _on_map(coordinates, self.west)

    def place_of(self, cells: Array) -> tuple[Vector, Vector]:
        return self.place(self.mesh.positions.table[np.asarray(cells).astype(np.int64)])

    def ends(self) -> list[list[float]]:
        """Of each axis."""
        return [
            [one[0] - np.diff(one[:2]).sum() / 2, one[-1] + np.diff(one[-2:]).sum() / 2]
            for one in (self.x, self.y)
        ]


def _on_map(coordinates: Matrix, west: float | None) -> tuple[Vector, Vector]:
    if west is None:
        return coordinates[:, 0], coordinates[:, 1]
    return (coordinates[:, 1] - west) % 360 + west, coordinates[:, 0]


def _west(longitudes: Vector) -> float:
    """A region stays in one piece, also across the date line."""
    distinct = np.unique(longitudes)
    gaps, seam = np.diff(distinct, prepend=distinct[0]), distinct[0] + 360 - distinct[-1]
    if gaps.max() > max(2 * seam, 20):
        return float(distinct[gaps.argmax()] - gaps.max() / 2)
    return float(distinct[0] - seam / 2)


@functools.lru_cache(maxsize=2)
def canvas_of(mesh: Mesh, most: int) -> Canvas:
    """With at most that many pixels along an axis."""
    (places, _), firsts = mesh.columns, first_cells(mesh)
    west = _west(places[:, 1]) if mesh.metric.radius else None
    along = _on_map(places, west)
    if isinstance(pattern_of(mesh), Lattice):
        (x, columns), (y, rows) = (np.unique(one, return_inverse=True) for one in along)
        cells = np.full((len(y), len(x)), -1)
        cells[rows, columns] = firsts
        down, across = (math.ceil(length / most) for length in cells.shape)
        return Canvas(mesh, x[::across], y[::down], cells[::down, ::across], west)
    x, y = (np.linspace(one.min(), one.max(), most) for one in along)
    pixels = np.column_stack([one.ravel() for one in np.meshgrid(x, y)])
    flat = mesh_of(
        Positions(None, list(places.T)), "plane" if west is None else "sphere", (len(places),)
    )
    around = cells_around(flat, pixels if west is None else pixels[:, ::-1])
    nearest = around.cells[np.arange(len(pixels)), around.weights.argmax(axis=1)]
    return Canvas(
        mesh, x, y, np.where(around.is_inside, firsts[nearest], -1).reshape(most, most), west
    )


def has_maps(mesh: Mesh | None) -> bool:
    return mesh is not None and mesh.metric.axes > 1
