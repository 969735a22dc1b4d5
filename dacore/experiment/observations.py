"""The observations: a network, its errors, and any values that are given."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer
from pydantic.json_schema import SkipJsonSchema

from dacore.datasets.coordinates import usual_titles
from dacore.datasets.dataset import Dataset, is_about_no_values
from dacore.datasets.options import Reading
from dacore.datasets.steps import Clock
from dacore.datasets.timeline import Timeline, place, timeline_of_rows
from dacore.errors import SpecError, within
from dacore.experiment.clocks import RecordClock
from dacore.experiment.context import OpenData
from dacore.experiment.data import ClockSpec
from dacore.experiment.history import History
from dacore.experiment.inputs import fill_from
from dacore.experiment.network import Network
from dacore.experiment.observation_error import Errors, ObservationError, refuse_impossible_values
from dacore.experiment.programs import predicted_by
from dacore.kernels.arrays import Indices
from dacore.models import Model
from dacore.observing.errors import Distributed
from dacore.observing.laws import SIDE
from dacore.observing.quantities import Quantities
from dacore.spec.attached import attached
from dacore.spec.base import AS_LIST, ColumnName, Positive, refuse_given
from dacore.spec.layout import Layout

Table = Annotated[
    Any,
    BeforeValidator(lambda table: None if table is None else attached(table)),
    PlainSerializer(lambda table: table and repr(table), when_used="json"),
]


def _counts_at_start(timeline: Timeline, model: Model, quantities: Quantities | None) -> bool:
    """Whether a sum is observed at step 0."""
    if not model.accumulated() or timeline.steps[1] > 0:
        return False
    layout, first = model.layout(), timeline.left[: timeline.starts[2]]
    behind = quantities.variables_behind() if quantities else [{name} for name in layout.variables]
    return any(behind[k] & {*model.accumulated()} for k in np.unique(first // layout.cells))


class ObservationSpec(Network):
    """Simulated from the truth, unless values, a dataset or a file give them."""

    error: Errors = Field(None, description="R, over the observed elements.")
    outlier_threshold: Positive | None = Field(
        None, description="Leave out what lies this many sqrt(H P H' + r) from the background."
    )
    values: list[list[float | None]] | None = Field(
        None, min_length=1, description="A row per cycle; null where missing."
    )
    coordinates: Annotated[list[ColumnName] | None, AS_LIST] = Field(
        None,
        min_length=1,
        max_length=3,
        exclude_if=lambda given: given is None,
        description="The file's columns that say where a value lies, as model.positions do.",
    )
    table: SkipJsonSchema[Table] = None
    seconds_per_step: Positive | None = Field(
        None, description="Length of a model step in a DART file's clock. Default 3600."
    )

    @property
    def are_given(self) -> bool:
        return self.values is not None or self.source is not None

    def complete(
        self,
        model: Model,
        open_data: OpenData,
        history: History | None = None,
        *,
        is_stored: bool = False,
    ) -> Timeline | None:
        """Fill in the defaults. Returns the observations of a dataset or file, if there is one.

        In a continued run, that is what follows its `history`.
        """
        layout = model.layout()
        self._check_combination(layout)
        self._check_parameters(model)
        self._check_operator(model)
        if history and history.clock.kind == "cycle":
            self.every = self.every or history.clock.every
        if history and self.source:
            timeline: Timeline | None = self._following(history, model, open_data, is_stored)
        elif data := self.open(open_data, self._reading(model, is_stored)):
            timeline = self._place(data, model)
            if _counts_at_start(timeline, model, self.quantities(model)):
                self._start_earlier(timeline, model)
                timeline = self._place(data, model)
        else:
            timeline = None
            refuse_given(self, ("seconds_per_step",), "without a DART file")
            for name in (
                name for name, one in model.named_inputs().items() if one.is_beside_observations
            ):
                raise SpecError(
                    "file", f"is required, as the model's input {name} is a column of it"
                )
            self._complete_network(model, self.values is not None)
        elements = self.elements(layout, timeline)
        for key, most in (("sample", len(elements)), ("tracks", self.tracked(layout))):
            if (getattr(self, key) or 0) > most:
                raise SpecError(key, f"there are only {most} to choose from; use at most that")
        if timeline and timeline.has_errors:
            timeline = self._with_errors(timeline, model)
        elif self.error is None:
            self.error = self._default_error(model)
            said = f"No errors are given, so the model's default holds: std {self.error.std}."
            timeline = timeline and timeline._replace(reading=(*timeline.reading, said))
        if error := self.error_beside(timeline):
            with within("error"):
                error.check_observed(self.observable(layout), elements, timeline)
        for number, row in enumerate(self.values or []):
            if len(row) != len(elements):
                counts = f"has {len(row)} values, but {len(elements)} elements are observed"
                raise SpecError(f"values.{number}", f"{counts}; fix the row, or set `indices`")
        if self.outlier_threshold and self.error and not self.error.is_diagonal:
            raise SpecError("outlier_threshold", "needs independent errors; give `error` a `std`")
        if timeline and timeline.censored.any() and self.error and not self.error.is_diagonal:
            problem = f"line {timeline.line[timeline.censored != 0].min()} holds a limit"
            raise SpecError("error", f"{problem}, which needs independent errors; give a `std`")
        if self.error and not self.error.is_simple and self.are_given:
            with within("error"):
                self._check_values(self.error, self.observable(layout), elements, timeline)
        return timeline

    def _start_earlier(self, timeline: Timeline, model: Model) -> None:
        """So that the first row counts over as long a time as the second."""
        keys, timing = self.clock_keys or ClockSpec(), timeline.timing
        assert timing
        if keys.start is not None or timeline.cycles < 2:
            problem = f"the first row lies at the start, where {model.accumulated()[0]} is still 0"
            raise SpecError("clock.start", f"{problem}; give the time from which it counts")
        start = timing.reading_at(-int(timeline.steps[2]))
        self.clock_keys = keys.model_copy(update={"start": start})

    def _reading(self, model: Model, is_stored: bool) -> Reading:
        inputs = (one for one in model.named_inputs().values() if one.is_beside_observations)
        columns = (one.column for one in inputs if one.column is not None)
        reading = self.reading(model.layout(), self.observable(model.layout()))
        return reading._replace(
            inputs=tuple(columns),
            rows_are_cycles=self.every is not None,
            is_stored=is_stored,
            coordinates=tuple(self.coordinates or ()),
            axes=usual_titles(model.layout()),
        )

    def _check_values(
        self, error: ObservationError, layout: Layout, elements: Indices, timeline: Timeline | None
    ) -> None:
        place = "line {}" if timeline else "row {} of `values`"
        record = timeline or timeline_of_rows(np.array(self.values, np.float64), elements, 1)
        slots = np.zeros(layout.size, np.int64)
        slots[elements] = np.arange(len(elements))
        blocks = layout.blocks_of(elements)
        errors = Distributed(error.table(blocks), error.follows_observed(blocks))
        table = errors.of(slots[record.left]).laws_of(record.value)
        table[:, SIDE] = record.censored
        refuse_impossible_values(table, place, record.line)

    def _check_combination(self, layout: Layout) -> None:
        if self.operator:
            refuse_given(self, ("variables",), "beside `operator`, which says what is observed")
            if not layout.gridded:
                refuse_given(self, ("indices", "tracks"), "on quantities without a grid")
        if not (self.source and layout.gridded):
            refuse_given(self, ("coordinates",), "without a file and a grid")
        if self.are_given:
            refuse_given(self, ("sample", "tracks"), "on observations that are given")
            if isinstance(self.every, dict):
                problem = "given observations say themselves when each variable is observed"
                raise SpecError("every", f"{problem}; give the steps between their rows")
        if self.tracks:
            refuse_given(self, ("indices", "sample"), "beside `tracks`, which chooses the places")

    def _default_error(self, model: Model) -> ObservationError:
        if self.operator and isinstance(model.defaults.observation_std, dict):
            example = f"{{std: {{{next(iter(self.operator))}: 0.1}}}}"
            raise SpecError("error", f"is required in the quantities' own units; write {example}")
        return ObservationError(std=model.defaults.observation_std)

    def _chosen(self, layout: Layout) -> tuple[int, ...] | None:
        """The elements that it keeps of a file, unless it keeps all."""
        if self.indices is None and self.variables is None:
            return None
        return tuple(self.elements(layout, None).tolist())

    def _following(
        self, history: History, model: Model, open_data: OpenData, is_stored: bool
    ) -> Timeline:
        layout, given = model.layout(), None
        try:
            data = self.open(open_data, self._reading(model, is_stored))
            assert data
            history.clock.check_kind(data.clock)
            given = self._place(data, model, history.clock.start)
            assert given.timing
            history.clock.check_same(RecordClock.of(given.timing))
        except SpecError as error:
            if not is_about_no_values(error):
                raise
        with within(self.source or ""):
            names = self.observable(layout).variables
            return history.joined(given, model, names, self._chosen(layout))

    def record_of_values(self, model: Model, history: History | None) -> Timeline:
        """`values`, as the records of a file would be."""
        layout, every = model.layout(), self.interval or 1
        elements = self.elements(layout, None)
        given = timeline_of_rows(np.array(self.values, np.float64), elements, every)
        if history is None:
            return given
        history.clock.check_kind("cycle")
        history.clock.check_same(RecordClock.of_rows(every))
        with within("values"):
            return history.joined(given, model, self.observable(layout).variables, elements)

    def _place(self, data: Dataset, model: Model, earlier_start: float | None = None) -> Timeline:
        refuse_given(self, ("values",), "with a dataset, file or table")
        self.check_clock(data)
        if data.clock == "cycle":
            self.every = self.every or model.defaults.every
        else:
            refuse_given(self, ("every",), "when the file gives the times")
        if data.clock == "seconds":
            self.seconds_per_step = self.seconds_per_step or 3600.0
        else:
            refuse_given(self, ("seconds_per_step",), "without a DART file")
        clock = self.clock(model)._replace(earlier_start=earlier_start)
        with within(self.source or ""):
            observable = self.observable(model.layout()) if self.operator else None
            chosen, is_narrowed = self._chosen(model.layout()), self.variables is not None
            predicted = tuple(predicted_by(model))
            timeline = place(
                data, model.layout(), clock, chosen, observable, is_narrowed, predicted
            )
            if self.coordinates and not timeline.has_coordinates:
                raise SpecError(
                    "", "gives each value a cell already; remove that, or `coordinates`"
                )
            if timeline.sentinel and self.missing is None:
                raise SpecError("", timeline.sentinel)
            for one in model.named_inputs().values():
                if timeline.timing and one.is_beside_observations and one.column is not None:
                    fill_from(one, timeline.timing, data.inputs[one.column], self.missing is None)
        return timeline

    def error_beside(self, timeline: Timeline | None) -> ObservationError | None:
        """`error`, unless each observation of the timeline has its own."""
        return None if timeline and timeline.has_errors else self.error

    def _with_errors(self, timeline: Timeline, model: Model) -> Timeline:
        """The file's errors hold, unless `error` gives one for every variable that is observed."""
        layout = self.observable(model.layout())
        owners, std = timeline.left // layout.cells, timeline.std.copy()
        ever = timeline.elements // layout.cells if timeline.news else owners
        observed = {layout.variables[k]: owners == k for k in np.unique(ever)}
        named = self.error.named_variables() if self.error else set()
        if named is None or named >= observed.keys():
            said = "observations.error replaces the file's errors."
            return timeline._replace(has_errors=False, reading=(*timeline.reading, said))
        unnamed = (name for name in observed.keys() - named if observed[name].any())
        bare = [name for name in unnamed if np.isnan(std[observed[name]]).all()]
        for name in named | {*bare}:
            error = self.error if self.error and name in named else self._default_error(model)
            with within("error"):
                error.check([(name, 1)], layout.variables)
            std[observed.get(name, [])] = error.deviations([(name, 1)])[0]
        for line in np.sort(timeline.line[np.isnan(std)])[:1]:
            problem = f"line {line} has no error, though others do"
            raise SpecError(self.source or "", f"{problem}; give it one, or set observations.error")
        said = (
            f"The file has no errors for {', '.join(sorted(bare))}, so the model's default holds; "
            "`error: {std: {name: ...}}` gives yours."
        )
        return timeline._replace(std=std, reading=timeline.reading + (said,) * bool(bare))

    def clock(self, model: Model) -> Clock:
        clock = Clock(model.dt, self.interval, self.seconds_per_step or 3600.0)
        return self.clock_keys.applied(clock) if self.clock_keys else clock
