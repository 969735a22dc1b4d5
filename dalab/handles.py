"""Experiments and runs on a server."""

import html
import importlib
import io
import json
import math
import os
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

from dacore.errors import SpecError
from dacore.output.formats import FigureWidth, FormatName, check_suffix, format_of, replacing
from dacore.waits import log
from dalab.errors import ExperimentFailed
from dalab.progress import progress_bar
from dalab.sending import as_body
from dalab.transport import Transport

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go
    import xarray as xr
    from matplotlib.figure import Figure

    from dacore.output.fields import Chunk
    from dacore.output.header import Header
    from dacore.output.increments import TrainingPairs

Reply = dict[str, Any]
FilePath = str | os.PathLike[str]
_ROWS_A_PAGE = 5000


def segment(text: str) -> str:
    """Users' text as one part of a URL's path."""
    return quote(text, safe="").replace(".", "%2E") or "%20"


class _Handle:
    """`data` holds the server's last reply."""

    _collection: str

    def __init__(self, transport: Transport, data: Reply) -> None:
        self._transport, self.data = transport, data
        self.id: str = data["id"]
        self._path = f"/{self._collection}/{self.id}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id} {self.status}>"

    @property
    def status(self) -> str:
        """One of queued, running, succeeded, failed and cancelled."""
        return str(self.data["status"])

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        return float(self.data["progress"])

    @property
    def spec(self) -> Reply:
        """The specification, with its defaults filled in."""
        return dict((self if "spec" in self.data else self.refresh()).data["spec"])

    def refresh(self) -> Self:
        """Ask the server how it stands now."""
        self.data = self._transport.json("GET", self._path)
        return self

    def _figures(self, **params: Any) -> "dict[str, go.Figure]":
        import plotly.graph_objects as go

        items = self._transport.json("GET", f"{self._path}/figures", params=params)["items"]
        return {item["name"]: go.Figure(item["figure"]) for item in items}

    def figures(self) -> "dict[str, go.Figure]":
        """Plotly figures, by name."""
        return self._figures()

    def plot(self, name: str, *, width: FigureWidth = "column", **choices: Any) -> "Figure":
        """For print, by Matplotlib. `choices` go to `figures` or, with a cycle, `cycle_figures`."""
        from dacore.figures.printing import plot

        source = getattr(self, "cycle_figures" if "cycle" in choices else "figures")
        return plot(source(**choices), name, width)

    def _save(self, resource: str, path: FilePath, **params: Any) -> Path:
        """A failed download leaves an existing file alone."""
        with replacing(Path(path)) as file:
            self._transport.download(f"{self._path}/{resource}", file, **params)
        return Path(path)


class Run(_Handle):
    """One run on a server. Its properties are as of the last reply; `refresh` asks again."""

    _collection = "runs"

    @property
    def summary(self) -> Reply | None:
        """Its scores, or None until it has succeeded."""
        summary: Reply | None = self.data["summary"]
        return summary

    def _output(self) -> "tuple[Header, Chunk]":
        import numpy as np

        from dacore.output.fields import FIELDS
        from dacore.output.header import Header

        buffer = io.BytesIO()
        self._transport.download(f"{self._path}/output", buffer, format="npz")
        buffer.seek(0)
        arrays = dict(np.load(buffer, allow_pickle=False))
        spec, summary = (json.loads(str(arrays.pop(key))) for key in ("spec", "summary"))
        for key in ("parameter", "field"):  # which the spec names too
            arrays.pop(key, None)
        labels = (arrays.pop(key, np.zeros(0)).tolist() for key in ("label", "observable_label"))
        header = Header(spec, summary, *labels)
        if not arrays.keys() <= FIELDS.keys():
            importlib.import_module("dacore.diagnostics")  # which declare their own
        return header, arrays

    def to_xarray(self) -> "xr.Dataset":
        """Download all its arrays, with their dimensions and labels."""
        from dacore.output.header import to_xarray

        return to_xarray(*self._output())

    def field(self, name: str, variable: str | None = None) -> "xr.DataArray":
        """One variable of an array such as "analysis", with the dimensions (time, i, j)."""
        from dacore.output.header import field_of

        return field_of(*self._output(), name, variable)

    def posterior(self) -> "xr.Dataset":
        """The draws of mcmc, with a variable for each unknown. ArviZ takes it as it is."""
        from dacore.output.header import posterior_of

        return posterior_of(*self._output())

    def training_pairs(self) -> "TrainingPairs":
        """Each analysis after the burn-in, with the increment that its forecast needed."""
        from dacore.output.increments import training_pairs

        return training_pairs(*self._output())

    def forecast_table(self) -> "pd.DataFrame":
        """A row for each time and variable of the forecast, with its median and 95% range."""
        import pandas as pd

        self._transport.download(f"{self._path}/forecast", file := io.BytesIO())
        file.seek(0)
        kinds = {"variable": str} | dict.fromkeys(("time", "median", "low", "high"), float)
        texts = pd.read_csv(file, dtype=str, keep_default_na=False, na_values="")
        table = texts.astype(kinds)  # to the last bit, as pandas' own parser is not
        is_dated = "date" in table and "calendar" not in (self.summary or {})  # or else it is text
        return table.astype({"date": "datetime64[ms]"}) if is_dated else table

    def download_forecast(self, path: FilePath) -> Path:
        """Save that table as CSV."""
        check_suffix(Path(path), ".csv", "name it .csv")
        return self._save("forecast", path)

    def download(self, path: FilePath, format: FormatName | None = None) -> Path:
        """Without a `format`, the suffix chooses it: .nc, .csv, .npz or .json."""
        return self._save("output", path, format=format or format_of(Path(path)))

    def figures(
        self,
        elements: Iterable[int | str] | None = None,
        first: int | None = None,
        last: int | None = None,
        *,
        chain: bool = False,
    ) -> "dict[str, go.Figure]":
        """`elements` are followed from cycle `first` to `last`. `chain` joins its chain's runs."""
        chosen = elements and list(elements)
        return self._figures(element=chosen, first=first, last=last, chain=chain or None)

    def cycle_figures(
        self, cycle: int, observation: int | None = None, variables: Iterable[str] = ()
    ) -> "dict[str, go.Figure]":
        """That cycle's analysis and, if one is named by its number, an observation's covariance."""
        import plotly.graph_objects as go

        params = {"first": cycle, "observation": observation, "variable": list(variables)}
        (frame,) = self._transport.json("GET", f"{self._path}/cycles", params=params)["items"]
        figures = {item["name"]: go.Figure(item["figure"]) for item in frame["figures"]}
        return {name: one.update_layout(template="none") for name, one in figures.items()}

    def _resume_key(self) -> Reply:
        return {"run": self.id}

    def resume(
        self,
        changes: Mapping[str, Any] | None = None,
        /,
        *,
        idempotency_key: str | None = None,
        **keys: Any,
    ) -> "Experiment":
        """Continue it as a new experiment, with the keys that change: `cycles=40`, or
        `observations={"file": ...}`. Files are uploaded."""
        body = as_body(self._transport, {**(changes or {}), **keys})
        path = f"{self._path}/continue"
        reply = self._transport.json("POST", path, content=body, key=idempotency_key)
        return Experiment(self._transport, reply)

    def chain(self) -> "list[Run]":
        """The runs that it continues, itself, and those that continue it, oldest first."""
        items = self._transport.json("GET", f"{self._path}/chain")["items"]
        return [Run(self._transport, item) for item in items]

    def launches(self) -> Reply:
        """With a program: each member of its latest forecast as `items`, and `seconds_left`."""
        return dict(self._transport.json("GET", f"{self._path}/launches"))

    @property
    def advice(self) -> list[Reply]:
        """Its hints. Each has a `text`, and a `change` for `vary`, or None."""
        return list(self.refresh().data["advice"])

    def vary(self, change: Mapping[str, Any]) -> "Experiment":
        """A new experiment: this run with other values, as {"method.members": 40}."""
        body = as_body(self._transport, dict(change))
        return Experiment(
            self._transport, self._transport.json("POST", f"{self._path}/vary", content=body)
        )

    def check_network(self) -> "Experiment":
        """The sites that `network` chose, beside an even and a random network, on other truths."""
        for change in (one["change"] for one in self.advice if "network" in (one["change"] or ())):
            return self.vary(change)
        problem = "has no network to check; that takes a finished twin experiment with `network`"
        raise SpecError("network", f"this run {problem}")

    def rerun(self) -> "Experiment":
        """The same run again as a new experiment, with all its output kept."""
        return Experiment(self._transport, self._transport.json("POST", f"{self._path}/rerun"))


class Experiment(_Handle):
    """An experiment on a server. Its properties are as of the last reply; `refresh` asks again."""

    _collection = "experiments"
    _runs: tuple[object, list[Run]] | None = None

    @property
    def name(self) -> str:
        """Its title, which may be empty."""
        return str(self.data["name"])

    @property
    def url(self) -> str:
        """Its page in the dashboard."""
        return f"{self._transport.url}/#/experiments/{self.id}"

    @property
    def done(self) -> bool:
        """Whether it has ended, in whatever way."""
        return self.status not in ("queued", "running")

    def wait(self, timeout: float | None = None, *, progress: bool = True) -> Self:
        """Until it ends. Raises TimeoutError, or ExperimentFailed if every run failed."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        told = set[str | None]([None])
        with progress_bar(self.name or self.id, progress and not self.done) as show:
            while not self.done:
                left = deadline - time.monotonic()
                wait = max(min(left, 0.5 if progress else 20), 0)
                self.data = self._transport.json("GET", self._path, params={"wait": wait})
                show(self.progress, 1.0)
                if progress and (activity := self.data.get("activity")) not in told:
                    told.add(activity)
                    log.warning("%s", activity)
                if left <= wait and not self.done:
                    raise TimeoutError(
                        f"experiment {self.id} is still {self.status} after {timeout} s"
                    )
        if self.data["runs"]["failed"] == self.data["runs"]["total"]:
            raise ExperimentFailed(f"experiment {self.id} failed: {self.errors()[0]}")
        return self

    def errors(self) -> list[str]:
        """The distinct reasons for which runs failed."""
        failed = self._transport.pages(f"{self._path}/runs", 500, status="failed")
        return list(dict.fromkeys(run["error"] for run in failed))

    @property
    def runs(self) -> list[Run]:
        """Point by point, and within a point by repeat."""
        ended = self.data["finished_at"]
        if self._runs is None or not ended or self._runs[0] != ended:
            self._runs = (
                ended,
                [
                    Run(self._transport, item)
                    for item in self._transport.pages(f"{self._path}/runs")
                ],
            )
        return self._runs[1]

    def summary_document(
        self,
        columns: Iterable[str] | None = None,
        *,
        sort: str | None = None,
        limit: int | None = None,
    ) -> Reply:
        """The summary as the server sends it. The arguments are those of `summary`."""
        path = f"{self._path}/summary"
        chosen = [columns] if isinstance(columns, str) else columns and list(columns)
        params = {"column": chosen, "sort": sort}
        # While runs end, rows could move between pages. One reply is then safer.
        if limit is None and not (self.done and self.data["runs"]["total"] > _ROWS_A_PAGE):
            return dict(self._transport.json("GET", path, params=params))
        rows: list[Reply] = []
        while True:
            size = _ROWS_A_PAGE if limit is None else min(limit - len(rows), _ROWS_A_PAGE)
            page = self._transport.json("GET", path, params=params | {"limit": size})
            rows += page["rows"]
            params["cursor"] = page.pop("next")
            if params["cursor"] is None or len(rows) == limit:
                return dict(page, rows=rows)

    def summary(
        self,
        columns: Iterable[str] | None = None,
        *,
        sort: str | None = None,
        limit: int | None = None,
    ) -> "pd.DataFrame":
        """A row per case and grid point, with a column for each swept path and score.

        For a large study, name the `columns`, or take the first `limit` rows in the order of the
        column `sort`. A minus before that name reverses the order.
        """
        import pandas as pd

        from dacore.summary.rows import flatten

        return pd.DataFrame(flatten(self.summary_document(columns, sort=sort, limit=limit)["rows"]))

    def forecast_table(self) -> "pd.DataFrame":
        """That of its only run."""
        if (count := self.data["runs"]["total"]) > 1:
            raise SpecError("", f"this experiment has {count:,} runs; ask one of its `runs`")
        return self.runs[0].forecast_table()

    def trials(self) -> "pd.DataFrame":
        """What `tune` has tried so far, with a column for each tuned path."""
        from dacore.summary.tuning import trials_frame

        return trials_frame(self._transport.json("GET", f"{self._path}/trials")["items"])

    def to_latex(self) -> str:
        """The summary's tables. They need the booktabs package."""
        self._transport.download(f"{self._path}/summary", file := io.BytesIO(), format="latex")
        return file.getvalue().decode()

    def report(self, path: FilePath) -> Path:
        """Save one HTML page with everything or, as .tex or .csv, the summary."""
        suffix = Path(path).suffix.lower()
        if suffix in (".tex", ".csv"):
            return self._save("summary", path, format={".tex": "latex", ".csv": "csv"}[suffix])
        check_suffix(Path(path), ".html", "name it .html, .tex or .csv; `--figures` writes PDF")
        return self._save("report", path)

    def cancel(self) -> Self:
        """Stop the runs that have not ended. The others keep their results."""
        self.data = self._transport.json("POST", f"{self._path}/cancel")
        return self

    def retry(self) -> Self:
        """Queue again the runs that failed or were cancelled."""
        self.data = self._transport.json("POST", f"{self._path}/retry")
        return self

    def delete(self) -> None:
        """Stop it, and remove it with all its output."""
        self._transport.json("DELETE", self._path)

    def _repr_html_(self) -> str:
        from dacore.summary.tables import MOST_SHOWN, to_html

        summary = self.refresh().summary_document(limit=MOST_SHOWN)
        link = f'<a href="{html.escape(self.url)}">{html.escape(self.name or self.id)}</a>'
        table = to_html(summary["rows"], summary["rank_by"], summary["total_rows"])
        return f"<p>{link}: {html.escape(self.status)}, {self.progress:.0%}</p>{table}"
