"""Spare a function from counting references to its arguments.

numba counts every array in every tuple at each call, with a locked instruction, which costs more
than a small filter's algebra. But the caller keeps the arguments alive, so a function that cannot
hand them on may treat them as having no owner. Python code that it calls back must copy them.
"""

from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering

from dacore.compiler.extensions.references import ByAddressLower

_OWNED = types.Array, types.NumPyRandomGeneratorType


class _Borrowing(ByAddressLower):
    def extract_function_arguments(self) -> Any:
        values, kinds = super().extract_function_arguments(), self.fndesc.argtypes
        result = self.fndesc.restype
        self.borrows = not self._is_counted(result) and all(map(self._holds_nothing, kinds))
        for number, kind in enumerate(kinds if self.borrows else ()):
            if number not in self.addresses:
                values[number] = self._disowned(kind, values[number])
            elif not self.flags.no_cpython_wrapper:  # once, for all that a kernel calls
                self.addresses[number] = self._disowned_copy(kind, self.addresses[number])
        return values

    def read_field(self, name: str, kind: Any, address: Any) -> Any:
        if self.borrows and name in self.places:
            return self._disowned(kind, self.builder.load(address))
        return super().read_field(name, kind, address)

    def _is_counted(self, kind: Any) -> bool:
        return bool(self.context.data_model_manager[kind].contains_nrt_meminfo())

    def _holds_nothing(self, kind: Any) -> bool:
        """False for a list or the like, in which another argument could outlive the call."""
        if isinstance(kind, types.BaseTuple):
            return all(map(self._holds_nothing, kind))
        return isinstance(kind, _OWNED) or not self._is_counted(kind)

    def _owners(self, kind: Any) -> Iterator[tuple[int, ...]]:
        """The positions that lead to each."""
        if isinstance(kind, _OWNED):
            yield (self.context.data_model_manager[kind].get_field_position("meminfo"),)
        for at, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
            yield from ((at, *rest) for rest in self._owners(part))

    def _disowned(self, kind: Any, value: Any) -> Any:
        for path in self._owners(kind):
            value = self.builder.insert_value(value, cgutils.voidptr_t(None), path)
        return value

    def _disowned_copy(self, kind: Any, address: Any) -> Any:
        copy = cgutils.alloca_once(self.builder, address.type.pointee)
        size = cgutils.intp_t(self.context.get_abi_sizeof(address.type.pointee))
        cgutils.raw_memcpy(self.builder, copy, address, size, 1)
        for path in self._owners(kind):
            owner = cgutils.gep_inbounds(self.builder, copy, 0, *path)
            self.builder.store(cgutils.voidptr_t(None), owner)
        return copy


@register_pass(mutates_CFG=True, analysis_only=False)
class BorrowingLowering(NativeLowering):  # type: ignore[misc]
    _name = "borrowing_lowering"
    lowering_class = _Borrowing
