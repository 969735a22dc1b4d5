"""Observations that have coordinates: which columns those are, and where the model has them."""

from collections.abc import Sequence

import numpy as np

from dacore.datasets.dataset import Dataset, Numbers
from dacore.datasets.interpolation import cells_around
from dacore.datasets.options import Column, Reading, Unsettled
from dacore.datasets.titles import keyword
from dacore.errors import SpecError
from dacore.spec.layout import Layout
from dacore.spec.mesh import POINT, Mesh, as_mesh
from dacore.spec.positions import LATITUDES, LEVELS, LONGITUDES


def usual_titles(layout: Layout) -> tuple[tuple[str, ...], ...]:
    """For each axis of the model, what a file may call it."""
    if not (layout.mesh or len(layout.grid.shape) == 2):
        return ()
    mesh = as_mesh(layout.grid)
    others = (LATITUDES, LONGITUDES, LEVELS) if mesh.metric.radius else ((), (), ())
    return tuple((keyword(name), *more) for name, more in zip(mesh.names, others, strict=False))


def coordinate_titles(titles: Sequence[str], reading: Reading) -> list[Column]:
    """Those that the specification names, or else the usual ones, if the file has them."""
    if reading.coordinates:
        return list(reading.coordinates)
    free = {keyword(title): title for title in titles if not reading.is_name(title)}
    found = [next((free[w] for w in words if w in free), None) for words in reading.axes]
    if len(found) == 3 and None not in found[:2] and found[2] is None:
        remedy = "name its three columns in `coordinates`"
        raise Unsettled(f"the model has levels, and the file none that can be told; {remedy}")
    return [] if None in found else [title for title in found if title]


def _check_places(data: Dataset, mesh: Mesh, is_located: Numbers) -> None:
    def refuse(wrong: Numbers, problem: str) -> None:
        data.refuse(wrong & is_located & data.observed, problem)

    if data.coordinates.shape[1] != mesh.metric.axes:
        wanted = ", ".join(mesh.names)
        raise SpecError("", f"`coordinates` must name a column for each of the model's: {wanted}")
    is_missing = ~np.isfinite(data.coordinates.sum(axis=1))
    refuse(is_missing, "a coordinate is missing; give it, or remove the row")
    if mesh.metric.radius:
        latitude, longitude = np.abs(data.coordinates[:, :2].T)
        refuse(latitude > 90, "the latitude is beyond 90 degrees; check the order of `coordinates`")
        refuse(longitude > 360, "the longitude is beyond 360 degrees; correct it")


def stencils_at(mesh: Mesh, places: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """The cell of most weight, which is -1 outside; the others; their shares and the point."""
    around, width = cells_around(mesh, places), 8 if mesh.metric.axes == 3 else 4
    order = np.argsort(-around.weights, axis=1, kind="stable")
    cells, weights = (
        np.pad(np.take_along_axis(one, order, 1), [(0, 0), (0, width - one.shape[1])])
        for one in around
    )
    corners = np.where(weights > 0, cells, cells[:, :1])[:, 1:]
    numbers = np.hstack([weights[:, 1:], mesh.metric.points(places)])
    return np.where(around.is_inside, cells[:, 0], -1), corners, numbers


def among_cells(
    data: Dataset, layout: Layout, left: Numbers, is_located: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """The arrays of a `Batch`, with a row for each record. `left` has the first cell of a located
    record's variable, and becomes -1 outside. The other records keep theirs."""
    mesh = as_mesh(layout.grid)
    _check_places(data, mesh, is_located)
    known = is_located & data.observed
    places, which = np.unique(data.coordinates[known], axis=0, return_inverse=True)
    home, corners, numbers = (one[which.ravel()] for one in stencils_at(mesh, places))
    right = left[:, None].repeat(corners.shape[1], axis=1)
    fraction = np.zeros((len(left), numbers.shape[1]))
    fraction[:, -POINT:] = mesh.points[left % layout.cells]
    right[known] += corners
    fraction[known], placed = numbers, np.where(is_located, -1, left)
    placed[known] = np.where(home < 0, -1, left[known] + home)
    return placed, right, fraction


def give_own_cells(
    data: Dataset,
    layout: Layout,
    variables: tuple[int, ...],
    steps: Numbers,
    *stencils: Numbers,
) -> None:
    """Each record of these variables takes the nearest cell that is still free at its step, to
    hold its prediction. It may lie outside. The `stencils` are changed in place."""
    from scipy.spatial import KDTree

    (left, right, fraction), cells = stencils, layout.cells
    tree, firsts = KDTree(as_mesh(layout.grid).points), right[:, 0] // cells * cells
    records = np.flatnonzero(np.isin(firsts // cells, variables) & data.observed)
    records = records[np.lexsort(fraction[records, -POINT:].T)]
    taken: dict[tuple[int, int], set[int]] = {}
    for record in records.tolist():
        used, count = taken.setdefault((steps[record], firsts[record]), set()), 8
        if len(used) == cells:
            problem = f"one time has more values of this variable than the {cells:,} cells"
            raise SpecError("", f"line {data.line[record]}: {problem}; share them among several")
        while not (
            free := [
                c
                for c in tree.query(fraction[record, -POINT:], min(count, cells))[1]
                if c not in used
            ]
        ):
            count *= 4
        used.add(free[0])
        left[record] = right[record] = firsts[record] + free[0]
    fraction[records, :-POINT] = 0.0


def extent_of(layout: Layout) -> str:
    mesh = as_mesh(layout.grid)
    spans = zip(mesh.names, mesh.positions.values, strict=True)
    return ", ".join(f"{name} {one.min():g} to {one.max():g}" for name, one in spans)
