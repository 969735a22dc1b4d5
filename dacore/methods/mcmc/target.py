"""The posterior, as compiled code meets it.

A point z has a standard normal prior, within the bounds. Its first entries give the entries of
`estimate`, and the others the start:

    value = centre + std z, or the exponential of that;    x(0) = start + root z
"""

import math
from typing import NamedTuple

from dacore.compiler.callbacks import InPython, is_given
from dacore.compiler.jit import kernel, routine
from dacore.kernels.arrays import IndexRows, Matrix, Random, Stack, Vector
from dacore.kernels.linalg import copy, dot, fill, is_finite
from dacore.methods.ensemble.innovations import log_density
from dacore.models.dynamics import Dynamics, forecast, set_clock
from dacore.observing.batch import Observations, batch_at, has_laws
from dacore.observing.laws import COLUMNS, log_probability
from dacore.observing.operator import linearise_at, predicted_rows, predicted_value, slopes_for

CENTRE, STD, LOW, HIGH, POSITIVE, USUAL = range(6)  # the columns of `Target.priors`


class Target(NamedTuple):
    """Each chain has its own, as a likelihood writes into it."""

    priors: Matrix
    slots: IndexRows  # each entry's place among the model's parameters and the operator's, or -1
    start: Vector
    root: Matrix
    model: Dynamics
    block: Observations
    error_powers: Stack  # see `Unknowns`; no rows if no error is estimated
    by_filter: InPython  # the likelihood of a model with noise
    values: Vector  # from here on, scratch
    x: Matrix
    law: Vector
    error_factors: Matrix


@routine(allocates=False)
def _place(target: Target, z: Vector) -> bool:
    """Set the values and the start. False outside the bounds."""
    count, model, x = len(target.priors), target.model, target.x
    for k in range(count):
        prior = target.priors[k]
        held = prior[CENTRE] + prior[STD] * z[k]
        if not prior[LOW] <= held <= prior[HIGH]:
            return False
        value = target.values[k] = math.exp(held) if prior[POSITIVE] else held
        if target.slots[k, 0] >= 0:
            model.stepping.parameters[target.slots[k, 0]] = value
        if target.slots[k, 1] >= 0:
            target.block.operator.parameters[target.slots[k, 1]] = value
    for i in range(len(x)):
        x[i, 0] = target.start[i] + dot(target.root[i], z[count:])
    for k in range(len(model.bounds)):
        first = int(model.bounds[k, 0]) * model.stepping.cells
        low, high = model.bounds[k, 1], model.bounds[k, 2]
        for i in range(first, first + model.stepping.cells):
            if not low <= x[i, 0] <= high:
                return False
    return True


@routine(allocates=False)
def _scale_errors(target: Target) -> None:
    factors, powers = target.error_factors, target.error_powers
    fill(factors, 1.0)
    for k in range(len(powers)):
        ratio = target.values[k] / target.priors[k, USUAL]
        for element in range(len(factors)):
            for column in range(COLUMNS):
                if powers[k, element, column] != 0.0:
                    factors[element, column] *= ratio ** powers[k, element, column]


@routine
def _of_correlated(block: Observations, cycle: int, x: Vector) -> float:
    batch = batch_at(block, cycle)
    slopes, d = slopes_for(block.operator, batch), batch.value.copy()
    linearise_at(block.operator, batch, block.elapsed[cycle], x, slopes, d)
    return log_density(batch, slopes[:0], dot(d, d))


@routine
def _along_path(target: Target, states: Matrix, predictions: Matrix) -> float:
    """The log-likelihood of the path from the start. It records the path, if there is room."""
    block, law, x, total = target.block, target.law, target.x.reshape(len(target.x)), 0.0
    first_row = block.operator.size if predicted_rows(block.operator) > 0 else 0
    set_clock(target.model.stepping, 0)
    for cycle in range(len(block.steps)):
        forecast(target.model, target.x, block.steps[cycle])
        if not is_finite(x):
            return math.nan
        batch = batch_at(block, cycle)
        if not has_laws(block):
            total += _of_correlated(block, cycle, x)
        for i in range(len(batch.value)):
            predicted = predicted_value(block.operator, batch, i, block.elapsed[cycle], x)
            if len(states) > 0:
                predictions[cycle, i] = predicted
            if not has_laws(block):
                continue
            for column in range(COLUMNS):
                law[column] = block.laws[cycle, i, column]
                if len(target.error_powers) > 0:
                    law[column] *= target.error_factors[batch.left[i] - first_row, column]
            total += log_probability(law, predicted)
        if len(states) > 0:
            copy(x, states[cycle])
    return total


@routine
def log_likelihood(target: Target, z: Vector, random: Random) -> float:
    """It is -inf outside the bounds, and NaN after an overflow."""
    if not _place(target, z):
        return -math.inf
    if is_given(target.by_filter):
        target.by_filter(target.law[:1], target.values, random)
        total: float = target.law[0]
    else:
        _scale_errors(target)
        total = _along_path(target, target.x[:0], target.x[:0])
    return total if math.isfinite(total) else math.nan


@kernel
def evaluate(target: Target, walkers: Matrix, random: Random) -> None:
    """A walker is a point, followed by its log-likelihood."""
    for k in range(len(walkers)):
        walkers[k, -1] = log_likelihood(target, walkers[k, :-1], random)


@kernel
def trace_paths(target: Target, points: Matrix, states: Stack, predictions: Stack) -> None:
    """For each point: the state at each cycle, and what it predicts for each observation."""
    for k in range(len(points)):
        _place(target, points[k])
        _scale_errors(target)
        _along_path(target, states[k], predictions[k])
