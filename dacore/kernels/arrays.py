"""Array types. Each carries its numba type, so one annotation serves mypy and the compiler."""

from typing import Annotated, Any

import numpy as np
from numba import types
from numpy.typing import NDArray

Array = NDArray[Any]
Vector = Annotated[NDArray[np.float64], types.float64[::1]]
Matrix = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Stack = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
Indices = Annotated[NDArray[np.int64], types.int64[::1]]
IndexRows = Annotated[NDArray[np.int64], types.int64[:, ::1]]
Random = Annotated[np.random.Generator, types.npy_rng]


def no_indices() -> Indices:
    return np.zeros(0, np.int64)
