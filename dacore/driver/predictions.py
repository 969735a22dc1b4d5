"""What a method's estimates say about the observations, for the scores."""

from typing import NamedTuple

import numpy as np

from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Indices, Matrix
from dacore.methods.record import Record
from dacore.observing.batch import Observations, on_grid
from dacore.observing.laws import SIDE, stand_ins
from dacore.observing.operator import Operator, predict_states
from dacore.observing.predictions import Predictions, observed_in


class Undefined(NamedTuple):
    """Where the operator first left its domain."""

    cycle: int  # of the block
    quantity: str


def _where_recorded(states: Matrix, values: Matrix) -> Matrix:
    return np.where(np.isfinite(states).all(axis=1, keepdims=True), values, np.nan)


def predictions_of(
    spec: Spec, block: Observations, record: Record, good: int
) -> tuple[Predictions, Undefined | None]:
    """The method has finished `good` cycles. What it did not record of the others is NaN."""
    operator: Operator | None = block.operator
    if operator is None:
        estimates = record.background, record.analysis, record.background_variance
        return Predictions(block, *estimates), None
    method, size = spec.method, operator.size
    direct = block._replace(left=block.left - size, right=block.right - size, operator=None)
    values = on_grid(direct, len(block.steps), len(operator.sources))[0]
    background, analysis = (
        predict_states(operator, block.elapsed, states, _where_recorded(states, values))
        for states in (record.background, record.analysis)
    )
    mean, variance = record.predicted.transpose(1, 0, 2).copy()
    undefined = np.isinf(values) | np.isnan(variance)  # at the truth, or at a member
    if method.ensemble_size and not method.is_windowed:
        background = mean  # of h, which is not h of the mean
    elif method.assimilates:
        undefined |= np.isinf(background)
    if method.is_windowed:  # its minimiser would have stayed there, and said nothing
        undefined |= np.isinf(analysis)
    background[np.isinf(background)] = analysis[np.isinf(analysis)] = np.nan
    predictions = Predictions(
        direct, background, analysis, variance[: len(record.background_variance)]
    )
    for cycle, element in np.argwhere(undefined[: good + spec.method.window_length])[:1]:
        quantity = list(spec.observations.operator or ())[element // operator.cells]
        return predictions, Undefined(int(cycle), quantity)
    return predictions, None


def settle_for_scores(predictions: Predictions, offered: Indices, cycles: int) -> None:
    """Whatever the method has made of them, each stand-in becomes that at the background. A limit
    has no innovation, and so gets no weight."""
    block = predictions.block
    block.weight[:] = 1.0
    seen = observed_in(predictions, offered, cycles)
    at = np.nonzero(np.arange(block.left.shape[1]) < offered[:cycles, None])
    laws = block.laws[at]
    block.value[at], std = stand_ins(laws, seen.background[at], seen.background_variance[at])
    block.weight[at] = np.where(laws[:, SIDE] == 0, 1 / std, 0.0)
