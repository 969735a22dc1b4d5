"""Writing a run's output in bounded memory: chunks are sorted into a temporary file per field."""

import csv
import io
import json
import math
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dacore.output.conventions import (
    CONVENTIONS,
    as_characters,
    character_rows,
    classic_type,
    coordinates_of,
)
from dacore.output.fields import DATES, FIELDS, Chunk
from dacore.output.formats import FormatName
from dacore.output.header import Header
from dacore.output.saved import SavedState
from dacore.spec.calendars import GREGORIAN, SINCE_1970, as_texts

_SLAB_NUMBERS = 2**17


class _Spool:
    def __init__(self, file: IO[bytes], like: NDArray[Any]) -> None:
        self.file, self.dtype, self.row, self.length = file, like.dtype, like.shape[1:], 0
        self.width, self.largest = math.prod(self.row), 0  # of whole numbers

    def append(self, array: NDArray[Any]) -> None:
        self.file.write(np.ascontiguousarray(array).ravel().view(np.uint8).data)
        self.length += len(array)
        if array.dtype.kind in "iu":
            self.largest = max(self.largest, np.abs(array).max(initial=0))

    def slabs(self, rows: int = 0) -> Iterator[NDArray[Any]]:
        self.file.seek(0)
        rows = rows or _SLAB_NUMBERS // self.width + 1
        while content := self.file.read(rows * self.width * self.dtype.itemsize):
            yield np.frombuffer(content, self.dtype).reshape(-1, *self.row)


def _labels(header: Header) -> dict[str, list[str]]:
    return {name: texts for name, (_, texts) in header.label_arrays().items()}


def _describe(item: Any, **attributes: str) -> None:
    item.attrs.update({key: as_characters(text) for key, text in attributes.items() if text})


def _add_labels(data: Any, name: str, dim: str, texts: list[str]) -> None:
    if name != dim:
        numbers = data.create_variable(dim, (dim,), data=np.arange(len(texts), dtype=np.int32))
        _describe(numbers, long_name=f"index of the {dim}, from 0")
    rows = character_rows(texts)
    data.dimensions[f"{name}_length"] = rows.shape[1]
    variable = data.create_variable(name, (dim, f"{name}_length"), data=rows)
    _describe(variable, long_name=f"name of the {dim}", _Encoding="utf-8")


def _netcdf(
    header: Header, spools: dict[str, _Spool], file: IO[bytes], state: SavedState | None
) -> None:
    import h5netcdf

    with h5netcdf.File(file, "w") as data:
        title, history = header.spec.get("name") or "A run of dalab", "written by dalab"
        _describe(
            data, Conventions=CONVENTIONS, title=title, history=history, **header.attributes()
        )
        labels, dims = header.label_arrays(), {name: header.dims(name) for name in spools}
        sizes = {dim: len(texts) for dim, texts in labels.values()}
        for name, spool in spools.items():
            sizes |= zip(dims[name], (spool.length, *spool.row), strict=True)
        data.dimensions = sizes
        for name, (dim, texts) in labels.items():
            _add_labels(data, name, dim, texts)
        labelled = {name: dim for name, (dim, _) in labels.items()}
        for name, spool in spools.items():
            kind = classic_type(spool.dtype, spool.largest)
            variable, at = data.create_variable(name, dims[name], kind), 0
            coordinates = coordinates_of(name, dims, labelled)
            _describe(variable, long_name=FIELDS[name].description, coordinates=coordinates)
            if name in DATES:
                calendar = header.calendar.name if header.calendar else GREGORIAN
                _describe(variable, standard_name="time", units=SINCE_1970, calendar=calendar)
            for slab in spool.slabs():
                is_dated = slab.dtype.kind == "M"
                variable[at : at + len(slab)] = slab.astype(np.int64) / 1000 if is_dated else slab
                at += len(slab)
        if state:
            state.add_to(data)


def _npz(header: Header, spools: dict[str, _Spool], file: IO[bytes]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in {**header.attributes(), **_labels(header)}.items():
            with archive.open(f"{name}.npy", "w") as entry:
                np.save(entry, np.array(value), allow_pickle=False)
        for name, spool in spools.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                shape = spool.length, *spool.row
                layout = {"descr": spool.dtype.str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(entry, layout)
                for slab in spool.slabs():
                    entry.write(slab.tobytes())


def _nullable(array: NDArray[Any]) -> Any:
    if array.dtype.kind in "MU":
        return np.char.replace(array.astype(str), ".000", "").astype(object)
    return np.where(np.isfinite(array), array.astype(object), None)  # type: ignore[call-overload]


def _json(header: Header, spools: dict[str, _Spool], file: IO[bytes]) -> None:
    dims = {name: header.dims(name) for name in spools}
    head = {"spec": header.spec, "summary": header.summary, **_labels(header), "dims": dims}
    file.write(json.dumps(head)[:-1].encode())
    for name, spool in spools.items():
        file.write(f', "{name}": ['.encode())
        for number, slab in enumerate(spool.slabs()):
            file.write(b", " * (number > 0) + json.dumps(_nullable(slab).tolist())[1:-1].encode())
        file.write(b"]")
    file.write(b"}\n")


def _csv(header: Header, spools: dict[str, _Spool], file: IO[bytes]) -> None:
    """A row per cycle. Arrays along other dimensions do not fit, and are left to other formats."""
    columns: dict[str, list[str]] = {}
    for name, field in FIELDS.items():
        if name in spools and field.dims == ("time",):
            columns[name] = [name]
        elif name in spools and field.dims[0] == "time":
            parts = header.labels_along(header.dims(name)[1]) or range(spools[name].row[0])
            members = [f"_{i}" for i in range(spools[name].row[-1])] if field.dims[2:] else [""]
            columns[name] = [f"{name}_{part}{member}" for part in parts for member in members]
    text = io.TextIOWrapper(file, "utf-8", newline="")
    writer, names = csv.writer(text), [name for group in columns.values() for name in group]
    writer.writerow(names)
    rows = _SLAB_NUMBERS // (len(names) + 1) + 1
    for slabs in zip(*(spools[name].slabs(rows) for name in columns), strict=True):
        writer.writerows(np.hstack([_nullable(s).reshape(len(s), -1) for s in slabs]).tolist())
    text.detach()


_WRITERS = {"npz": _npz, "json": _json, "csv": _csv}


def _in_own_calendar(header: Header, chunk: Chunk, kind: FormatName) -> Chunk:
    """NumPy's dates have no 30th of February. In NPZ they stay, and `time` tells the days apart."""
    seconds = header.own_dates(chunk) if kind != "npz" else {}
    if kind == "netcdf" or not header.calendar:
        return seconds
    return {
        name: as_texts(one, header.calendar.name).astype("U26") for name, one in seconds.items()
    }


def write(
    kind: FormatName,
    header: Header,
    chunks: Iterable[Chunk],
    file: IO[bytes],
    state: SavedState | None = None,
) -> None:
    """`file` must be open for reading too. Only NetCDF holds the `state`."""
    with ExitStack() as files:
        spools: dict[str, _Spool] = {}
        for chunk in chunks:
            for name, array in (chunk | _in_own_calendar(header, chunk, kind)).items():
                if name not in spools:
                    spools[name] = _Spool(files.enter_context(tempfile.TemporaryFile()), array)
                spools[name].append(array)
        if kind == "netcdf":
            _netcdf(header, spools, file, state)
        else:
            _WRITERS[kind](header, spools, file)
