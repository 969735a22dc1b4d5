"""An ensemble turned so that eight neighbouring cells lie side by side, for the local filters."""

import numpy as np

from dacore.kernels.arrays import Matrix, Stack, Vector
from dacore.kernels.jit import leaf, routine
from dacore.kernels.lanes import padded


@routine
def to_sheets(mean: Vector, x: Matrix, cells: int) -> Stack:
    """(field, member, cell), where a field is a run of `cells` rows. The mean follows the members."""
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
