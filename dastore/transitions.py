"""Every change of a run's status, which keeps its experiment's counts and status in step.

A transaction locks the experiment before any of its runs, so that two can never deadlock.
"""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from dastore.database import AnyRow, Database
from dastore.errors import Conflict
from dastore.experiments import find
from dastore.submitting import check_quota
from dastore.tables import ACTIVE, Status, checkpoints, chunks, experiments, now, runs
from dastore.tokens import User

_E, _R = experiments.c, runs.c
_LOCK = sa.select(experiments).where(_E.serial == sa.bindparam("serial")).with_for_update()


def lock(connection: sa.Connection, serial: int) -> AnyRow | None:
    return connection.execute(_LOCK, {"serial": serial}).first()


def move(
    connection: sa.Connection, serial: int, old: Status, new: Status, *where: Any, **values: Any
) -> Sequence[AnyRow]:
    """One conditional UPDATE. Returns the runs that it changed."""
    chosen = _R.experiment == serial, _R.status == old, *where
    if new in ("failed", "cancelled"):
        for table in (chunks, checkpoints):
            doomed = table.c.run.in_(sa.select(_R.number).where(*chosen))
            connection.execute(table.delete().where(table.c.experiment == serial, doomed))
        values |= {"chunks": 0, "progress": 0.0}
    update = runs.update().where(*chosen)
    update = update.values(status=new, finished_at=None if new in ACTIVE else now(), **values)
    moved = connection.execute(update.returning(_R.number, _R.attempt, _R.point, _R.repeat)).all()
    if moved:
        _recount(connection, serial, old, new, len(moved))
    return moved


def _recount(connection: sa.Connection, serial: int, old: Status, new: Status, count: int) -> None:
    own = experiments.update().where(_E.serial == serial)
    changes: dict[str, Any] = {old: _E[old] - count, new: _E[new] + count}
    if old not in ACTIVE or new not in ACTIVE:
        changes["revision"] = _E.revision + 1
    if new == "running":
        changes["started_at"] = sa.func.coalesce(_E.started_at, now())
    row = connection.execute(own.values(changes).returning(experiments)).one()
    if row.queued or row.running:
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


def retry(database: Database, experiment: str, user: User, max_queued: int) -> None:
    """Queue again the runs that failed or were cancelled."""
    with database.write() as connection:
        row = _lock_own(connection, experiment, user)
        if not row.failed and not row.cancelled:
            raise Conflict("no run has failed or been cancelled, so there is nothing to retry")
        check_quota(connection, row.owner, row.failed + row.cancelled, max_queued)
        move(connection, row.serial, "failed", "queued", crashes=0, error=None)
        move(connection, row.serial, "cancelled", "queued", crashes=0)


def delete(database: Database, experiment: str, user: User) -> None:
    with database.write() as connection:
        serial = _lock_own(connection, experiment, user).serial
        connection.execute(experiments.delete().where(_E.serial == serial))
