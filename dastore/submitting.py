"""Accepting an experiment. It is committed, runs and all, before anyone is told so."""

import hashlib
import itertools
import secrets
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import sqlalchemy as sa

from dacore.errors import SpecError
from dacore.experiment.context import Context
from dacore.spec.merging import Document
from dacore.study.stored import Outline
from dastore import states
from dastore.database import Database, to_json
from dastore.datasets import Opener, note_uses
from dastore.disk import USUAL_WRITE
from dastore.errors import Conflict, OverQuota
from dastore.settings import Settings
from dastore.tables import (
    ACTIVE,
    CHOICE,
    experiments,
    now,
    owners,
    points,
    runs,
    searches,
    specs,
)

_E = experiments.c
_ROWS_AT_A_TIME = 2000
Row = dict[str, Any]


class Request(NamedTuple):
    owner: str
    document: Document
    key: str | None = None  # of idempotency
    preset: str | None = None
    is_rerun: bool = False  # and so may use datasets that have been deleted since
    based_on: str | None = None  # an experiment, whose datasets it may use in any case

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr(self.document).encode()).hexdigest()


def _earlier(connection: sa.Connection, request: Request) -> str | None:
    if request.key is None:
        return None
    query = sa.select(_E.id, _E.request_hash).filter_by(
        owner=request.owner, idempotency_key=request.key
    )
    row = connection.execute(query).first()
    if row and row.request_hash != request.digest:
        raise Conflict("this Idempotency-Key came with another specification; use a new key")
    return row.id if row else None


def check_quota(connection: sa.Connection, owner: str, more: int, limit: int) -> None:
    begun = _E.running + _E.succeeded + _E.failed + _E.cancelled + _E.trial_runs_ended
    query = sa.select(sa.func.sum(_E.total + _E.trial_runs - begun))
    query = query.where(_E.owner == owner, _E.status.in_(ACTIVE))
    queued = connection.scalar(query) or 0
    if queued + more > limit:
        counts = (
            f"you have {queued:,} runs queued, and {more:,} more would pass the limit of {limit:,}"
        )
        raise OverQuota(f"{counts}; wait, or cancel some")


def _description(study: Outline) -> dict[str, str]:
    name, models, methods = study.name, " ".join(study.models), " ".join(study.methods)
    labels = list(dict.fromkeys(entry.label for entry in study.entries))[:50]
    text = " ".join([name, models, methods, *labels])
    return {"name": name, "models": f" {models} ", "methods": f" {methods} ", "search_text": text}


def _point_rows(study: Outline) -> Iterator[Row]:
    for number, (entry, own) in enumerate(zip(study.entries, study.documents.own, strict=True)):
        texts = {"label": entry.label, "parameters": to_json(entry.parameters), "own": to_json(own)}
        yield {"number": number, "case_number": entry.case, **texts}


def _search_rows(study: Outline) -> Iterator[Row]:
    """Each search has numbers enough for its trials and its choices, after the scored runs'."""
    first = study.runs
    for point, search in enumerate(entry.search for entry in study.entries):
        if search:
            texts = {"search": to_json(search._asdict()), "trials": "[]", "asked": "[]"}
            yield {"point": point, "first_run": first, "last_run": first, **texts}
            first += search.most_runs + search.trials + search.retrials + 1


def _run_rows(study: Outline, search_rows: list[Row]) -> Iterator[Row]:
    for number in range(study.runs):
        point, repeat = divmod(number, study.design.repeats)
        status = "waiting" if study.entries[point].search else "queued"
        own = {"point": point, "repeat": study.design.first_repeat + repeat}
        yield {"number": number, "status": status, "role": None, **own}
    for row in search_rows:
        own = {"point": row["point"], "repeat": 0}
        yield {"number": row["last_run"], "status": "queued", "role": CHOICE, **own}


def _insert(connection: sa.Connection, table: sa.Table, serial: int, rows: Iterable[Row]) -> None:
    remaining = iter(rows)
    while some := list(itertools.islice(remaining, _ROWS_AT_A_TIME)):
        connection.execute(table.insert().values(experiment=serial), some)


def earlier(database: Database, request: Request) -> str | None:
    """The id of the experiment that has come with this request's key."""
    with database.read() as connection:
        return _earlier(connection, request)


def submit(database: Database, settings: Settings, request: Request) -> str:
    """Returns the experiment's id."""
    with database.read() as connection:
        if known := _earlier(connection, request):
            return known
        check_quota(connection, request.owner, 1, settings.max_queued_runs)
        database.require_room(connection, USUAL_WRITE)
    opener = Opener(
        database, even_deleted=request.is_rerun, settings=settings, based_on=request.based_on
    )
    study = Outline(request.document, Context(settings.limits, opener.source))
    try:
        to_json(request.document)
    except ValueError:  # in a value that every case replaces, which validation never sees
        raise SpecError("", "holds NaN or infinity; use finite numbers") from None
    documents, new, description = study.documents, secrets.token_hex(6), _description(study)
    description["search_text"] = f"{description['search_text']} {request.owner} {new}".casefold()
    point_rows, search_rows = list(_point_rows(study)), list(_search_rows(study))
    untuned_runs = study.runs - len(search_rows) * study.design.repeats
    texts = {"submitted": request.document, "spec": documents.spec, "shared": documents.shared}
    texts_row = {key: to_json(text) for key, text in texts.items()}
    # A rerun repeats a part of a chain, and must not take its place there.
    is_continued = len(opener.states) == 1 and not request.is_rerun
    continues = next(iter(opener.states)) if is_continued else None
    with database.write() as connection:
        # Locks the owner, so that their submissions meet the key and the quota one at a time.
        served = sa.select(owners.c.served_at).filter_by(name=request.owner).scalar_subquery()
        database.upsert(
            connection, owners, name=request.owner, served_at=sa.func.coalesce(served, 0.0)
        )
        if known := _earlier(connection, request):
            return known
        check_quota(
            connection, request.owner, study.runs + study.trial_runs, settings.max_queued_runs
        )
        rows = len(point_rows) * (200 + len(point_rows[0]["own"])) + 100 * study.runs
        database.require_room(
            connection, max(rows + sum(map(len, texts_row.values())), USUAL_WRITE)
        )
        row = experiments.insert().values(
            id=new,
            owner=request.owner,
            preset=request.preset,
            idempotency_key=request.key,
            request_hash=request.digest,
            status="queued",
            queued=untuned_runs + len(search_rows),  # each search begins with a choice
            total=study.runs,
            trial_runs=study.trial_runs,
            continues=continues,
            served_at=now(),
            created_at=now(),
            **description,
        )
        serial = connection.execute(row).inserted_primary_key[0]  # type: ignore[index]
        connection.execute(specs.insert().values(experiment=serial), texts_row)
        _insert(connection, points, serial, point_rows)
        _insert(connection, searches, serial, search_rows)
        _insert(connection, runs, serial, _run_rows(study, search_rows))
        note_uses(connection, serial, opener.opened)
        states.note_uses(connection, serial, opener.states)
    return new
