"""Every change of a run's status, which keeps its experiment's counts and status in step.

A transaction locks the experiment before any of its runs, so that two can never deadlock.
"""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from dastore import datasets, removal, restarts
from dastore.database import AnyRow, Database
from dastore.errors import Conflict
from dastore.experiments import find
from dastore.removal import lock as lock
from dastore.returning import rows_met, updated_row
from dastore.submitting import check_quota
from dastore.tables import (
    ACTIVE,
    CHOICE,
    DELETED,
    STATUSES,
    TRIAL,
    UNFINISHED,
    RunStatus,
    checkpoints,
    dataset_uses,
    experiments,
    launches,
    now,
    restart_files,
    runs,
    searches,
    waypoints,
)
from dastore.tokens import User

_E, _R, _L = experiments.c, runs.c, launches.c
# Launches are too dear to repeat, so a retry goes on from the checkpoint.
_GOES_ON = _R.waits > 0
_ENDED = "succeeded", "failed", "cancelled"
_SWEEP_SECONDS = 0.5  # that a request spends on removing rows. The reconciler does the rest.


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
        with_output = sa.select(_R.number).where(*chosen, ~_GOES_ON, _R.chunks > 0)
        if connection.scalar(with_output.limit(1)) is not None:
            removal.mark(connection, serial)
        for table in (checkpoints, waypoints):
            doomed = table.c.run.in_(sa.select(_R.number).where(*chosen, ~_GOES_ON))
            connection.execute(table.delete().where(table.c.experiment == serial, doomed))
        values |= {name: sa.case((_GOES_ON, _R[name]), else_=0) for name in ("chunks", "progress")}
        values |= {"launched_at": None, "due_at": None}
    update = runs.update().where(*chosen).values(activity=None)
    update = update.values(status=new, finished_at=now() if new in _ENDED else None, **values)
    moved = rows_met(connection, update, _R.number, _R.point, _R.role)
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
    row = updated_row(connection, own.values(changes), experiments)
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
    removal.sweep(database, _SWEEP_SECONDS, serial)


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


def _hide(connection: sa.Connection, serial: int) -> list[str]:
    """Returns the datasets that it used."""
    move(connection, serial, "running", "cancelled")
    connection.execute(launches.delete().where(_L.experiment == serial, _L.status.in_(UNFINISHED)))
    gone = {"status": DELETED, "has_leftovers": True, "idempotency_key": None, "continues": None}
    own = experiments.update().filter_by(serial=serial)
    connection.execute(own.values(**gone, **dict.fromkeys(STATUSES, 0)))
    used = connection.scalars(sa.select(dataset_uses.c.dataset).filter_by(experiment=serial)).all()
    connection.execute(dataset_uses.delete().filter_by(experiment=serial))
    return list(used)


def delete(database: Database, experiment: str, user: User) -> None:
    delete_all(database, [experiment], user)


def delete_all(database: Database, ids: Sequence[str], user: User) -> None:
    """All of them, or none. A deleted dataset goes with the last experiment that uses it."""
    with database.write() as connection:
        serials = [_lock_own(connection, experiment, user).serial for experiment in sorted(ids)]
        used = {dataset for serial in serials for dataset in _hide(connection, serial)}
    removal.sweep(database, _SWEEP_SECONDS, serials[0] if len(serials) == 1 else None)
    for dataset in used:
        datasets.erase_if_unused(database, dataset)
