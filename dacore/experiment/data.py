"""The keys that name a file, and those that say how to read it."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, ValidationError, WrapValidator

from dacore.datasets.dataset import Dataset
from dacore.datasets.options import Reading, Where
from dacore.datasets.reading import Source, source_of
from dacore.datasets.records import Records
from dacore.datasets.steps import Clock
from dacore.errors import SpecError, within
from dacore.experiment.context import OpenData
from dacore.output.saved import SavedState
from dacore.spec.base import (
    NUMBER,
    TEXT,
    ColumnName,
    Integer,
    Section,
    Text,
    refuse_given,
    text_or_number,
)
from dacore.spec.calendars import Unit
from dacore.spec.layout import Layout

TextOrNumber = Annotated[
    Annotated[Text, TEXT] | Annotated[float, NUMBER], text_or_number("a number or text")
]


def _one_or_several(given: Any, validate_either: Callable[[Any], Any]) -> Any:
    try:
        return validate_either(given)
    except ValidationError:
        remedy = 'put a word such as no in quotes, and write "" for an empty cell'
        raise SpecError(
            "", f"must be a value of that column, or a list of them; {remedy}"
        ) from None


_AS_LIST = BeforeValidator(
    lambda given: given if given is None or isinstance(given, list) else [given]
)
_Wanted = Annotated[
    TextOrNumber | Annotated[list[TextOrNumber], Field(min_length=1, max_length=1000)],
    WrapValidator(_one_or_several),
]


def _optional(description: str, **limits: Any) -> Any:
    """A key that is stored only if it is given."""
    return Field(None, description=description, exclude_if=lambda given: given is None, **limits)


class ClockSpec(Section):
    """How the file tells the time."""

    spelled_out: ClassVar[tuple[str, ...]] = "column", "unit"

    column: Annotated[list[ColumnName] | None, Field(min_length=1, max_length=6), _AS_LIST] = Field(
        None,
        description="Of numbers or dates; a list, such as [year, month], where a date is split.",
    )
    start: TextOrNumber | None = Field(
        None,
        description="Its value at step 0. Default: 0 for a numeric time, step or cycle, and else "
        "the earliest row's.",
    )
    stop: TextOrNumber | None = _optional("Later rows are left out, as are those before `start`.")
    weeks: Literal["iso", "mmwr"] | None = _optional(
        "How a year and a week make a date: by ISO 8601, or as US epidemiological weeks."
    )
    unit: Unit | None = Field(None, description="For dates: one unit of model time.")
    format: Text | None = Field(
        None, description="A strptime pattern, such as %d/%m/%Y; or serial."
    )
    snap: bool = Field(False, description="Move each time to the nearest step.")

    def reading(self) -> dict[str, Any]:
        is_dated = self.unit is not None or self.format is not None
        return {
            "clock": tuple(self.column or ()),
            "date_format": self.format,
            "weeks": self.weeks,
            "holds_dates": True if is_dated else False if self.start == 0 else None,
        }

    def applied(self, clock: Clock) -> Clock:
        return clock._replace(
            start=self.start,
            stop=self.stop,
            unit=self.unit,
            snap=self.snap,
            date_format=self.format,
        )


class FromData(Section):
    """A part of the specification whose numbers may come from a file."""

    dataset: Text | None = Field(None, description="The id of an uploaded dataset.")
    file: str | None = Field(None, description="A local file. The client uploads it for a server.")
    sheet: ColumnName | None = Field(None, description="Of a workbook: its name, or number from 0.")
    columns: dict[Text, ColumnName] | None = Field(
        None,
        min_length=1,
        description="The column that feeds each variable or quantity. Others are left out.",
    )
    missing: Annotated[list[TextOrNumber] | None, Field(max_length=50), _AS_LIST] = Field(
        None, description="Numbers or words that stand for a missing value."
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, where the other may separate thousands."
    )

    skip_rows: Integer | None = _optional("Lines before the table.", ge=1, le=10**6)
    where: dict[Text, _Wanted] | None = _optional(
        "Keeps the rows that have these values in these columns.", min_length=1, max_length=10
    )

    @property
    def conditions(self) -> Where:
        given = (self.where or {}).items()
        return tuple((key, tuple(one if isinstance(one, list) else [one])) for key, one in given)

    def _sources(self) -> list[str]:
        return [key for key in ("dataset", "file", "table") if getattr(self, key, None) is not None]

    @property
    def source(self) -> str | None:
        return next(iter(self._sources()), None)

    def reading(self, layout: Layout, observable: Layout | None = None) -> Reading:
        observable = observable or layout
        return Reading(
            tuple(dict.fromkeys([*observable.variables, *layout.variables])),
            observable.variables[0] if observable.size == 1 else None,
            layout.gridded,
            tuple((self.columns or {}).items()),
            missing=None if self.missing is None else tuple(self.missing),
            decimal=self.decimal,
            sheet=self.sheet,
            skip_rows=self.skip_rows,
            where=self.conditions,
            cells=layout.cells if layout.gridded else layout.size,
        )

    def opened(self, open_data: OpenData) -> Source | Records | None:
        source, *others = self._sources() or [""]
        if others:
            raise SpecError(others[0], f"give a {others[0]} or a {source}, not both")
        if not source:
            keys = "sheet", "columns", "missing", "decimal", "skip_rows", "where"
            refuse_given(self, keys, "without a file")
            return None
        with within(source):
            name = getattr(self, source)
            found = source_of(name.content) if source == "table" else open_data(source, name)
        assert not isinstance(found, SavedState)
        return Records(found) if isinstance(found, Dataset) else found

    def open(self, open_data: OpenData, reading: Reading | None = None) -> Dataset | None:
        source = self.opened(open_data)
        with within(self.source or ""):
            return source.observations(reading or Reading()) if source else None


class FromSeries(FromData):
    """Its file has a clock."""

    clock_keys: ClockSpec | None = Field(None, alias="clock")  # `ObservationSpec.clock` is a method
    replicates: Annotated[list[ColumnName] | None, _AS_LIST] = _optional(
        "Columns that only number repeated measurements of one thing.", min_length=1, max_length=10
    )

    def opened(self, open_data: OpenData) -> Source | Records | None:
        if self.clock_keys and not self.source:
            raise SpecError("clock", "has no effect without a file; remove it")
        if not self.source:
            refuse_given(self, ("replicates",), "without a file")
        return super().opened(open_data)

    def reading(self, layout: Layout, observable: Layout | None = None) -> Reading:
        clock = self.clock_keys or ClockSpec()
        reading = super().reading(layout, observable)
        return reading._replace(replicates=tuple(self.replicates or ()), **clock.reading())

    def check_clock(self, data: Dataset) -> None:
        if data.clock_columns == [] and self.clock_keys:
            raise SpecError(
                "clock", "the file has none that can be told; set `column`, or remove this"
            )


class ReadingKeys(FromSeries):
    """Those of `observations` that say how to read a file."""

    every: Integer | None = Field(None, ge=1)

    def without_model(self) -> Reading:
        refuse_given(self, ("dataset", "file"), "here, where the file is known")
        reading = self.reading(Layout(("x",), 1))
        return reading._replace(
            names=(), only_name=None, cells=0, rows_are_cycles=self.every is not None
        )
