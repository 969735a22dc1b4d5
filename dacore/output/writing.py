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

from dacore.output.fields import COORDINATES, FIELDS, Chunk
from dacore.output.formats import FormatName
from dacore.output.header import Header
from dacore.output.saved import SavedState

_SLAB_NUMBERS = 2**17
_DATES = {"units": "milliseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


class _Spool:
    def __init__(self, file: IO[bytes], like: NDArray[Any]) -> None:
        self.file, self.dtype, self.row, self.length = file, like.dtype, like.shape[1:], 0
        self.width = math.prod(self.row)

    def append(self, array: NDArray[Any]) -> None:
        self.file.write(np.ascontiguousarray(array).ravel().view(np.uint8).data)
        self.length += len(array)

    def slabs(self, rows: int = 0) -> Iterator[NDArray[Any]]:
        self.file.seek(0)
        rows = rows or _SLAB_NUMBERS // self.width + 1
        while content := self.file.read(rows * self.width * self.dtype.itemsize):
            yield np.frombuffer(content, self.dtype).reshape(-1, *self.row)


def _labels(header: Header) -> dict[str, list[str]]:
    return {name: texts for name, (_, texts) in header.label_arrays().items()}


def _netcdf(
    header: Header, spools: dict[str, _Spool], file: IO[bytes], state: SavedState | None
) -> None:
    import h5netcdf
    import h5py

    with h5netcdf.File(file, "w") as data:
        data.attrs.update(header.attributes())
        if state:
            state.add_to(data)
        labels = header.label_arrays()
        sizes = {dim: len(texts) for dim, texts in labels.values()}
        for name, spool in spools.items():
            sizes |= zip(header.dims(name), (spool.length, *spool.row), strict=True)
        data.dimensions = sizes
        for name, (dim, texts) in labels.items():
            if name != dim:
                data.create_variable(dim, (dim,), data=np.arange(len(texts)))
            data.create_variable(name, (dim,), h5py.string_dtype(), data=np.array(texts, object))
        data.attrs["coordinates"] = " ".join([*labels, *(n for n in COORDINATES if n in spools)])
        for name, spool in spools.items():
            is_dated = spool.dtype.kind == "M"
            kind = np.dtype(np.int64) if is_dated else spool.dtype
            variable, at = data.create_variable(name, header.dims(name), kind), 0
            variable.attrs.update(
                {"long_name": FIELDS[name].description} | (_DATES if is_dated else {})
            )
            for slab in spool.slabs():
                variable[at : at + len(slab)] = slab.view(kind)
                at += len(slab)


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
    if array.dtype.kind == "M":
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
            for name, array in chunk.items():
                if name not in spools:
                    spools[name] = _Spool(files.enter_context(tempfile.TemporaryFile()), array)
                spools[name].append(array)
        if kind == "netcdf":
            _netcdf(header, spools, file, state)
        else:
            _WRITERS[kind](header, spools, file)
