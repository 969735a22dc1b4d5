"""Calling a function that is compiled by itself, and only when a call first reaches it.

Its address lies in a slot. A caller that finds the slot empty asks Python to fill it.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, box, lower_builtin, models, register_model, unbox

_FIELDS = ir.LiteralStructType([cgutils.voidptr_t] * 2)
_named: list["Slot"] = []  # for ever, as machine code holds their addresses


class Slot(ctypes.Structure):
    _fields_ = (("address", ctypes.c_void_p), ("owner", ctypes.py_object))

    def publish(self, name: str) -> None:
        """Let compiled code find it, also from the cache."""
        _named.append(self)
        llvmlite.binding.add_symbol(f"dalab.slot.{name}", ctypes.addressof(self))


def slot_named(builder: Any, name: str) -> Any:
    symbol, module = f"dalab.slot.{name}", builder.module
    return module.globals.get(symbol) or ir.GlobalVariable(module, _FIELDS, symbol)


def address_in(builder: Any, slot: Any) -> Any:
    return builder.load_atomic(cgutils.gep_inbounds(builder, slot, 0, 0), "acquire", 8)


def call_owner(
    context: Any, builder: Any, slot: Any, method: str, make_arguments: Callable[[Any], list[Any]]
) -> None:
    """Call a method of the slot's owner in Python, and pass on what it raises."""
    python = context.get_python_api(builder)
    lock = python.gil_ensure()
    arguments = make_arguments(python)
    owner = builder.load(cgutils.gep_inbounds(builder, slot, 0, 1))
    result = python.call_method(owner, method, arguments)
    for reference in (result, *arguments):
        python.decref(reference)
    python.gil_release(lock)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
        context.call_conv.return_exc(builder)


def ask_owner(context: Any, builder: Any, slot: Any, method: str, *addresses: Any) -> None:
    """As `call_owner`, with addresses as whole numbers."""

    def numbers(python: Any) -> list[Any]:
        return [python.long_from_ssize_t(builder.ptrtoint(a, cgutils.intp_t)) for a in addresses]

    call_owner(context, builder, slot, method, numbers)


def filled(context: Any, builder: Any, slot: Any) -> Any:
    """The function's address."""
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, address_in(builder, slot))):
        ask_owner(context, builder, slot, "fill")
    return address_in(builder, slot)


def call_at(context: Any, builder: Any, address: Any, signature: Any, values: Any) -> Any:
    """Returns numba's status, and the result."""
    kinds = signature.return_type, signature.args
    function = builder.bitcast(address, context.call_conv.get_function_type(*kinds).as_pointer())
    return context.call_conv.call_function(builder, function, *kinds, values)


def call_slot(context: Any, builder: Any, slot: Any, signature: Any, values: Any) -> Any:
    status, result = call_at(context, builder, filled(context, builder, slot), signature, values)
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result


def accepts(context: Any, signature: Any, kinds: Any) -> bool:
    casts = map(context.can_convert, kinds, signature.args)
    return len(kinds) == len(signature.args) and all(c and c.name != "unsafe" for c in casts)


class PointerType(types.Callable):  # type: ignore[misc]
    """Any function of one signature. Its value is the address of a slot."""

    def __init__(self, signature: Any) -> None:
        self.signature = signature
        super().__init__(f"Pointer[{signature}]")

    @property
    def key(self) -> Any:
        return self.signature

    def get_call_type(self, context: Any, kinds: Any, keywords: Any) -> Any:
        if keywords or not accepts(context, self.signature, kinds):
            return None
        return self.signature.replace(recvr=self)

    def get_call_signatures(self) -> Any:
        return [self.signature], False

    def get_impl_key(self, signature: Any) -> Any:
        return PointerType


def slot_model(manager: Any, kind: Any) -> Any:
    return models.PrimitiveModel(manager, kind, _FIELDS.as_pointer())


register_model(PointerType)(slot_model)


@lower_builtin(PointerType, PointerType, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
def _call_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return call_slot(context, builder, values[0], signature.args[0].signature, values[1:])


@unbox(PointerType)  # type: ignore[untyped-decorator]
def _from_python(kind: Any, function: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(function, "slot_address")
    slot = c.builder.bitcast(c.pyapi.long_as_voidptr(number), _FIELDS.as_pointer())
    c.pyapi.decref(number)
    return NativeValue(slot)


@box(PointerType)  # type: ignore[untyped-decorator]
def _to_python(kind: Any, slot: Any, c: Any) -> Any:
    owner = c.builder.load(cgutils.gep_inbounds(c.builder, slot, 0, 1))
    c.pyapi.incref(owner)
    return owner
