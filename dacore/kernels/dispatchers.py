"""What the decorators of `dacore.kernels.jit` make of a function."""

import ctypes
import functools
import importlib
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from typing import Any, ClassVar, get_type_hints

import numpy as np
from numba import typeof, types
from numba.core.imputils import lower_constant
from numba.core.registry import CPUDispatcher
from numba.extending import lower_builtin, models, register_model

from dacore.kernels.arrays import numba_type
from dacore.kernels.cache import KernelCache, is_kept
from dacore.kernels.helpers import Helpers
from dacore.kernels.slots import PointerType, Slot, accepts, call_slot, slot_named
from dacore.waits import waiting

COMPILING = "Compiling. That happens once for each method and each set of equations."


class Internal(CPUDispatcher):  # type: ignore[misc]
    """It is compiled as a part of each of its callers."""

    def __call__(self, *arguments: Any) -> None:
        raise TypeError(f"{self.py_func.__name__} can be called from compiled code only")

    def get_call_template(self, kinds: Any, keywords: Any) -> Any:
        # numba would compile it anew for each constant. Other code may count on that, and ours not.
        if self.py_func.__module__.startswith("dacore."):
            kinds = tuple(map(types.unliteral, kinds))
        return super().get_call_template(kinds, keywords)


class Unit(CPUDispatcher):  # type: ignore[misc]
    """It has machine code of its own, and an entry in the cache."""

    like: Callable[..., Any] | None = None  # whose annotations stand for its own

    @property
    def name(self) -> str:
        return f"{self.py_func.__module__}:{self.py_func.__qualname__}"

    @functools.cached_property
    def signature(self) -> Any:
        hints = get_type_hints(self.like or self.py_func, include_extras=True)
        result = numba_type(hints.pop("return"))
        return result(*map(numba_type, hints.values()))

    def is_ready(self, signature: Any) -> bool:
        kinds = tuple(getattr(signature, "args", signature))
        is_cached = isinstance(self._cache, KernelCache) and self._cache.paths(kinds)
        return kinds in self.overloads or bool(is_cached)

    def compile(self, signature: Any) -> Any:
        if self.is_ready(signature):
            return super().compile(signature)
        with waiting(COMPILING):
            if _Delegation.present:
                _Delegation.present.take_over(self)
            return super().compile(signature)


def _fingerprint(value: Any) -> Any:
    """All that decides a value's numba type. Of what is unusual, that is the type itself."""
    if type(value) is np.ndarray:
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(_fingerprint, value)
    if isinstance(value, Pointer):
        return value._numba_type_._code
    is_plain = type(value) in (float, bool, type(None)) or (type(value) is int and value < 2**63)
    return type(value) if is_plain else typeof(value)


def _pointers_in(value: Any) -> Iterator["Pointer"]:
    if isinstance(value, Pointer):
        yield value
    for part in value if isinstance(value, tuple) else ():
        yield from _pointers_in(part)


class Kernel(Unit):
    """Python calls it."""

    _known: ClassVar[dict[Any, Any]] = {}

    def typeof_pyval(self, value: Any) -> Any:
        # numba remembers no tuple that holds a pointer, and takes a millisecond to type one.
        if not isinstance(value, tuple):
            return super().typeof_pyval(value)
        if (kind := self._known.get(key := _fingerprint(value))) is None:
            kind = self._known[key] = super().typeof_pyval(value)
        return kind

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        if _Delegation.present and not self.is_ready(map(self.typeof_pyval, arguments)):
            _Delegation.present.hand_out(_pointers_in(arguments))
        return super()._compile_for_args(*arguments, **keywords)


class _InSlot(Unit, Internal):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.slot = Slot(None, self)
        self.slot_address = ctypes.addressof(self.slot)

    def fill(self) -> None:
        self.compile(self.signature)
        result = self.overloads[self.signature.args]
        self.slot.address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


class Pointer(_InSlot):
    """Kernels take it as a value, and so compile once for all functions of its signature."""

    @functools.cached_property
    def _numba_type_(self) -> Any:
        return PointerType(self.signature)


@lower_constant(PointerType)  # type: ignore[untyped-decorator]
def _pointer_as_global(context: Any, builder: Any, kind: Any, function: Pointer) -> Any:
    address = context.add_dynamic_addr(builder, function.slot_address, info=function.name)
    return builder.bitcast(address, context.get_value_type(kind))


class _ApartType(types.Dispatcher):  # type: ignore[misc]
    """With other types than its annotations say, it is compiled as any routine is."""

    def get_call_type(self, context: Any, kinds: Any, keywords: Any) -> Any:
        if not keywords and accepts(context, self.dispatcher.signature, kinds):
            return self.dispatcher.signature
        return super().get_call_type(context, kinds, keywords)

    def get_impl_key(self, signature: Any) -> Any:
        is_usual = signature.args == self.dispatcher.signature.args
        return self.dispatcher if is_usual else super().get_impl_key(signature)


register_model(_ApartType)(models.OpaqueModel)


class Apart(_InSlot):
    """It is compiled once for all its callers, when one of them first reaches it."""

    all: ClassVar[list["Apart"]] = []

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.all.append(self)
        self.slot.publish(self.name)
        lower_builtin(self, types.VarArg(types.Any))(self._lower_call)

    @property
    def _numba_type_(self) -> Any:
        return _ApartType(self)

    def _lower_call(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call_slot(context, builder, slot_named(builder, self.name), signature, values)


def _named(name: str) -> Any:
    module, _, attribute = name.partition(":")
    found = getattr(importlib.import_module(module), attribute)
    is_unit = isinstance(found, Unit)
    return found if is_unit else importlib.import_module("dacore.kernels.jit").pointer(found)


def compile_named(name: str) -> None:
    """`module:function`, for the types in its annotations."""
    unit = _named(name)
    unit.compile(unit.signature if isinstance(unit, _InSlot) else unit.signature.args)


class _Delegation:
    present: ClassVar["_Delegation | None"] = None

    def __init__(self, helpers: Helpers, likely: Iterable[str]) -> None:
        self.helpers, self.likely = helpers, likely
        self.jobs: dict[str, Future[bool] | None] = {}

    def hand_out(self, pointers: Iterable[Pointer]) -> None:
        likely, self.likely = self.likely, ()
        ours = (one.name for one in pointers if one.name.startswith("dacore.methods."))
        for name in (*likely, *(name for name in ours if "<locals>" not in name)):
            if name not in self.jobs and not _named(name).is_ready(_named(name).signature):
                self.jobs[name] = self.helpers.submit(compile_named, name)

    def take_over(self, unit: Unit) -> None:
        """Wait for a helper that has begun it, and meanwhile do what none has."""
        job, self.jobs[unit.name] = self.jobs.get(unit.name), None
        if job and not job.cancel():
            for name, other in reversed(list(self.jobs.items())):
                if not job.done() and other and other.cancel():
                    compile_named(name)
            job.result()


_delegating = threading.Lock()


@contextmanager
def compiling_on(cores: int, likely: Iterable[str]) -> Iterator[None]:
    """Once a kernel must be compiled, helpers begin on the `likely` ones, and on its pointers."""
    if cores < 2 or not is_kept() or not _delegating.acquire(blocking=False):
        yield
        return
    try:
        with closing(Helpers(min(cores - 1, 3))) as helpers:
            _Delegation.present = _Delegation(helpers, likely)
            yield
    finally:
        _Delegation.present = None
        _delegating.release()
