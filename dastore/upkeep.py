"""Expired leases, live workers, counts for monitoring, and pruning."""

import logging
from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa

from dastore.database import Database
from dastore.pruning import Pruned as Pruned
from dastore.pruning import prune as prune
from dastore.runs import run_id
from dastore.tables import (
    ACTIVE,
    STATUSES,
    UNFINISHED,
    experiments,
    has_passed,
    launches,
    now,
    owners,
    runs,
    workers,
)
from dastore.transitions import lock, move
from dastore.turns import HOLDERS

MAX_ATTEMPTS = 3
PRESENCE_SECONDS = 3.0
POOL = "DALAB_POOL"  # the variable that holds what the names of one pool's workers end with
_GAVE_UP = (
    f"its worker died or froze {MAX_ATTEMPTS} times, most likely for lack of memory; "
    "make the run smaller, or retry it"
)
_E, _R = experiments.c, runs.c
log = logging.getLogger(__name__)


def expire_leases(database: Database) -> None:
    with database.read() as connection:
        late = has_passed(connection, _R.lease_until)
        serials = connection.scalars(
            sa.select(_R.experiment).filter_by(status="running").where(late)
        ).all()
    for serial in set(serials):
        with database.write() as connection:
            if (row := lock(connection, serial)) is None:
                continue
            last = _R.crashes + 1 >= MAX_ATTEMPTS
            failed = move(connection, serial, "running", "failed", late, last, error=_GAVE_UP)
            queued = move(
                connection, serial, "running", "queued", late, ~last, crashes=_R.crashes + 1
            )
        for fate, moved in (("failed", failed), ("queued again", queued)):
            for run in moved:
                log.warning(
                    "lease expired, %s: experiment=%s run=%s",
                    fate,
                    row.id,
                    run_id(row.id, run.number),
                )


def report_presence(database: Database, worker: str, programs: Collection[str] = ()) -> None:
    with database.write() as connection:
        database.upsert(
            connection, workers, name=worker, seen_at=now(), programs=" ".join(programs)
        )


def forget_absent_workers(database: Database) -> None:
    with database.write() as connection:
        connection.execute(workers.delete().where(workers.c.seen_at < now() - 600))


IS_LIVE = workers.c.seen_at > now() - 3 * PRESENCE_SECONDS
_LIVE = sa.select(sa.func.count()).where(IS_LIVE)


def live_workers(database: Database, host: str | None = None) -> int:
    query = _LIVE.where(workers.c.name.startswith(f"{host}:", autoescape=True)) if host else _LIVE
    with database.read() as connection:
        return connection.scalar(query) or 0


def idle_workers(database: Database, host: str) -> int:
    is_idle = workers.c.name.not_in(
        sa.select(HOLDERS.c.worker).where(HOLDERS.c.worker.is_not(None))
    )
    query = _LIVE.where(is_idle, workers.c.name.startswith(f"{host}:", autoescape=True))
    with database.read() as connection:
        return connection.scalar(query) or 0


def queued_runs(database: Database) -> int:
    with database.read() as connection:
        return (
            connection.scalar(sa.select(sa.func.sum(_E.queued)).where(_E.status.in_(ACTIVE))) or 0
        )


class Activity(NamedTuple):
    has_work: bool  # a run is queued, or the pool holds one
    last_claim: float | None  # which shows a run that came and went between two looks


def activity(database: Database, pool: str, programs: Collection[str] = ()) -> Activity:
    """A launch of one of the pool's `programs` counts whoever has it, as more will follow."""
    held = sa.select(_R.number).filter_by(status="running").where(_R.worker.endswith(pool))
    open_launch = launches.c.status.in_(UNFINISHED), launches.c.program.in_(programs)
    held_or_open = sa.union_all(held, sa.select(launches.c.run).where(*open_launch))
    with database.read() as connection:
        last = connection.scalar(sa.select(sa.func.max(owners.c.served_at)))
        is_held = connection.scalar(held_or_open.limit(1)) is not None
    return Activity(is_held or queued_runs(database) > 0, last)


def counts(database: Database) -> tuple[dict[str, int], dict[str, int]]:
    """Of experiments and of runs, by status."""
    with database.read() as connection:
        found = dict(
            connection.execute(sa.select(_E.status, sa.func.count()).group_by(_E.status)).all()
        )
        sums = connection.execute(
            sa.select(*(sa.func.sum(_E[status]) for status in STATUSES))
        ).one()
    return {s: found.get(s, 0) for s in STATUSES}, {
        s: n or 0 for s, n in zip(STATUSES, sums, strict=True)
    }
