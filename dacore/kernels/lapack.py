"""SciPy's BLAS and LAPACK, for matrices large enough to repay a call.

Fortran sees each of our matrices transposed, so factors swap places, and upper is lower.
"""

from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from dacore.compiler.jit import routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Matrix, Vector

_N, _T, _U, _L, _R, _V = b"NTULRV"  # a letter goes as the first byte of a number


def _fortran(library: str, name: str) -> Callable[..., None]:
    """It takes arrays, and numbers for its inputs."""
    symbol = f"dalab.{name}"
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(symbol, address)

    def address_of(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            place = context.make_array(kind)(context, builder, value).data
        else:
            wanted = types.int32 if isinstance(kind, types.Integer) else types.float64
            place = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wanted))
        return builder.bitcast(place, cgutils.voidptr_t)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)
        addresses = [address_of(context, builder, *pair) for pair in pairs]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
        builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), addresses)

    def call(_: Any, *given: Any) -> Any:
        return types.void(types.StarArgTuple.from_types(given)), lower

    return intrinsic(call)  # type: ignore[no-any-return]


_dgemm, _dsyrk, _dtrsm = (_fortran("blas", name) for name in ("dgemm", "dsyrk", "dtrsm"))
_dpotrf, _dsyevd = (_fortran("lapack", name) for name in ("dpotrf", "dsyevd"))


@routine(inline=True)
def multiply(a: Matrix, is_transposed: bool, b: Matrix, out: Matrix, columns: int) -> None:
    """The first columns of out = a b, or a' b."""
    way, width = _T if is_transposed else _N, b.shape[1]
    _dgemm(_N, way, columns, len(out), len(b), 1.0, b, width, a, a.shape[1], 0.0, out, width)


@routine(inline=True)
def gram(a: Matrix, out: Matrix) -> None:
    """The lower triangle of out = a' a."""
    _dsyrk(_U, _N, len(out), len(a), 1.0, a, len(out), 0.0, out, len(out))


@routine(inline=True)
def solve(factor: Matrix, is_lower: bool, b: Matrix) -> None:
    """b = T^-1 b, for one triangle T of `factor`."""
    part, width = _U if is_lower else _L, b.shape[1]
    _dtrsm(_R, part, _N, _N, width, len(b), 1.0, factor, factor.shape[1], b, width)


@routine
def cholesky(a: Matrix) -> bool:
    """In the lower triangle. False if it fails."""
    failure = np.empty(1, np.int32)
    _dpotrf(_U, len(a), a, len(a), failure)
    return bool(failure[0] == 0)


@routine
def eigen(a: Matrix, values: Vector) -> bool:
    """The rows of a become the eigenvectors. False if it fails."""
    n = len(a)
    work, counts = empty(1 + 70 * n + 2 * n * n), np.empty(4 + 5 * n, np.int32)
    _dsyevd(_V, _U, n, a, n, values, work, len(work), counts[1:], len(counts) - 1, counts)
    return bool(counts[0] == 0)
