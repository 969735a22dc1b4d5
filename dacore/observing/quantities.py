"""The quantities that `observations.operator` names: from their formulas to a compiled operator."""

from typing import NamedTuple

import numpy as np

from dacore.errors import SpecError, within
from dacore.expressions.pointwise import formula_of, sources_of
from dacore.expressions.scope import Scope, check_name, parse_all
from dacore.expressions.tree import Node, Parameter, Value, call, substituted, values_in
from dacore.models import Model
from dacore.models.augmented import Augmented
from dacore.models.inputs import Input, table_of_inputs
from dacore.observing.operator import Operator
from dacore.spec.layout import Layout

MAX_QUANTITIES = 40


class Quantities(NamedTuple):
    """Formulas that have been checked against a model."""

    state: Layout
    layout: Layout  # the quantities, as fields on the model's grid
    trees: tuple[Node, ...]
    parameters: tuple[float, ...]
    dt: float
    series: tuple[Input, ...]  # the model's inputs

    @property
    def inputs(self) -> list[list[Value]]:
        return [values_in(tree) for tree in self.trees]

    @property
    def most_inputs(self) -> int:
        return max(map(len, self.inputs))

    def variables_behind(self) -> list[set[str]]:
        return [
            {self.state.variables[value.variable] for value in values} for values in self.inputs
        ]

    def compiled(self) -> Operator:
        return Operator(
            formula_of(self.trees),
            np.append(self.parameters, np.zeros(len(self.series) + 2)),
            sources_of(self.trees, self.state),
            np.zeros(self.most_inputs),
            self.state.size,
            self.state.cells,
            self.dt,
            table_of_inputs(self.series, self.dt),
        )

    def reading_parameters_of(self, model: Augmented) -> "Quantities":
        """The same quantities of a state that holds these parameters."""
        state, names = model.layout(), list(model.model.named_parameters())
        here, replacements = (0,) * len(state.grid.shape) * state.gridded, dict[Node, Node]()
        for k, (name, prior) in enumerate(model.priors.items(), len(self.state.variables)):
            value = Value(k, here)
            replacements[Parameter(names.index(name))] = (
                call("exp", value) if prior.positive else value
            )
        trees = tuple(substituted(tree, replacements) for tree in self.trees)
        return self._replace(state=state, trees=trees)


def quantities_of(
    formulas: dict[str, str], model: Model, nature: Model | None = None
) -> Quantities:
    """A formula may use the model's parameters and terms, with nature's values if that is given."""
    state, parameters, terms = model.layout(), model.named_parameters(), model.named_terms()
    if nature:
        parameters, terms = parameters | nature.named_parameters(), terms | nature.named_terms()
    grid = state.grid if state.gridded else None
    inputs = model.named_inputs()
    if nature:
        inputs = {name: nature.named_inputs().get(name, one) for name, one in inputs.items()}
    scope = Scope(state.variables, (*parameters, *inputs), tuple(terms.items()), grid)
    for name in formulas:
        with within(name[:40]):
            check_name(name)
    trees = parse_all(tuple(formulas.items()), scope)
    for name, tree in zip(formulas, trees, strict=True):
        values = values_in(tree)
        if not values:
            raise SpecError(name, f"depends on no variable; use {', '.join(state.variables[:5])}")
        if not model.allows_offsets and any(any(value.offset) for value in values):
            raise SpecError(name, f"{model.name} allows no offsets; write the variable alone")
    layout = state._replace(variables=tuple(formulas))
    return Quantities(
        state, layout, trees, tuple(parameters.values()), model.dt, tuple(inputs.values())
    )
