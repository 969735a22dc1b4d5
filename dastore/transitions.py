"""Every change of a run's status, which keeps its experiment's counts and status in step.

A transaction locks the experiment before any of its runs, so that two can never deadlock.
"""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from dastore import restarts, states
from dastore.database import AnyRow, Database
from dastore.errors import Conflict
from dastore.experiments import find
from dastore.submitting import check_quota
from dastore.tables import (
    ACTIVE,
    CHOICE,
    TRIAL,
    UNFINISHED,
    RunStatus,
    checkpoints,
    chunks,
    experiments,
    launches,
    now,
    restart_files,
    runs,
    searches,
)
from dastore.tokens import User

_E, _R, _L = experiments.c, runs.c, launches.c
# Launches are too dear to repeat, so a retry goes on from the checkpoint.
_GOES_ON = _R.waits > 0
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
            doomed = table.c.run.in_(sa.select(_R.number).where(*chosen, ~_GOES_ON))
            connection.execute(table.delete().where(table.c.experiment == serial, doomed))
        values |= {name: sa.case((_GOES_ON, _R[name]), else_=0) for name in ("chunks", "progress")}
        values |= {"launched_at": None, "due_at": None}
    update = runs.update().where(*chosen).values(activity=None)
    update = update.values(status=new, finished_at=now() if new in _ENDED else None, **values)
    moved = connection.execute(update.returning(*_LEASE)).all()
    if moved:
        row = _recount(connection, serial, old, new, [run.role for run in moved])
        if row.has_launches and new in _ENDED:
            _clear_launches(connection, serial, moved, new)
    if new in ("succeeded", "failed"):
        for point in {run.point for run in moved if run.role == TRIAL}:
            _release_choice(connection, serial, point)
    if new == "failed" and (stranded := [run.point for run in moved if run.role == CHOICE]):
        scored = _R.point.in_(stranded), _R.role.is_(None)
        move(connection, serial, "waiting", "failed", *scored, error=values.get("error"))
    return moved


def _clear_launches(
    connection: sa.Connection, serial: int, ended: Sequence[AnyRow], status: RunStatus
) -> None:
    """Stop those that have not ended. A retry needs the others, and people the last ones."""
    own, files = _L.experiment == serial, restart_files.c.experiment == serial
    for run in () if status == "cancelled" else ended:  # which ends the whole experiment
        of_run = own, _L.run == run.number, ~_L.is_shared
        connection.execute(launches.delete().where(*of_run, _L.status.in_(UNFINISHED)))
        if status == "succeeded" or run.role:  # a trial's failure is its result
            latest = sa.select(_R.awaits).filter_by(experiment=serial, number=run.number)
            is_earlier = _L.request != latest.scalar_subquery()
            connection.execute(launches.delete().where(*of_run, _L.status == "done", is_earlier))
            connection.execute(launches.update().where(*of_run).values(state=None))
            restarts.drop(connection, files, restart_files.c.run == run.number)
            connection.execute(checkpoints.delete().filter_by(experiment=serial, run=run.number))
    overall = connection.scalar(sa.select(_E.status).filter_by(serial=serial))
    if overall not in ACTIVE:
        connection.execute(launches.delete().where(own, _L.status.in_(UNFINISHED)))
    if overall == "succeeded":
        connection.execute(launches.delete().where(own, _L.is_shared))
        restarts.drop(connection, files)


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
) -> AnyRow:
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
    return row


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
        fatal = sa.select(_R.awaits).filter_by(experiment=row.serial, status="failed")
        failures = launches.delete().filter_by(experiment=row.serial, status="failed")
        connection.execute(failures.where(_L.request.in_(fatal)))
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
        restarts.drop(connection, restart_files.c.experiment.is_(None))
