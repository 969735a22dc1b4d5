"""Taking a kernel's arguments from Python quickly, which is much of the cost of a short run."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba._dispatcher import compute_fingerprint
from numba.core import boxing, cgutils  # noqa: F401, as it must register its unboxers before ours
from numba.core.pythonapi import _unboxers
from numba.extending import NativeValue

from dacore.compiler.callbacks import Callback
from dacore.compiler.separate import Pointer

# By class of named tuple: a getter of the fields that numba can fingerprint, and the others' places
_splits: dict[type, tuple[Callable[[Any], Any], list[int]]] = {}


def _is_simple(value: Any) -> bool:
    try:
        compute_fingerprint(value)
    except (NotImplementedError, ValueError):
        return False
    return True


def _split(value: Any, others: list[int]) -> tuple[Callable[[Any], Any], list[int]]:
    others = [k for k, part in enumerate(value) if k in others or not _is_simple(part)]
    simple = [k for k in range(len(value)) if k not in others]
    _splits[type(value)] = split = operator.itemgetter(*simple) if simple else len, others
    return split


def fingerprint(value: Any) -> Any:
    """All that decides a value's numba type. numba's own gives up at a pointer."""
    kind = type(value)
    if kind is Pointer or kind is Callback:
        return value._numba_type_._code
    if not isinstance(value, tuple):
        return typeof(value)
    if kind is tuple:
        return tuple(map(fingerprint, value))
    simple, others = _splits.get(kind) or _split(value, [])
    try:
        of_simple = compute_fingerprint(simple(value))
    except (NotImplementedError, ValueError):  # a field that used to be simple is not now
        simple, others = _split(value, others)
        of_simple = compute_fingerprint(simple(value))
    return kind, of_simple, *[(k, fingerprint(value[k])) for k in others]


def _unbox_bit_generator(kind: Any, source: Any, c: Any) -> Any:
    """From NumPy's `bitgen_t`. numba builds a ctypes interface for each new generator."""
    builder, word = c.builder, cgutils.intp_t
    capsule = c.pyapi.object_getattr_string(source, "capsule")
    shape = ir.FunctionType(word.as_pointer(), [c.pyapi.pyobj, cgutils.voidptr_t])
    opener = cgutils.get_or_insert_function(builder.module, shape, "PyCapsule_GetPointer")
    name = c.context.insert_const_string(builder.module, "BitGenerator")
    fields = builder.call(opener, [capsule, name])  # null, with an error set, if it is none
    c.pyapi.decref(capsule)
    native = cgutils.create_struct_proxy(kind)(c.context, builder)
    native.parent = source
    with builder.if_then(cgutils.is_not_null(builder, fields)):
        words = [builder.load(builder.gep(fields, [word(k)])) for k in range(4)]
        native.state_address = native.state = words[0]
        native.fnptr_next_uint64, native.fnptr_next_uint32, native.fnptr_next_double = words[1:]
        native.bit_generator = builder.ptrtoint(fields, word)
    return NativeValue(native._getvalue(), is_error=cgutils.is_null(builder, fields))


_unboxers.functions[types.NumPyRandomBitGeneratorType] = _unbox_bit_generator
