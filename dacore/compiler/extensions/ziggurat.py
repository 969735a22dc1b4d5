"""NumPy's standard normal draws, to the bit, without its unpredictable branch on the sign."""

import math
from typing import Any

import numpy as np
from numba.np.random import _constants as ziggurat
from numba.np.random.generator_core import next_double, next_uint64

from dacore.compiler.jit import routine

# Marsaglia and Tsang's layers: the width of each, what of it lies under the curve, and its height
_WIDTHS, _INSIDE = ziggurat.wi_double, ziggurat.ki_double.astype(np.int64)
_HEIGHTS, _TAIL_FROM = ziggurat.fi_double, ziggurat.ziggurat_nor_r
_TAIL_SCALE = ziggurat.ziggurat_nor_inv_r


@routine
def _from_tail(random: Any) -> float:
    while True:
        excess = -_TAIL_SCALE * math.log1p(-next_double(random.bit_generator))
        if -2.0 * math.log1p(-next_double(random.bit_generator)) > excess * excess:
            return float(_TAIL_FROM + excess)


@routine
def fill_with_normals(random: Any, out: Any) -> None:
    source, count = random.bit_generator, 0
    while count < len(out):
        bits = np.int64(next_uint64(source))
        layer, place = bits & 255, (bits >> 9) & (2**52 - 1)
        x = out[count] = (place * _WIDTHS[layer]) * (1 - (bits >> 7 & 2))
        if place < _INSIDE[layer]:
            count += 1
        elif layer == 0:
            out[count] = _from_tail(random) * (1 - (place >> 7 & 2))
            count += 1
        else:
            rise = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * next_double(source)
            count += rise + _HEIGHTS[layer] < math.exp(-0.5 * x * x)
