"""Cells that have coordinates, on a plane or on the Earth."""

import functools
import hashlib
import math
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dacore.errors import SpecError
from dacore.spec.grid import AXES, Grid

Array = NDArray[Any]  # not that of the kernels, as reading a file needs no numba
Geometry = Literal["plane", "sphere"]
EARTH_RADIUS = 6371.0  # km
POINT = 4  # numbers: three Cartesian ones, and a level
_SAMPLE = 2000  # cells, from which the usual spacing is told


def check_degrees(key: str, axes: Iterable[Array]) -> None:
    for values, (what, most) in zip(axes, {"latitude": 90, "longitude": 360}.items(), strict=False):
        for degrees in values[np.abs(values) > most][:1]:
            remedy = "give (latitude, longitude) in degrees, in that order"
            raise SpecError(key, f"holds the {what} {degrees:g}; {remedy}")


class Metric(NamedTuple):
    """How coordinates become points, between which distances are measured."""

    axes: int
    radius: float = 0.0  # of a sphere
    periods: tuple[float, ...] = (math.inf,) * POINT

    @classmethod
    def plane(cls, periods: list[float]) -> Self:
        """With the length of each axis, which is infinite unless it wraps."""
        return cls(len(periods), 0.0, (*[*periods, math.inf, math.inf][:3], periods[-1]))

    def points(self, coordinates: Array) -> Array:
        """On a plane, the last axis stands in the level's place too."""
        points = np.zeros((len(coordinates), POINT))
        if self.radius:
            latitude, longitude = np.radians(coordinates[:, :2].T)
            ring = self.radius * np.cos(latitude)
            points[:, 0], points[:, 1] = ring * np.cos(longitude), ring * np.sin(longitude)
            points[:, 2] = self.radius * np.sin(latitude)
            points[:, 3] = coordinates[:, 2] if self.axes == 3 else 0.0
            return points
        points[:, : self.axes], points[:, 3] = coordinates, coordinates[:, -1]
        for axis in np.flatnonzero(np.isfinite(self.periods)):
            for _ in range(2):  # as rounding can give the period itself
                points[:, axis] %= self.periods[axis]
        return points


class Positions:
    """Coordinates that NumPy broadcasts to the shape of a field. They never change."""

    def __init__(self, names: list[str] | None, values: list[Array]) -> None:
        self.names, self.values = names, values
        self.shape: tuple[int, ...] = np.broadcast_shapes(*(one.shape for one in values))

    @functools.cached_property
    def table(self) -> Array:
        """(cell, axis)"""
        return np.column_stack([np.broadcast_to(one, self.shape).ravel() for one in self.values])

    @functools.cached_property
    def digest(self) -> str:
        """It takes no `table`, which a small request could make huge."""
        parts = (repr(one.shape).encode() + one.tobytes() for one in self.values)
        return hashlib.sha256(b"".join(parts)).hexdigest()[:32]

    @functools.cached_property
    def document(self) -> dict[str, Any]:
        """As a specification stores them."""
        return {"names": self.names, "values": [one.tolist() for one in self.values]}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Positions) and (self.digest, self.names) == (
            other.digest,
            other.names,
        )

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Positions({self.names}, {self.digest})"

    def __deepcopy__(self, _: Any) -> Self:
        return self


class Mesh(Grid):
    """A grid whose cells have positions. A field of three axes is one line of cells."""

    positions: Positions
    metric: Metric

    def _key(self) -> tuple[Any, ...]:
        return self.shape, self.positions, self.metric

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mesh) and self._key() == other._key()

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._key())

    @property
    def names(self) -> list[str]:
        """Of the coordinates."""
        usual = ["latitude", "longitude", "level"] if self.metric.radius else ["x", "y", "z"]
        return self.positions.names or usual[: self.metric.axes]

    @functools.cached_property
    def points(self) -> Array:
        return self.metric.points(self.positions.table)

    def coordinates_of(self, points: Array) -> Array:
        """Longitudes count from -180 or from 0, as its own do."""
        if not self.metric.radius:
            return points[:, : self.metric.axes]
        x, y, z, level = points.T
        latitude, longitude = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).round(
            11
        )
        if self.positions.values[1].min() >= 0:
            longitude = (longitude % 360).round(11)
        return np.column_stack([latitude, longitude, level])[:, : self.metric.axes]

    @functools.cached_property
    def columns(self) -> tuple[Array, Array]:
        """The distinct pairs of the first two coordinates, and which of them each cell has."""
        table = self.positions.table[:, :2]
        pairs = table[:, 0] + 1j * table[:, -1]
        _, firsts, owners = np.unique(pairs, return_index=True, return_inverse=True)
        return table[firsts], owners

    @functools.cached_property
    def _flat(self) -> Array:
        """Where the columns are, in the unit of distances."""
        places = self.columns[0]
        return self.metric._replace(axes=places.shape[1]).points(places)[:, :3]

    @functools.cached_property
    def spacing(self) -> float:
        """The usual distance between neighbours, without the level."""
        from scipy.spatial import KDTree

        flat, near = self._flat, min(2 * self.columns[0].shape[1], len(self._flat) - 1)
        if near == 0:
            return 1.0
        apart = KDTree(flat).query(flat[:: len(flat) // _SAMPLE + 1], near + 1)[0]
        return float(np.median(apart[:, 1:].mean(axis=1))) or 1.0

    @property
    def even_shape(self) -> tuple[int, ...]:
        count, axes = self.columns[0].shape
        return (max(round(math.pow(count, 1 / axes)), 2),) * int(axes)


@functools.lru_cache(maxsize=8)
def mesh_of(positions: Positions, geometry: Geometry | None, shape: tuple[int, ...]) -> Mesh:
    mesh, axes = Mesh(*Grid.of(list(shape), "zero")), len(positions.values)
    mesh.positions, mesh.metric = positions, Metric(axes, EARTH_RADIUS * (geometry == "sphere"))
    return mesh


@functools.lru_cache(maxsize=8)
def as_mesh(grid: Grid) -> Mesh:
    """The coordinates of a plain grid's cells are their indices."""
    if isinstance(grid, Mesh):
        return grid
    mesh, indices = Mesh(*grid), np.indices(grid.shape, np.float64, sparse=True)
    mesh.positions = Positions(list(AXES[: len(indices)]), list(indices))
    lengths = zip(grid.shape, grid.wraps, strict=True)
    mesh.metric = Metric.plane([float(n) if wraps else math.inf for n, wraps in lengths])
    return mesh
