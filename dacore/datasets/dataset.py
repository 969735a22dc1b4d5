"""What a file says, as a list of records, before it meets a model."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dacore.errors import SpecError
from dacore.spec.calendars import GREGORIAN

MAX_RECORDS = 5_000_000
# What a record's position counts: state elements (grid cells, if the record has a name), the
# columns of a file without a header, or turns of DART's unit circle.
INDEX, COLUMN, CIRCLE = range(3)
NO_NAME = -1
ARRAYS = (
    "line",
    "when",
    "name",
    "place",
    "position",
    "value",
    "std",
    "truth",
    "censored",
    "coordinates",
)
# Before a limit: the side on which the value lies, and twice that if it may equal the limit
SIGNS = {"<": -1, "<=": -2, "\u2264": -2, ">": 1, ">=": 2, "\u2265": 2}
NO_VALUES = "the file holds no values; check that it is the right one"
NO_ROWS = "no rows follow the header; add some"
OTHER_PERIOD = "choose another period"
NONE_CHOSEN = "has no values for the observed elements; check observations.indices"

Numbers = NDArray[Any]
ClockName = Literal["time", "step", "cycle", "seconds", "date"]


class Series(NamedTuple):
    """An input of the model."""

    line: Numbers
    when: Numbers
    value: Numbers


@dataclass(eq=False)
class Dataset:
    """Each array has an entry per record. NaN stands for what the file does not give."""

    format: str
    clock: ClockName  # the unit of `when`; a date counts seconds since 1970
    names: list[str]
    line: Numbers
    when: Numbers
    name: Numbers  # into `names`
    place: Numbers
    position: Numbers
    value: Numbers
    std: Numbers
    truth: Numbers
    missing: int
    notes: list[str] = field(default_factory=list)
    clock_columns: list[str] | None = None  # empty if each row is a cycle; None if not known
    counts_from_zero: bool = True  # or else the clock starts at the first row
    calendar: str = GREGORIAN
    utc_offset: float = 0.0
    titles: dict[str, str] = field(default_factory=dict)  # of the column behind each name
    left_out: list[str] = field(default_factory=list)
    inputs: dict[str | int, "Series"] = field(default_factory=dict)
    is_network: bool = False  # it says what is observed, when and how well, and holds no values
    censored: Numbers = field(default_factory=lambda: np.zeros(0))  # a number of SIGNS, or 0
    coordinates: Numbers = field(default_factory=lambda: np.zeros((0, 0)))  # (record, axis)
    axes: list[str] = field(default_factory=list)  # the titles of their columns

    def __post_init__(self) -> None:
        if not len(self.coordinates):
            self.coordinates = np.zeros((len(self.value), 0))
        if not len(self.censored):
            self.censored = np.zeros(len(self.value), np.int8)
        has_values = np.isfinite(self.value).any() or np.isfinite(self.truth).any()
        if not (has_values or (self.is_network and len(self.when))):
            raise SpecError("", NO_VALUES)
        self.refuse(~np.isfinite(self.when), f"the {self.clock} is missing; give every row one")
        if self.clock == "date":
            self.refuse(np.abs(self.when) > 1e12, "the date is out of range; check its unit")
        self.refuse(np.isinf(self.position), "the position is infinite; give a grid index")
        for numbers in (self.value, self.truth):
            self.refuse(np.abs(numbers) > 1e100, "a value is too large; write NA if it is missing")
        usable = np.isnan(self.std) | ((self.std >= 1e-100) & (self.std <= 1e100))
        self.refuse(~usable & self.observed, "the error must be positive and finite")

    @property
    def observed(self) -> Numbers:
        return np.asarray(self.is_network | ~np.isnan(self.value))

    def only(self, kept: Numbers) -> "Dataset":
        """These records, and the names that they use."""
        if not kept.any():
            raise SpecError("", "has no observed values; check that it is the right file")
        arrays = {name: getattr(self, name)[kept] for name in ARRAYS}
        used, numbers = np.unique(np.append(arrays["name"], NO_NAME), return_inverse=True)
        arrays["name"] = numbers[:-1] + NO_NAME
        return replace(self, names=[self.names[number] for number in used[1:]], **arrays)

    def refuse(self, wrong: Numbers, problem: str) -> None:
        if wrong.any():
            raise SpecError("", f"line {self.line[np.argmax(wrong)]}: {problem}")

    def _first_values(self) -> dict[str, float]:
        """The earliest of each name, from which a form can suggest where a model starts."""
        known = np.flatnonzero(np.isfinite(self.value) & (self.name >= 0) & (self.name < 200))
        known = known[np.argsort(self.when[known], kind="stable")]
        firsts = known[np.unique(self.name[known], return_index=True)[1]]
        return {self.names[self.name[i]]: float(self.value[i]) for i in firsts}

    def describe(self) -> dict[str, Any]:
        """What was understood, for the person who sent the file."""
        return {
            "format": self.format,
            "clock": self.clock,
            "times": len(np.unique(self.when)),
            "first": float(self.when.min()),
            "last": float(self.when.max()),
            "variables": self.names[:200],
            "first_values": self._first_values(),
            "positions": len(np.unique(self.position[~np.isnan(self.position)])),
            "observations": int(np.isfinite(self.value).sum()),
            "missing": self.missing,
            "has_errors": bool(np.isfinite(self.std).any()),
            "has_truth": bool(np.isfinite(self.truth).any()),
            "notes": self.notes,
            "clock_columns": self.clock_columns or [],
            "left_out": self.left_out[:200],
        }


def is_about_no_values(error: SpecError) -> bool:
    """By its words, as they may have come from another process."""
    return error.faults[0].message.endswith((NO_VALUES, NO_ROWS, NONE_CHOSEN, OTHER_PERIOD))


def check_size(records: int) -> None:
    if records > MAX_RECORDS:
        raise SpecError("", f"the file holds more than {MAX_RECORDS:,} values; split it")
