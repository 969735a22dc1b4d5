"""Known series that drive a model. To its formulas each is a parameter that changes with time."""

from collections.abc import Collection
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, SerializationInfo, model_serializer, model_validator

from dacore.compiler.jit import routine
from dacore.errors import SpecError
from dacore.kernels.arrays import Matrix, Vector
from dacore.spec.base import ColumnName, Section, Text, refuse_given

NO_INPUTS = np.zeros((0, 0))
_ROUNDING = 1e-14  # of a time, as a share of it


_OF_A_FILE = (
    "file",
    "dataset",
    "sheet",
    "missing",
    "decimal",
    "clock",
    "skip_rows",
    "where",
    "replicates",
)


class Input(Section):
    """A series in time. Give `times` and `values`, or a `column`."""

    times: list[float] | None = Field(None, min_length=1, description="Model times, ascending.")
    values: list[float] | None = Field(None, min_length=1, description="One for each time.")
    column: ColumnName | None = Field(None, description="Of its own file, or the observations'.")
    between: Literal["linear", "hold", "pulse"] = Field(
        "linear",
        description="linear; hold each value until the next; or pulse, an amount over one step.",
    )
    file: str | None = Field(None, description="A file of its own. The client uploads it.")
    dataset: Text | None = Field(None, description="The id of an uploaded file of its own.")
    # These are checked when the file is read.
    sheet: Any = Field(None, description="As in `observations`.")
    missing: Any = Field(None, description="As in `observations`.")
    decimal: Any = Field(None, description="As in `observations`.")
    skip_rows: Any = Field(None, description="As in `observations`.")
    where: Any = Field(None, description="As in `observations`, whose own holds here too.")
    replicates: Any = Field(None, description="As in `observations`.")
    clock: Any = Field(None, description="As in `observations`, whose start and unit it shares.")

    @property
    def file_keys(self) -> dict[str, Any]:
        """Those that name and read a file of its own."""
        return {key: getattr(self, key) for key in _OF_A_FILE if getattr(self, key) is not None}

    @property
    def is_beside_observations(self) -> bool:
        return self.column is not None and not self.file_keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file is None and self.dataset is None:
            refuse_given(self, _OF_A_FILE, "without a `file` of its own")
        elif self.column is None:
            raise SpecError("column", "is required; name the one that holds the series")
        if self.column is not None:
            written = tuple(self.model_fields_set & {"times", "values"})
            refuse_given(self, written, "beside `column`")
        elif self.times is None or self.values is None:
            raise SpecError("", "give `times` and `values`, or a `column`")
        elif len(self.times) != len(self.values):
            counts = f"has {len(self.values)} entries for {len(self.times)} times"
            raise SpecError("values", f"{counts}; give one for each")
        else:
            for k in np.flatnonzero(np.diff(self.times) <= 0):
                raise SpecError(f"times.{k + 1}", "is not after the time before it; sort them")
        return self

    @model_serializer(mode="wrap")
    def _as_written(self, dump: Any, info: SerializationInfo) -> Any:
        """What a column has filled in stays out of a stored specification."""
        by_column = self.column is not None and not (info.context or {}).get("standalone")
        keys = ["column", *self.file_keys] if by_column else ["times", "values"]
        if self.between != "linear":
            keys.append("between")
        return {key: value for key, value in dump(self).items() if key in keys}

    def entries(self, dt: float) -> tuple[Vector, Vector]:
        """Times and values. A pulse becomes a rate, which is held for one step."""
        times, values = np.array(self.times or []), np.array(self.values or [])
        if self.between == "linear":
            return times, values
        steps = np.rint(times / dt)
        if self.between == "hold":
            return steps * dt, values
        changes = np.unique([steps - 1, steps, steps + 1])
        rates = np.zeros(len(changes))
        np.add.at(rates, np.searchsorted(changes, steps), values / dt)
        return changes * dt, rates


def table_of_inputs(inputs: Collection[Input], dt: float = 1.0) -> Matrix:
    """A row for each time of any series: that time, and then every series' value there.

    A first row says which of them are held between their entries.
    """
    if not inputs:
        return NO_INPUTS
    series = [(one.between != "linear", *one.entries(dt)) for one in inputs]
    every = np.unique(np.concatenate([times for _, times, _ in series]))
    columns = [np.append(0.0, every)]
    for is_held, times, values in series:
        latest = np.maximum(np.searchsorted(times, every, "right") - 1, 0)
        columns.append(
            np.append(is_held, values[latest] if is_held else np.interp(every, times, values))
        )
    return np.column_stack(columns)


@routine(allocates=False)
def _rows_around(table: Matrix, time: float) -> tuple[int, int]:
    early, late = 1, len(table) - 1
    while late - early > 1:
        middle = (early + late) // 2
        early, late = (middle, late) if table[middle, 0] <= time else (early, middle)
    return (late if time >= table[late, 0] else early), late


@routine(allocates=False)
def _interpolate(table: Matrix, time: float, start: float, out: Vector) -> None:
    early, late = _rows_around(table, time)
    # At an entry's own time its value holds exactly, whether or not a later one is known yet.
    since = time - table[early, 0]
    is_between = late > early and since > _ROUNDING * abs(time)
    share = since / (table[late, 0] - table[early, 0]) if is_between else 0.0
    for k in range(1, table.shape[1]):
        if table[0, k]:
            out[k - 1] = table[_rows_around(table, start + _ROUNDING * abs(start))[0], k]
        else:
            out[k - 1] = table[early, k] + share * (table[late, k] - table[early, k])


@routine(inline=True)
def set_stage_time(parameters: Vector, inputs: Matrix, time: float, start: float) -> None:
    """The parameters end with the inputs' values, the clock and the time. An input that is held
    keeps the value that it has at the `start` of the step."""
    parameters[-1] = time
    if len(inputs) > 0:
        _interpolate(inputs, time, start, parameters[-1 - inputs.shape[1] :])


@routine(inline=True)
def set_time(parameters: Vector, inputs: Matrix, time: float) -> None:
    set_stage_time(parameters, inputs, time, time)
