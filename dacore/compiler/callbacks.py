"""Calling a Python function from compiled code.

Compiled code borrows its arrays, and frees them when it likes. So this is the only way in which
dalab hands arrays to Python, and it always hands over copies, which the function may keep.
"""

import ctypes
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, register_model

from dacore.compiler.slots import PointerType, Slot, address_in, call_owner, slot_model

_WRITABLE = 0x200  # PyBUF_WRITE
_KINDS = types.float64, types.int64  # of an array's elements
_DTYPES = np.dtype(np.float64), np.dtype(np.int64)


class _CallbackType(PointerType):
    def __init__(self) -> None:
        super().__init__("Python")

    def get_call_type(self, context: Any, kinds: Any, keywords: Any) -> Any:
        arrays = [kind for kind in kinds if isinstance(kind, types.Array)]
        if keywords or not all(kind.layout == "C" and kind.dtype in _KINDS for kind in arrays):
            return None
        return types.void(*map(types.unliteral, kinds)).replace(recvr=self)

    def get_impl_key(self, signature: Any) -> Any:
        return _CallbackType


register_model(_CallbackType)(slot_model)


def _borrowed(memory: memoryview, kind: int, *shape: int) -> Any:
    return np.ndarray(shape, _DTYPES[kind], memory)


class Callback:
    """In compiled code, `callback(x, *more)` means `x[...] = function(x, *more)`.

    The arguments are contiguous arrays, whole numbers, random generators and None.
    """

    _numba_type_ = _CallbackType()

    def __init__(self, function: Callable[..., Any] | None) -> None:
        self.function, self.slot = function, Slot(function is not None, self)
        self.slot_address = ctypes.addressof(self.slot)

    def answer(self, *arguments: Any) -> None:
        assert self.function
        copies = [_borrowed(*one).copy() if type(one) is tuple else one for one in arguments]
        _borrowed(*arguments[0])[...] = self.function(*copies)


InPython = Annotated[Any, Callback._numba_type_]  # the annotation of a Callback
NO_CALLBACK = Callback(None)


def _is_given(_: Any, callback: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.is_not_null(builder, address_in(builder, values[0]))

    return types.boolean(callback), lower


is_given: Callable[[Callback], bool] = intrinsic(_is_given)  # false for NO_CALLBACK


def _described(context: Any, builder: Any, python: Any, kind: Any, value: Any) -> Any:
    """An array as the arguments of `_borrowed`."""
    array = context.make_array(kind)(context, builder, value)
    shape = ir.FunctionType(python.pyobj, [cgutils.voidptr_t, cgutils.intp_t, cgutils.int32_t])
    view = cgutils.get_or_insert_function(builder.module, shape, "PyMemoryView_FromMemory")
    start = builder.bitcast(array.data, cgutils.voidptr_t)
    size = builder.mul(array.nitems, array.itemsize)
    numbers = cgutils.intp_t(_KINDS.index(kind.dtype)), *cgutils.unpack_tuple(builder, array.shape)
    parts = [builder.call(view, [start, size, cgutils.int32_t(_WRITABLE)])]
    parts += map(python.long_from_ssize_t, numbers)
    packed = python.tuple_pack(parts)
    for part in parts:
        python.decref(part)
    return packed


def _as_object(context: Any, builder: Any, python: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return _described(context, builder, python, kind, value)
    if kind == types.npy_rng:
        generator = context.make_helper(builder, kind, value).parent
        python.incref(generator)
        return generator
    if kind == types.none:
        return python.make_none()
    return python.long_from_longlong(context.cast(builder, value, kind, types.int64))


@lower_builtin(_CallbackType, _CallbackType, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
def _call_back(context: Any, builder: Any, signature: Any, values: Any) -> None:
    def objects(python: Any) -> list[Any]:
        pairs = zip(signature.args[1:], values[1:], strict=True)
        return [_as_object(context, builder, python, *pair) for pair in pairs]

    call_owner(context, builder, values[0], "answer", objects)
