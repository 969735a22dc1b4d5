"""Hand our large tuples from function to function by their address.

numba would pass every number of every array in them. An `Ensemble` is then hundreds of arguments,
which are slow to pass and slower still to compile. Here a function reads just the fields that it
names. Tuples never change, so nothing else is different.
"""

from collections import defaultdict
from types import MappingProxyType
from typing import Any

from llvmlite.ir.values import ArgumentAttributes
from numba import types
from numba.core import cgutils, ir
from numba.core.datamodel import default_manager, models
from numba.core.lowering import Lower

_LARGE_FROM = 3  # arrays

Place = tuple[int, ...]  # an argument's number, and the positions that lead to a tuple inside it


def _arrays_in(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_arrays_in, kind))
    return isinstance(kind, types.Array)


def goes_by_address(kind: Any) -> bool:
    """Other programs' tuples stay as they are, since they may have cached code that takes them."""
    return (
        type(kind) is types.NamedTuple
        and kind.instance_class.__module__.startswith("dacore.")
        and _arrays_in(kind) >= _LARGE_FROM
    )


def _loaded(builder: Any, address: Any) -> Any:
    value = builder.load(address)
    value.address = address
    return value


class _ByAddress(models.TupleModel):  # type: ignore[misc]
    def get_argument_type(self) -> Any:
        return self.get_value_type().as_pointer()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return vars(value).get("address") or cgutils.alloca_once_value(builder, value)

    def from_argument(self, builder: Any, value: Any) -> Any:
        return _loaded(builder, value)


default_manager.register(
    types.NamedTuple,
    lambda at, kind: (_ByAddress if goes_by_address(kind) else models.TupleModel)(at, kind),
)


class _Unchanging(ArgumentAttributes):  # type: ignore[misc]
    """So that a loop need not read the fields again after every store."""

    _known = MappingProxyType(dict.fromkeys(("noalias", "readonly", "captures(none)"), False))


class ByAddressLower(Lower):  # type: ignore[misc]
    """A variable that only ever names an argument, or a part of one, gets no storage."""

    def init(self) -> None:
        super().init()
        self.places: dict[str, Place] = {}
        self.addresses: dict[int, Any] = {}
        self.sources = defaultdict(list)
        for block in self.blocks.values():
            for statement in block.find_insts(ir.Assign):
                self.sources[statement.target.name].append(statement.value)

    def extract_function_arguments(self) -> Any:
        values = super().extract_function_arguments()
        for number, kind in enumerate(self.fndesc.argtypes if not self.generator_info else ()):
            if goes_by_address(kind):
                address = self.addresses[number] = values[number].address
                address.attributes = _Unchanging(_Unchanging._known)
                size = self.context.get_abi_sizeof(values[number].type)
                address.attributes.dereferenceable = size
        self.places = {name: place for name in self.sources if (place := self._place_of(name))}
        return values

    def _place_of(self, name: str) -> Place | None:
        if len(self.sources[name]) != 1 or not goes_by_address(self.typeof(name)):
            return None
        (source,) = self.sources[name]
        if isinstance(source, ir.Arg):
            return (source.index,) if source.index in self.addresses else None
        if isinstance(source, ir.Var):
            return self._place_of(source.name)
        if getattr(source, "op", "") == "getattr" and (whole := self._place_of(source.value.name)):
            return *whole, self.typeof(source.value.name).fields.index(source.attr)
        return None

    def address_of(self, name: str) -> Any:
        """None for a small tuple, and for one that is held in registers."""
        if place := self.places.get(name):
            return cgutils.gep_inbounds(self.builder, self.addresses[place[0]], 0, *place[1:])
        return self.varmap.get(name) if goes_by_address(self.typeof(name)) else None

    def read_field(self, name: str, kind: Any, address: Any) -> Any:
        value = self.builder.load(address)
        self.incref(kind, value)
        return value

    def lower_inst(self, statement: Any) -> None:
        self.loc = statement.loc
        if isinstance(statement, ir.Assign) and statement.target.name in self.places:
            return
        if not (isinstance(statement, ir.Del) and statement.value in self.places):
            super().lower_inst(statement)

    def lower_expr(self, result: Any, expression: Any) -> Any:
        if expression.op == "getattr" and (address := self.address_of(expression.value.name)):
            name, whole = expression.value.name, self.typeof(expression.value.name)
            if expression.attr in whole.fields:
                at = whole.fields.index(expression.attr)
                field = cgutils.gep_inbounds(self.builder, address, 0, at)
                value = self.read_field(name, whole[at], field)
                return self.context.cast(self.builder, value, whole[at], result)
        return super().lower_expr(result, expression)

    def loadvar(self, name: str) -> Any:
        address = self.address_of(name)
        return _loaded(self.builder, address) if address else super().loadvar(name)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        vars(value).pop("address", None)  # which may hold another tuple by the time this is used
        super().storevar(value, name, argidx)
