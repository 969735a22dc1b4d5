"""What describes a run's arrays, and those arrays as xarray holds them."""

import json
import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dacore.errors import SpecError, quoted, suggest
from dacore.output.fields import COORDINATES, DATES, FIELDS, Chunk, dims_of
from dacore.spec.calendars import SINCE_1970, Calendar
from dacore.spec.grid import AXES
from dacore.spec.mesh import Mesh
from dacore.spec.positions import stored_mesh

if TYPE_CHECKING:
    import xarray as xr

    from dacore.spec.layout import Layout

_CELL = re.compile(r"\[([0-9]+(?:,[0-9]+)?)\]$")
_LABELS = {
    "state": "label",
    "observable": "observable_label",
    "parameter": "parameter",
    "field": "field",
}


def cycles_of(summary: dict[str, Any]) -> range:
    """The numbers of a run's cycles, which go on from any run that it continues."""
    before = summary.get("resume", {}).get("after_cycle", 0)
    return range(before + 1, before + summary["cycles"] + 1)


class Header(NamedTuple):
    """What describes a run's arrays."""

    spec: dict[str, Any]
    summary: dict[str, Any]
    labels: list[str]  # of the state's elements
    observables: Sequence[str] = ()  # the same for the quantities of an observation operator

    @classmethod
    def of(cls, spec: dict[str, Any], summary: dict[str, Any], layout: "Layout") -> "Header":
        operator = spec["observations"].get("operator")
        observables = layout._replace(variables=tuple(operator)).labels() if operator else []
        return cls(spec, summary, layout.labels(), observables)

    @property
    def parameters(self) -> list[str]:
        return [name for name in self.spec.get("estimate") or () if name not in self.fields]

    @property
    def fields(self) -> list[str]:
        """The estimated parameters that differ from cell to cell."""
        priors = self.spec.get("estimate") or {}
        return [name for name, prior in priors.items() if prior.get("correlation_length")]

    @property
    def calendar(self) -> Calendar | None:
        """Of the observations' dates, unless it is the usual one."""
        return Calendar(**self.summary["calendar"]) if "calendar" in self.summary else None

    def own_dates(self, arrays: Chunk) -> Chunk:
        """As seconds since 1970 in such a calendar."""
        if not (calendar := self.calendar):
            return {}
        return {
            name: calendar.seconds(arrays[time]) for name, time in DATES.items() if name in arrays
        }

    def attributes(self) -> dict[str, str]:
        return {"spec": json.dumps(self.spec), "summary": json.dumps(self.summary)}

    def dims(self, name: str) -> tuple[str, ...]:
        return dims_of(name, bool(self.observables))

    def labels_along(self, dim: str) -> Sequence[str]:
        along = {"state": self.labels, "observable": self.observables, "parameter": self.parameters}
        return self.fields if dim == "field" else along.get(dim, ())

    def label_arrays(self) -> dict[str, tuple[str, list[str]]]:
        """Each one's name in a file, its dimension and its labels."""
        along = {name: (dim, list(self.labels_along(dim))) for dim, name in _LABELS.items()}
        return {name: pair for name, pair in along.items() if pair[1]}

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the grid; empty without one."""
        if not (self.spec["model"].get("size") != 1 and (last := _CELL.search(self.labels[-1]))):
            return ()
        return tuple(int(index) + 1 for index in last[1].split(","))

    @property
    def mesh(self) -> Mesh | None:
        """The grid, if its cells have positions."""
        return stored_mesh(self.spec["model"])

    def variables(self, dim: str = "state") -> list[str]:
        firsts = self.labels_along(dim)[:: math.prod(self.shape)]
        return [_CELL.sub("", label) if self.shape else label for label in firsts]


def with_own_dates(header: Header, arrays: Chunk) -> Chunk:
    """Those of another calendar as cftime's, which xarray knows."""
    if not (seconds := header.own_dates(arrays)):
        return arrays
    import cftime

    name = header.summary["calendar"]["name"]
    return arrays | {
        key: cftime.num2date(one.round(3), SINCE_1970, name) for key, one in seconds.items()
    }


def to_xarray(header: Header, arrays: Chunk) -> "xr.Dataset":
    import xarray as xr

    arrays = with_own_dates(header, arrays)
    variables = {
        name: (header.dims(name), array, {"long_name": FIELDS[name].description})
        for name, array in arrays.items()
    }
    labels = header.label_arrays()
    coordinates = {dim: np.arange(len(texts)) for dim, texts in labels.values()}
    data = xr.Dataset(variables, {**coordinates, **labels}, header.attributes())
    return data.set_coords([name for name in COORDINATES if name in arrays])


def posterior_of(header: Header, arrays: Chunk) -> "xr.Dataset":
    """A variable for each unknown, along (chain, draw), as ArviZ takes them."""
    import xarray as xr

    if "sampler" not in header.summary:
        raise SpecError("method", "only mcmc draws from the posterior; use that")
    if not arrays.keys() & {"posterior", "posterior_start"}:
        raise SpecError("output.fields", "this run did not keep its draws; add `extras`")
    draws = draws_by_name(header, arrays)
    chains, count = next(iter(draws.values())).shape
    variables = {name: (("chain", "draw"), values) for name, values in draws.items()}
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(count)})


def draws_by_name(header: Header, arrays: Chunk) -> Chunk:
    """Of each entry of `estimate`, and of each uncertain element of the start, as "x(0)"."""
    draws = {name: arrays["posterior"][..., k] for k, name in enumerate(header.parameters)}
    for label in header.summary["start"]:
        draws[f"{label}(0)"] = arrays["posterior_start"][..., header.labels.index(label)]
    return draws


def field_of(header: Header, arrays: Chunk, name: str, variable: str | None) -> "xr.DataArray":
    """One variable of an array, with the grid's axes in place of the state."""
    import xarray as xr

    offered = [key for key in arrays if {"state", "observable", "field"} & {*header.dims(key)}]
    if name not in offered:
        advice = suggest(name, offered) if offered else "keep it with output.fields"
        raise SpecError("name", f"this run holds no field {quoted(name)}; {advice}")
    dims, shape, array = header.dims(name), header.shape, arrays[name]
    if dims[0] == "field":
        dims, array = ("field", *dims[2:]), array.reshape(-1, *array.shape[2:])
    at = next(k for k, dim in enumerate(dims) if dim in ("state", "observable", "field"))
    variables = header.fields if dims[0] == "field" else header.variables(dims[at])
    variable = variables[0] if variable is None and len(variables) == 1 else variable
    if variable not in variables:
        problem = "is required" if variable is None else f"{name} has no {quoted(variable)}"
        raise SpecError("variable", f"{problem}; {suggest(variable or '', variables)}")
    fields = array.reshape(*array.shape[:at], len(variables), *shape, *array.shape[at + 1 :])
    axes = dict(zip(AXES, map(np.arange, shape), strict=False))
    along = {key: FIELDS[key].dims[0] for key in COORDINATES if key in arrays}
    arrays = with_own_dates(header, arrays)
    coordinates: dict[str, Any] = {
        key: (dim, arrays[key]) for key, dim in along.items() if dim in dims
    }
    if mesh := header.mesh:
        places = zip(mesh.names, mesh.positions.table.T, strict=True)
        coordinates |= {
            key: (tuple(axes), one.reshape(shape))
            for key, one in places
            if key not in (variable, *axes)
        }
    attributes = {"long_name": f"{FIELDS[name].description}: {variable}"}
    values, dims = fields.take(variables.index(variable), at), (*dims[:at], *axes, *dims[at + 1 :])
    return xr.DataArray(values, {**coordinates, **axes}, dims, variable, attributes)
