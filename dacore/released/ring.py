"""The helpers with which a filter of the first release localised, all of which assume a ring."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload_attribute

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Indices, Matrix, Stack, Vector
from dacore.kernels.lanes import WIDTH, Lanes, load, padded
from dacore.observing.batch import Batch
from dacore.observing.positions import Position, cell_of_row
from dacore.observing.tapers import Taper, weight_by_distance


def _add_attribute(name: str, read: Any) -> None:
    setattr(Taper, name, property(read, doc="As the first release had it, on a ring."))

    @overload_attribute(types.NamedTuple, name, jit_options={"forceinline": True})
    def compiled(taper):  # type: ignore[no-untyped-def]
        return read if taper.instance_class is Taper else None


_add_attribute("half_width", lambda taper: taper.half_widths[0])
_add_attribute("ring", lambda taper: taper.table[0, 0])


@routine(inline=True)
def weight_at(taper: Taper, offset: float) -> float:
    return weight_by_distance(taper, 0, Position(0, 0, float(offset)), Position(0, 0, 0.0))


@routine(inline=True)
def cell_of(taper: Taper, batch: Batch, i: int) -> int:
    return cell_of_row(taper.space, batch.left[i])


@routine(inline=True)
def weights_from(taper: Taper, first: int, cell: int, fraction: float, scratch: Vector) -> Lanes:
    """The weights, at eight cells from `first`, of an observation at cell + fraction."""
    if fraction == 0.0:
        return load(taper.table, taper.cells + first - cell)
    for lane in range(WIDTH):
        scratch[lane] = weight_at(taper, first + lane - cell - fraction)
    return load(scratch, 0)


@routine(inline=True)
def weight_between(taper: Taper, cell: int, other: int, fraction: float) -> float:
    """Between `cell` and the position other + fraction."""
    if fraction == 0.0:
        return float(taper.table[0, 0, taper.cells + cell - other])
    return weight_at(taper, cell - other - fraction)


@routine
def to_sheets(mean: Vector, x: Matrix, cells: int) -> Stack:
    """(field, member, cell), a field being a run of `cells` rows. The mean follows the members."""
    members = x.shape[1]
    sheets = np.zeros((len(x) // cells, members + 1, padded(cells)))
    for field in range(len(sheets)):
        for cell in range(cells):
            row = field * cells + cell
            for member in range(members):
                sheets[field, member, cell] = x[row, member]
            sheets[field, members, cell] = mean[row]
    return sheets


@routine(allocates=False)
def from_sheets(sheets: Stack, mean: Vector, x: Matrix, cells: int) -> None:
    members = x.shape[1]
    for field in range(len(sheets)):
        for cell in range(min(cells, len(x))):
            row = field * cells + cell
            for member in range(members):
                x[row, member] = sheets[field, member, cell]
            mean[row] = sheets[field, members, cell]


@routine
def bucket_sort(keys: Indices, modulus: int) -> tuple[Indices, Indices]:
    """A stable order of `keys % modulus`, and where in it each remainder starts."""
    starts = np.zeros(modulus + 2, np.int64)
    for key in keys:
        starts[(key if key < modulus else key % modulus) + 2] += 1
    for bucket in range(modulus):
        starts[bucket + 2] += starts[bucket + 1]
    order = np.empty(len(keys), np.int64)
    for i, key in enumerate(keys):
        bucket = (key if key < modulus else key % modulus) + 1
        order[starts[bucket]] = i
        starts[bucket] += 1
    return order, starts
