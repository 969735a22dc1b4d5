"""The quantities that `observations.operator` names: from their formulas to a compiled operator."""

from typing import Any, NamedTuple

import numpy as np

from dacore.compiler.callbacks import Callback
from dacore.errors import SpecError, within
from dacore.expressions.parser import names_in
from dacore.expressions.pointwise import NO_FORMULA, formula_of, sources_of
from dacore.expressions.scope import Scope, check_name, parse_all
from dacore.expressions.tree import Node, Parameter, Value, are_linear, call, substituted, values_in
from dacore.models import Model
from dacore.models.augmented import Augmented
from dacore.models.inputs import NO_INPUTS, Input, table_of_inputs
from dacore.observing.functions import OperatorInPython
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
    functions: OperatorInPython | None = None  # in place of the trees
    is_differentiated: bool = True  # whether the method asks for the Jacobian of those
    names: tuple[str, ...] = ()  # of the parameters

    @property
    def are_linear(self) -> bool:
        return not self.functions and are_linear(self.trees)

    @property
    def inputs(self) -> list[list[Value]]:
        return [values_in(tree) for tree in self.trees]

    @property
    def most_inputs(self) -> int:
        if self.functions:
            return self.state.size * self.is_differentiated
        return max(map(len, self.inputs))

    def variables_behind(self) -> list[set[str]]:
        if self.functions:
            return [set(self.state.variables) for _ in self.layout.variables]
        return [
            {self.state.variables[value.variable] for value in values} for values in self.inputs
        ]

    def compiled(self) -> Operator:
        if self.functions:
            sources = np.tile(np.arange(self.most_inputs), (self.layout.size, 1))
            sizes = np.zeros(self.most_inputs), self.state.size, self.state.cells, self.dt
            parameters = np.append(self.parameters, [0.0, 0.0])
            return Operator(
                NO_FORMULA, parameters, sources, *sizes, NO_INPUTS, Callback(self.functions)
            )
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
        state, names = model.layout(), self.names
        here, replacements = (0,) * len(state.grid.shape) * state.gridded, dict[Node, Node]()
        for k, (name, prior) in enumerate(model.priors.items(), len(self.state.variables)):
            if name not in names:  # an array, which no formula can use
                continue
            value = Value(k, here)
            replacements[Parameter(names.index(name))] = (
                call("exp", value) if prior.positive else value
            )
        trees = tuple(substituted(tree, replacements) for tree in self.trees)
        return self._replace(state=state, trees=trees)


def _terms_behind(formulas: dict[str, Any], terms: dict[str, str]) -> dict[str, str]:
    """Nature's other terms may use variables that the model does not have."""
    texts, used = [one for one in formulas.values() if isinstance(one, str)], dict[str, str]()
    while texts:
        new = {
            name: terms[name] for name in sorted(names_in(texts.pop()) & terms.keys() - used.keys())
        }
        texts, used = [*texts, *new.values()], used | new
    return used


def quantities_of(
    formulas: dict[str, Any],
    model: Model,
    nature: Model | None = None,
    own_parameters: dict[str, float] | None = None,
) -> Quantities:
    """A formula may use the model's parameters and terms, with nature's values if that is given."""
    state, parameters, terms = model.layout(), model.named_parameters(), model.named_terms()
    if nature:
        parameters = parameters | nature.named_parameters()
        terms = _terms_behind(formulas, terms | nature.named_terms())
    parameters = parameters | (own_parameters or {})
    grid = state.grid if state.gridded else None
    inputs = model.named_inputs()
    if nature:
        inputs = {name: nature.named_inputs().get(name, one) for name, one in inputs.items()}
    scope = Scope(state.variables, (*parameters, *inputs), tuple(terms.items()), grid)
    for name in formulas:
        with within(name[:40]):
            check_name(name)
    layout = state._replace(variables=tuple(formulas))
    if any(map(callable, formulas.values())):
        for name in (name for name, one in formulas.items() if not callable(one)):
            raise SpecError(name, "is a formula among functions; write it as a function too")
        functions = OperatorInPython(formulas, state, model.dt)
        return Quantities(
            state,
            layout,
            (),
            tuple(parameters.values()),
            model.dt,
            (),
            functions,
            names=tuple(parameters),
        )
    trees = parse_all(tuple(formulas.items()), scope)
    for name, tree in zip(formulas, trees, strict=True):
        values = values_in(tree)
        if not values:
            raise SpecError(name, f"depends on no variable; use {', '.join(state.variables[:5])}")
        if not model.allows_offsets and any(any(value.offset) for value in values):
            raise SpecError(name, f"{model.name} allows no offsets; write the variable alone")
    return Quantities(
        state,
        layout,
        trees,
        tuple(parameters.values()),
        model.dt,
        tuple(inputs.values()),
        names=tuple(parameters),
    )
