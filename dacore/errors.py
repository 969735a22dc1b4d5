"""Errors that name the field at fault and say what to do about it."""

import difflib
from collections.abc import Iterable
from typing import Any, NamedTuple


class Fault(NamedTuple):
    """One thing wrong with the input: a dotted path (empty for the whole input) and a remedy."""

    field: str
    message: str

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class SpecError(ValueError):
    """A specification, or a file that it names, cannot be used."""

    def __init__(self, field: str, message: str, more: Iterable[Fault] = ()) -> None:
        self.faults = [Fault(field, message), *more]
        super().__init__("; ".join(map(str, self.faults)))

    def __reduce__(self) -> tuple[Any, ...]:
        """So that it can leave a process of a user's pool, whatever its class's arguments."""
        return type(self).__new__, (type(self), *self.args), vars(self)

    @classmethod
    def of(cls, faults: Iterable[Fault]) -> "SpecError":
        """One error that lists all these faults."""
        first, *more = faults
        return cls(first.field, first.message, more)


class PointError(SpecError):
    """Of one point of a study. `own_faults` do not say which: `case` and `parameters` do."""

    case: int | None
    parameters: dict[str, Any]
    own_faults: list[Fault]


class LaunchFailed(SpecError):
    """Too few members survived a forecast by a program.

    `result` is a `Result` of the cycles before, which can be saved and continued, or else None.
    """

    result: Any = None


def note_step(error: Exception, step: int) -> None:
    """Mark an error of a user's model with its step, from which the run will name the cycle."""
    vars(error).setdefault("model_step", step)


def join_path(*parts: object) -> str:
    return ".".join(str(part) for part in parts if part != "")


class within:
    """A context in which faults are reported as lying under `field`."""

    def __init__(self, field: str) -> None:
        self.field = field

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, SpecError):
            moved = (Fault(join_path(self.field, field), text) for field, text in error.faults)
            raise SpecError.of(moved) from None


def suggest(word: object, choices: Iterable[str]) -> str:
    """Advice for an unknown word: the nearest valid one, or else all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(word)[:100].lower(), choices, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"


def quoted(text: object) -> str:
    """Users' text, shortened and escaped for a message."""
    shown = repr(text)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."
