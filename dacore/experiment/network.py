"""The keys of `observations` that say what is observed, where, and how often."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field, PlainSerializer, WrapValidator

from dacore.datasets.timeline import Timeline
from dacore.errors import SpecError, quoted, suggest, within
from dacore.experiment.data import FromSeries
from dacore.expressions.parser import names_in
from dacore.expressions.scope import FormulaText, check_name
from dacore.kernels.arrays import Indices
from dacore.models import Model
from dacore.observing.quantities import MAX_QUANTITIES, Quantities, quantities_of
from dacore.spec.base import AS_LIST, MAPPING, NUMBER, Integer, Section, by_shape
from dacore.spec.functions import name_of
from dacore.spec.layout import Layout, RegionSelection, Selection, Span, indices_of

FormulaOrFunction = Annotated[
    FormulaText,
    WrapValidator(lambda given, as_formula: given if callable(given) else as_formula(given)),
    PlainSerializer(
        lambda one, info: name_of(one) if callable(one) and info.mode_is_json() else one
    ),
]
_Steps = Annotated[Integer, Field(ge=1)]
Every = Annotated[
    Annotated[_Steps, NUMBER] | Annotated[dict[str, _Steps], Field(min_length=1), MAPPING],
    by_shape("a number of steps, or one for each observed variable"),
]


class Gap(Section):
    """Cycles in which only some indices are observed."""

    first: Integer = Field(ge=1, description="First cycle of the gap.")
    last: Integer = Field(ge=1, description="Last cycle of the gap.")
    keep: Selection = Field(
        [], description="Indices, of the state or the quantities, still observed."
    )


class Network(FromSeries):
    every: Every | None = Field(
        None, description="Model steps between observation times, or those of each variable."
    )
    indices: Selection | None = Field(
        None, description="Observed elements, from 0: of the state, or of each of `variables`."
    )
    variables: Annotated[list[str] | None, AS_LIST] = Field(
        None, min_length=1, description="Observed variables."
    )
    operator: dict[str, FormulaOrFunction] | None = Field(
        None,
        min_length=1,
        max_length=MAX_QUANTITIES,
        description="What is measured, in place of `variables`: a formula for each quantity.",
    )
    sample: Integer | None = Field(
        None, ge=1, description="Each cycle observes this many of the selection, drawn afresh."
    )
    tracks: Integer | None = Field(
        None,
        ge=1,
        description="In place of `indices`: this many, evenly spaced, shifted each cycle.",
    )
    gaps: list[Gap] = Field([], max_length=1000, description="Cycles with fewer observations.")
    parameters: dict[str, float] | None = Field(
        None,
        min_length=1,
        max_length=100,
        exclude_if=lambda given: given is None,
        description="Constants that only the operator uses, such as a bias. They can be estimated.",
    )
    withhold: RegionSelection | None = Field(
        None,
        exclude_if=lambda given: given is None,
        description="Indices, of the state or the quantities, whose observations are not "
        "assimilated, and verify the analysis.",
    )

    @property
    def interval(self) -> int | None:
        """The steps of one cycle. Each variable's own `every` is a multiple of it."""
        return math.gcd(*self.every.values()) if isinstance(self.every, dict) else self.every

    @property
    def moves(self) -> bool:
        return bool(self.sample or self.tracks)

    @property
    def formulas(self) -> list[str]:
        """Those of the operator, unless it is made of Python functions."""
        return [one for one in (self.operator or {}).values() if isinstance(one, str)]

    @property
    def has_functions(self) -> bool:
        return len(self.formulas) < len(self.operator or ())

    def _check_operator(self, model: Model) -> None:
        """On a grid, a function that gives one number must not be taken for a field."""
        quantities = self.quantities(model)
        if not (quantities and (functions := quantities.functions) and model.layout().gridded):
            return
        with np.errstate(all="ignore"):
            x = np.array(model.first_state(np.random.default_rng(0)), np.float64)
            names = quantities.layout.variables
            single = [name for k, name in enumerate(names) if functions.quantity(k, 0, x).size == 1]
        if len(single) == len(names) and self.indices is None and not self.moves:
            self.indices = [0]
        if single and (
            self.moves
            or self.indices is None
            or len(indices_of(self.indices, model.layout().cells)) > 1
        ):
            remedy = (
                "give it alone, or choose one cell in `indices`, or return a value for each cell"
            )
            raise SpecError(
                f"operator.{single[0]}",
                f"is one number, and would be observed many times; {remedy}",
            )

    def quantities(self, model: Model, nature: Model | None = None) -> Quantities | None:
        with within("operator"):
            return (
                quantities_of(self.operator, model, nature, self.parameters)
                if self.operator
                else None
            )

    def observable(self, layout: Layout) -> Layout:
        """What can be observed: the state, or the operator's quantities on its grid."""
        return layout._replace(variables=tuple(self.operator)) if self.operator else layout

    def elements(self, layout: Layout, timeline: Timeline | None) -> Indices:
        """Indices into `observable`, in the order that `error` and `values` follow."""
        if timeline and self.indices is None and self.variables is None:
            return timeline.elements
        return self.observable(layout).select(self.indices, self._fields, "indices")

    def tracked(self, layout: Layout) -> int:
        """How many places the tracks are spread over."""
        return layout.cells if self._fields else layout.size

    @property
    def _fields(self) -> list[str] | None:
        """If there are any, `indices` and `tracks` count the cells of each."""
        return list(self.operator) if self.operator else self.variables

    def _complete_network(self, model: Model, has_values: bool) -> None:
        layout, defaults = model.layout(), model.defaults
        self.every = self.every or defaults.every
        if self.indices is None and not (self._fields or self.tracks):
            usual = defaults.observed
            if isinstance(self.every, dict):
                usual = tuple(name for name in layout.variables if name in self.every)
            self.variables = list(usual) if usual else None
            if defaults.tracks and not (self.sample or has_values):
                self.tracks = min(defaults.tracks, layout.size // 4)
        if self.indices is None and not self.tracks and (layout.gridded or not self.operator):
            self.indices = Span(stop=self.tracked(layout))
        self._check_every(model)

    def check_gaps(self, layout: Layout, timeline: Timeline | None, cycles: int) -> None:
        for number, gap in enumerate(self.gaps):
            with within(f"gaps.{number}"):
                if gap.first > min(gap.last, cycles):
                    raise SpecError("first", f"must be at most {min(gap.last, cycles)}")
                with within("keep"):
                    kept = indices_of(gap.keep, self.observable(layout).size)
                for stranger in np.setdiff1d(kept, self.elements(layout, timeline)):
                    raise SpecError("keep", f"{stranger} is never observed; keep observed indices")

    def withheld(self, layout: Layout, timeline: Timeline | None) -> Indices:
        """Of a span, those that are observed."""
        if not self.withhold:
            return np.zeros(0, np.int64)
        observed, variables = (
            self.elements(layout, timeline),
            getattr(self.withhold, "variables", None),
        )
        with within("withhold"):
            chosen = self.observable(layout).select(self.withhold, variables)
            strangers = np.setdiff1d(chosen, observed)
            if len(strangers) == len(chosen) or (
                len(strangers) and isinstance(self.withhold, list)
            ):
                remedy = "withhold observed indices, or add it to `indices`"
                raise SpecError("", f"{strangers[0]} is never observed; {remedy}")
        return np.intersect1d(chosen, observed)

    def _check_parameters(self, model: Model) -> None:
        taken = {
            *model.layout().variables,
            *model.named_parameters(),
            *model.named_terms(),
            *model.named_inputs(),
        }
        for name in self.parameters or ():
            with within(f"parameters.{name[:40]}"):
                check_name(name, taken)
                if not any(name in names_in(formula) for formula in self.formulas):
                    raise SpecError("", "appears in no formula of `operator`; use it or remove it")

    def _check_every(self, model: Model) -> None:
        if not isinstance(self.every, dict):
            return
        layout = model.layout()
        names = self.observable(layout).variables
        observed = [names[k] for k in np.unique(self.elements(layout, None) // layout.cells)]
        for name in (name for name in self.every if name not in observed):
            raise SpecError("every", f"{quoted(name)} is not observed; {suggest(name, observed)}")
        for name in (name for name in observed if name not in self.every):
            raise SpecError("every", f"has no value for {quoted(name)}; add one")
        quantities = self.quantities(model)
        behind = quantities.variables_behind() if quantities else [{name} for name in names]
        for name, steps in self.every.items():
            if steps > (self.interval or 0) and behind[names.index(name)] & {*model.accumulated()}:
                problem = (
                    f"{name} is a sum that starts again in each cycle, every {self.interval} steps"
                )
                raise SpecError("every", f"{problem}; observe it that often")

    def intervals(self, layout: Layout) -> Indices | None:
        """For each observable element, if they differ."""
        if not isinstance(self.every, dict):
            return None
        return np.repeat(
            [self.every.get(name, 1) for name in self.observable(layout).variables], layout.cells
        )
