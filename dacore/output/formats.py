"""The formats that a run's output can be saved in."""

import mimetypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal, NamedTuple

from dacore.errors import SpecError, quoted

FormatName = Literal["netcdf", "csv", "npz", "json"]


class Format(NamedTuple):
    suffix: str
    media_type: str


FORMATS: dict[FormatName, Format] = {
    "netcdf": Format(".nc", "application/x-netcdf"),
    "csv": Format(".csv", "text/csv"),
    "npz": Format(".npz", "application/octet-stream"),
    "json": Format(".json", "application/json"),
}


def format_of(path: Path) -> FormatName:
    for name, kind in FORMATS.items():
        if path.suffix.lower() == kind.suffix:
            return name
    raise SpecError("", f"{quoted(path.name)} must end in .nc, .csv, .npz or .json")


FigureFormat = Literal["pdf", "png", "svg"]
FigureWidth = Literal["column", "page"]


def check_suffix(path: Path, fitting: str, remedy: str) -> None:
    """Refuse a name that promises another kind of file. One that promises nothing will do."""
    promised, kind = (mimetypes.guess_type(f"a{suffix}")[0] for suffix in (path.suffix, fitting))
    if promised not in (None, kind, "text/plain") and path.suffix.lower() != fitting:
        raise SpecError("", f"{path.name} would not hold what its name says; {remedy}")


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole."""
    target = path.resolve()  # a link stays one
    draft = target.with_name(f"{target.name}.{os.getpid()}.part")
    try:
        with draft.open("w+b") as file:
            yield file
        draft.replace(target)
    except OSError as error:
        error.filename, error.filename2 = str(path), None
        raise
    finally:
        draft.unlink(missing_ok=True)
