"""Spare a function from counting references to its arguments.

numba counts every array in every tuple at each call, with a locked instruction, which costs more
than a small filter's algebra. But the caller keeps the arguments alive, so a function that cannot
hand them on may treat them as having no owner. Python code that it calls back must copy them.
"""

from typing import Any

from numba import types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

_OWNED = types.Array, types.NumPyRandomGeneratorType


class _Borrowing(Lower):  # type: ignore[misc]
    def extract_function_arguments(self) -> Any:
        values, kinds = super().extract_function_arguments(), self.fndesc.argtypes
        if not self._is_counted(self.fndesc.restype) and all(map(self._holds_nothing, kinds)):
            values = self.fnargs = list(map(self._disowned, kinds, values))
        return values

    def _is_counted(self, kind: Any) -> bool:
        return bool(self.context.data_model_manager[kind].contains_nrt_meminfo())

    def _holds_nothing(self, kind: Any) -> bool:
        """False for a list or the like, in which another argument could outlive the call."""
        if isinstance(kind, types.BaseTuple):
            return all(map(self._holds_nothing, kind))
        return isinstance(kind, _OWNED) or not self._is_counted(kind)

    def _disowned(self, kind: Any, value: Any) -> Any:
        if isinstance(kind, _OWNED):
            at = self.context.data_model_manager[kind].get_field_position("meminfo")
            return self.builder.insert_value(value, value.type.elements[at](None), at)
        for at, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
            inner = self._disowned(part, self.builder.extract_value(value, at))
            value = self.builder.insert_value(value, inner, at)
        return value


@register_pass(mutates_CFG=True, analysis_only=False)
class BorrowingLowering(NativeLowering):  # type: ignore[misc]
    _name = "borrowing_lowering"
    lowering_class = _Borrowing
