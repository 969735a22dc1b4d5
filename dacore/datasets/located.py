"""NetCDF values that have coordinates, as a row for each: stations, tracks, points or a grid."""

import math
from typing import Any

import numpy as np
import xarray as xr

from dacore.datasets.coordinates import coordinate_titles
from dacore.datasets.dataset import Numbers, check_size
from dacore.datasets.flags import without_flagged
from dacore.datasets.options import Reading, Unsettled
from dacore.datasets.stations import is_time, ragged_owners
from dacore.datasets.titles import keyword, role_and_name
from dacore.datasets.variables import Variables
from dacore.errors import SpecError, quoted, suggest

_UNITS = {"degree_north": "latitude", "degree_east": "longitude"}


def coordinate_variables(file: Variables, reading: Reading) -> tuple[str, ...]:
    """A variable also goes by its CF name. A plain grid's `i` and `j` are only its indices."""
    if "observations" in file or (not reading.coordinates and reading.axes == (("i",), ("j",))):
        return ()
    known = {str(name): str(name) for name in file.data.variables}
    for name, one in file.data.variables.items():
        unit = str(one.attrs.get("units")).replace("degrees", "degree")
        known.setdefault(str(one.attrs.get("standard_name", _UNITS.get(unit))), str(name))
    titles = [*map(str, coordinate_titles(list(known), reading))]
    for title in (title for title in titles if title not in known):
        raise SpecError(
            "", f"`coordinates`: the file has no {quoted(title)}; {suggest(title, known)}"
        )
    return tuple(known[title] for title in titles)


def _of_samples(file: Variables, variable: xr.Variable) -> xr.Variable:
    """In ragged arrays, a station's value goes to each of its samples. Axes of length 1 go."""
    if (ragged := ragged_owners(file)) and ragged[0] in variable.dims:
        stations, samples, owners = ragged
        variable = variable.isel({stations: xr.Variable(samples, owners)})
    return variable.isel({dim: 0 for dim, size in variable.sizes.items() if size == 1})


def _clock(file: Variables, reading: Reading) -> list[str]:
    if given := [str(name) for name in reading.clock if str(name) in file]:
        return given
    times = [str(name) for name, one in file.data.variables.items() if is_time(str(name), one)]
    times = [name for name in times if keyword(name) == "time"] or times
    if len(times) != 1:
        problem = f"several times, {', '.join(times[:5])}" if times else "no variable named time"
        raise Unsettled(f"the file has {problem}; name its clock as `clock.column`")
    return times


def located_columns(
    file: Variables, reading: Reading, measured: list[str], notes: list[str]
) -> dict[str, Numbers]:
    """Of the `measured` variables, it takes those that feed the model."""
    labels = [*_clock(file, reading), *map(str, reading.coordinates)]
    others = [name for name in measured if name not in labels]
    mapped = {column for _, column in reading.columns}
    is_wanted = mapped.__contains__ if mapped else reading.is_name
    names = [name for name in others if is_wanted(name) or is_wanted(role_and_name(name)[1])]
    if not names:
        example = f"`columns: {{{reading.names[0]}: {(others or ['NAME'])[-1]}}}`"
        raise Unsettled(f"say which of {', '.join(others[:20])} feeds the model, as in {example}")
    labels += [name for name, _ in reading.where if name in file]
    notes += [f"the variable {quoted(name)} was left out" for name in others if name not in names]
    found: dict[str, Any] = {name: _of_samples(file, file[name]) for name in labels}
    sizes = {dim: size for one in found.values() for dim, size in one.sizes.items()}
    for name in names:
        found[name] = _of_samples(file, without_flagged(file, name, reading, notes))
        for dim in (dim for dim in found[name].dims if dim not in sizes):
            problem = f"{quoted(name)} also lies along {quoted(dim)}"
            raise Unsettled(f"{problem}; choose one place there with `where`")
    check_size(math.prod(sizes.values()) * len(names))
    columns = {name: one.set_dims(sizes).values.ravel() for name, one in found.items()}
    is_there = np.any([columns[name] == columns[name] for name in names], axis=0)
    return {name: one[is_there] for name, one in columns.items()}
