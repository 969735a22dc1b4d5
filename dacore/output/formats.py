"""The formats that a run's output can be saved in."""

from pathlib import Path
from typing import Literal, NamedTuple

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
