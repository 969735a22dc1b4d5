"""New arrays of floats that begin on a line of the cache, where eight load in half the time.

In compiled code, these also compile far sooner than NumPy's functions of the same names.
"""

import ctypes
import functools
import math
import mmap
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from dacore.kernels.arrays import Array

_LINE, _FLOAT, _LARGE = 64, 8, 2**25  # bytes


def _aligned(allocate: Any, shape: int | tuple[int, ...]) -> Array:
    count = math.prod(shape) if isinstance(shape, tuple) else shape
    room: Array = allocate(count + _LINE // _FLOAT)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) % _LINE // _FLOAT
    return room[first : first + count].reshape(shape)


def empty(shape: int | tuple[int, ...]) -> Array:
    return _aligned(np.empty, shape)


def zeros(shape: int | tuple[int, ...]) -> Array:
    return _aligned(np.zeros, shape)


def _result(shape: Any) -> Any:
    lengths = shape if isinstance(shape, types.BaseTuple) else [shape]
    is_shape = all(isinstance(length, types.Integer) for length in lengths)
    return types.Array(types.float64, len(lengths), "C") if is_shape else None


def _ask_for_large_pages(builder: Any, data: Any, size: Any) -> None:
    """As NumPy does. A large array would otherwise fault at every 4 kB, in every cycle."""
    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", size, size.type(_LARGE))):
        kind = ir.FunctionType(cgutils.int32_t, [size.type, size.type, cgutils.int32_t])
        advise = cgutils.get_or_insert_function(builder.module, kind, "madvise")
        page = builder.and_(builder.ptrtoint(data, size.type), size.type(-mmap.PAGESIZE))
        builder.call(advise, [page, size, cgutils.int32_t(mmap.MADV_HUGEPAGE)])


def _allocate(context: Any, builder: Any, signature: Any, values: Any, clears: bool) -> Any:
    kinds = signature.args
    if isinstance(kinds[0], types.BaseTuple):
        kinds, values = kinds[0], cgutils.unpack_tuple(builder, values[0])
    shape = [context.cast(builder, *pair, types.intp) for pair in zip(values, kinds, strict=True)]
    strides = [cgutils.intp_t(_FLOAT)]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    size = strides.pop(0)
    owner = context.nrt.meminfo_alloc_aligned(builder, size, _LINE)  # raises MemoryError
    data = context.nrt.meminfo_data(builder, owner)
    if hasattr(mmap, "MADV_HUGEPAGE"):
        _ask_for_large_pages(builder, data, size)
    if clears:
        cgutils.memset(builder, data, size, 0)
    array = context.make_array(signature.return_type)(context, builder)
    data = builder.bitcast(data, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=_FLOAT, meminfo=owner
    )
    return array._getvalue()


for _function in (empty, zeros):
    type_callable(_function)(lambda _: lambda shape: _result(shape))
    lower_builtin(_function, types.Any)(functools.partial(_allocate, clears=_function is zeros))
