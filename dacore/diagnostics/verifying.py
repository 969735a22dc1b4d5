"""A block's observations, beside what any states predict for them."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dacore.diagnostics.watcher import Cycles
from dacore.kernels.arrays import Array, Indices, Matrix, Stack, Vector
from dacore.observing.batch import Observations, Stencils
from dacore.observing.laws import PERIOD, SIDE, VALUE
from dacore.observing.operator import Operator, predict_states

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

_MOST_PLACES = 100  # that a summary lists


def operator_of(spec: "Spec") -> Operator | None:
    """It reads any estimated parameters from the working state."""
    return spec.working_quantities and spec.working_quantities.compiled()


def assimilated(spec: "Spec") -> Indices:
    """The observed elements that are not withheld."""
    return np.setdiff1d(spec.observed_elements, spec.withheld)


def observable_in(operator: Operator, steps: Indices, states: Stack, is_wanted: Array) -> Stack:
    """h of (cycle, state, column), as (cycle, observable, column). NaN where it is undefined."""
    cycles, size, columns = states.shape
    rows = np.ascontiguousarray(states.transpose(0, 2, 1)).reshape(-1, size)
    is_wanted = is_wanted.repeat(columns, axis=0) & np.isfinite(rows).all(axis=1, keepdims=True)
    values = predict_states(operator, steps.repeat(columns), rows, np.where(is_wanted, 0.0, np.nan))
    values[np.isinf(values)] = np.nan
    return values.reshape(cycles, columns, -1).transpose(0, 2, 1)


class Verifying(NamedTuple):
    """Each array is (cycle, observation). A limit, such as <0.5, counts as no observation."""

    value: Matrix  # as it was observed, and NaN where there is none
    period: Matrix | None  # of an angle, and else 0
    stencils: Stencils  # of the state, or of the operator's quantities
    steps: Indices
    operator: Operator | None

    @classmethod
    def of(cls, block: Observations, cycles: int, operator: Operator | None) -> "Verifying":
        own, first = slice(cycles), block.operator.size if block.operator else 0
        is_there = (np.arange(block.left.shape[1]) < block.sizes[own, None]) & (
            block.weight[own] > 0
        )
        value, period = block.value[own], None
        if block.laws.shape[1]:
            laws = block.laws[own]
            value, period = laws[..., VALUE], laws[..., PERIOD]
            is_there &= laws[..., SIDE] == 0
        left, right = (np.maximum(rows[own] - first, 0) for rows in (block.left, block.right))
        stencils = Stencils.of(left, right, block.fraction[own])
        return cls(
            np.where(is_there, value, np.nan), period, stencils, block.elapsed[own], operator
        )

    @classmethod
    def assimilated(cls, cycles: Cycles, operator: Operator | None) -> "Verifying":
        """Without any outliers."""
        assert cycles.predictions
        return cls.of(cycles.predictions.block, cycles.length, operator)

    @property
    def is_there(self) -> Array:
        return ~np.isnan(self.value)

    def predicted(self, states: Stack) -> Stack:
        """(cycle, observation, column), from (cycle, working state, column)."""
        cycle = np.arange(len(states))[:, None]
        if self.operator:
            is_wanted = ~np.isnan(self.on_grid(self.value, len(self.operator.sources)))
            states = observable_in(self.operator, self.steps, states, is_wanted)
        values = self.stencils.applied(lambda rows: np.moveaxis(states[cycle, rows], -1, 0))
        return np.moveaxis(values, 0, -1)

    def errors(self, states: Stack) -> Stack:
        """What they predict minus what was observed, within half a period."""
        errors = self.predicted(states) - self.value[..., None]
        if self.period is not None and self.period.any():
            period = self.period[..., None]
            errors -= period * np.round(errors / np.where(period > 0, period, np.inf))
        return errors

    def on_grid(self, values: Matrix, size: int) -> Matrix:
        return summed_by_element(values, self.stencils.left, self.is_there, size)


def summed_by_element(values: Matrix, elements: Array, is_there: Array, size: int) -> Matrix:
    """(cycle, element), with NaN where there is no observation."""
    at = (elements + size * np.arange(len(values))[:, None])[is_there]
    sums = np.full(len(values) * size, np.nan)
    sums[at] = 0.0
    np.add.at(sums, at, values[is_there])
    return sums.reshape(-1, size)


def add_rows(total: Vector, rows: Matrix) -> None:
    """One after another, so that the sum does not depend on the blocks. NaN counts as 0."""
    if len(rows):
        rows = np.where(np.isnan(rows), 0.0, rows)
        rows[0] += total
        total[:] = np.cumsum(rows, axis=0, out=rows)[-1]


def by_part(spec: "Spec", values: Vector, elements: Indices) -> dict[str, Any]:
    """For a summary: sums over these observed elements, by variable, by region and by place."""
    layout, owners = spec.observable, elements // spec.layout.cells
    variables = {layout.variables[k]: elements[owners == k] for k in np.unique(owners)}
    groups = {"by_variable": variables}
    if spec.regions and not spec.quantities:
        regions = spec.groups()["regions"].items()
        groups["by_region"] = {name: np.intersect1d(own, elements) for name, own in regions}
    found = {
        kind: {name: float(values[own].sum()) for name, own in named.items()}
        for kind, named in groups.items()
    }
    if len(elements) <= _MOST_PLACES:
        found["by_place"] = {layout.label(k): float(values[k]) for k in np.sort(elements).tolist()}
    return found
