"""NetCDF variables as a table: those along a time dimension, or dalab's own downloads."""

import re
from collections.abc import Iterable

import numpy as np
import xarray as xr

from dacore.datasets.cf_times import from_cf
from dacore.datasets.columns import dataset_of
from dacore.datasets.dataset import NO_VALUES, Dataset, Numbers, check_size
from dacore.datasets.flags import is_flag, without_flagged
from dacore.datasets.located import coordinate_variables, located_columns
from dacore.datasets.numbers import NumberReader
from dacore.datasets.options import Reading, Unsettled, refuse_keys
from dacore.datasets.states import member_dimension
from dacore.datasets.stations import (
    chosen_places,
    is_time,
    labels_of,
    name_of_stations,
    ragged_owners,
    refuse_several,
    station_dimension,
)
from dacore.datasets.table import Table
from dacore.datasets.titles import CLOCKS, is_timelike, keyword
from dacore.datasets.variables import Variables, open_netcdf
from dacore.errors import SpecError, quoted, suggest
from dacore.spec.calendars import DAY

_MOST_CELLS = 256 * 256  # as each becomes a column
_INDICES = "index", "cell", "position", "state", "i", "gridpoint", "grid_point"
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
    if "observation_coordinates" in file:
        names = np.char.partition(file["label"].values[columns["index"].astype(int)], "[")[:, 0]
        table["variable"], table["index"][:count] = np.append(names, [""] * truth.size), np.nan
        for axis, values in enumerate(file["observation_coordinates"].values.T):
            table[f"coordinate_{axis}"] = np.append(values, nothing)
    return {**table, "truth": np.concatenate([np.full(count, np.nan), truth.ravel()])}


def _on_two_axes(name: str, fields: xr.Variable, notes: list[str]) -> dict[str, Numbers]:
    values, (_, i_along, j_along) = fields.values, map(quoted, fields.dims)
    observed = np.argwhere(~np.isnan(values).all(axis=0))
    if len(observed) > _MOST_CELLS:
        problem = f"{quoted(name)} has values in more than {_MOST_CELLS:,} cells"
        raise SpecError("", f"{problem}; list them in a table of time, index and value")
    notes.append(f"{quoted(name)} has i along {i_along}, and j along {j_along}")
    return {f"{name}[{i},{j}]": values[:, i, j] for i, j in observed.tolist()}


def _cells(file: Variables, name: str, dim: str, reading: Reading, notes: list[str]) -> Numbers:
    """What to call the places along a dimension. A coordinate need not count the model's cells."""
    order = np.arange(file.data.sizes[dim])
    own = {"observable": "observable_label", "state": "label"}.get(dim, dim)
    labels = own if own in file and "observations" in file else dim
    if labels not in file or file[labels].ndim != 1:
        return order
    values, unit = file[labels].values, str(file.data[labels].attrs.get("units", ""))
    if values.dtype.kind == "U" or (np.sort(values) == order).all():
        return np.asarray(values if values.dtype.kind == "U" else values.astype(np.int64))
    if any(re.fullmatch(rf"{re.escape(name)}_[-0-9.]+", title) for title in reading.titles):
        return np.asarray(values)  # `columns` names them one by one
    is_index = keyword(dim) in _INDICES and unit in ("", "1")
    if len(order) == reading.cells and not (is_index and (values % 1).any()):
        notes.append(
            f"the {len(order):,} places along {quoted(dim)} are the model's cells, in order"
        )
        return order
    if dim == "location" and reading.gridded and ((values >= 0) & (values < 1)).all():
        notes.append("'location' was taken as a share of the ring, as in DART")
        return np.asarray(np.round(values.astype(np.float64) * reading.cells, 4))
    if is_index or (unit in ("", "1") and not (values % 1).any()) or not reading.gridded:
        notes += [f"the values of {quoted(dim)} were taken as indices of cells"] * reading.gridded
        return np.asarray(values)
    problem = f"{quoted(name)} has {len(order):,} places along {quoted(dim)}"
    problem += f", and the model {reading.cells:,} cells"
    example = f"`columns: {{'{reading.names[0]}[0]': {name}_{values[0]}}}`"
    raise Unsettled(f"{problem}; say which cell each place feeds, as in {example}")


def _on_one_axis(
    fields: xr.Variable, cells: Numbers, stem: str, is_ours: bool
) -> dict[str, Numbers]:
    pairs = zip(cells, fields.values.T, strict=True)
    return {f"{stem}{cell}": one for cell, one in pairs if not (is_ours and np.isnan(one).all())}


def _stem(name: str, cells: Numbers, reading: Reading) -> str:
    """Of the titles of its columns. DART's `state` is the whole state."""
    is_whole = name == "state" and not (reading.is_name(name) or reading.columns)
    return "" if cells.dtype.kind == "U" or is_whole else f"{name}_"


def _refuse_unchosen(file: Variables, reading: Reading) -> None:
    """Members, and stations unless they are the model's cells or `columns` maps them."""
    member = member_dimension(file)
    if member and "state" in file.data.data_vars and file.data.sizes[member] > 1:
        refuse_several(file, member, "members")
    if (dim := station_dimension(file)) and not reading.is_stored:
        own_times = any(
            is_time(str(k), v) and dim in v.dims for k, v in file.data.variables.items()
        )
        is_mapped = any(title not in file for title in reading.titles)
        is_field = reading.gridded and file.data.sizes[dim] == reading.cells
        if own_times or not (is_mapped or is_field):
            refuse_several(file, dim, "stations")


def _measured(file: Variables, names: Iterable[str]) -> list[str]:
    """Not the clocks, the bounds of coordinates, flags, or what DART keeps beside its state."""
    variables = file.data.variables
    bounds = {one.attrs.get(key) for one in variables.values() for key in ("bounds", "climatology")}
    bounds |= {f"{name}_{end}" for name in variables for end in ("bnds", "bounds")}
    return [
        name
        for name in names
        if name in file.data.data_vars
        and name not in bounds
        and not (variables[name].ndim == 1 and keyword(name) in CLOCKS)
        and not (is_flag(variables[name]) or "instance_dimension" in variables[name].attrs)
        and not (_is_darts(file) and name != "state")
    ]


def _is_darts(file: Variables) -> bool:
    return "state" in file and "location" in file.data["state"].dims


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
    clocks = {name for name, rank in ranks.items() if rank == 1 and keyword(name) in CLOCKS}
    measured = _measured(file, ranks)
    # Beside series, an array of three dimensions is more likely an ensemble than a field.
    lowest, columns = min((ranks[name] for name in measured), default=1), dict[str, Numbers]()
    for name in map(str, data.variables):
        is_timing = (
            name == along or name in clocks or " since " in str(data[name].attrs.get("units"))
        )
        is_read = name in _PREFIXES if is_ours else name in measured
        if name not in ranks or not (is_read or is_timing or keyword(name) in wanted):
            notes += [f"the variable {quoted(name)} was left out"] * (
                name in data.data_vars and not is_ours and name not in wanted
            )
        elif ranks[name] > (3 if lowest == 3 else 2) or (ranks[name] > 1 and not is_read):
            notes.append(f"the variable {quoted(name)} was left out")
        else:
            variable = without_flagged(file, name, reading, notes).transpose(along, ...)
            if variable.ndim > ranks[name]:
                variable = variable.isel(dict.fromkeys(points, 0), missing_dims="ignore")
            if variable.ndim == 3:
                columns |= _on_two_axes(name, variable, notes)
            elif variable.ndim == 2:
                cells = _cells(file, name, str(variable.dims[1]), reading, notes)
                stem = _PREFIXES[name] if is_ours else _stem(name, cells, reading)
                columns |= _on_one_axis(variable, cells, stem, is_ours)
            else:
                columns[name] = variable.values
        check_size(len(columns) * data.sizes[along] // 3)
    return columns


def _owners(file: Variables, reading: Reading) -> dict[str, Numbers]:
    """Of ragged arrays: the station of each sample, and what else `where` asks of it."""
    if not (ragged := ragged_owners(file)):
        return {}
    dim, _, owners = ragged
    asked = (name for name in reading.titles if name in file and file.data[name].dims == (dim,))
    names = name_of_stations(file, dim), *asked
    return {name: np.array(labels_of(file, name))[owners] for name in names}


def _with_dates(file: Variables, columns: dict[str, Numbers]) -> dict[int, str]:
    """Turns CF's times into seconds since 1970, and returns the calendar of each such column."""
    calendars = {}
    for number, (name, values) in enumerate(columns.items()):
        if name in file and values.dtype.kind != "U":
            attributes = file.data[name].attrs
            units, calendar = attributes.get("units"), attributes.get("calendar", "standard")
            if dates := from_cf(values.astype(np.float64), str(units), str(calendar)):
                columns[name], calendars[number] = dates
    return calendars


def dataset_in(file: Variables, reading: Reading, source: str = "NetCDF") -> Dataset:
    notes = ["line numbers in messages count along the time dimension"]
    file, reading = chosen_places(file, reading)
    listed, owners = "observation_value" in file, dict[str, Numbers]()
    if listed:
        columns = _listed(file)
        if axes := tuple(name for name in columns if name.startswith("coordinate_")):
            refuse_keys(reading, ("coordinates",), "a download, which names its own")
            reading = reading._replace(coordinates=axes)
    elif axes := coordinate_variables(file, reading):
        reading = reading._replace(coordinates=axes)
        columns = located_columns(
            file, reading, _measured(file, map(str, file.data.variables)), notes
        )
    else:
        _refuse_unchosen(file, reading)
        owners = _owners(file, reading)
        columns = owners | _gridded(file, reading, notes)
    calendars = {} if listed else _with_dates(file, columns)
    lines = np.arange(1, len(next(iter(columns.values()), ())) + 1)
    if not len(lines):
        raise SpecError("", NO_VALUES)
    table = Table(
        list(columns), 1, list(columns.values()), lines, list(dict.fromkeys(notes)),
        NumberReader(reading), calendars, groups=(0,) if owners else (),
    )  # fmt: skip
    is_padding = np.all([one != one for one in columns.values()], axis=0)  # of a shorter station
    is_timed = any(name in file and is_time(name, file.data[name].variable) for name in columns)
    dataset = dataset_of(
        table.only(~is_padding) if is_timed and not is_padding.all() else table, source
    )
    if listed:
        dataset.missing = 0  # the rows that carry the truth are no observations
    if (
        _is_darts(file)
        and dataset.clock == "time"
        and file.data["time"].attrs.get("units") == "days"
    ):
        dataset.clock, dataset.when = "seconds", np.rint(dataset.when * DAY)
    return dataset


def read_netcdf(content: bytes) -> Dataset:
    return dataset_in(Variables(open_netcdf(content)), Reading())
