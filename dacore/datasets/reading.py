"""Recognising a file by its content."""

import functools
from pathlib import Path

from dacore.datasets.cells import text_rows, workbook_rows
from dacore.datasets.columns import dataset_of
from dacore.datasets.dart import is_obs_sequence, read_obs_sequence
from dacore.datasets.dataset import Dataset
from dacore.datasets.table import table_of
from dacore.errors import SpecError
from dacore.spec.reading import read_bytes
from dacore.text import decode

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "is an old Excel file; save it as .xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"\x0c\x00\x00\x00obs_sequence": "is a binary obs_seq file; have DART write it as ASCII",
}


def _read_binary(content: bytes) -> Dataset:
    is_workbook = content.startswith(b"PK")
    try:
        if is_workbook:
            return dataset_of(table_of(workbook_rows(content)), "xlsx")
        from dacore.datasets.netcdf import read_netcdf

        return read_netcdf(content)
    except SpecError:
        raise
    except Exception as error:  # these libraries raise all kinds on a damaged file
        kind = "an xlsx workbook" if is_workbook else "NetCDF with numeric variables"
        raise SpecError("", f"the file cannot be read as {kind}; save it again") from error


def read_dataset(content: bytes) -> Dataset:
    if content.startswith((b"PK\x03\x04", b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        return _read_binary(content)
    for mark, problem in _UNREADABLE.items():
        if content.startswith(mark):
            raise SpecError("", f"the file {problem}")
    text, encoding = decode(content)
    if is_obs_sequence(text):
        return read_obs_sequence(text)
    rows, separators = text_rows(text)
    return dataset_of(table_of(rows), f"{encoding} text separated by {separators}")


_read_cached = functools.lru_cache(maxsize=4)(read_dataset)


def read_file(name: str) -> Dataset:
    """Parses a file once, however many runs of a study name it."""
    return _read_cached(read_bytes(Path(name).expanduser()))
