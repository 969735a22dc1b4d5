"""Figures as Plotly's JSON, and the report that holds them all."""

import json
from textwrap import shorten
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from daapi import schemas
from daapi.routers.experiments import attachment, summary_of
from daapi.routers.runs import header_of
from daapi.services import Service, Services
from dacore.errors import SpecError
from dacore.figures import comparison_figure, run_figures, study_figures, trial_figures
from dacore.results.report import report
from dastore import experiments, runs

router = APIRouter(tags=["figures"])
Figures = schemas.Items[schemas.Figure]
Cycle = Annotated[int | None, Query(ge=1, le=2**53, description="Show only a range of cycles.")]


def _reply(figures: dict[str, Any]) -> Response:
    items = (
        f'{{"name":{json.dumps(name)},"figure":{drawn.to_json()}}}'
        for name, drawn in figures.items()
    )
    return Response(f'{{"items":[{",".join(items)}]}}', media_type="application/json")


def _of_run(services: Services, id: str, *choices: Any) -> dict[str, Any]:
    run = runs.get(services.database, id)
    if run["status"] != "succeeded":
        return {}
    return run_figures(header_of(run), runs.output(services.database, run), *choices)


def _of_experiment(
    services: Services, experiment: dict[str, Any], summary: dict[str, Any]
) -> dict[str, Any]:
    figures = comparison_figure(summary["comparison"])
    figures |= study_figures(summary["rows"], experiment["spec"]["best_over"], summary["rank_by"])
    figures |= trial_figures(experiments.study(services.database, experiment).outcomes)
    if len(summary["rows"]) == 1:
        figures |= _of_run(services, runs.run_id(experiment["id"], 0))
    return figures


@router.get("/runs/{id}/figures", response_model=Figures)
def get_run_figures(
    id: str,
    services: Service,
    element: Annotated[
        list[int] | None, Query(description="State indices to follow in time.")
    ] = None,
    first: Cycle = None,
    last: Cycle = None,
) -> Response:
    """Long series are thinned to each stretch's lowest and highest value."""
    return _reply(_of_run(services, id, element, first or 1, last))


@router.get("/experiments/{id}/figures", response_model=Figures)
def get_experiment_figures(id: str, services: Service) -> Response:
    """Those of a study or, if there is only one row, of its first run."""
    experiment = experiments.get(services.database, id)
    return _reply(_of_experiment(services, experiment, summary_of(services, experiment)))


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
    rows, best_over = [], []
    for id in experiment:
        found = experiments.get(services.database, id)
        best_over += found["spec"]["best_over"]
        for row in experiments.study(services.database, found).rows:
            rows.append(
                row
                | {
                    "label": f"{shorten(found['name'], 40) or id}: {row['label']}",
                    "case": (id, row["case"]),
                }
            )
    return _reply(study_figures(rows, best_over, "rmse_analysis"))
