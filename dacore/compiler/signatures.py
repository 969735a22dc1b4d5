"""From a function's annotations to the types that numba compiles it for."""

from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin, get_type_hints

from numba import types

from dacore.compiler.slots import PointerType

_SCALARS: dict[Any, Any] = {int: types.int64, float: types.float64, bool: types.boolean}
_SCALARS |= dict.fromkeys((None, type(None), Any), types.void)  # Any, for what is usually None


def numba_type(annotation: Any, **narrowed: Any) -> Any:
    """The numba type of a scalar, an alias of `kernels.arrays`, or a tuple or Callable of those.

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


def signature_of(function: Callable[..., Any]) -> Any:
    hints = get_type_hints(function, include_extras=True)
    result = numba_type(hints.pop("return"))
    return result(*map(numba_type, hints.values()))
