"""A localised ensemble covariance through its control variable (Lorenc 2003):

    Z a = sum over members k of  x_k o (S a_k),    Z Z' = (S S') o P

Z is never formed. a is (mode, member).
"""

from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Matrix, Vector
from dacore.kernels.linalg import copy, dot, product, transposed_product


class Modulation(NamedTuple):
    anomalies: Matrix  # (state, member), scaled so that P is their product
    modes: Matrix  # S', (mode, state)


NO_MODULATION = Modulation(np.zeros((0, 0)), np.zeros((0, 0)))


@routine(inline=True)
def controls_of(Z: Modulation) -> int:
    return int(len(Z.modes) * Z.anomalies.shape[1])


@routine(apart=True)
def add_modulated(Z: Modulation, a: Vector, out: Vector) -> None:
    """out += Z a"""
    weights = transposed_product(Z.modes, a[: controls_of(Z)].reshape(len(Z.modes), -1))
    for i in range(len(out)):
        out[i] += dot(weights[i], Z.anomalies[i])


@routine(apart=True)
def demodulate(Z: Modulation, x: Vector, out: Vector) -> None:
    """out = Z' x"""
    weighed = empty(Z.anomalies.shape)
    for i in range(len(x)):
        for member in range(weighed.shape[1]):
            weighed[i, member] = x[i] * Z.anomalies[i, member]
    copy(product(Z.modes, weighed), out)
