"""A block's observations beside what the estimates say of them, for scores and diagnostics."""

from typing import NamedTuple

import numpy as np

from dacore.kernels.arrays import Array, IndexRows, Indices, Matrix
from dacore.observing.batch import Observations, Stencils


class Predictions(NamedTuple):
    """A row per cycle. The observations index these directly, whatever the operator was."""

    block: Observations
    background: Matrix
    analysis: Matrix
    variance: Matrix  # of the background; no rows without an ensemble


class Observed(NamedTuple):
    """Each array is (cycle, observation). NaN fills the places that hold no observation."""

    value: Matrix  # y
    std: Matrix  # of its error
    background: Matrix  # H xb
    analysis: Matrix  # H xa
    background_variance: Matrix  # the diagonal of H P H'; zero for a method without spread
    element: IndexRows  # of the state, or of the operator's quantities; the one before, if between
    is_outlier: Array

    def on_grid(self, values: Matrix, size: int) -> Matrix:
        """Numbers for each observation, as (cycle, element). NaN is left out."""
        result, at = np.full((len(values), size), np.nan), np.nonzero(~np.isnan(values))
        result[at[0], self.element[at]] = values[at]
        return result


def observed_in(predictions: Predictions, offered: Indices, cycles: int) -> Observed:
    """`offered` counts each cycle's observations before the method moved outliers to its end."""
    block, cycle = predictions.block, np.arange(cycles)[:, None]
    place, weight = np.arange(block.left.shape[1]), block.weight[:cycles]
    is_there = (place < offered[:cycles, None]) & (weight > 0)
    stencils = Stencils.of(block.left, block.right, block.fraction).only(slice(cycles))

    def interpolated(states: Matrix) -> Matrix:
        values = stencils.applied(lambda rows: states[cycle, np.where(is_there, rows, 0)])
        return np.where(is_there, values, np.nan)

    has_spread = len(predictions.variance) > 0
    return Observed(
        value=np.where(is_there, block.value[:cycles], np.nan),
        std=1.0 / np.where(is_there, weight, np.nan),
        background=interpolated(predictions.background),
        analysis=interpolated(predictions.analysis),
        background_variance=interpolated(predictions.variance) if has_spread else 0 * weight,
        element=np.where(is_there, stencils.left, 0),
        is_outlier=is_there & (place >= block.sizes[:cycles, None]),
    )
