"""What is observed, when, and how well."""

from typing import Any

import numpy as np
from pydantic import Field

from dacore.datasets.dataset import Dataset
from dacore.datasets.timeline import Clock, Timeline, place
from dacore.errors import SpecError, within
from dacore.experiment.context import OpenData
from dacore.expressions.scope import FormulaText
from dacore.kernels.arrays import Indices
from dacore.models import Model
from dacore.observing.quantities import MAX_QUANTITIES, Quantities, quantities_of
from dacore.spec.base import Integer, Positive, Section, Text, refuse_given
from dacore.spec.covariance import Covariance
from dacore.spec.layout import Layout, Selection, Span, indices_of


class Gap(Section):
    """Cycles in which only some indices are observed."""

    first: Integer = Field(ge=1, description="First cycle of the gap.")
    last: Integer = Field(ge=1, description="Last cycle of the gap.")
    keep: Selection = Field(
        [], description="Indices, of the state or the quantities, still observed."
    )


class FromData(Section):
    """A part of the specification whose numbers may come from a file."""

    dataset: Text | None = Field(None, description="The id of an uploaded dataset.")
    file: str | None = Field(None, description="A local file. The client uploads it for a server.")

    @property
    def source(self) -> str | None:
        return "dataset" if self.dataset is not None else None if self.file is None else "file"

    def open(self, open_data: OpenData) -> Dataset | None:
        if self.dataset is not None and self.file is not None:
            raise SpecError("file", "give a file or a dataset, not both")
        if self.source is None:
            return None
        with within(self.source):
            return open_data(self.source, getattr(self, self.source))


class ObservationSpec(FromData):
    """Simulated from the truth, unless values, a dataset or a file give them."""

    every: Integer | None = Field(None, ge=1, description="Model steps between observation times.")
    indices: Selection | None = Field(
        None, description="Observed elements, from 0: of the state, or of each of `variables`."
    )
    variables: list[str] | None = Field(None, min_length=1, description="Observed variables.")
    operator: dict[str, FormulaText] | None = Field(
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
    error: Covariance | None = Field(None, description="R, over the observed elements.")
    gaps: list[Gap] = Field([], max_length=1000, description="Cycles with fewer observations.")
    values: list[list[float | None]] | None = Field(
        None, min_length=1, description="A row per cycle; null where missing."
    )
    seconds_per_step: Positive | None = Field(
        None, description="Length of a model step in a DART file's clock. Default 3600."
    )

    @property
    def are_given(self) -> bool:
        return self.values is not None or self.source is not None

    @property
    def moves(self) -> bool:
        return bool(self.sample or self.tracks)

    def quantities(self, model: Model, nature: Model | None = None) -> Quantities | None:
        with within("operator"):
            return quantities_of(self.operator, model, nature) if self.operator else None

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

    def complete(self, model: Model, open_data: OpenData) -> Timeline | None:
        """Fill in the defaults. Returns the observations of a dataset or file, if there is one."""
        layout = model.layout()
        self._check_combination(layout)
        self.quantities(model)
        data = self.open(open_data)
        timeline = self._place(data, model) if data else None
        if data is None:
            refuse_given(self, ("seconds_per_step",), "without a DART file")
            self._complete_network(model)
        elements = self.elements(layout, timeline)
        for key, most in (("sample", len(elements)), ("tracks", self.tracked(layout))):
            if (getattr(self, key) or 0) > most:
                raise SpecError(key, f"there are only {most} to choose from; use at most that")
        if self.error is None and not (timeline and timeline.has_errors):
            self.error = self._default_error(model)
        if self.error:
            with within("error"):
                self._check_error(self.error, self.observable(layout), elements, timeline)
        for number, row in enumerate(self.values or []):
            if len(row) != len(elements):
                counts = f"has {len(row)} values, but {len(elements)} elements are observed"
                raise SpecError(f"values.{number}", f"{counts}; fix the row, or set `indices`")
        return timeline

    def _check_combination(self, layout: Layout) -> None:
        if self.operator:
            refuse_given(self, ("variables",), "beside `operator`, which says what is observed")
            if not layout.gridded:
                refuse_given(self, ("indices", "tracks"), "on quantities without a grid")
        if self.are_given:
            refuse_given(self, ("sample", "tracks"), "on observations that are given")
        if self.tracks:
            refuse_given(self, ("indices", "sample"), "beside `tracks`, which chooses the places")

    def _complete_network(self, model: Model) -> None:
        layout, defaults = model.layout(), model.defaults
        self.every = self.every or defaults.every
        if self.indices is None and not (self._fields or self.tracks):
            self.variables = list(defaults.observed) if defaults.observed else None
            if defaults.tracks and not (self.sample or self.values):
                self.tracks = min(defaults.tracks, layout.size // 4)
        if self.indices is None and not self.tracks and (layout.gridded or not self.operator):
            self.indices = Span(stop=self.tracked(layout))

    def _default_error(self, model: Model) -> Covariance:
        if self.operator and isinstance(model.defaults.observation_std, dict):
            example = f"{{std: {{{next(iter(self.operator))}: 0.1}}}}"
            raise SpecError("error", f"is required in the quantities' own units; write {example}")
        return Covariance(std=model.defaults.observation_std)

    def _place(self, data: Dataset, model: Model) -> Timeline:
        refuse_given(self, ("values",), "with a dataset or file")
        if data.clock == "cycle":
            self.every = self.every or model.defaults.every
        else:
            refuse_given(self, ("every",), "when the file gives the times")
        if data.clock == "seconds":
            self.seconds_per_step = self.seconds_per_step or 3600.0
        else:
            refuse_given(self, ("seconds_per_step",), "without a DART file")
        chosen: Any = None
        if self.indices is not None or self.variables is not None:
            chosen = tuple(self.elements(model.layout(), None).tolist())
        with within(self.source or ""):
            observable = self.observable(model.layout()) if self.operator else None
            timeline = place(data, model.layout(), self.clock(model), chosen, observable)
            if self.error is None and timeline.line_without_error:
                problem = f"line {timeline.line_without_error} has no error, though others do"
                raise SpecError("", f"{problem}; give it one, or set observations.error")
        return timeline

    def clock(self, model: Model) -> Clock:
        return Clock(model.dt, self.every, self.seconds_per_step or 3600.0)

    @staticmethod
    def _check_error(
        error: Covariance, layout: Layout, elements: Indices, timeline: Timeline | None
    ) -> None:
        if error.estimate:
            raise SpecError("estimate", "observation errors cannot be estimated; give their size")
        error.check_grid(layout)
        error.check(layout.blocks_of(elements), layout.variables)
        if timeline and not error.is_diagonal and not timeline.is_tabular:
            needs = "correlated errors need observations on grid points, at most one each per time"
            raise SpecError("", f"{needs}; give `std` or `variance`")

    def check_gaps(self, layout: Layout, timeline: Timeline | None, cycles: int) -> None:
        for number, gap in enumerate(self.gaps):
            with within(f"gaps.{number}"):
                if gap.first > min(gap.last, cycles):
                    raise SpecError("first", f"must be at most {min(gap.last, cycles)}")
                with within("keep"):
                    kept = indices_of(gap.keep, self.observable(layout).size)
                for stranger in np.setdiff1d(kept, self.elements(layout, timeline)):
                    raise SpecError("keep", f"{stranger} is never observed; keep observed indices")
