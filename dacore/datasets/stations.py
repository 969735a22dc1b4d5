"""The stations of a NetCDF file, in any of CF's layouts, and `where` on its dimensions."""

import numpy as np
import xarray as xr

from dacore.datasets.dataset import Numbers
from dacore.datasets.groups import Pooled, distinct, matching
from dacore.datasets.options import Reading
from dacore.datasets.titles import CLOCKS, is_timelike, keyword
from dacore.datasets.variables import Variables
from dacore.errors import SpecError, quoted, suggest


def is_time(name: str, variable: xr.Variable) -> bool:
    is_marked = " since " in str(variable.attrs.get("units")) or variable.attrs.get("axis") == "T"
    return is_marked or keyword(name) in CLOCKS


def labels_of(file: Variables, name: str) -> list[str]:
    """Of a variable, or the numbers along a dimension that has none."""
    if name not in file and name not in file.data.dims:
        known = [*map(str, file.data.variables), *map(str, file.data.dims)]
        raise SpecError("", f"`where`: the file has no {quoted(name)}; {suggest(name, known)}")
    values = file[name].values.ravel() if name in file else np.arange(file.data.sizes[name])
    if values.dtype.kind == "f":
        return [np.format_float_positional(number, trim="-") for number in values]
    return [str(value).strip() for value in values.tolist()]


def ragged_owners(file: Variables) -> tuple[str, str, Numbers] | None:
    """The dimensions of the stations and of their samples, and each sample's station."""
    for name, variable in file.data.variables.items():
        if variable.ndim != 1:
            continue
        own, sizes = str(variable.dims[0]), file.data.sizes
        if (samples := str(variable.attrs.get("sample_dimension"))) in sizes:
            counts = np.nan_to_num(file[str(name)].values)
            if counts.min(initial=0) < 0 or counts.sum() != sizes[samples]:
                problem = f"{quoted(name)} does not add up to the length of {quoted(samples)}"
                raise SpecError("", f"{problem}; write the file again")
            return own, samples, np.repeat(np.arange(sizes[own]), counts.astype(np.int64))
        if (stations := str(variable.attrs.get("instance_dimension"))) in sizes:
            owners = file[str(name)].values
            if not ((owners >= 0) & (owners < sizes[stations])).all():
                raise SpecError(
                    "", f"{quoted(name)} points past the stations; write the file again"
                )
            return stations, own, owners.astype(np.int64)
    return None


def name_of_stations(file: Variables, dim: str) -> str:
    """The variable that labels them, or else their dimension."""
    along = {str(k): one for k, one in file.data.variables.items() if one.dims == (dim,)}
    named = [name for name, one in along.items() if "cf_role" in one.attrs]
    return [*named, *(name for name, one in along.items() if one.dtype.kind in "SUO"), dim][0]


def _dimension_of(file: Variables, name: str) -> str | None:
    """Unless it is that of time, along which `where` chooses rows."""
    dims = file.data[name].dims if name in file else (name,)
    if len(dims) != 1:
        return None
    if ragged := ragged_owners(file):
        return None if dims[0] in ragged[:2] else str(dims[0])
    along = ((str(k), one) for k, one in file.data.variables.items() if one.dims == dims)
    is_timed = any(is_time(k, one) for k, one in along) or is_timelike(keyword(str(dims[0])))
    return None if is_timed or len(file.data.dims) == 1 else str(dims[0])


def chosen_places(file: Variables, reading: Reading) -> tuple[Variables, Reading]:
    """With the rest of `where`."""
    shared = (one for one in reading.shared_where if one[0] in file or one[0] in file.data.dims)
    rest = []
    for name, wanted in (dict(shared) | dict(reading.where)).items():
        labels = labels_of(file, name)
        if dim := _dimension_of(file, name):
            kept = np.flatnonzero(matching(labels, wanted, name))
            file = Variables(file.stored.isel({dim: kept[0] if len(kept) == 1 else kept}))
        else:
            rest.append((name, wanted))
    return file, reading._replace(where=tuple(rest), shared_where=())


def refuse_several(file: Variables, dim: str, what: str) -> None:
    name = name_of_stations(file, dim)
    problem = f"the file holds several {what}, by {quoted(name)}"
    raise Pooled(problem, name, distinct(labels_of(file, name)), may_pool=False)


def station_dimension(file: Variables) -> str | None:
    """Where the file says that it holds the series of several."""
    if ragged_owners(file):
        return None
    variables = file.data.variables.values()
    dims = [one.dims[0] for one in variables if "cf_role" in one.attrs and one.ndim == 1]
    if str(file.data.attrs.get("featureType")).casefold() == "timeseries":
        dims += [dim for dim in file.data.dims if keyword(str(dim)).startswith("station")]
    return next((str(dim) for dim in dims if file.data.sizes[dim] > 1), None)
