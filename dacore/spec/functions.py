"""Users' Python functions and arrays inside a specification."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


def name_of(function: Any) -> str:
    """For a saved result, which cannot hold the function itself."""
    name: str = getattr(function, "__qualname__", type(function).__name__)
    code = getattr(function, "__code__", None)
    if code and name.endswith("<lambda>"):  # so that two are not taken for the same
        body = repr(
            [code.co_code, code.co_names, [c for c in code.co_consts if type(c) is not type(code)]]
        )
        name += f" {hashlib.sha256(body.encode()).hexdigest()[:6]}"
    return name


def described(value: Any) -> Any:
    """A tree of weights as JSON, with a shape and a checksum for each array."""
    if isinstance(value, dict):
        return {str(key): described(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [described(one) for one in value]
    if value is None or type(value) in (bool, int, float, str):
        return value
    if not hasattr(value, "shape"):
        return name_of(value)
    array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    return f"array {array.shape} {hashlib.sha256(array.tobytes()).hexdigest()[:12]}"


def keywords_of(function: Callable[..., Any], positional: int) -> set[str]:
    """The names of its arguments after that many."""
    try:
        arguments = inspect.signature(getattr(function, "forward", function)).parameters
    except (TypeError, ValueError):  # as of some compiled functions
        return set()
    return set(list(arguments)[positional:])


@contextmanager
def noting(note: str) -> Iterator[None]:
    """An error of the user's own code keeps its traceback, and says where it was met."""
    try:
        yield
    except Exception as error:
        error.add_note(note)
        raise
