"""Matrix algebra as it is written on paper: `T = inverse_root(Y.T @ Y); X @= T`.

A `Dense` is a contiguous vector or matrix, for which these operators run our small, fast loops:

    A @ B    A @ v    A.T    c * A    A + B    A - B    A += B    A -= B    A *= c    A @= B

One side being `Dense` is enough, and the result is `Dense` again. `dense(a)` wraps an array, and
`A.array` unwraps it. Neither copies. Shapes must match, as nothing is broadcast.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    make_attribute_wrapper,
    models,
    overload,
    overload_attribute,
    register_model,
    type_callable,
)

from dacore.compiler.jit import routine
from dacore.kernels import solving
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Array, Matrix
from dacore.kernels.eigen import eigen_rows
from dacore.kernels.linalg import (
    add_identity,
    add_scaled,
    copy,
    multiply,
    product,
    scale,
    times,
    transposed,
)

Dense: TypeAlias = Any
"""A vector or matrix in compiled code, for which `@`, `.T`, `+`, `-` and `*` are fast."""
_BAND = 64  # rows


class _DenseType(types.Type):  # type: ignore[misc]
    mutable = True  # or numba would turn `a += b` into `a = a + b`

    def __init__(self, ndim: int) -> None:
        self.ndim, self.array = ndim, types.Array(types.float64, ndim, "C")
        super().__init__(f"Dense{ndim}")


register_model(_DenseType)(lambda at, kind: models.StructModel(at, kind, [("array", kind.array)]))
make_attribute_wrapper(_DenseType, "array", "array")


def _as_dense(kind: Any) -> Any:
    """None for what is no contiguous vector or matrix of floats."""
    candidate = _DenseType(2 if getattr(kind, "ndim", 0) == 2 else 1)
    return candidate if kind in (candidate, candidate.array) else None


def _wrapped(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    wrapper = cgutils.create_struct_proxy(kind)(context, builder)
    wrapper.array = array
    return wrapper._getvalue()


def _shared(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An argument as a result, which then has one more owner."""
    if context.enable_nrt:
        context.nrt.incref(builder, kind, value)
    return value


def _dense(_: Any, array: Any) -> Any:
    """The same memory, as a `Dense`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0] if array == kind else _wrapped(context, builder, kind, values[0])
        return _shared(context, builder, kind, value)

    kind = _as_dense(array)
    return kind and (kind(array), lower)


dense: Callable[[Array], Dense] = intrinsic(_dense)


def _call(context: Any, builder: Any, function: Any, kinds: Any, values: Any) -> Any:
    """Call a routine on the arrays inside."""
    pairs = [
        (kind.array, builder.extract_value(value, 0))
        if isinstance(kind, _DenseType)
        else (kind, value)
        for kind, value in zip(kinds, values, strict=True)
    ]
    kinds, values = zip(*pairs, strict=True)
    callee = context.typing_context.resolve_value_type(function)
    signature = callee.get_call_type(context.typing_context, kinds, {})
    values = [
        context.cast(builder, *each) for each in zip(values, kinds, signature.args, strict=True)
    ]
    return context.get_function(callee, signature)(builder, values)


def _define_on_arrays(function: Any, result: Any, lower: Any) -> None:
    """numba's own `array += x` raises on a Dense. An overload for the CPU is tried before it."""
    apply = intrinsic(lambda _, a, b: (a(a, b), lower))

    def typed(a, b):  # type: ignore[no-untyped-def]
        return (lambda a, b: apply(a, b)) if isinstance(a, types.Array) and result(a, b) else None

    overload(function, target="cpu", jit_options={"forceinline": True})(typed)


def _define(function: Any, by_ranks: dict[tuple[int, int], tuple[Any, int | None]]) -> None:
    """For each pair of ranks, 0 being a number: the routine, and the rank of its result, or None if
    it changes the left operand."""

    def ranks(*kinds: Any) -> Any:
        return tuple(
            0 if k in types.number_domain else getattr(_as_dense(k), "ndim", None) for k in kinds
        )

    def result(a: Any, b: Any) -> Any:
        if _DenseType not in (type(a), type(b)) or ranks(a, b) not in by_ranks:
            return None
        rank = by_ranks[ranks(a, b)][1]
        return a if rank is None else _DenseType(rank)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        implementation, rank = by_ranks[ranks(*signature.args)]
        value = _call(context, builder, implementation, signature.args, values)
        if rank is None:
            return _shared(context, builder, signature.return_type, values[0])
        return _wrapped(context, builder, signature.return_type, value)

    if function in (operator.iadd, operator.isub):
        _define_on_arrays(function, result, lower)
    type_callable(function)(lambda _: result)
    lower_builtin(function, _DenseType, _DenseType)(lower)
    for other in (types.Array, types.Number):
        lower_builtin(function, _DenseType, other)(lower)
        lower_builtin(function, other, _DenseType)(lower)


@routine(inline=True)
def _require(matching: bool) -> None:
    if not matching:
        raise ValueError("the shapes of two matrices or vectors do not match")


@routine
def _copied(a: Array) -> Array:
    result = empty(a.shape)
    copy(a, result)
    return result


@routine
def _product(a: Matrix, b: Matrix) -> Matrix:
    _require(a.shape[1] == len(b))
    return product(a, b)


@routine
def _times(a: Matrix, v: Array) -> Array:
    _require(a.shape[1] == len(v))
    return times(a, v)


@routine
def _transform(a: Matrix, b: Matrix) -> None:
    """A band of rows at a time, which stays in the cache."""
    _require(a.shape[1] == len(b) == b.shape[1])
    room = empty((min(len(a), _BAND + len(b)), len(b)))
    for first in range(0, len(a), _BAND + len(b)):
        band = a[first : first + len(room)]
        multiply(band, b, room[: len(band)])
        copy(room[: len(band)], band)


@routine(inline=True)
def _increase(a: Array, b: Array) -> None:
    _require(a.shape == b.shape)
    add_scaled(a, 1.0, b)


@routine(inline=True)
def _decrease(a: Array, b: Array) -> None:
    _require(a.shape == b.shape)
    add_scaled(a, -1.0, b)


@routine
def _sum(a: Array, b: Array) -> Array:
    result = _copied(a)
    _increase(result, b)
    return result


@routine
def _difference(a: Array, b: Array) -> Array:
    result = _copied(a)
    _decrease(result, b)
    return result


@routine
def _multiple(factor: float, a: Array) -> Array:
    result = _copied(a)
    scale(result, factor)
    return result


@routine
def _scaled(a: Array, factor: float) -> Array:
    return _multiple(factor, a)


_RANKS = 1, 2
_define(operator.matmul, {(2, 2): (_product, 2), (2, 1): (_times, 1)})
_define(operator.imatmul, {(2, 2): (_transform, None)})
_define(operator.add, {(n, n): (_sum, n) for n in _RANKS})
_define(operator.sub, {(n, n): (_difference, n) for n in _RANKS})
_define(operator.iadd, {(n, n): (_increase, None) for n in _RANKS})
_define(operator.isub, {(n, n): (_decrease, None) for n in _RANKS})
_define(operator.imul, {(n, 0): (scale, None) for n in _RANKS})
_define(
    operator.mul, {(0, n): (_multiple, n) for n in _RANKS} | {(n, 0): (_scaled, n) for n in _RANKS}
)


def _transposed(_: Any, matrix: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = _call(context, builder, transposed, signature.args, values)
        return _wrapped(context, builder, matrix, array)

    return matrix(matrix), lower


_transpose = intrinsic(_transposed)
# Never `inline="always"`, after which numba drops any `A += B` whose A is not read again.
overload_attribute(_DenseType, "T", jit_options={"forceinline": True})(
    lambda matrix: (lambda matrix: _transpose(matrix)) if matrix.ndim == 2 else None
)


@routine
def inverse_root(a: Dense) -> Dense:
    """(I + A)^-1/2, symmetric, for a positive semi-definite A."""
    return dense(solving.inverse_root(dense(a).array))


@routine
def inverse_times(a: Dense, b: Dense) -> Dense:
    """(I + A)^-1 B, for a positive semi-definite A and a matrix B."""
    result = _copied(dense(b).array)
    _require(len(result) == len(dense(a).array))
    solving.solve_shifted(_copied(dense(a).array), result)
    return dense(result)


@routine
def eigen(a: Dense) -> tuple[Array, Dense]:
    """l and V of a positive semi-definite A = V diag(l) V'. After an overflow, both are NaN."""
    values, rows = eigen_rows(dense(a).array)
    for k in range(len(values)):
        values[k] = max(values[k], 0.0)
    return values, dense(transposed(rows))


@routine
def shifted_power(values: Array, vectors: Dense, shift: float, power: float) -> Dense:
    """(A + shift I)^power, from what `eigen` gives."""
    scaled = vectors.T
    for k in range(len(values)):
        scale(scaled.array[k], (values[k] + shift) ** power)
    return vectors @ scaled


@routine
def identity(size: int) -> Dense:
    result = zeros((size, size))
    add_identity(result, 1.0)
    return dense(result)
