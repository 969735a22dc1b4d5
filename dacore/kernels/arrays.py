"""Array types. Each carries its numba type, so one annotation serves mypy and the compiler."""

from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np
from numba import types
from numpy.typing import NDArray

from dacore.kernels.slots import PointerType

Array = NDArray[Any]
Vector = Annotated[NDArray[np.float64], types.float64[::1]]
Matrix = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Stack = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
Indices = Annotated[NDArray[np.int64], types.int64[::1]]
IndexRows = Annotated[NDArray[np.int64], types.int64[:, ::1]]
Random = Annotated[np.random.Generator, types.npy_rng]

_SCALARS: dict[Any, Any] = {int: types.int64, float: types.float64, bool: types.boolean}
_SCALARS |= dict.fromkeys((None, type(None), Any), types.void)  # Any, for what is usually None


def numba_type(annotation: Any, **narrowed: Any) -> Any:
    """The numba type of a scalar, an alias above, or a tuple or Callable of those.

    `narrowed` replaces the annotations of a named tuple's fields.
    """
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[1]
    if hasattr(annotation, "_fields"):
        fields = (get_type_hints(annotation, include_extras=True) | narrowed).values()
        return types.BaseTuple.from_types([numba_type(field) for field in fields], annotation)
    if get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([numba_type(part) for part in get_args(annotation)])
    arguments, result = get_args(annotation)
    return PointerType(numba_type(result)(*map(numba_type, arguments)))


def no_indices() -> Indices:
    return np.zeros(0, np.int64)
