"""Submitting, finding and steering experiments."""

import logging
from typing import Annotated, Any, Literal

from fastapi import APIRouter, BackgroundTasks, Depends, Query, Response
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from daapi import schemas
from daapi.access import Caller
from daapi.delegating import studies_of, validating
from daapi.problems import documented
from daapi.requests import SPEC_BODY, BasedOn, Cursor, IdempotencyKey, SpecDocument, page
from daapi.services import Service, Services
from dacore.errors import SpecError
from dacore.experiment.context import Context
from dacore.presets import presets
from dacore.presets.checks import compare
from dacore.spec.merging import Document
from dacore.spec.reading import as_yaml
from dacore.study.cautions import cautions
from dacore.study.stored import Outline
from dacore.summary.pages import in_order, with_columns
from dacore.summary.rows import summary_document, to_csv, trials_of
from dacore.summary.tables import to_latex
from dastore import experiments, runs, submitting, transitions, upkeep
from dastore.database import to_json
from dastore.datasets import Opener
from dastore.tables import ACTIVE, Status

router = APIRouter(prefix="/experiments", tags=["experiments"])
log = logging.getLogger(__name__)
ACCEPTS: dict[str, Any] = {
    "status_code": 202,
    "response_model": schemas.Accepted,
    "responses": documented(409, 413, 429),
}
Filter = Annotated[str | None, Query(max_length=200)]


def _wake_workers(services: Services, experiment: dict[str, Any]) -> None:
    queued = experiment["queued"]
    tickets = queued if queued < 2 else min(queued, max(upkeep.live_workers(services.database), 1))
    services.queue.publish(tickets, experiment["id"])


class Submitter:
    """Answers 202 once the experiment is committed, and only then tells the queue."""

    def __init__(
        self,
        services: Service,
        user: Caller,
        response: Response,
        later: BackgroundTasks,
        idempotency_key: IdempotencyKey = None,
    ) -> None:
        self.services, self.user, self.response, self.later = services, user, response, later
        self.key = (idempotency_key or "").strip() or None

    def __call__(
        self,
        document: Document,
        preset: str | None = None,
        is_rerun: bool = False,
        based_on: str | None = None,
    ) -> dict[str, Any]:
        database, request = (
            self.services.database,
            submitting.Request(self.user.name, document, self.key, preset, is_rerun, based_on),
        )
        if (id := submitting.earlier(database, request)) is None:
            with validating(self.services, document, self.key, is_stored=True):
                id = submitting.submit(database, self.services.settings, request)
        experiment = experiments.get(database, id)
        log.info(
            "accepted: experiment=%s owner=%s runs=%d",
            experiment["id"],
            self.user.name,
            experiment["runs"]["total"],
        )
        self.response.headers["Location"] = self.services.link(f"experiments/{experiment['id']}")
        self.later.add_task(_wake_workers, self.services, experiment)
        return experiment | {"warnings": [] if preset else cautions(document)}


Submit = Annotated[Submitter, Depends()]


@router.post("", openapi_extra=SPEC_BODY, **ACCEPTS)
def submit_experiment(document: SpecDocument, submit: Submit, based_on: BasedOn = None) -> Any:
    """Queue an experiment, written as JSON or YAML."""
    return submit(document, based_on=based_on)


@router.post(
    "/validate",
    response_model=schemas.Validation,
    responses=documented(413),
    openapi_extra=SPEC_BODY,
)
def validate_experiment(document: SpecDocument, services: Service, based_on: BasedOn = None) -> Any:
    """Check every grid point and fill in the defaults. Nothing runs."""
    opener = Opener(
        services.database, even_deleted=False, settings=services.settings, based_on=based_on
    )
    with validating(services, document, "validation", is_stored=False):
        study = Outline(document, Context(services.settings.limits, opener.source), is_timed=True)
    sizes = {"runs": study.runs, "trial_runs": study.trial_runs, "output_bytes": study.output_bytes}
    return {
        "spec": study.documents.spec,
        **sizes,
        "seconds": study.seconds,
        "launches": study.launches.total,
        "reading": study.reading,
        "methods": study.methods_of_cases(),
        "tuned": study.tuned_in_cases(),
        "forecast_end": study.forecast_end,
        "warnings": cautions(document),
    }


@router.post(
    "/rewrite", response_model=schemas.Rewritten, responses=documented(413), openapi_extra=SPEC_BODY
)
def rewrite_specification(document: SpecDocument) -> Any:
    """The same document as both JSON and YAML, valid or not."""
    return {"document": document, "yaml": as_yaml(document)}


@router.get("", response_model=schemas.Page[schemas.ExperimentBrief])
def list_experiments(
    services: Service,
    owner: Filter = None,
    status: Status | None = None,
    model: Filter = None,
    method: Filter = None,
    text: Annotated[Filter, Query(description="Words of the name, labels, owner or id.")] = None,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
) -> Any:
    """Newest first."""
    filters = {"owner": owner, "status": status, "model": model, "method": method, "text": text}
    return page(experiments.listing(services.database, cursor, limit + 1, **filters), limit)


def _with_activity(services: Services, id: str) -> dict[str, Any]:
    experiment = experiments.get(services.database, id)
    if experiment["queued"] and not experiment["activity"] and services.database.is_full():
        experiment["activity"] = "Waiting for room, as the server's disk is full."
    return experiment


@router.get("/{id}", response_model=schemas.Experiment)
async def get_experiment(
    id: str,
    services: Service,
    wait: Annotated[float, Query(ge=0, le=300, description="Seconds to wait for it to end.")] = 0,
) -> Any:
    experiment = await run_in_threadpool(_with_activity, services, id)
    if wait and experiment["status"] in ACTIVE:
        await services.watcher.until_ended(id, wait)
        return await run_in_threadpool(_with_activity, services, id)
    return experiment


def summary_of(services: Services, experiment: dict[str, Any]) -> dict[str, Any]:
    ((outcomes, rows),) = studies_of(services, experiment)
    preset, score = (
        presets().get(experiment["preset"]) if experiment["preset"] else None,
        experiment["spec"]["rank_by"],
    )
    comparison = compare(preset.checks, rows, outcomes, score) if preset else []
    return summary_document(experiment["status"], score, rows, comparison)


def attachment(name: str) -> dict[str, str]:
    """`name` is made of ids, never of users' text."""
    return {"Content-Disposition": f'attachment; filename="dalab-{name}"'}


@router.get(
    "/{id}/summary",
    response_model=schemas.Summary,
    responses={200: {"content": {"text/csv": {}, "application/x-tex": {}}}},
)
def get_summary(
    id: str,
    services: Service,
    format: Literal["json", "csv", "latex"] = "json",
    column: Annotated[
        list[Annotated[str, Field(max_length=80)]] | None,
        Query(max_length=60, description="Only these, beside the label and the swept values."),
    ] = None,
    sort: Annotated[Filter, Query(description="A column. A minus before it reverses.")] = None,
    cursor: Cursor = None,
    limit: Annotated[int | None, Query(ge=1, le=5000, description="Default: all rows.")] = None,
) -> Response:
    """A row per case and grid point, from the runs that have ended so far."""
    if column and format == "latex":
        raise SpecError("column", "has no effect on LaTeX, whose columns are fixed; remove it")
    summary = summary_of(services, experiments.get(services.database, id))
    whole, first = summary["rows"], cursor or 0
    if first >= len(whole):
        raise SpecError("cursor", f"the summary has only {len(whole):,} rows; give a lower one")
    rows = in_order(whole, sort)[first : limit and first + limit]
    summary["rows"] = with_columns(rows, column, whole) if column else rows
    if limit:
        summary["next"] = str(first + limit) if first + limit < len(whole) else None
        summary["total_rows"] = len(whole)
        summary["diverged_runs"] = sum(row["diverged_count"] for row in whole)
    if format == "csv":
        return Response(
            to_csv(summary["rows"]), headers=attachment(f"{id}.csv"), media_type="text/csv"
        )
    if format == "latex":
        text = to_latex(summary["rows"], summary["rank_by"], summary["comparison"])
        return Response(text, headers=attachment(f"{id}.tex"), media_type="application/x-tex")
    return Response(to_json(summary), media_type="application/json")


@router.get("/{id}/trials", response_model=schemas.Items[schemas.Trial])
def list_trials(id: str, services: Service) -> Any:
    """What `tune` has tried so far, point by point."""
    ((outcomes, _),) = studies_of(services, experiments.get(services.database, id))
    return {"items": trials_of(outcomes)}


@router.get("/{id}/runs", response_model=schemas.Page[schemas.RunBrief])
def list_runs(
    id: str,
    services: Service,
    status: Status | None = None,
    point: Annotated[
        int | None, Query(ge=0, lt=2**31, description="A summary row's `point`.")
    ] = None,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Any:
    """Point by point, and within a point by repeat."""
    return page(
        runs.listing(services.database, id, cursor, limit + 1, status=status, point=point),
        limit,
        "number",
    )


@router.post("/{id}/cancel", response_model=schemas.Experiment)
def cancel_experiment(id: str, services: Service, user: Caller) -> Any:
    """Stop the runs that have not ended. The others keep their results."""
    transitions.cancel(services.database, id, user)
    log.info("cancelled: experiment=%s by=%s", id, user.name)
    return experiments.get(services.database, id)


@router.post("/{id}/retry", **ACCEPTS)
def retry_experiment(id: str, services: Service, user: Caller, later: BackgroundTasks) -> Any:
    """Queue again the runs that failed or were cancelled."""
    transitions.retry(services.database, id, user, services.settings.max_queued_runs)
    experiment = experiments.get(services.database, id)
    later.add_task(_wake_workers, services, experiment)
    return experiment


@router.delete("/{id}", status_code=204)
def delete_experiment(id: str, services: Service, user: Caller) -> None:
    """Stop it, and remove it with all its output."""
    transitions.delete(services.database, id, user)
    log.info("deleted: experiment=%s by=%s", id, user.name)
