"""NetCDF variables as a table: those along a time dimension, or dalab's own downloads."""

import numpy as np
import xarray as xr

from dacore.datasets.calendars import from_cf
from dacore.datasets.columns import dataset_of
from dacore.datasets.dataset import NO_VALUES, Dataset, Numbers, check_size
from dacore.datasets.numbers import NumberReader
from dacore.datasets.options import Reading, Unsettled
from dacore.datasets.table import Table
from dacore.datasets.titles import CLOCKS, is_timelike, keyword
from dacore.datasets.variables import Variables, open_netcdf
from dacore.errors import SpecError, quoted, suggest

_MOST_CELLS = 256 * 256  # as each becomes a column
_PREFIXES = {"observations": "", "observation_std": "std_", "truth": "truth_"}


def _listed(file: Variables) -> dict[str, Numbers]:
    """A download whose observations do not fit a grid of times and elements."""
    sources = {"time": "time", "index": "position", "value": "value", "std": "error"}
    columns = {name: file[f"observation_{source}"].values for name, source in sources.items()}
    times = file["time"].values
    truth = file["truth"].values if "truth" in file else np.full((len(times), 1), np.nan)
    nothing = np.full(truth.size, np.nan)
    extra = np.repeat(times, truth.shape[1]), np.arange(truth.size) % truth.shape[1]
    joined = zip(columns.items(), (*extra, nothing, nothing), strict=True)
    count = len(columns["time"])
    table = {name: np.concatenate([values, more]) for (name, values), more in joined}
    if "observable_label" in file:  # by name, so that no quantity is ever taken for the state
        labels = file["observable_label"].values[columns["index"].astype(int)]
        table["variable"], table["index"][:count] = np.append(labels, [""] * truth.size), np.nan
    return {**table, "truth": np.concatenate([np.full(count, np.nan), truth.ravel()])}


def _on_two_axes(name: str, fields: xr.Variable, notes: list[str]) -> dict[str, Numbers]:
    values, (_, i_along, j_along) = fields.values, map(quoted, fields.dims)
    observed = np.argwhere(~np.isnan(values).all(axis=0))
    if len(observed) > _MOST_CELLS:
        problem = f"{quoted(name)} has values in more than {_MOST_CELLS:,} cells"
        raise SpecError("", f"{problem}; list them in a table of time, index and value")
    notes.append(f"{quoted(name)} has i along {i_along}, and j along {j_along}")
    return {f"{name}[{i},{j}]": values[:, i, j] for i, j in observed.tolist()}


def _on_one_axis(
    file: Variables, name: str, fields: xr.Variable, is_ours: bool
) -> dict[str, Numbers]:
    dim = str(fields.dims[1])
    labels = "observable_label" if dim == "observable" and "observable_label" in file else dim
    cells = file[labels].values if labels in file else np.arange(fields.shape[1])
    stem = _PREFIXES[name] if is_ours else f"{name}_" * (cells.dtype.kind != "U")
    pairs = zip(cells, fields.values.T, strict=True)
    return {f"{stem}{cell}": one for cell, one in pairs if not (is_ours and np.isnan(one).all())}


def _time_dimension(data: xr.Dataset, reading: Reading) -> str:
    series = {str(name): one for name, one in data.variables.items() if one.ndim == 1}
    for name in reading.clock[:1]:
        for found in (known for known in series if keyword(known) == keyword(str(name))):
            return str(series[found].dims[0])
        problem = f"`clock.column`: the file has no variable {quoted(name)} along one dimension"
        raise SpecError("", f"{problem}; {suggest(name, series)}")
    clocks = [name for word in CLOCKS for name in series if keyword(name) == word]
    clocks += [name for name, one in series.items() if " since " in str(one.attrs.get("units"))]
    clocks += [name for name in series if is_timelike(keyword(name))]
    dims = [series[name].dims[0] for name in clocks]
    dims += [dim for dim in data.dims if keyword(str(dim)) in CLOCKS or len(data.dims) == 1]
    if not dims:
        raise Unsettled("the file has no variable named time; name its clock as `clock.column`")
    return str(dims[0])


def _gridded(file: Variables, reading: Reading, notes: list[str]) -> dict[str, Numbers]:
    data, along = file.data, _time_dimension(file.data, reading)
    is_ours = "observations" in data and data["observations"].ndim == 2
    # A place cut from a larger grid leaves dimensions of length 1. One alone may be a cell.
    points = {dim for dim, size in data.sizes.items() if size == 1 and dim != along and not is_ours}
    ranks = {
        str(name): one.ndim if reading.gridded and one.ndim == 2 else len({*one.dims} - points)
        for name, one in data.variables.items()
        if along in one.dims
    }
    wanted = {keyword(title) for title in reading.titles}
    bounds = {one.attrs.get("bounds") for one in data.variables.values()}
    clocks = {name for name, rank in ranks.items() if rank == 1 and keyword(name) in CLOCKS}
    measured = [name for name in ranks if name in data.data_vars and name not in clocks | bounds]
    # Beside series, an array of three dimensions is more likely an ensemble than a field.
    lowest, columns = min((ranks[name] for name in measured), default=1), dict[str, Numbers]()
    for name in map(str, data.variables):
        is_timing = (
            name == along or name in clocks or " since " in str(data[name].attrs.get("units"))
        )
        is_read = name in _PREFIXES if is_ours else name in measured
        if name not in ranks or not (is_read or is_timing or keyword(name) in wanted):
            notes += [f"the variable {quoted(name)} was left out"] * (
                name in data.data_vars and not is_ours
            )
        elif ranks[name] > (3 if lowest == 3 else 2) or (ranks[name] > 1 and not is_read):
            notes.append(f"the variable {quoted(name)} was left out")
        else:
            variable = file[name].transpose(along, ...)
            if variable.ndim > ranks[name]:
                variable = variable.isel(dict.fromkeys(points, 0), missing_dims="ignore")
            if variable.ndim == 3:
                columns |= _on_two_axes(name, variable, notes)
            elif variable.ndim == 2:
                columns |= _on_one_axis(file, name, variable, is_ours)
            else:
                columns[name] = variable.values
        check_size(len(columns) * data.sizes[along] // 3)
    return columns


def dataset_in(file: Variables, reading: Reading, source: str = "NetCDF") -> Dataset:
    notes = ["line numbers in messages count along the time dimension"]
    listed = "observation_value" in file
    columns, calendars = _listed(file) if listed else _gridded(file, reading, notes), {}
    for number, name in enumerate(columns if not listed else ()):
        attributes = (
            file.data[name].attrs if name in file and columns[name].dtype.kind != "U" else {}
        )
        units, calendar = str(attributes.get("units")), str(attributes.get("calendar", "standard"))
        if (
            dates := from_cf(columns[name].astype(np.float64), units, calendar)
            if attributes
            else None
        ):
            columns[name], calendars[number] = dates
    lines = np.arange(1, len(next(iter(columns.values()), ())) + 1)
    if not len(lines):
        raise SpecError("", NO_VALUES)
    table = Table(
        list(columns), 1, list(columns.values()), lines, notes, NumberReader(reading), calendars
    )
    dataset = dataset_of(table, source)
    if listed:
        dataset.missing = 0  # the rows that carry the truth are no observations
    return dataset


def read_netcdf(content: bytes) -> Dataset:
    return dataset_in(Variables(open_netcdf(content)), Reading())
