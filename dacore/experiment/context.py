"""What validation needs from its surroundings: the limits, and a way to open data."""

from collections.abc import Callable
from typing import NamedTuple

from dacore.datasets.dataset import Dataset
from dacore.errors import SpecError
from dacore.spec.limits import Limits

# open_data("file" or "dataset", its path or id)
OpenData = Callable[[str, str], Dataset]


def open_local(kind: str, name: str) -> Dataset:
    from dacore.datasets.reading import read_file

    if kind == "dataset":
        raise SpecError("", "datasets live on a server; for a local run, give `file: PATH`")
    return read_file(name)


class Context(NamedTuple):
    limits: Limits = Limits()
    open_data: OpenData = open_local


LOCAL = Context()
