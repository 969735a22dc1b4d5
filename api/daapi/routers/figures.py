"""Figures as Plotly's JSON, and the report that holds them all."""

import json
import math
import re
from textwrap import shorten
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse
from pydantic import Field

from daapi import schemas
from daapi.problems import documented
from daapi.routers.experiments import attachment, summary_of
from daapi.services import Service, Services
from dacore.errors import SpecError
from dacore.figures import comparison_figure, run_figures, study_figures, trial_figures
from dacore.figures.runs import growing_errors
from dacore.figures.together import errors_together
from dacore.output.formats import FigureFormat, FigureWidth
from dacore.results.report import report
from dastore import chains, experiments, runs
from dastore.overviews import overview
from dastore.runs import header_of

router = APIRouter(tags=["figures"])
Figures = schemas.Items[schemas.Figure]
Cycle = Annotated[int | None, Query(ge=1, le=2**53, description="Show only a range of cycles.")]
Elements = Annotated[list[int] | None, Query(description="State indices to follow in time.")]
Box = Annotated[list[int] | None, Query(description="A map's first and last cell, by axis.")]
Chain = Annotated[bool, Query(description="Join the runs of its chain, with the latest forecast.")]
_MEDIA = {"pdf": "application/pdf", "png": "image/png", "svg": "image/svg+xml"}
_PRINTS: dict[int | str, Any] = {200: {"content": {kind: {} for kind in _MEDIA.values()}}}


def _reply(figures: dict[str, Any]) -> Response:
    """Of figures, or of their JSON."""
    texts = {name: one if isinstance(one, str) else one.to_json() for name, one in figures.items()}
    items = (f'{{"name":{json.dumps(name)},"figure":{text}}}' for name, text in texts.items())
    return Response(f'{{"items":[{",".join(items)}]}}', media_type="application/json")


def _of_run(
    services: Services,
    id: str,
    elements: list[int] | None = None,
    first: int = 1,
    last: int | None = None,
    box: list[int] | None = None,
    of_chain: bool = False,
) -> dict[str, Any]:
    run = runs.get(services.database, id)
    if run["status"] != "succeeded":
        return {}
    if of_chain:
        header, chunks = chains.output(services.database, run, first, last)
    else:
        header, chunks = header_of(run), runs.output_between(services.database, run, first, last)
    return run_figures(header, chunks, elements, first, last, box)


def _printed(
    figures: dict[str, Any], id: str, name: str, kind: FigureFormat, width: FigureWidth
) -> Response:
    from dacore.figures.printing import plot  # only now, as Matplotlib is slow to import

    content, stem = plot(figures, name, width).as_bytes(kind), re.sub("[^A-Za-z0-9]", "_", name)
    return Response(content, headers=attachment(f"{id}-{stem}.{kind}"), media_type=_MEDIA[kind])


def _of_experiment(
    services: Services, experiment: dict[str, Any], summary: dict[str, Any], as_json: bool = False
) -> dict[str, Any]:
    figures = comparison_figure(summary["comparison"])
    figures |= study_figures(summary["rows"], experiment["spec"]["best_over"], summary["rank_by"])
    figures |= trial_figures(experiments.study(services.database, experiment).outcomes)
    if len(summary["rows"]) == 1:
        database, first = services.database, runs.run_id(experiment["id"], 0)
        figures |= (
            overview(database, runs.get(database, first)) if as_json else _of_run(services, first)
        )
    return figures


@router.get("/runs/{id}/figures", response_model=Figures)
def get_run_figures(
    id: str,
    services: Service,
    element: Elements = None,
    first: Cycle = None,
    last: Cycle = None,
    box: Box = None,
    name: Annotated[str | None, Query(max_length=200, description="Only this figure.")] = None,
    chain: Chain = False,
) -> Response:
    """Long series are thinned to each stretch's lowest and highest value."""
    if element or first or last or box or chain:
        figures = _of_run(services, id, element, first or 1, last, box, chain)
    else:
        figures = overview(services.database, runs.get(services.database, id))
    return _reply({key: one for key, one in figures.items() if name in (None, key)})


@router.get("/runs/{id}/figures/{name}", response_class=Response, responses=_PRINTS)
def print_run_figure(
    id: str,
    name: str,
    services: Service,
    format: FigureFormat = "pdf",
    width: FigureWidth = "column",
    element: Elements = None,
    first: Cycle = None,
    last: Cycle = None,
    box: Box = None,
    chain: Chain = False,
) -> Response:
    """One figure for a journal, drawn by Matplotlib."""
    figures = _of_run(services, id, element, first or 1, last, box, chain)
    return _printed(figures, id, name, format, width)


@router.get("/runs/{id}/curves", response_model=schemas.Curves)
def get_curves(
    id: str,
    services: Service,
    cursor: Annotated[int, Query(ge=0, lt=2**31, description="The `next` of the last reply.")] = 0,
) -> Any:
    """The error and spread that a run has added since the last reply, even while it computes."""
    run = runs.get(services.database, id)
    drawn = growing_errors(header_of(run), runs.output(services.database, run, cursor))
    data = [trace.to_plotly_json() for trace in drawn.data]
    for trace in data:
        trace["x"] = trace["x"].astype(str if trace["x"].dtype.kind == "M" else float).tolist()
        trace["y"] = [value if math.isfinite(value) else None for value in trace["y"].tolist()]
    return {
        "figure": {"data": data, "layout": drawn.layout.to_plotly_json()},
        "next": run["chunks"],
    }


@router.get("/runs/{id}/cycles", response_model=schemas.Cycles, responses=documented(409, 429))
def replay_cycles(
    id: str,
    services: Service,
    first: Annotated[int, Query(ge=1, le=2**53)] = 1,
    count: Annotated[
        int, Query(ge=1, le=100, description="At most; a large state gets fewer.")
    ] = 1,
    observation: Annotated[
        int | None, Query(ge=0, lt=2**31, description="Add this one's covariance with the state.")
    ] = None,
    variable: Annotated[
        list[Annotated[str, Field(max_length=200)]] | None,
        Query(max_length=2, description="The field, or the two variables, to show."),
    ] = None,
) -> Response:
    """Each cycle's members, observations, increment and analysis, computed again from the seed."""
    choices = {"count": count, "observation": observation, "variables": variable or []}
    reply = services.replayer.ask(runs.get(services.database, id), first, **choices)
    return Response(reply, media_type="application/json")


@router.get("/experiments/{id}/figures", response_model=Figures)
def get_experiment_figures(id: str, services: Service) -> Response:
    """Those of a study or, if there is only one row, of its first run."""
    experiment = experiments.get(services.database, id)
    return _reply(
        _of_experiment(services, experiment, summary_of(services, experiment), as_json=True)
    )


@router.get("/experiments/{id}/figures/{name}", response_class=Response, responses=_PRINTS)
def print_experiment_figure(
    id: str,
    name: str,
    services: Service,
    format: FigureFormat = "pdf",
    width: FigureWidth = "column",
) -> Response:
    """One figure for a journal, drawn by Matplotlib."""
    experiment = experiments.get(services.database, id)
    figures = _of_experiment(services, experiment, summary_of(services, experiment))
    return _printed(figures, id, name, format, width)


@router.get("/experiments/{id}/report", response_class=HTMLResponse)
def get_report(id: str, services: Service) -> HTMLResponse:
    """One HTML file with the summary, the figures and the specification. It works offline."""
    experiment = experiments.get(services.database, id)
    summary = summary_of(services, experiment)
    figures = _of_experiment(services, experiment, summary)
    page = report(experiment["spec"], summary["rows"], summary["comparison"], figures)
    return HTMLResponse(page, headers=attachment(f"{id}.html"))


@router.get("/figures", response_model=Figures)
def compare_experiments(services: Service, experiment: Annotated[list[str], Query()]) -> Response:
    """The rows of several experiments, side by side."""
    if len(experiment) > 20:
        raise SpecError("experiment", "compare at most 20 at once")
    rows, best_over, firsts = [], [], []
    for id in experiment:
        found = experiments.get(services.database, id)
        best_over += found["spec"]["best_over"]
        own = experiments.study(services.database, found).rows
        for row in own:
            label = f"{shorten(found['name'], 40) or id}: {row['label']}"
            # Being best, or tied, holds only within one experiment.
            apart = {"best": False, "tied": False, "group": None, "problem": None}
            rows.append(row | apart | {"label": label, "case": (id, row["case"])})
            if row["succeeded"] and (len(own) == 1 or row["best"]):
                run = runs.get(services.database, runs.run_id(id, row["point"] * row["repeats"]))
                firsts.append((label, runs.output(services.database, run)))
    return _reply(errors_together(firsts[:20]) | study_figures(rows, best_over, "rmse_analysis"))
