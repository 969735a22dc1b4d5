"""Array types. Each carries its numba type, so one annotation serves mypy and the compiler."""

from typing import Annotated, Any, get_args, get_type_hints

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

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.void}


def numba_type(annotation: Any) -> Any:
    """The numba type of a scalar, an alias above, or a NamedTuple of those."""
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if hasattr(annotation, "_fields"):
        fields = get_type_hints(annotation, include_extras=True).values()
        return types.BaseTuple.from_types([numba_type(field) for field in fields], annotation)
    return get_args(annotation)[1]


def no_indices() -> Indices:
    return np.zeros(0, np.int64)
