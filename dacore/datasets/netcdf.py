"""NetCDF files: dalab's own downloads, or variables along a time dimension."""

import io
from typing import Any

import h5py
import numpy as np
import xarray as xr

from dacore.datasets.cells import NumberReader
from dacore.datasets.columns import dataset_of
from dacore.datasets.dataset import MAX_RECORDS, Dataset, Numbers, check_size
from dacore.datasets.table import CLOCKS, Table, keyword
from dacore.errors import SpecError, quoted

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_MOST_CELLS = 256 * 256  # as each becomes a column
_PREFIXES = {"observations": "", "observation_std": "std_", "truth": "truth_"}


def _refuse_outside_references(content: bytes) -> None:
    """HDF5 can name other files, which a server must never open."""
    with h5py.File(io.BytesIO(content)) as file:

        def reaches_out(name: str, link: Any) -> bool | None:
            if not isinstance(link, h5py.HardLink):
                return True
            item = file[name]
            if isinstance(item, h5py.Dataset):
                check_size((item.size or 0) * item.dtype.itemsize // 160)  # members can be many
                return bool(item.external or item.is_virtual) or None
            return None

        if file.visititems_links(reaches_out):
            raise SpecError("", "the file links to other data; save it as one plain NetCDF file")


def _read(variable: Any) -> Numbers:
    check_size(variable.size)
    values: Numbers = variable.values
    return values.astype(str) if values.dtype.kind in "OS" else values


def _listed(data: xr.Dataset) -> dict[str, Numbers]:
    """A download whose observations do not fit a grid of times and elements."""
    sources = {"time": "time", "index": "position", "value": "value", "std": "error"}
    columns = {name: _read(data[f"observation_{source}"]) for name, source in sources.items()}
    truth = _read(data["truth"]) if "truth" in data else np.full((data.sizes["time"], 1), np.nan)
    nothing = np.full(truth.size, np.nan)
    extra = np.repeat(data["time"].values, truth.shape[1]), np.arange(truth.size) % truth.shape[1]
    joined = zip(columns.items(), (*extra, nothing, nothing), strict=True)
    count = len(columns["time"])
    table = {name: np.concatenate([values, more]) for (name, values), more in joined}
    if "observable_label" in data:  # by name, so that no quantity is ever taken for the state
        labels = _read(data["observable_label"])[columns["index"].astype(int)]
        table["variable"], table["index"][:count] = np.append(labels, [""] * truth.size), np.nan
    return {**table, "truth": np.concatenate([np.full(count, np.nan), truth.ravel()])}


def _on_two_axes(name: str, fields: Any, notes: list[str]) -> dict[str, Numbers]:
    values, (_, i_along, j_along) = _read(fields), map(quoted, fields.dims)
    observed = np.argwhere(~np.isnan(values).all(axis=0))
    if len(observed) > _MOST_CELLS:
        problem = f"{quoted(name)} has values in more than {_MOST_CELLS:,} cells"
        raise SpecError("", f"{problem}; list them in a table of time, index and value")
    notes.append(f"{quoted(name)} has i along {i_along}, and j along {j_along}")
    return {f"{name}[{i},{j}]": values[:, i, j] for i, j in observed.tolist()}


def _gridded(data: xr.Dataset, notes: list[str]) -> dict[str, Numbers]:
    clocks = [str(name) for name in data.variables if keyword(str(name)) in CLOCKS]
    clocks = [name for name in clocks if data[name].ndim == 1]
    if not clocks:
        raise SpecError("", "the file has no variable named time, step or cycle; add one")
    if " since " in str(data[clocks[0]].attrs.get("units", "")):
        raise SpecError("", f"{clocks[0]} holds dates; give model time from 0, or steps")
    along, columns = data[clocks[0]].dims[0], {name: _read(data[name]) for name in clocks}
    whole_state = "observations" in data and data["observations"].ndim == 2
    # Beside series, an array of three dimensions is more likely an ensemble than a field.
    ranks = {
        variable.ndim
        for name, variable in data.data_vars.items()
        if along in variable.dims and name not in clocks
    }
    for name, variable in data.data_vars.items():
        if name in clocks or (whole_state and name not in _PREFIXES):
            continue
        if along in variable.dims and variable.ndim == 3 == min(ranks):
            columns |= _on_two_axes(str(name), variable.transpose(along, ...), notes)
        elif along not in variable.dims or variable.ndim > 2:
            notes.append(f"the variable {quoted(name)} was left out")
        elif variable.ndim == 1:
            columns[str(name)] = _read(variable)
        else:
            variable = variable.transpose(along, ...)
            by_name = variable.dims[1] == "observable" and "observable_label" in data
            cells = _read(data["observable_label"] if by_name else variable[variable.dims[1]])
            values = _read(variable)
            stem = _PREFIXES[str(name)] if whole_state else f"{name}_" * (cells.dtype.kind != "U")
            for cell, column in zip(cells, values.T, strict=True):
                if not (whole_state and np.isnan(column).all()):
                    columns[f"{stem}{cell}"] = column
        if sum(map(len, columns.values())) > 3 * MAX_RECORDS:
            check_size(3 * MAX_RECORDS)
    return columns


def read_netcdf(content: bytes) -> Dataset:
    modern = content.startswith(HDF5_MARK)
    if modern:
        _refuse_outside_references(content)
    notes = ["line numbers in messages count along the time dimension"]
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    with xr.open_dataset(
        io.BytesIO(content), engine="h5netcdf" if modern else "scipy", **options
    ) as data:
        listed = "observation_value" in data
        columns = _listed(data) if listed else _gridded(data, notes)
    lines = np.arange(1, len(next(iter(columns.values()))) + 1)
    dataset = dataset_of(
        Table(list(columns), 1, list(columns.values()), lines, notes, NumberReader()), "NetCDF"
    )
    if listed:
        dataset.missing = 0  # the rows that carry the truth are no observations
    return dataset
