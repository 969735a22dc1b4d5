"""Accepting an experiment. It is committed, runs and all, before anyone is told so."""

import hashlib
import secrets
from typing import NamedTuple

import sqlalchemy as sa

from dacore.errors import SpecError
from dacore.experiment.context import Context
from dacore.experiment.plan import Plan
from dacore.spec.merging import Document
from dacore.study.plan import plan
from dacore.study.stored import stored
from dastore.database import Database, to_json
from dastore.datasets import Opener
from dastore.errors import Conflict, OverQuota
from dastore.settings import Settings
from dastore.tables import ACTIVE, dataset_uses, experiments, now, owners, points, runs, specs

_E = experiments.c


class Request(NamedTuple):
    owner: str
    document: Document
    key: str | None = None  # of idempotency
    preset: str | None = None
    is_rerun: bool = False  # and so may use datasets that have been deleted since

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
    query = sa.select(sa.func.sum(_E.queued)).where(_E.owner == owner, _E.status.in_(ACTIVE))
    queued = connection.scalar(query) or 0
    if queued + more > limit:
        counts = (
            f"you have {queued:,} runs queued, and {more:,} more would pass the limit of {limit:,}"
        )
        raise OverQuota(f"{counts}; wait, or cancel some")


def _description(study: Plan) -> dict[str, str]:
    name = study.points[0].spec.name
    models = " ".join(dict.fromkeys(point.spec.model.name for point in study.points))
    methods = " ".join(dict.fromkeys(point.spec.method.name for point in study.points))
    labels = list(dict.fromkeys(point.label for point in study.points))[:50]
    text = " ".join([name, models, methods, *labels])
    return {"name": name, "models": f" {models} ", "methods": f" {methods} ", "search_text": text}


def submit(database: Database, settings: Settings, request: Request) -> str:
    """Returns the experiment's id."""
    with database.read() as connection:
        if known := _earlier(connection, request):
            return known
        check_quota(connection, request.owner, 1, settings.max_queued_runs)
    opener = Opener(database, even_deleted=request.is_rerun, settings=settings)
    study = plan(request.document, Context(settings.limits, opener.source))
    try:
        to_json(request.document)
    except ValueError:  # in a value that every case replaces, which validation never sees
        raise SpecError("", "holds NaN or infinity; use finite numbers") from None
    documents, new, description = stored(study), secrets.token_hex(6), _description(study)
    description["search_text"] = f"{description['search_text']} {request.owner} {new}".casefold()
    point_rows = [
        {
            "number": n,
            "case_number": p.case,
            "label": p.label,
            "parameters": to_json(p.parameters),
            "own": to_json(own),
        }
        for n, (p, own) in enumerate(zip(study.points, documents.own, strict=True))
    ]
    run_rows = [
        {
            "number": n,
            "point": n // len(study.repeats),
            "repeat": study.repeats[n % len(study.repeats)],
        }
        for n in range(study.runs)
    ]
    texts = {"submitted": request.document, "spec": documents.spec, "shared": documents.shared}
    texts_row = {key: to_json(text) for key, text in texts.items()}
    with database.write() as connection:
        # Locks the owner, so that their submissions meet the key and the quota one at a time.
        served = sa.select(owners.c.served_at).filter_by(name=request.owner).scalar_subquery()
        database.upsert(
            connection, owners, name=request.owner, served_at=sa.func.coalesce(served, 0.0)
        )
        if known := _earlier(connection, request):
            return known
        check_quota(connection, request.owner, study.runs, settings.max_queued_runs)
        row = experiments.insert().values(
            id=new,
            owner=request.owner,
            preset=request.preset,
            idempotency_key=request.key,
            request_hash=request.digest,
            status="queued",
            queued=study.runs,
            served_at=now(),
            created_at=now(),
            **description,
        )
        serial = connection.execute(row.returning(_E.serial)).scalar_one()
        connection.execute(specs.insert().values(experiment=serial), texts_row)
        connection.execute(points.insert().values(experiment=serial), point_rows)
        connection.execute(runs.insert().values(experiment=serial, status="queued"), run_rows)
        for dataset in opener.opened:
            connection.execute(dataset_uses.insert().values(experiment=serial, dataset=dataset))
    return new
