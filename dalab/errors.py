"""What the client raises."""

from collections.abc import Iterable
from typing import Any


class DalabError(Exception):
    """The base of the client's errors."""


class Unreachable(DalabError):
    """The server did not answer, even after the retries."""


class ApiError(DalabError):
    """The server refused. `errors` lists {field, message} for bad input."""

    def __init__(self, status: int, detail: str, errors: Iterable[dict[str, str]] = ()) -> None:
        super().__init__(detail)
        self.status, self.errors = status, list(errors)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.status, str(self), self.errors)


class ExperimentFailed(DalabError):
    """An experiment ended without any result."""
