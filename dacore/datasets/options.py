"""What a specification says about reading a file."""

from typing import Literal, NamedTuple

from dacore.errors import SpecError

Column = str | int  # a name, or a number from 0


class Unsettled(SpecError):
    """The file may be sound, but a key of the specification must say how to read it."""

    def __init__(self, message: str) -> None:
        super().__init__("", message)


class Reading(NamedTuple):
    """The defaults are what can be assumed without a specification."""

    names: tuple[str, ...] = ()  # the model's variables, and an operator's quantities
    only_name: str | None = None  # if just one number can be observed
    gridded: bool = False
    columns: tuple[tuple[str, Column], ...] = ()  # each name, and the column that feeds it
    inputs: tuple[Column, ...] = ()
    clock: tuple[Column, ...] = ()
    date_format: str | None = None
    holds_dates: bool | None = None  # whether the clock does, if the specification tells
    rows_are_cycles: bool = False
    missing: tuple[str | float, ...] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Column | None = None

    def is_name(self, text: str) -> bool:
        return text in self.names or text.casefold() in map(str.casefold, self.names)

    @property
    def titles(self) -> list[str]:
        """The columns that the specification names."""
        named = *(column for _, column in self.columns), *self.inputs, *self.clock
        return [column for column in named if isinstance(column, str)]


def refuse_keys(reading: Reading, keys: tuple[str, ...], kind: str) -> None:
    written = {"date_format": "clock.format", "clock": "clock.column", "inputs": "model.inputs"}
    for key in (key for key in keys if getattr(reading, key) not in (None, ())):
        raise SpecError("", f"`{written.get(key, key)}` has no effect on {kind}; remove it")
