"""Single runs and their output."""

import tempfile
from collections.abc import Callable, Iterator
from typing import IO, Any

from fastapi import APIRouter
from fastapi.responses import StreamingResponse

from daapi import schemas
from daapi.problems import documented
from daapi.requests import CHANGES_BODY, Changes
from daapi.routers.experiments import ACCEPTS, Submit, attachment
from daapi.services import Service
from dacore.experiment.sections import ALL_FIELDS
from dacore.output.formats import FORMATS, FormatName
from dacore.output.writing import write
from dacore.spec.continuing import continued
from dacore.spec.merging import varied
from dacore.summary.rows import row_of_run
from dastore import chains, launch_reports, runs, states
from dastore.runs import header_of

router = APIRouter(prefix="/runs", tags=["runs"])
_FILES: dict[int | str, Any] = {
    200: {"content": {kind.media_type: {} for kind in FORMATS.values()}}
}
_CSV: dict[int | str, Any] = {200: {"content": {"text/csv": {}}}}


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while piece := file.read(2**18):
            yield piece


def _download(fill: Callable[[IO[bytes]], None], stem: str, kind: FormatName) -> StreamingResponse:
    file = tempfile.TemporaryFile()  # noqa: SIM115, as the response closes it
    fill(file)
    suffix, media_type = FORMATS[kind]
    headers = attachment(stem + suffix) | {"Content-Length": str(file.seek(0, 2))}
    return StreamingResponse(_pieces(file), headers=headers, media_type=media_type)


@router.get("/{id}", response_model=schemas.Run)
def get_run(id: str, services: Service) -> Any:
    run = runs.get(services.database, id)
    advice = row_of_run(run["spec"], run["summary"])["advice"] if run["summary"] else []
    return run | {"advice": advice}


@router.get("/{id}/output", response_class=StreamingResponse, responses=_FILES | documented(409))
def download_output(id: str, services: Service, format: FormatName = "netcdf") -> StreamingResponse:
    """The run's arrays. CSV has a row per cycle, and so no trajectory or forecast.

    NetCDF also holds the state that `resume` goes on from.
    """
    run = runs.get(services.database, id)
    runs.require_output(run)
    has_state = run["has_state"] and format == "netcdf"
    state = states.load(services.database, run["id"]) if has_state else None
    header, chunks = header_of(run), runs.output(services.database, run)
    return _download(lambda file: write(format, header, chunks, file, state), run["id"], format)


@router.get("/{id}/forecast", response_class=StreamingResponse, responses=_CSV | documented(409))
def download_forecast(id: str, services: Service) -> StreamingResponse:
    """CSV with a row for each time and variable: its median, and its 95% range."""
    run = runs.get(services.database, id)
    forecast = runs.forecast_of(services.database, run)
    return _download(forecast.write_csv, f"{run['id']}-forecast", "csv")


@router.get("/{id}/forecast/brief", response_model=schemas.TextTable, responses=documented(409))
def get_brief_forecast(id: str, services: Service) -> Any:
    """As much of that table as a person would read."""
    return runs.forecast_of(services.database, runs.get(services.database, id)).brief()._asdict()


@router.get("/{id}/launches", response_model=schemas.Launches)
def get_launches(id: str, services: Service) -> Any:
    """Of a run with a program: each member of its latest forecast, and the time left."""
    return launch_reports.report(services.database, runs.get(services.database, id))


@router.post("/{id}/rerun", **ACCEPTS)
def rerun(id: str, services: Service, submit: Submit) -> Any:
    """A new experiment that repeats this run exactly, and keeps all its output."""
    run = runs.get(services.database, id)
    runs.require_settings(run)
    name = f"Run {run['id']} again: {run['label']}"[:200]
    output = run["spec"]["output"] | {"fields": ALL_FIELDS, "state": True}
    return submit(run["spec"] | {"name": name, "output": output}, is_rerun=True)


@router.post("/{id}/vary", openapi_extra=CHANGES_BODY, **ACCEPTS)
def vary_run(id: str, change: Changes, services: Service, submit: Submit) -> Any:
    """A new experiment: this run with other values at some dotted paths, as a hint proposes."""
    run = runs.get(services.database, id)
    runs.require_settings(run)
    name = f"Run {run['id']} with other {', '.join(change)}" if change else run["spec"]["name"]
    output = run["spec"]["output"] | {"fields": ALL_FIELDS, "state": True}
    document = varied(run["spec"] | {"name": name[:200], "output": output}, change)
    return submit(document, based_on=run["experiment"])


@router.post("/{id}/continue", openapi_extra=CHANGES_BODY, **ACCEPTS)
def continue_run(id: str, changes: Changes, services: Service, submit: Submit) -> Any:
    """A new experiment that goes on from where this run ended. Send the keys that change."""
    run = runs.get(services.database, id)
    states.require(run)
    return submit(continued(run["spec"], changes, {"run": run["id"]}), based_on=run["experiment"])


@router.get("/{id}/chain", response_model=schemas.Items[schemas.ChainRun])
def get_chain(id: str, services: Service) -> Any:
    """The runs that this one continues, then itself, and then those that continue it.

    Where a run was continued more than once, the chain follows its owner's newest.
    """
    return {"items": chains.chain(services.database, runs.get(services.database, id))}
