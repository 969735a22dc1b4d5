"""Figures as Plotly's JSON, and the report that holds them all."""

import math
import re
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import HTMLResponse
from pydantic import Field

from daapi import schemas
from daapi.delegating import in_replay, studies_of
from daapi.printing import PRINTS, Printer, figures_reply
from daapi.problems import documented
from daapi.routers.comparisons import compare_experiments as compare_experiments
from daapi.routers.experiments import attachment, summary_of
from daapi.services import Service, Services
from dacore.errors import SpecError
from dacore.figures import comparison_figure, run_figures, study_figures, trial_figures
from dacore.figures.runs import growing_errors
from dacore.results.report import report
from dastore import chains, experiments, replaying, runs
from dastore.database import to_json
from dastore.overviews import overview
from dastore.runs import header_of

router = APIRouter(tags=["figures"])
Figures = schemas.Figures
Cycle = Annotated[int | None, Query(ge=1, le=2**53, description="Show only a range of cycles.")]
Elements = Annotated[
    list[str] | None, Query(description="Elements to follow in time: indices, or labels as x[3].")
]
Box = Annotated[list[int] | None, Query(description="A map's first and last cell, by axis.")]
Chain = Annotated[bool, Query(description="Join the runs of its chain, with the latest forecast.")]
Observation = Annotated[
    int | None, Query(ge=0, lt=2**31, description="Add this one's covariance with the state.")
]
Variables = Annotated[
    list[Annotated[str, Field(max_length=200)]] | None,
    Query(max_length=2, description="The field, or the two variables, to show."),
]


def _of_run(
    services: Services,
    id: str,
    elements: list[str] | None = None,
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
    chosen = [int(one) if re.fullmatch("[0-9]{1,9}", one) else one for one in elements or ()]
    which = runs.which(services.database, run)
    return run_figures(header, chunks, chosen or None, first, last, box, which)


def _example(services: Services, experiment: dict[str, Any]) -> dict[str, Any] | None:
    """The run that stands for a summary of one row."""
    ((outcomes, rows),) = studies_of(services, experiment)
    if len(rows) > 1:
        return None
    return runs.example(services.database, experiment, outcomes, rows[0]["point"])


def _of_study(
    services: Services, experiment: dict[str, Any], summary: dict[str, Any]
) -> dict[str, Any]:
    figures = comparison_figure(summary["comparison"])
    figures |= study_figures(summary["rows"], experiment["spec"]["best_over"], summary["rank_by"])
    return figures | trial_figures(studies_of(services, experiment)[0].outcomes)


def _replayed(
    services: Services,
    id: str,
    first: int,
    count: int,
    observation: int | None,
    variables: Variables,
) -> dict[str, Any]:
    run = runs.get(services.database, id)
    replaying.require_replayable(run)
    with in_replay(services, run["id"]):
        return replaying.cycles_of(
            services.database, run, first, count, observation, variables or []
        )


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
    return figures_reply({key: one for key, one in figures.items() if name in (None, key)})


@router.get("/runs/{id}/figures/{name}", response_class=Response, responses=PRINTS)
def print_run_figure(
    id: str,
    name: str,
    services: Service,
    printer: Printer,
    element: Elements = None,
    first: Cycle = None,
    last: Cycle = None,
    box: Box = None,
    chain: Chain = False,
) -> Response:
    """One figure for a journal, drawn by Matplotlib."""
    return printer(_of_run(services, id, element, first or 1, last, box, chain), name, id)


@router.get("/runs/{id}/curves", response_model=schemas.Curves)
def get_curves(
    id: str,
    services: Service,
    cursor: Annotated[int, Query(ge=0, lt=2**31, description="The `next` of the last reply.")] = 0,
    first: Cycle = None,
    last: Cycle = None,
) -> Any:
    """The error and spread that a run has added since the last reply, even while it computes."""
    run = runs.get(services.database, id)
    if cursor and (first or last):
        raise SpecError("cursor", "has no effect beside a range of cycles; remove it")
    if cursor:
        chunks = runs.output(services.database, run, cursor)
    else:
        chunks = runs.output_between(services.database, run, first or 1, last)
    drawn = growing_errors(header_of(run), chunks, first or 1, last)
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
    observation: Observation = None,
    variable: Variables = None,
) -> Response:
    """Each cycle's members, observations, increment and analysis, computed again from the seed."""
    reply = _replayed(services, id, first, count, observation, variable)
    return Response(to_json(reply), media_type="application/json")


@router.get(
    "/runs/{id}/cycles/{cycle}/{name}",
    response_class=Response,
    responses=PRINTS | documented(409, 429),
)
def print_cycle_figure(
    id: str,
    cycle: Annotated[int, Path(ge=1, le=2**53)],
    name: str,
    services: Service,
    printer: Printer,
    observation: Observation = None,
    variable: Variables = None,
) -> Response:
    """One figure of one cycle for a journal, drawn by Matplotlib."""
    reply = _replayed(services, id, cycle, 1, observation, variable)
    figures = {one["name"]: one["figure"] for one in reply["items"][0]["figures"]}
    return printer(figures, name, f"{id}-{cycle}")


@router.get("/experiments/{id}/figures", response_model=Figures)
def get_experiment_figures(id: str, services: Service) -> Response:
    """Those of a study or, if there is only one row, of its first run."""
    experiment = experiments.get(services.database, id)
    figures = _of_study(services, experiment, summary_of(services, experiment))
    if run := _example(services, experiment):
        return figures_reply(figures | overview(services.database, run), run["id"])
    return figures_reply(figures)


@router.get("/experiments/{id}/figures/{name}", response_class=Response, responses=PRINTS)
def print_experiment_figure(id: str, name: str, services: Service, printer: Printer) -> Response:
    """One figure for a journal, drawn by Matplotlib."""
    experiment = experiments.get(services.database, id)
    figures = _of_study(services, experiment, summary_of(services, experiment))
    if run := _example(services, experiment):
        figures |= _of_run(services, run["id"])
    return printer(figures, name, id)


@router.get("/experiments/{id}/report", response_class=HTMLResponse)
def get_report(id: str, services: Service) -> HTMLResponse:
    """One HTML file with the summary, the figures and the specification. It works offline."""
    experiment, brief = experiments.get(services.database, id), None
    summary = summary_of(services, experiment)
    figures = _of_study(services, experiment, summary)
    if run := _example(services, experiment):
        figures |= _of_run(services, run["id"])
        if forecast := runs.any_forecast(services.database, run):
            brief = forecast.brief().of_run(runs.which(services.database, run))
    tables = summary["rows"], summary["comparison"]
    page = report(experiment["spec"], *tables, figures, brief, experiment["label"])
    return HTMLResponse(page, headers=attachment(f"{id}.html"))
