"""Reading runs and their output. A run's id is its experiment's id and its number there."""

import bisect
import json
import re
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from dacore.errors import quoted
from dacore.experiment.design import Design
from dacore.models import MODELS
from dacore.output.fields import Chunk
from dacore.output.forecast import Forecast, forecast_in, keeps_forecast
from dacore.output.header import Header
from dacore.output.packing import unpack
from dacore.study.stored import overlay
from dacore.summary.example import example_repeat, which_run
from dacore.summary.rows import Outcome
from dastore.database import AnyRow, Database
from dastore.errors import Conflict, NotFound
from dastore.experiments import find, label_of, shared_spec
from dastore.tables import chunks, points, runs, searches

_R, _P, _S = runs.c, points.c, searches.c
_WITH_POINT = (
    sa.select(runs, _P.label, _P.parameters, _P.own, _S.tuned, _S.point.label("searched"))
    .join_from(runs, points, (_P.experiment == _R.experiment) & (_P.number == _R.point))
    .outerjoin(searches, (_S.experiment == _R.experiment) & (_S.point == _R.point))
    .where(_R.role.is_(None))
)


def run_id(experiment: str, number: int) -> str:
    return f"{experiment}-{number}"


def _described(experiment: str, row: AnyRow) -> dict[str, Any]:
    return row._asdict() | {
        "id": run_id(experiment, row.number),
        "experiment": experiment,
        "serial": row.experiment,
        "status": row.status.replace("waiting", "queued"),
        "tuned": row.tuned and json.loads(row.tuned),
        "awaits_search": row.searched is not None and not row.tuned,
        "parameters": json.loads(row.parameters),
        "summary": row.summary and json.loads(row.summary),
        "attempts": max(row.attempt - row.waits, 1) if row.waits else row.attempt,
        "has_launches": row.waits > 0,
        "has_output": row.status == "succeeded" and row.chunks > 0,
    }


def listing(
    database: Database, experiment: str, after: int | None, limit: int, **filters: Any
) -> list[dict[str, Any]]:
    """The filters are status and point."""
    with database.read() as connection:
        query = _WITH_POINT.where(_R.experiment == find(connection, experiment).serial)
        for key, value in filters.items():
            if value is not None:
                query = query.where(_R[key].in_([value, *["waiting"] * (value == "queued")]))
        query = query.where(_R.number > (-1 if after is None else after)).order_by(_R.number)
        return [_described(experiment, row) for row in connection.execute(query.limit(limit))]


def get(database: Database, run: str) -> dict[str, Any]:
    """With `spec`, which repeats this run alone."""
    if parts := re.fullmatch("([0-9a-f]+)-([0-9]{1,9})", run):
        with database.read() as connection:
            experiment = find(connection, parts[1])
            serial = experiment.serial
            query = _WITH_POINT.where(_R.experiment == serial, _R.number == int(parts[2]))
            if row := connection.execute(query).first():
                spec = overlay(shared_spec(connection, serial), json.loads(row.own))
                return _described(parts[1], row) | {
                    "spec": spec | Design(first_repeat=row.repeat).model_dump(),
                    "experiment_label": label_of(experiment),
                }
    raise NotFound(f"there is no run {quoted(run)}; check the id in its experiment's list of runs")


def require_output(run: dict[str, Any]) -> None:
    if run["status"] != "succeeded":
        raise Conflict(f"the run is {run['status']}; only one that has succeeded has output")
    if not run["has_output"]:
        problem = "the run kept only its scores, or its output was pruned"
        raise Conflict(f"{problem}; POST /v1/runs/{run['id']}/rerun computes it again, with output")


def require_settings(run: dict[str, Any]) -> None:
    if run["awaits_search"]:
        raise Conflict("the run's settings are not tuned yet; wait, or retry its experiment")


def _chunk(database: Database, run: dict[str, Any], number: int) -> Chunk:
    query = sa.select(chunks.c.data).filter_by(
        experiment=run["serial"], run=run["number"], number=number
    )
    with database.read() as connection:
        packed = connection.scalar(query)
    if packed is None:
        raise NotFound("the output has just been deleted")
    return unpack(packed)


def output(database: Database, run: dict[str, Any], start: int = 0) -> Iterator[Chunk]:
    for number in range(start, run["chunks"]):
        yield _chunk(database, run, number)


def _has_cycles(chunk: Chunk) -> bool:
    return "cycle" in chunk and len(chunk["cycle"]) > 0


def output_between(
    database: Database, run: dict[str, Any], first: int, last: int | None
) -> Iterator[Chunk]:
    """The chunks that hold these cycles, found by bisection."""

    def may_reach(number: int) -> bool:
        chunk = _chunk(database, run, number)
        return not _has_cycles(chunk) or bool(chunk["cycle"][-1] >= first)

    start = bisect.bisect_left(range(run["chunks"]), True, key=may_reach) if first > 1 else 0
    for chunk in output(database, run, start):
        if last and _has_cycles(chunk) and chunk["cycle"][0] > last:
            return
        yield chunk


def which(database: Database, run: dict[str, Any]) -> str:
    """What tells it from the other runs of its case."""
    with database.read() as connection:
        own = _R.experiment == run["serial"], _R.point == run["point"], _R.role.is_(None)
        repeats = connection.scalar(sa.select(sa.func.count()).where(*own))
    return which_run(run["parameters"], run["repeat"], repeats or 1)


def example(
    database: Database, experiment: dict[str, Any], outcomes: list[Outcome], point: int
) -> dict[str, Any] | None:
    """The run that stands for a point: the first that has succeeded."""
    if (repeat := example_repeat(outcomes[point])) is None:
        return None
    design = experiment["spec"]
    number = point * design["repeats"] + repeat - design["first_repeat"]
    return get(database, run_id(experiment["id"], number))


def forecast_of(database: Database, run: dict[str, Any]) -> Forecast:
    require_output(run)
    return forecast_in(header_of(run), output(database, run, max(run["chunks"] - 3, 0)))


def any_forecast(database: Database, run: dict[str, Any]) -> Forecast | None:
    is_kept = run["has_output"] and keeps_forecast(run["spec"], run["summary"])
    return forecast_of(database, run) if is_kept else None


def header_of(run: dict[str, Any]) -> Header:
    return Header.of(run["spec"], run["summary"], MODELS.parse(run["spec"]["model"]).layout())
