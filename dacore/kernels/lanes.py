"""Eight floats as one value, so that a kernel written for one number computes eight.

Arithmetic and the elementary functions act lane by lane, and mix with plain numbers. Loads and
stores are unchecked: arrays are allocated `padded`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dacore.compiler.cache import Target

WIDTH = 8
HAS_WIDE_REGISTERS = "avx512f" in Target.here().features  # no result depends on it
SUMS = (0.0,) * (8 if HAS_WIDE_REGISTERS else 6)  # as many as registers hold beside their terms
Lanes: TypeAlias = Any
"""Eight floats that compiled code computes with as with one."""
Number: TypeAlias = Any  # a float, or Lanes
Intrinsic: TypeAlias = Callable[..., Any]

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_LANE = [ir.Constant(ir.IntType(32), lane) for lane in range(WIDTH)]
_PLACES, _ALIGNED = ir.VectorType(ir.IntType(32), WIDTH), ir.IntType(32)(8)  # to a float's bytes


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, value in zip(_LANE, values, strict=True):
        vector = builder.insert_element(vector, value, lane)
    return vector


def _as(context: Any, builder: Any, value: Any, kind: Any, wanted: Any = _LANES) -> Any:
    """Convert a number to a float, or copy it to every lane."""
    if kind == wanted:
        return value
    number = context.cast(builder, value, kind, types.float64)
    return _pack(builder, [number] * WIDTH) if wanted == _LANES else number


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    pairs = zip(values, signature.args, strict=True)
    return [_as(context, builder, *pair, signature.return_type) for pair in pairs]


def _widest(*kinds: Any) -> Any:
    return _LANES if _LANES in kinds else types.float64


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, element: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(element).as_pointer())


def _define(function: Any, arity: int, instruction: str | None = None) -> None:
    """Teach numba `function` on Lanes: one instruction, or else the scalar function per lane."""

    def result(*kinds: Any) -> Any:
        numeric = all(kind == _LANES or isinstance(kind, types.Number) for kind in kinds)
        return _LANES if numeric and _LANES in kinds else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = _operands(context, builder, signature, values)
        if instruction:
            return getattr(builder, instruction)(*vectors)
        scalar = context.get_function(function, types.float64(*[types.float64] * arity))
        lanes = [[builder.extract_element(vector, lane) for vector in vectors] for lane in _LANE]
        return _pack(builder, [scalar(builder, arguments) for arguments in lanes])

    if arity == 1:
        type_callable(function)(lambda _: lambda a: result(a))
        lower_builtin(function, _LanesType)(lower)
    else:
        type_callable(function)(lambda _: lambda a, b: result(a, b))
        for kinds in [(_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)]:
            lower_builtin(function, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), 2, _instruction)
    _define(getattr(operator, f"i{_name}"), 2, _instruction)
_define(operator.neg, 1, "fneg")
_define(math.pow, 2)
for _name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"):
    _define(getattr(math, _name), 1)
for _name in ("exp", "log", "sqrt", "fabs"):
    _define(getattr(math, _name), 1)


def _intrinsic(function: Intrinsic) -> Intrinsic:
    compiled: Intrinsic = intrinsic(function)
    return compiled


@_intrinsic
def padded(_: Any, count: Any) -> Any:
    """`count`, rounded up to whole groups of lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        raised = builder.add(values[0], values[0].type(WIDTH - 1))
        return builder.and_(raised, raised.type(-WIDTH))

    return types.int64(types.int64), lower


@_intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """`number` in every lane."""
    return _LANES(number), lambda *code: _operands(*code)[0]


@_intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Eight elements of a C-contiguous array, from the flat index `start`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, array, values[0], values[1], _LANES), align=8
        )

    return _LANES(array, types.int64), lower


@_intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], _LANES)
        builder.store(values[2], address, align=8)

    return types.void(array, types.int64, _LANES), lower


def _masked(builder: Any, verb: str, count: Any, operands: list[Any], result: Any) -> Any:
    """`operands` has None in the place of the mask."""
    numbers = ir.Constant(ir.VectorType(count.type, WIDTH), list(range(WIDTH)))
    counts = builder.insert_element(numbers, count, _LANE[0])
    counts = builder.shuffle_vector(counts, counts, ir.Constant(_PLACES, None))
    mask = builder.icmp_signed("<", numbers, counts)
    operands = [mask if one is None else one for one in operands]
    kind, name = ir.FunctionType(result, [o.type for o in operands]), f"llvm.masked.{verb}"
    function = cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{WIDTH}f64.p0")
    return builder.call(function, operands)


def _load_first(builder: Any, address: Any, count: Any) -> Any:
    return _masked(builder, "load", count, [address, _ALIGNED, None, _VECTOR(None)], _VECTOR)


def _store_first(builder: Any, address: Any, count: Any, value: Any) -> None:
    if HAS_WIDE_REGISTERS:
        _masked(builder, "store", count, [value, address, _ALIGNED, None], ir.VoidType())
        return
    with builder.if_else(builder.icmp_signed(">=", count, count.type(WIDTH))) as (whole, part):
        with whole:  # as a mask is slow there
            builder.store(value, address, align=8)
        with part:
            _masked(builder, "store", count, [value, address, _ALIGNED, None], ir.VoidType())


@_intrinsic
def load_first(_: Any, array: Any, start: Any, count: Any) -> Any:
    """As `load`, but it touches `count` elements at most. The other lanes are zero."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], _LANES)
        return _load_first(builder, address, values[2])

    return _LANES(array, types.int64, types.int64), lower


@_intrinsic
def store_first(_: Any, array: Any, start: Any, count: Any, value: Any) -> Any:
    """The inverse of `load_first`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], _LANES)
        _store_first(builder, address, values[2], values[3])

    return types.void(array, types.int64, types.int64, _LANES), lower


@_intrinsic
def turn(_: Any, source: Any, start: Any, target: Any, to: Any, rows: Any, columns: Any) -> Any:
    """Transpose up to eight rows and columns, from one matrix's flat index to another's."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def lines(kind: Any, matrix: Any, first: Any, count: Any, length: Any) -> Any:
            shape = context.make_array(kind)(context, builder, matrix).shape
            for i in map(first.type, range(WIDTH)):
                at = builder.add(first, builder.mul(i, builder.extract_value(shape, 1)))
                used = builder.select(builder.icmp_signed("<", i, count), length, i.type(0))
                yield _address(context, builder, kind, matrix, at, _LANES), used

        a, i, b, j, tall, wide = values
        block = [_load_first(builder, *at) for at in lines(source, a, i, tall, wide)]
        for bit in (1, 2, 4):  # exchange it between the row's number and the lane's
            low = [lane ^ bit | WIDTH if lane & bit else lane for lane in range(WIDTH)]
            masks = _PLACES(low), _PLACES([lane | bit for lane in low])
            block = [
                builder.shuffle_vector(block[i & ~bit], block[i | bit], masks[bool(i & bit)])
                for i in range(WIDTH)
            ]
        for (at, count), line in zip(lines(target, b, j, wide, tall), block, strict=True):
            _store_first(builder, at, count, line)

    return types.void(source, types.int64, target, types.int64, types.int64, types.int64), lower


def _multiply_add(builder: Any, operands: list[Any]) -> Any:
    kind = operands[0].type
    name = f"llvm.fmuladd.{f'v{WIDTH}f64' if kind == _VECTOR else 'f64'}"
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(kind, [kind] * 3), name
    )
    return builder.call(function, operands)


@_intrinsic
def muladd(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""
    return _widest(a, b, c)(a, b, c), lambda *code: _multiply_add(code[1], _operands(*code))


@_intrinsic
def if_above(_: Any, value: Any, threshold: Any, then: Any, otherwise: Any) -> Any:
    """`then` where value > threshold, and `otherwise` elsewhere."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, yes, no = _operands(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", a, b), yes, no)

    kinds = value, threshold, then, otherwise
    return _widest(*kinds)(*kinds), lower


@_intrinsic
def branch(_: Any, value: Any, threshold: Any, then: Any, otherwise: Any) -> Any:
    """As `if_above`, but NaN where the comparison meets one, so that no branch hides it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, yes, no = _operands(context, builder, signature, values)
        chosen = builder.select(builder.fcmp_ordered(">", a, b), yes, no)
        return builder.select(builder.fcmp_unordered("uno", a, b), builder.fadd(a, b), chosen)

    kinds = value, threshold, then, otherwise
    return _widest(*kinds)(*kinds), lower


@_intrinsic
def unless_zero(_: Any, gate: Any, value: Any) -> Any:
    """Zero where `gate` is, even if `value` is not finite there."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = _operands(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("==", a, a.type(None)), a.type(None), b)

    return _widest(gate, value)(gate, value), lower


@_intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (terms,) = values
        while half := terms.type.count // 2:
            places = ir.VectorType(ir.IntType(32), half)
            halves = (places(list(range(first, first + half))) for first in (0, half))
            terms = builder.fadd(*(builder.shuffle_vector(terms, terms, one) for one in halves))
        return builder.extract_element(terms, _LANE[0])

    return types.float64(_LANES), lower


# A small state is a tuple of numbers, which the compiler keeps in registers.


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    array, start, stride, _, *limit = values
    state, indices = signature.args[3], []
    for place in map(stride.type, range(len(state))):
        for last in limit:
            place = builder.select(builder.icmp_signed("<", place, last), place, last)
        indices.append(builder.add(start, builder.mul(stride, place)))
    return [_address(context, builder, signature.args[0], array, i, state[0]) for i in indices]


def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    items = [builder.load(at, align=8) for at in _addresses(context, builder, signature, values)]
    return context.make_tuple(builder, signature.return_type, items)


@_intrinsic
def read_state(_: Any, array: Any, start: Any, stride: Any, like: Any) -> Any:
    """A tuple of the same type as `like`, from the flat indices start, start + stride, ..."""
    return like(array, types.int64, types.int64, like), _read


@_intrinsic
def read_up_to(_: Any, array: Any, start: Any, stride: Any, like: Any, last: Any) -> Any:
    """As `read_state`, but item number `last` stands for any later ones."""
    return like(array, types.int64, types.int64, like, types.int64), _read


@_intrinsic
def write_state(_: Any, array: Any, start: Any, stride: Any, state: Any) -> Any:
    """The inverse of `read_state`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for i, address in enumerate(_addresses(context, builder, signature, values)):
            builder.store(builder.extract_value(values[3], i), address, align=8)

    return types.void(array, types.int64, types.int64, state), lower


@_intrinsic
def widened(_: Any, state: Any) -> Any:
    """A tuple of numbers as a tuple of Lanes."""
    wide = types.UniTuple(_LANES, len(state))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = zip(cgutils.unpack_tuple(builder, values[0]), state, strict=True)
        return context.make_tuple(builder, wide, [_as(context, builder, *item) for item in items])

    return wide(state), lower


@_intrinsic
def moved(_: Any, state: Any, step: Any, rates: Any) -> Any:
    """state + step * rates, element by element."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = []
        for i, kind in enumerate(state):
            rate = _as(context, builder, builder.extract_value(values[2], i), rates[i], kind)
            factor = _as(context, builder, values[1], step, kind)
            items.append(
                _multiply_add(builder, [factor, rate, builder.extract_value(values[0], i)])
            )
        return context.make_tuple(builder, state, items)

    return state(state, step, rates), lower
