"""Array types. Each carries its numba type, so one annotation serves mypy and the compiler."""

from typing import Annotated, Any

import numpy as np
from numba import types
from numpy.typing import NDArray

Array = NDArray[Any]
"""Any NumPy array."""
Vector = Annotated[NDArray[np.float64], types.float64[::1]]
"""A contiguous array of floats, with one axis."""
Matrix = Annotated[NDArray[np.float64], types.float64[:, ::1]]
"""A contiguous array of floats, with two axes. An ensemble is (state, member)."""
Stack = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
Indices = Annotated[NDArray[np.int64], types.int64[::1]]
IndexRows = Annotated[NDArray[np.int64], types.int64[:, ::1]]
Random = Annotated[np.random.Generator, types.npy_rng]
"""A NumPy generator. Draw from the one that is given, so that a run can be repeated."""


def no_indices() -> Indices:
    return np.zeros(0, np.int64)


def unknown(*shape: int) -> Array:
    """All NaN, in a third of the time that `np.full` takes for a small array."""
    array = np.empty(shape)
    array.fill(np.nan)
    return array
