"""What must be unpacked before it is read, and what is not read at all."""

import gzip
import io
import re
import zipfile
from pathlib import PurePosixPath

from dacore.datasets.cells import MAX_UNPACKED, archived_names
from dacore.datasets.options import BY_TABLE
from dacore.errors import SpecError, quoted

ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "is an old Excel file; save it as .xlsx or CSV",
    rb"PK.{28}mimetypeapplication/vnd.oasis": "is an OpenDocument file; save it as .xlsx or CSV",
    rb"%PDF-": "is a PDF; copy its table into a spreadsheet, and save that as .xlsx or CSV",
    rb"\x89PNG|\xff\xd8\xff": "is a picture; give its numbers as a table, in .xlsx or CSV",
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": (
        "is packed in a way that is not read; unpack it first"
    ),
    rb"\x0c\0\0\0obs_sequence": "is a binary obs_seq file; have DART write it as ASCII",
    **{
        mark: f"is {name}, which dalab does not read; {BY_TABLE}"
        for name, mark in {
            "in GHCN's fixed widths": rb"[A-Z]{2}[A-Z0-9-]{9}[0-9]{6}[A-Z0-9]{4}[ 0-9-]{5}.{80}",
            "Parquet": rb"PAR1\x15",
            "GRIB or BUFR": rb"(GRIB|BUFR)[\0-\x08]",
            "a MATLAB file": rb"MATLAB [0-9.]+ MAT",
            "XML or a web page": rb"(\xef\xbb\xbf)?\s*<(\?xml|(?i:!doctype|html))",
            "JSON": rb'(?!\{"spec": )\s*(\[\s*)?\{\s*"',
        }.items()
    },
}


def refuse_unreadable(content: bytes) -> None:
    for mark, problem in _UNREADABLE.items():
        if re.match(mark, content[:1000], re.DOTALL):
            raise SpecError("", f"the file {problem}")


def _is_data(name: str) -> bool:
    path = PurePosixPath(name)
    is_about = re.match(r"(?i)\.|readme|licen[cs]e|metadata", path.name) or path.suffix == ".pdf"
    return not (name.endswith("/") or "__MACOSX" in path.parts or is_about)


def unpacked(content: bytes) -> bytes:
    """The one file in a gzip or zip. A workbook or a download stays the zip that it is."""
    if content.startswith(_GZIP):
        inner = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_UNPACKED + 1)
        if len(inner) > MAX_UNPACKED:
            raise SpecError("", f"the file unpacks to over {MAX_UNPACKED >> 20} MB; split it")
        return inner
    names = archived_names(content) if content.startswith(ZIP) else ["mimetype"]
    if {"[Content_Types].xml", "spec.npy", "mimetype"} & {*names}:
        return content
    if len(files := list(filter(_is_data, names))) != 1:
        found = ", ".join(map(quoted, files[:10])) or "no table"
        raise SpecError("", f"the archive holds {found}; unpack it, and give one file")
    return zipfile.ZipFile(io.BytesIO(content)).read(files[0])
