"""A piece of advice, and the change to the specification that follows it."""

from typing import Any, NamedTuple

Change = dict[str, Any]  # values by dotted path, each laid in as `--set` does


class Hint(NamedTuple):
    text: str
    change: Change | None = None  # None where only the user can know the right value
