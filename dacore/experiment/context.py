"""What validation needs from its surroundings: the limits, and a way to open data."""

from collections.abc import Callable
from typing import NamedTuple

from dacore.datasets.dataset import Dataset
from dacore.datasets.options import Reading
from dacore.datasets.reading import Source, open_file
from dacore.datasets.records import Records
from dacore.errors import SpecError
from dacore.output.saved import SavedState
from dacore.spec.limits import Limits

# open_data("file", "dataset" or "run", its path or id)
OpenData = Callable[[str, str], Source | Records | Dataset | SavedState]


def open_path(kind: str, name: str) -> Source:
    if kind == "dataset":
        raise SpecError("", "datasets live on a server; for a local run, give `file: PATH`")
    if kind == "run":
        raise SpecError("", "runs live on a server; download this one, and give `resume: PATH`")
    return open_file(name)


def open_local(kind: str, name: str) -> Dataset:
    return open_path(kind, name).observations(Reading())


class Context(NamedTuple):
    limits: Limits = Limits()
    open_data: OpenData = open_path
    may_give_commands: bool = False  # only a user's own specification, on their own machine
    is_stored: bool = False  # it has been accepted, so its programs need not be registered here


LOCAL = Context(may_give_commands=True)
