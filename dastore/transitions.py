"""Every change of a run's status, which keeps its experiment's counts and status in step.

A transaction locks the experiment before any of its runs, so that two can never deadlock.
"""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from dastore import states
from dastore.database import AnyRow, Database
from dastore.errors import Conflict
from dastore.experiments import find
from dastore.submitting import check_quota
from dastore.tables import (
    ACTIVE,
    CHOICE,
    TRIAL,
    RunStatus,
    checkpoints,
    chunks,
    experiments,
    now,
    runs,
    searches,
)
from dastore.tokens import User

_E, _R = experiments.c, runs.c
_ENDED = "succeeded", "failed", "cancelled"
_LEASE = _R.number, _R.attempt, _R.point, _R.repeat, _R.role, _R.trial
_LOCK = sa.select(experiments).where(_E.serial == sa.bindparam("serial")).with_for_update()


def lock(connection: sa.Connection, serial: int) -> AnyRow | None:
    return connection.execute(_LOCK, {"serial": serial}).first()


def move(
    connection: sa.Connection,
    serial: int,
    old: RunStatus,
    new: RunStatus,
    *where: Any,
    **values: Any,
) -> Sequence[AnyRow]:
    """One conditional UPDATE. Returns the runs that it changed."""
    chosen = _R.experiment == serial, _R.status == old, *where
    if new in ("failed", "cancelled"):
        for table in (chunks, checkpoints):
            doomed = table.c.run.in_(sa.select(_R.number).where(*chosen))
            connection.execute(table.delete().where(table.c.experiment == serial, doomed))
        values |= {"chunks": 0, "progress": 0.0}
    update = runs.update().where(*chosen).values(activity=None)
    update = update.values(status=new, finished_at=now() if new in _ENDED else None, **values)
    moved = connection.execute(update.returning(*_LEASE)).all()
    if moved:
        _recount(connection, serial, old, new, [run.role for run in moved])
    if new in ("succeeded", "failed"):
        for point in {run.point for run in moved if run.role == TRIAL}:
            _release_choice(connection, serial, point)
    if new == "failed" and (stranded := [run.point for run in moved if run.role == CHOICE]):
        scored = _R.point.in_(stranded), _R.role.is_(None)
        move(connection, serial, "waiting", "failed", *scored, error=values.get("error"))
    return moved


def _release_choice(connection: sa.Connection, serial: int, point: int) -> None:
    """Once all trials of its batch have ended."""
    batch = sa.select(searches.c.first_run, searches.c.last_run)
    first, last = connection.execute(batch.filter_by(experiment=serial, point=point)).one()
    unfinished = _R.status.in_((*ACTIVE, "cancelled")), _R.number.between(first, last - 1)
    query = sa.select(_R.number).where(_R.experiment == serial, *unfinished)
    if connection.scalar(query.limit(1)) is None:
        move(connection, serial, "waiting", "queued", _R.number == last)


def _recount(
    connection: sa.Connection, serial: int, old: RunStatus, new: RunStatus, roles: list[str | None]
) -> None:
    own = experiments.update().where(_E.serial == serial)
    changes: dict[str, Any] = {
        status: _E[status] + sign * (len(roles) if status in ACTIVE else roles.count(None))
        for status, sign in ((old, -1), (new, 1))
        if status != "waiting"
    }
    if old in _ENDED or new in _ENDED:
        changes["revision"] = _E.revision + 1
    if new in ("succeeded", "failed"):
        changes["trial_runs_ended"] = _E.trial_runs_ended + roles.count(TRIAL)
    if new == "running":
        changes["started_at"] = sa.func.coalesce(_E.started_at, now())
    row = connection.execute(own.values(changes).returning(experiments)).one()
    if row.succeeded + row.failed + row.cancelled < row.total:
        status = "queued" if row.started_at is None else "running"
    else:
        status = "cancelled" if row.cancelled else "failed" if row.failed else "succeeded"
    if status != row.status:
        connection.execute(
            own.values(status=status, finished_at=None if status in ACTIVE else now())
        )


def _lock_own(connection: sa.Connection, experiment: str, user: User) -> AnyRow:
    row = find(connection, experiment, locked=True)
    user.require_owner(row.owner)
    return row


def cancel(database: Database, experiment: str, user: User) -> None:
    """Runs that have ended keep their results."""
    with database.write() as connection:
        serial = _lock_own(connection, experiment, user).serial
        move(connection, serial, "queued", "cancelled")
        move(connection, serial, "running", "cancelled")
        move(connection, serial, "waiting", "cancelled", _R.role.is_(None))


def retry(database: Database, experiment: str, user: User, max_queued: int) -> None:
    """Queue again the runs that failed or were cancelled."""
    with database.write() as connection:
        row = _lock_own(connection, experiment, user)
        if not row.failed and not row.cancelled:
            raise Conflict("no run has failed or been cancelled, so there is nothing to retry")
        more = row.failed + row.cancelled + row.trial_runs - row.trial_runs_ended
        check_quota(connection, row.owner, more, max_queued)
        untuned = sa.select(searches.c.point).filter_by(experiment=row.serial, tuned=None)
        waits = _R.role.is_(None), _R.point.in_(untuned)
        move(connection, row.serial, "failed", "waiting", *waits, error=None)
        move(connection, row.serial, "cancelled", "waiting", *waits)
        no_trial = _R.role.is_distinct_from(TRIAL)  # a trial's failure is its result
        move(connection, row.serial, "failed", "queued", no_trial, crashes=0, error=None)
        move(connection, row.serial, "cancelled", "queued", crashes=0)


def delete(database: Database, experiment: str, user: User) -> None:
    with database.write() as connection:
        serial = _lock_own(connection, experiment, user).serial
        used = states.used_by(connection, serial)
        connection.execute(experiments.delete().where(_E.serial == serial))
        states.drop_unused(connection, used)
