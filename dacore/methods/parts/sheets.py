"""An ensemble turned so that eight neighbouring cells lie side by side, for the local filters."""

import numpy as np

from dacore.kernels.arrays import Indices, Matrix, Stack, Vector
from dacore.kernels.jit import leaf, routine
from dacore.kernels.lanes import padded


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


@leaf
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
