"""The outcome of one run."""

import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from dataclasses import field as attribute
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dacore
from dacore.diagnostics.sites import comparison, why_unchecked
from dacore.errors import SpecError
from dacore.experiment.resume import refuse_whole_record
from dacore.output.fields import Chunk
from dacore.output.forecast import forecast_in
from dacore.output.formats import format_of, replacing
from dacore.output.header import Header, field_of, posterior_of, to_xarray
from dacore.output.increments import TrainingPairs, training_pairs
from dacore.spec.continuing import continued
from dacore.spec.merging import varied
from dacore.spec.reading import load_document
from dacore.summary.rows import Row, row_of_run
from dacore.summary.tables import to_html, to_latex

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go
    import xarray as xr
    from matplotlib.figure import Figure

    from dacore.driver.replay import Replay
    from dacore.experiment.spec import Spec
    from dacore.output.formats import FigureWidth
    from dacore.output.frames import Frame
    from dacore.output.saved import SavedState
    from dacore.results.study import StudyResult


@dataclass(eq=False)
class Result:
    """One run: its completed `spec`, its `summary` of scores, and its output `arrays`."""

    spec: "Spec" = attribute(repr=False)
    summary: dict[str, Any]
    arrays: Chunk = attribute(repr=False)
    tuned: dict[str, float] | None = None  # what `tune` chose
    state: "SavedState | None" = attribute(default=None, repr=False)  # what `resume` goes on from

    @property
    def header(self) -> Header:
        """What describes the arrays: the specification, the summary and the labels."""
        return Header.of(self.spec.model_dump(mode="json"), self.summary, self.spec.model.layout())

    def _resume_key(self) -> dict[str, Any]:
        refuse_whole_record(self.spec.method)
        if self.state is None:
            overflowed = self.summary["diverged_reason"] == "overflow"
            problem = "overflowed" if overflowed else "kept no state"
            remedy = "continue an earlier one" if overflowed else "run it with `output.state: true`"
            raise SpecError("resume", f"that run {problem}; {remedy}")
        return {"state": self.state}

    def resume(self, changes: Mapping[str, Any] | None = None, /, **keys: Any) -> "Result":
        """Continue it, with the keys that change: `cycles=40`, or `observations={"file": ...}`."""
        changed = load_document({**(changes or {}), **keys})
        from_here = continued(load_document(self.spec), changed, self._resume_key())
        return dacore.run(from_here)

    def to_xarray(self) -> "xr.Dataset":
        """All its arrays, with their dimensions and labels."""
        return to_xarray(self.header, self.arrays)

    def field(self, name: str, variable: str | None = None) -> "xr.DataArray":
        """One variable of an array such as "analysis", with the dimensions (time, i, j)."""
        return field_of(self.header, self.arrays, name, variable)

    def posterior(self) -> "xr.Dataset":
        """The draws of mcmc, with a variable for each unknown. ArviZ takes it as it is."""
        return posterior_of(self.header, self.arrays)

    def training_pairs(self) -> TrainingPairs:
        """Each analysis after the burn-in, with the increment that its forecast needed."""
        return training_pairs(self.header, self.arrays)

    def forecast_table(self) -> "pd.DataFrame":
        """A row for each time and variable of the forecast, with its median and 95% range."""
        return forecast_in(self.header, [self.arrays]).table()

    def figures(
        self, elements: Iterable[int | str] | None = None, first: int = 1, last: int | None = None
    ) -> "dict[str, go.Figure]":
        """`elements` are followed from cycle `first` to `last`, which is the one that maps show."""
        from dacore.figures import run_figures

        return run_figures(self.header, [self.arrays], elements, first, last)

    @functools.cached_property
    def _replay(self) -> "Replay":
        from dacore.driver.replay import Replay

        return Replay(self.spec, self.spec.first_repeat)

    def __getstate__(self) -> dict[str, Any]:
        """For a user's pool of processes. A replay holds compiled code, and is made again."""
        return {name: value for name, value in vars(self).items() if name != "_replay"}

    def frame(self, cycle: int) -> "Frame":
        """One cycle in full, with its forecast members. It is computed again from the seed."""
        return self._replay.frames(cycle)[0]

    def cycle_figures(
        self, cycle: int, observation: int | None = None, variables: Sequence[str] = ()
    ) -> "dict[str, go.Figure]":
        """That cycle's analysis and, if one is named by its number, an observation's covariance."""
        import plotly.graph_objects as go

        from dacore.figures.cycles import filmed

        _, drawn = next(
            filmed(self.header, self._replay, range(cycle, cycle + 1), observation, variables)
        )
        return {name: go.Figure(one).update_layout(template="none") for name, one in drawn.items()}

    def plot(
        self, name: str = "series", *, width: "FigureWidth" = "column", **choices: Any
    ) -> "Figure":
        """For print, by Matplotlib. `choices` go to `figures` or, with a cycle, `cycle_figures`."""
        from dacore.figures.printing import plot

        return plot(
            (self.cycle_figures if "cycle" in choices else self.figures)(**choices), name, width
        )

    def _rows(self) -> list[Row]:
        row = row_of_run(self.spec.model_dump(mode="json"), self.summary, self.spec.model)
        return [row | {"parameters": self.tuned or {}}]

    @property
    def advice(self) -> list[dict[str, Any]]:
        """Its hints. Each has a `text`, and a `change` for `vary`, or None."""
        return list(self._rows()[0]["advice"])

    def vary(self, change: Mapping[str, Any]) -> "Result":
        """The same run with other values at these dotted paths, as {"method.members": 40}."""
        return dacore.run(varied(load_document(self.spec), change))

    def check_network(self) -> "StudyResult":
        """The sites that `network` chose, beside an even and a random network, on other truths."""
        if not (found := self.summary.get("network")) or not found["sites"]:
            raise SpecError(
                "network", "this run chose none; give it a key such as network: {count: 5}"
            )
        if (change := comparison(self.spec, found)) is None:
            raise SpecError("network", f"cannot be checked here, as {why_unchecked(self.spec)}")
        study = varied(load_document(self.spec), change)
        return dacore.run_study(study | {"output": {"fields": []}})

    def to_latex(self) -> str:
        """Its scores as a table. It needs the booktabs package."""
        return to_latex(self._rows(), "rmse_analysis")

    def _repr_html_(self) -> str:
        return to_html(self._rows(), "rmse_analysis")

    def save(self, path: str | os.PathLike[str]) -> None:
        """The suffix chooses the format: .nc, .csv, .npz or .json. Only .nc holds the state.

        A failure leaves an existing file alone, as that may be the only copy of a state.
        """
        from dacore.output.writing import write

        kind = format_of(Path(path))
        with replacing(Path(path)) as file:
            write(kind, self.header, [self.arrays], file, self.state)
