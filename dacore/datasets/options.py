"""What a specification says about reading a file."""

import json
import re
from typing import Literal, NamedTuple

from dacore.errors import SpecError

Column = str | int  # a name, or a number from 0
Where = tuple[tuple[str, tuple[str | float, ...]], ...]  # each column, and the values that it keeps
_YAML_WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}
BY_TABLE = "read it in Python, and give the DataFrame as `observations: {table: frame}`"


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
    skip_rows: int | None = None
    where: Where = ()
    shared_where: Where = ()  # the observations', which holds here if this file has the column
    replicates: tuple[Column, ...] = ()
    weeks: Literal["iso", "mmwr"] | None = None
    cells: int = 0  # of the model's grid
    is_stored: bool = False  # it was accepted, perhaps by a release that asked fewer questions
    coordinates: tuple[Column, ...] = ()
    axes: tuple[tuple[str, ...], ...] = ()  # the usual titles of each, if the model has any

    def is_name(self, text: str) -> bool:
        return text in self.names or text.casefold() in map(str.casefold, self.names)

    @property
    def titles(self) -> list[str]:
        """The columns that the specification names."""
        named = *(column for _, column in self.columns), *self.inputs, *self.clock
        named += *(column for column, _ in self.where), *self.replicates, *self.coordinates
        return [column for column in named if isinstance(column, str)]


def as_yaml(text: Column | float) -> str:
    """A title or a value, as advice must write it for a specification to read it back."""
    if not isinstance(text, str):
        return f"{text:.15g}"
    is_word = (
        re.fullmatch(r"[^\W\d][\w/.-]*( [\w/.-]+)*", text) and text.casefold() not in _YAML_WORDS
    )
    is_plain = is_word or re.fullmatch("0|[1-9][0-9]{0,14}", text)
    return text if is_plain else json.dumps(text, ensure_ascii=False)


def refuse_keys(reading: Reading, keys: tuple[str, ...], kind: str) -> None:
    written = {"date_format": "clock.format", "clock": "clock.column", "inputs": "model.inputs"}
    written["weeks"] = "clock.weeks"
    for key in (key for key in keys if getattr(reading, key) not in (None, ())):
        raise SpecError("", f"`{written.get(key, key)}` has no effect on {kind}; remove it")
