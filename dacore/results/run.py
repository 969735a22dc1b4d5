"""The outcome of one run."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from dataclasses import field as attribute
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dacore.output.fields import Chunk
from dacore.output.formats import format_of
from dacore.output.header import Header, field_of, to_xarray

if TYPE_CHECKING:
    import plotly.graph_objects as go
    import xarray as xr

    from dacore.experiment.spec import Spec


@dataclass(eq=False)
class Result:
    spec: "Spec" = attribute(repr=False)
    summary: dict[str, Any]
    arrays: Chunk = attribute(repr=False)
    tuned: dict[str, float] | None = None  # what `tune` chose

    @property
    def header(self) -> Header:
        return Header.of(self.spec.model_dump(mode="json"), self.summary, self.spec.model.layout())

    def to_xarray(self) -> "xr.Dataset":
        return to_xarray(self.header, self.arrays)

    def field(self, name: str, variable: str | None = None) -> "xr.DataArray":
        """One variable of an array such as "analysis", with the dimensions (time, i, j)."""
        return field_of(self.header, self.arrays, name, variable)

    def figures(
        self, elements: Iterable[int] | None = None, first: int = 1, last: int | None = None
    ) -> "dict[str, go.Figure]":
        """`elements` are followed from cycle `first` to `last`, which is the one that maps show."""
        from dacore.figures import run_figures

        return run_figures(self.header, [self.arrays], elements, first, last)

    def save(self, path: str | os.PathLike[str]) -> None:
        """The suffix chooses the format: .nc, .csv, .npz or .json."""
        from dacore.output.writing import write

        kind = format_of(Path(path))
        with Path(path).open("w+b") as file:
            write(kind, self.header, [self.arrays], file)
