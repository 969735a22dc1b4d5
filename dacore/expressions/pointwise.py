"""Formulas that are evaluated at one cell at a time: those of an operator, and of model noise."""

import functools
import math
from collections.abc import Callable

import numpy as np

from dacore.compiler.jit import pointer, routine
from dacore.expressions.generate import load_generated, operator_source
from dacore.expressions.tree import Node, values_in
from dacore.kernels.arrays import IndexRows, Indices, Matrix, Vector
from dacore.spec.grid import OUTSIDE
from dacore.spec.layout import Layout

# formula(quantity, inputs, parameters, slopes) is a quantity's value. Unless `slopes` is empty, it
# also writes there the derivative by each input.
Formula = Callable[[int, Vector, Vector, Vector], float]


def _no_formula(quantity: int, inputs: Vector, parameters: Vector, slopes: Vector) -> float:
    return math.nan


NO_FORMULA: Formula = pointer(_no_formula)


@functools.lru_cache(maxsize=256)
def formula_of(trees: tuple[Node, ...]) -> Formula:
    formula: Formula = load_generated(operator_source(trees)).formula
    return formula


def sources_of(trees: tuple[Node, ...], state: Layout) -> IndexRows:
    """For each formula at each cell, the state indices of its inputs, or OUTSIDE."""
    inputs, cells = [values_in(tree) for tree in trees], state.cells
    sources = np.full((len(trees), cells, max(map(len, inputs))), OUTSIDE)
    for quantity, values in enumerate(inputs):
        for k, (variable, offset) in enumerate(values):
            cell = state.grid.neighbours(offset or (0,))
            sources[quantity, :, k] = np.where(cell == OUTSIDE, OUTSIDE, variable * cells + cell)
    return sources.reshape(len(trees) * cells, sources.shape[2])


@routine(inline=True)
def gather(sources: Indices, x: Matrix, member: int, inputs: Vector) -> None:
    for k, source in enumerate(sources):
        inputs[k] = 0.0 if source == OUTSIDE else x[source, member]
