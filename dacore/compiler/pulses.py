"""Letting Python look in on compiled code, so that a long loop shows progress and can be stopped.

A pulse costs one load, until the thread that watches the waits raises its flag.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dacore import waits
from dacore.compiler.slots import Slot, address_in, call_owner, slot_named


class _Pulse:
    def __init__(self, name: str, of_forecast: bool) -> None:
        self.name, self.of_forecast, self.slot = name, of_forecast, Slot(None, self)
        self.slot.publish(name)
        waits.at_each_glance.append(self.raise_flag)

    def raise_flag(self) -> None:
        self.slot.address = 1

    def answer(self, done: float, total: float) -> None:
        self.slot.address = None
        waits.report(done / total, of_forecast=self.of_forecast)

    def lower(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        def numbers(python: Any) -> list[Any]:
            return [python.float_from_double(value) for value in values]

        slot = slot_named(builder, self.name)
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, address_in(builder, slot))):
            call_owner(context, builder, slot, "answer", numbers)

    def compiled(self) -> Callable[[float, float], None]:
        def pulse(_: Any, done: Any, total: Any) -> Any:
            return types.void(types.float64, types.float64), self.lower

        return intrinsic(pulse)  # type: ignore[no-any-return]


# pulse(done, total) is for a kernel's outermost loop. The other is for the steps of one forecast.
pulse = _Pulse("pulse", of_forecast=False).compiled()
forecast_pulse = _Pulse("forecast_pulse", of_forecast=True).compiled()
