"""Known series that drive a model. To its formulas each is a parameter that changes with time."""

from collections.abc import Collection
from typing import Any, Self

import numpy as np
from pydantic import Field, SerializationInfo, model_serializer, model_validator

from dacore.compiler.jit import routine
from dacore.errors import SpecError
from dacore.kernels.arrays import Matrix, Vector
from dacore.spec.base import ColumnName, Section, refuse_given

NO_INPUTS = np.zeros((0, 0))
_ROUNDING = 1e-14  # of a time, as a share of it


class Input(Section):
    """Linear in time between its entries, and constant before the first and after the last."""

    times: list[float] | None = Field(None, min_length=1, description="Model times, ascending.")
    values: list[float] | None = Field(None, min_length=1, description="One for each time.")
    column: ColumnName | None = Field(None, description="Instead: one of the observations' file.")

    @model_validator(mode="after")
    def _check(self) -> Self:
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
        return {key: value for key, value in dump(self).items() if (key == "column") == by_column}


def table_of_inputs(inputs: Collection[Input]) -> Matrix:
    """A row for each time of any series: that time, and then every series' value there."""
    if not inputs:
        return NO_INPUTS
    times = np.unique(np.concatenate([one.times or [] for one in inputs]))
    values = (np.interp(times, one.times or [], one.values or []) for one in inputs)
    return np.column_stack([times, *values])


@routine(allocates=False)
def _interpolate(table: Matrix, time: float, out: Vector) -> None:
    early, late = 0, len(table) - 1
    while late - early > 1:
        middle = (early + late) // 2
        early, late = (middle, late) if table[middle, 0] <= time else (early, middle)
    if time >= table[late, 0]:
        early = late
    # At an entry's own time its value holds exactly, whether or not a later one is known yet.
    since = time - table[early, 0]
    is_between = late > early and since > _ROUNDING * abs(time)
    share = since / (table[late, 0] - table[early, 0]) if is_between else 0.0
    for k in range(1, table.shape[1]):
        out[k - 1] = table[early, k] + share * (table[late, k] - table[early, k])


@routine(inline=True)
def set_time(parameters: Vector, inputs: Matrix, time: float) -> None:
    """The parameters end with the inputs' values, the clock and the time."""
    parameters[-1] = time
    if len(inputs) > 0:
        _interpolate(inputs, time, parameters[-1 - inputs.shape[1] :])
