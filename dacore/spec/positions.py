"""A model's `positions` and `geometry`: from an array, or from the coordinates of a NetCDF file."""

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema

from dacore.errors import SpecError, quoted, suggest, within
from dacore.spec.base import Section, Text, refuse_given, validate
from dacore.spec.grid import Grid
from dacore.spec.mesh import Array, Geometry, Mesh, Positions, check_degrees, mesh_of

MOST_CELLS = 5 * 10**7
LATITUDES = "latitude", "lat", "lats", "nav_lat", "xlat", "lat_rho", "geolat"
LONGITUDES = "longitude", "lon", "long", "lons", "lng", "nav_lon", "xlong", "lon_rho", "geolon"
LEVELS = "level", "lev", "depth", "height", "altitude", "pressure", "plev", "z"
_ARRAY = "an array of (cell, axis), or of (i, j, axis)"


class PositionsFile(Section):
    file: str
    coordinates: list[Text] | None = Field(None, min_length=1, max_length=3)


class _Stored(Section):
    names: list[Text] | None = None
    values: list[Any] = Field(min_length=1, max_length=3)


def _numbers(given: Any) -> Array:
    try:
        array = np.ma.filled(np.ma.asarray(given, np.float64), np.nan)
    except (TypeError, ValueError):
        raise SpecError("", f"must be {_ARRAY}, or the path of a NetCDF file") from None
    if not np.isfinite(array).all():
        raise SpecError("", "holds a value that is missing or infinite; give every cell a place")
    return np.array(array, ndmin=1)


def _narrowed(array: Array) -> Array:
    """Without the axes along which it does not change, so that a regular grid is stored small."""
    for axis in range(array.ndim):
        if (array == (first := array.take([0], axis))).all():
            array = first
    return array


def _checked(names: list[str] | None, values: list[Array]) -> Positions:
    try:
        found = Positions(names, values)
    except ValueError:
        raise SpecError("values", "have shapes that NumPy cannot broadcast; correct them") from None
    if names and len(names) != len(values):
        raise SpecError("names", f"has {len(names)} entries; give {len(values)}")
    if not (2 <= math.prod(found.shape) <= MOST_CELLS and len(found.shape) <= 3):
        raise SpecError("", f"give from 2 to {MOST_CELLS:,} cells, on up to 3 axes")
    narrow = Positions(names, [_narrowed(one) for one in values])
    return narrow if narrow.shape == found.shape else found


def _parsed(given: Any) -> Positions | PositionsFile | None:
    """It opens no file, as it cannot know whether a request has named it."""
    if given is None or isinstance(given, Positions | PositionsFile):
        return given
    if isinstance(given, str | Path):
        return PositionsFile(file=str(given))
    if isinstance(given, dict) and "values" not in given:
        file = {"file": str(given["file"])} if isinstance(given.get("file"), Path) else {}
        return validate(PositionsFile, given | file)
    if isinstance(given, dict):
        stored = validate(_Stored, given)
        return _checked(stored.names, [_numbers(one) for one in stored.values])
    array = _numbers(given)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim < 2 or not 1 <= array.shape[-1] <= 3:
        raise SpecError("", f"has shape {array.shape}; give {_ARRAY}, with 1 to 3 axes")
    return _checked(None, list(np.moveaxis(array, -1, 0)))


def _dumped(given: Positions | PositionsFile | None) -> Any:
    return given.document if isinstance(given, Positions) else given and given.model_dump()


GivenPositions = Annotated[
    Any,
    PlainValidator(_parsed),
    PlainSerializer(_dumped),
    WithJsonSchema({"anyOf": [{"type": kind} for kind in ("array", "object", "string", "null")]}),
    Field(
        exclude_if=lambda given: given is None,
        validate_default=True,
        description="In place of `size`: each cell's coordinates, or a NetCDF file that has them.",
    ),
]
GivenGeometry = Annotated[
    Geometry | None,
    Field(
        exclude_if=lambda given: given is None,
        description="On a sphere, `positions` are latitude and longitude, and distances are in km.",
    ),
]


def _marked(file: Any, words: Sequence[str], unit: str) -> list[str]:
    """The variables that are a latitude, or a longitude: by CF's attributes, or by their names."""
    return [
        str(name)
        for name, one in file.variables.items()
        if one.attrs.get("standard_name") == words[0]
        or str(one.attrs.get("units")).replace("degrees", "degree") == unit
        or str(name).casefold() in words
    ]


def _usual_names(file: Any, dims: list[Any]) -> list[str]:
    """Latitude, longitude and what else a field lies along; or else its own coordinates."""
    kinds = (
        _marked(file, *kind) for kind in ((LATITUDES, "degree_north"), (LONGITUDES, "degree_east"))
    )
    found = [
        [n for n in names if not dims or {*file[n].squeeze().dims} <= {*dims}] for names in kinds
    ]
    names = [one[0] for one in found] if [*map(len, found)] == [1, 1] else []
    taken = {dim for name in names for dim in file[name].dims}
    names += [dim for dim in (dims if names else dims[::-1]) if dim not in taken]
    if not 1 <= len(names) <= 3 or not all(name in file.variables for name in names):
        held = ", ".join(map(str, list(file.variables)[:20]))
        raise SpecError("coordinates", f"is required; name them among {held}")
    return names


@functools.lru_cache(maxsize=4)
def _in_file(
    path: Path, _: tuple[int, int], given: tuple[str, ...], variables: tuple[str, ...]
) -> tuple[Positions, bool]:
    """With whether they begin with a latitude and a longitude."""
    import xarray as xr

    opened: Any = xr.open_dataset(path, decode_times=False, decode_timedelta=False)
    with opened as file:
        fields = [file[name].variable.squeeze() for name in variables if name in file.variables]
        names = list(given) or _usual_names(file, list(fields[0].dims) if fields else [])
        for name in (name for name in names if name not in file.variables):
            advice = suggest(name, list(map(str, file.variables)))
            raise SpecError("coordinates", f"the file has no {quoted(name)}; {advice}")
        own = [file[name].variable.squeeze() for name in names]
        dims = list(dict.fromkeys(dim for one in (*own[2:], *own[:2]) for dim in one.dims))
        if fields and {*fields[0].dims} != {*dims}:
            problem = f"lie along {tuple(dims)}, and the model's variables along {fields[0].dims}"
            raise SpecError("coordinates", f"{problem}; name one for each, and keep one time")
        order = fields[0].dims if fields else dims
        values = [_numbers(one.set_dims(order).values) for one in own]
        north = _marked(file, LATITUDES, "degree_north")
    if {*north} & {*names[1:]}:
        raise SpecError("coordinates", "must begin with the latitude; change their order")
    return _checked(names, values), names[0] in north and len(names) > 1


def read_positions(given: PositionsFile, path: Path, variables: Sequence[str]) -> dict[str, Any]:
    """The model's keys. Its `variables` give the order of the axes, if the file has them."""
    with within("positions"):
        try:
            status, names = path.stat(), tuple(given.coordinates or ())
            version = status.st_mtime_ns, status.st_size
            positions, is_on_earth = _in_file(path, version, names, tuple(variables))
        except SpecError:
            raise
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or "it is not NetCDF"
            raise SpecError("file", f"cannot read {quoted(str(path))}: {reason}") from None
    return {"positions": positions} | ({"geometry": "sphere"} if is_on_earth else {})


def complete_grid(model: Any) -> None:
    """Check a model's `size`, `boundary`, `positions` and `geometry`, and fill in the first."""
    if (positions := model.positions) is None:
        refuse_given(model, ("geometry",), "without `positions`")
        if model.size == 1:
            refuse_given(model, ("boundary",), "without a grid, which `size` gives")
        return
    refuse_given(model, ("boundary",), "beside `positions`")
    if isinstance(positions, PositionsFile):
        return
    if model.geometry == "sphere":
        if len(positions.values) < 2:
            raise SpecError("positions", "has one axis; give (latitude, longitude)")
        check_degrees("positions", positions.values)
    cells, shape = math.prod(positions.shape), [length for length in positions.shape if length > 1]
    if model.size == 1:
        model.size = shape if len(shape) == 2 else cells
    elif np.prod(model.size) != cells:
        raise SpecError("size", f"does not fit the {cells:,} cells of `positions`; remove it")


def grid_of(model: Any) -> Grid:
    grid = Grid.of(model.size, model.boundary)
    if not isinstance(model.positions, Positions):
        return grid
    return mesh_of(model.positions, model.geometry, grid.shape)


def stored_mesh(keys: dict[str, Any]) -> Mesh | None:
    """Of a model as a run has stored it, if that has positions."""
    if not isinstance(positions := _parsed(keys.get("positions")), Positions):
        return None
    return mesh_of(positions, keys.get("geometry"), Grid.of(keys["size"]).shape)
