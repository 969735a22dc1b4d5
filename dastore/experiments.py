"""Reading experiments and their summaries."""

import json
import re
import threading
import time
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from dacore.errors import quoted
from dacore.experiment.search import Search, Searched, Trial
from dacore.machine import collector_paused
from dacore.spec.merging import Document
from dacore.study.stored import overlay
from dacore.summary.rows import Outcome, Row, summarise
from dastore.database import AnyRow, Database
from dastore.errors import NotFound
from dastore.tables import ACTIVE, DELETED, STATUSES, experiments, points, runs, searches, specs

_MOST_KEPT, _MOST_RUNS_KEPT = 4, 20_000  # of studies in memory, unless there is only one
_E, _R = experiments.c, runs.c
_BY_ID = sa.select(experiments).where(_E.id == sa.bindparam("id"), _E.status != DELETED)
_SPECS = sa.select(specs.c.spec, specs.c.submitted).where(
    specs.c.experiment == sa.bindparam("serial")
)
_RUNNING = (
    sa.select(_R.experiment, sa.func.sum(_R.progress), sa.func.count() - sa.func.count(_R.role))
    .add_columns(sa.func.min(_R.activity))
    .where(_R.status == "running")
    .group_by(_R.experiment)
)


def find(connection: sa.Connection, experiment: str, *, locked: bool = False) -> AnyRow:
    query = _BY_ID.with_for_update() if locked else _BY_ID
    if row := connection.execute(query, {"id": experiment}).first():
        return row
    raise NotFound(f"there is no experiment {quoted(experiment)}; it may have been deleted")


def label_of(row: AnyRow) -> str:
    """Its number comes first, so that no two are alike, however they are shortened."""
    usual = " on ".join(", ".join(names.split()) for names in (row.methods, row.models))
    return f"#{row.serial} {row.name or usual}"


def _described(connection: sa.Connection, rows: Sequence[AnyRow]) -> list[dict[str, Any]]:
    busy = any(row.running for row in rows)
    running = {serial: rest for serial, *rest in connection.execute(_RUNNING)} if busy else {}
    described = []
    for stored in rows:
        row = stored._asdict()
        row["label"] = label_of(stored)
        partly, scored, row["activity"] = running.get(row["serial"], (0.0, 0, None))
        counts: dict[str, Any] = {key: row[key] for key in ("total", *STATUSES)}
        if row["trial_runs"]:  # of which users see only the scored runs
            ended = row["succeeded"] + row["failed"] + row["cancelled"]
            counts["running"] = min(scored, row["total"] - ended)
            counts["queued"] = row["total"] - ended - counts["running"]
            row["trial_counts"] = {"total": row["trial_runs"], "ended": row["trial_runs_ended"]}
        done = row["succeeded"] + row["failed"] + row["trial_runs_ended"] + partly
        row |= {"models": row["models"].split(), "methods": row["methods"].split(), "runs": counts}
        row["progress"] = min(done / (row["total"] + row["trial_runs"]), 1.0)
        described.append(row)
    return described


def get(database: Database, experiment: str) -> dict[str, Any]:
    with database.read() as connection:
        row = find(connection, experiment)
        texts = connection.execute(_SPECS, {"serial": row.serial}).first()
        if texts is None:
            find(connection, experiment)  # deleted a moment ago
        documents = (
            {key: json.loads(text) for key, text in texts._asdict().items()} if texts else {}
        )
        return _described(connection, [row])[0] | documents


def _holds(word: str) -> sa.ColumnElement[bool]:
    """Any word of its label will do, and Lorenz-63 finds lorenz63."""
    text: Any = _E.search_text + sa.case((_E.name == "", " on"), else_="")
    for mark in "-,":
        text, word = sa.func.replace(text, mark, "", type_=sa.Text), word.replace(mark, "")
    found: sa.ColumnElement[bool] = text.contains(word, autoescape=True)
    number = re.fullmatch("#([0-9]{1,9})", word)
    return found | (_E.serial == int(number[1])) if number else found


def listing(
    database: Database, before: int | None, limit: int, **filters: str | None
) -> list[dict[str, Any]]:
    """Newest first. The filters are owner, status, model, method and text."""
    query = (
        sa.select(experiments).where(_E.status != DELETED).order_by(_E.serial.desc()).limit(limit)
    )
    if before is not None:
        query = query.where(_E.serial < before)
    for key, value in filters.items():
        if value and key in ("owner", "status"):
            query = query.where(_E[key] == value)
        elif value and key in ("model", "method"):
            query = query.where(_E[f"{key}s"].contains(f" {value} ", autoescape=True))
        elif value:
            query = query.where(*map(_holds, value.casefold().split()))
    with database.read() as connection:
        return _described(connection, connection.execute(query).all())


def still_active(database: Database, ids: Collection[str]) -> set[str]:
    with database.read() as connection:
        return set(
            connection.scalars(sa.select(_E.id).where(_E.id.in_(ids), _E.status.in_(ACTIVE)))
        )


def shared_spec(connection: sa.Connection, serial: int) -> Document:
    text = connection.scalar(sa.select(specs.c.shared).where(specs.c.experiment == serial))
    if text is None:
        raise NotFound("the experiment has just been deleted")
    shared: Document = json.loads(text)
    return shared


class Study(NamedTuple):
    """Shared between requests, and so never changed."""

    outcomes: list[Outcome]
    rows: list[Row]


class _Kept(NamedTuple):
    study: Study
    revision: int
    fresh_until: float  # for which it also stands for later revisions, while its runs go on
    runs: int


_kept: dict[tuple[Database, int], _Kept] = {}  # the latest used is last
_keeping = threading.Lock()


def _make_room(runs: int) -> None:
    while _kept and (
        len(_kept) >= _MOST_KEPT or runs + sum(k.runs for k in _kept.values()) > _MOST_RUNS_KEPT
    ):
        del _kept[next(iter(_kept))]


def study(database: Database, described: dict[str, Any]) -> Study:
    """The results so far. Those that take seconds to work out may be a few times as old."""
    spec, key, started = described["spec"], (database, described["serial"]), time.monotonic()
    with _keeping:
        if kept := _kept.pop(key, None):
            is_fresh = described["status"] in ACTIVE and started < kept.fresh_until
            if is_fresh or kept.revision == described["revision"]:
                _kept[key] = kept
                return kept.study
        del kept
        _make_room(described["total"])
    groups = tuple(case.get("group") for case in spec["cases"])
    design = spec["repeats"], tuple(spec["best_over"]), spec["rank_by"], groups
    made = _study(database, described["serial"], *design)
    seconds = time.monotonic() - started
    fresh_until = started + 5 * seconds if seconds > 1 else 0
    with _keeping:
        _kept[key] = _Kept(made, described["revision"], fresh_until, described["total"])
    return made


@collector_paused()
def _study(
    database: Database,
    serial: int,
    repeats: int,
    best_over: tuple[str, ...],
    score: str,
    groups: tuple[str | None, ...],
) -> Study:
    ended = sa.select(_R.point, _R.repeat, _R.status, _R.summary).where(
        _R.status.in_(("succeeded", "failed", "cancelled")),
        _R.experiment == serial,
        _R.role.is_(None),
    )
    with database.read() as connection:
        own = connection.execute(
            sa.select(points).filter_by(experiment=serial).order_by("number")
        ).all()
        results, shared = connection.execute(ended).all(), shared_spec(connection, serial)
        searched = {
            row.point: Searched.of(
                Search.loaded(json.loads(row.search)),
                [Trial(*one) for one in json.loads(row.trials)],
                row.tuned and json.loads(row.tuned),
            )
            for row in connection.execute(sa.select(searches).filter_by(experiment=serial))
        }
    summaries: list[dict[int, Any]] = [{} for _ in own]
    others = [{"failed": 0, "cancelled": 0} for _ in own]
    for point, repeat, status, summary in results:
        if status == "succeeded":
            summaries[point][repeat] = json.loads(summary)
        else:
            others[point][status] += 1
    outcomes = []
    for point, done, counts in zip(own, summaries, others, strict=True):
        spec = overlay(shared, json.loads(point.own))
        outcomes.append(
            Outcome(
                point.case_number,
                point.label,
                json.loads(point.parameters),
                spec["method"],
                done,
                counts["failed"],
                counts["cancelled"],
                searched=searched.get(point.number),
                group=groups[point.case_number] if groups else None,
                spec=spec.copy,
                is_case=bool(groups),
            )
        )
    return Study(outcomes, summarise(outcomes, repeats, list(best_over), score))
