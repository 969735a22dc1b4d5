"""The outcome of one run."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dacore.output.fields import COORDINATES, FIELDS, Chunk
from dacore.output.formats import format_of

if TYPE_CHECKING:
    import plotly.graph_objects as go
    import xarray as xr

    from dacore.spec.spec import Spec


class Header(NamedTuple):
    """What describes a run's arrays."""

    spec: dict[str, Any]
    summary: dict[str, Any]
    labels: list[str]  # of the state's elements

    def attributes(self) -> dict[str, str]:
        return {"spec": json.dumps(self.spec), "summary": json.dumps(self.summary)}


def to_xarray(header: Header, arrays: Chunk) -> "xr.Dataset":
    import xarray as xr

    variables = {
        name: (FIELDS[name].dims, array, {"long_name": FIELDS[name].description})
        for name, array in arrays.items()
    }
    coordinates = {"state": np.arange(len(header.labels)), "label": ("state", header.labels)}
    data = xr.Dataset(variables, coordinates, header.attributes())
    return data.set_coords([name for name in COORDINATES if name in arrays])


@dataclass(eq=False)
class Result:
    spec: "Spec" = field(repr=False)
    summary: dict[str, Any]
    arrays: Chunk = field(repr=False)

    @property
    def header(self) -> Header:
        return Header(
            self.spec.model_dump(mode="json"), self.summary, self.spec.model.layout().labels()
        )

    def to_xarray(self) -> "xr.Dataset":
        return to_xarray(self.header, self.arrays)

    def figures(self, elements: Iterable[int] | None = None) -> "dict[str, go.Figure]":
        from dacore.figures import run_figures

        return run_figures(self.header, [self.arrays], elements)

    def save(self, path: str | os.PathLike[str]) -> None:
        """The suffix chooses the format: .nc, .csv, .npz or .json."""
        from dacore.output.writing import write

        kind = format_of(Path(path))
        with Path(path).open("w+b") as file:
            write(kind, self.header, [self.arrays], file)
