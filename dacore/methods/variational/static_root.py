"""B^1/2 = L S, where L is a Cholesky factor and S any correlation on the grid."""

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Vector
from dacore.kernels.correlation import Correlation, correlate
from dacore.kernels.linalg import copy
from dacore.kernels.roots import Root, root_times, root_transposed_times, size_of


@routine(inline=True)
def static_times(L: Root, S: Correlation, v: Vector, out: Vector) -> None:
    if S.lines == 0:
        root_times(L, v, out)
        return
    copy(v[: size_of(L)], out)
    correlate(S, out, False)
    root_times(L, out, out)  # which is diagonal here


@routine(inline=True)
def static_transposed_times(L: Root, S: Correlation, x: Vector, out: Vector) -> None:
    root_transposed_times(L, x, out)
    correlate(S, out[: size_of(L)], True)
