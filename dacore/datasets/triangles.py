"""Delaunay's triangles between scattered cells, on a plane or a sphere, or his tetrahedra."""

import numpy as np

from dacore.errors import SpecError
from dacore.spec.mesh import Array, Metric

_UNIT_SPHERE = Metric(2, 1.0)
_TOO_LONG = 3.0  # times its neighbours: such a triangle spans a bay or an island
_NEIGHBOURS = 6
_EDGE = 1e-9


class Triangles:
    def __init__(self, places: Array, is_sphere: bool) -> None:
        from scipy.spatial import ConvexHull, Delaunay, QhullError

        self.is_sphere, self.count = is_sphere, len(places)
        self.points = _UNIT_SPHERE.points(places)[:, :3] if is_sphere else places
        try:
            self.found = ConvexHull(self.points) if is_sphere else Delaunay(places)
            if is_sphere and self.found.equations[:, 3].max() > -1e-6:  # of a region: close it
                centre = self.points.mean(axis=0)
                self.points = np.vstack([self.points, -centre / np.linalg.norm(centre)])
                self.found = ConvexHull(self.points)
        except QhullError:
            problem = "model.positions span no area or volume, so nothing lies between them"
            raise SpecError("", f"{problem}; give them fewer axes") from None
        self.corners: Array = self.found.simplices
        self.is_cell = self._are_small() & (self.corners < self.count).all(axis=1)

    def _are_small(self) -> Array:
        from scipy.spatial import KDTree

        at = self.points[self.corners]
        lengths = np.linalg.norm(at - np.roll(at, 1, axis=1), axis=2).max(axis=1)
        usual = np.full(len(self.points), np.inf)
        np.minimum.at(usual, self.corners, lengths[:, None])
        neighbour = min(_NEIGHBOURS, self.count - 1)  # where cells are random, one may be very near
        usual = np.maximum(usual, KDTree(self.points).query(self.points, [neighbour + 1])[0][:, 0])
        return np.asarray(lengths <= _TOO_LONG * usual[self.corners].max(axis=1))

    def _on_plane(self, places: Array) -> tuple[Array, Array]:
        numbers = self.found.find_simplex(places, tol=_EDGE)
        maps = self.found.transform[numbers]
        weights = np.einsum("nij,nj->ni", maps[:, :-1], places - maps[:, -1])
        weights = np.column_stack([weights, 1 - weights.sum(axis=1)])
        return numbers, np.where(numbers[:, None] < 0, 0.0, weights)

    def _on_sphere(self, places: Array) -> tuple[Array, Array]:
        """Walk from a triangle nearby, always over the edge beyond which the place lies."""
        from scipy.spatial import KDTree

        points, at = _UNIT_SPHERE.points(places)[:, :3], self.points[self.corners]
        numbers = KDTree(at.mean(axis=1)).query(points)[1]
        weights, walking = np.zeros(points.shape), np.arange(len(points))
        for _ in range(len(at)):
            own = np.linalg.solve(at[numbers[walking]].mT, points[walking, :, None])[..., 0]
            has_arrived = own.min(axis=1) > -_EDGE
            weights[walking[has_arrived]] = own[has_arrived] / own[has_arrived].sum(
                1, keepdims=True
            )
            walking, beyond = walking[~has_arrived], own[~has_arrived].argmin(axis=1)
            numbers[walking] = self.found.neighbors[numbers[walking], beyond]
            if not len(walking):
                break
        return numbers, weights

    def around(self, places: Array) -> tuple[Array, Array]:
        """The corners around each place, and their weights. Those are 0 outside, but a place at a
        corner always has that."""
        numbers, weights = (self._on_sphere if self.is_sphere else self._on_plane)(places)
        corners = self.corners[numbers].astype(np.int64)
        is_at_corner = (weights > 1 - 1e-6) & (corners < self.count)
        weights = np.where(self.is_cell[numbers, None], weights, is_at_corner)
        return np.minimum(corners, self.count - 1), weights
