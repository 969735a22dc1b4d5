"""Functions that have machine code of their own, which other compiled code reaches by a slot."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, ClassVar, Self

from numba import typeof, types
from numba.core.imputils import lower_constant
from numba.extending import lower_builtin, models, register_model

from dacore.compiler.signatures import signature_of
from dacore.compiler.slots import PointerType, Slot, accepts, call_slot, slot_named


def name_of(function: Callable[..., Any]) -> str:
    return f"{function.__module__}:{function.__qualname__}"


class Separate:
    """It is compiled for the types in its annotations, or in those of `like`."""

    def __init__(self, dispatcher: Any, like: Callable[..., Any] | None = None) -> None:
        self.dispatcher, self.py_func, self.like = dispatcher, dispatcher.py_func, like
        functools.update_wrapper(self, self.py_func, updated=())
        self.name, self.slot = name_of(self.py_func), Slot(None, self)
        self.slot_address = ctypes.addressof(self.slot)

    def __call__(self, *arguments: Any) -> None:
        raise TypeError(f"{self.py_func.__name__} can be called from compiled code only")

    @functools.cached_property
    def signature(self) -> Any:
        return signature_of(self.like or self.py_func)

    def fill(self) -> None:
        """Compile or load it, and put its address in the slot."""
        self.dispatcher.compile(self.signature)
        result = self.dispatcher.overloads[self.signature.args]
        self.slot.address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


class Pointer(Separate):
    """Kernels take it as a value, and so compile once for all functions of its signature."""

    is_published = False

    def published(self) -> Self:
        """Let compiled code name it as a global, and still be cached."""
        self.slot.publish(self.name)
        self.is_published = True
        return self

    @functools.cached_property
    def _numba_type_(self) -> Any:
        return PointerType(self.signature)


@lower_constant(PointerType)  # type: ignore[untyped-decorator]
def _pointer_as_global(context: Any, builder: Any, kind: Any, function: Pointer) -> Any:
    if function.is_published:
        return slot_named(builder, function.name)
    address = context.add_dynamic_addr(builder, function.slot_address, info=function.name)
    return builder.bitcast(address, context.get_value_type(kind))


class Apart(Separate):
    """It is compiled once for all its callers, when one of them first reaches it."""

    all: ClassVar[list["Apart"]] = []

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher)
        self.all.append(self)
        self.slot.publish(self.name)
        self._numba_type_ = _ApartType(self)
        lower_builtin(self, types.VarArg(types.Any))(self._lower_call)

    def _lower_call(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call_slot(context, builder, slot_named(builder, self.name), signature, values)


class _ApartType(types.Callable, types.Dummy):  # type: ignore[misc]
    """With other types than its annotations say, it is compiled as any routine is."""

    def __init__(self, routine: Apart) -> None:
        self.routine = routine
        super().__init__(f"Apart({routine.name} at {id(routine):#x})")

    def get_call_type(self, context: Any, kinds: Any, keywords: Any) -> Any:
        if not keywords and accepts(context, self.routine.signature, kinds):
            return self.routine.signature
        return typeof(self.routine.dispatcher).get_call_type(context, kinds, keywords)

    def get_call_signatures(self) -> Any:
        return [self.routine.signature], True

    def get_impl_key(self, signature: Any) -> Any:
        if signature.args == self.routine.signature.args:
            return self.routine
        return typeof(self.routine.dispatcher).get_impl_key(signature)


register_model(_ApartType)(models.OpaqueModel)
