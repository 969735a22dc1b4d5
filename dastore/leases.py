"""A worker's side: claim runs, keep them, and give back results. The attempt fences each write."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from dacore.spec.merging import Document
from dacore.study.stored import overlay
from dastore import removal, states, tables, waypoints
from dastore.database import AnyRow, Database, to_json
from dastore.disk import USUAL_WRITE
from dastore.experiments import shared_spec
from dastore.requests import Wait, begin_wait
from dastore.returning import updated_row
from dastore.searches import Choice, Pending, follow, pending
from dastore.tables import (
    CHOICE,
    checkpoints,
    chunks,
    experiments,
    now,
    points,
    runs,
)
from dastore.transitions import lock, move
from dastore.turns import FAIREST, end_turn
from dastore.turns import is_waited_for as is_waited_for

BATCH_SECONDS = 0.3
_LARGEST_BATCH = 200
_E, _R = experiments.c, runs.c


class Lease(NamedTuple):
    number: int
    attempt: int
    point: int
    repeat: int
    role: str | None = None
    trial: int | None = None


class Claim(NamedTuple):
    serial: int
    experiment: str
    leases: list[Lease]
    specs: dict[int, Document]  # by point
    searches: Mapping[int, Pending] = {}
    is_study: bool = False
    runs: int = 1  # of the experiment, that are scored


class Ending(NamedTuple):
    """With no summary, error, choice or wait, the run goes back to the queue."""

    lease: Lease
    summary: dict[str, Any] | None = None
    output: bytes | None = None  # what is not yet saved
    error: str | None = None
    choice: Choice | None = None  # what a run of that role has in place of a summary
    state: bytes | None = None  # for `resume`
    state_files: Collection[str] = ()
    wait: Wait | None = None  # for its launches
    failed_request: str | None = None  # whose failed launches a retry repeats

    @property
    def size(self) -> int:
        """About how many bytes it adds to the database."""
        arrays = self.output, self.state, self.wait and self.wait.checkpoint
        return sum(len(one) for one in arrays if one) + 2000 * bool(self.summary)


_QUEUED = (
    sa.select(_R.number, _R.attempt + 1, _R.point, _R.repeat, _R.role, _R.trial, _R.crashes)
    .where(_R.status == "queued")
    .order_by(_R.number)
)
_UNLESS_LOCKED = FAIREST.with_only_columns(experiments).with_for_update(
    of=experiments, skip_locked=True
)


def _next_leases(connection: sa.Connection, row: AnyRow) -> list[Lease]:
    size = int(BATCH_SECONDS / row.seconds_per_run) if row.seconds_per_run else 1
    size = max(min(size, _LARGEST_BATCH, row.queued // 4), 1)  # the last ones spread out
    query = _QUEUED.where(_R.experiment == row.serial).limit(size)
    waiting = connection.execute(query).all()
    # A run that may have killed its worker goes alone, so that it takes no others with it.
    chosen = waiting[:1] if waiting[0].crashes else [run for run in waiting if not run.crashes]
    return [Lease._make(run[:-1]) for run in chosen]


def claim(
    database: Database, worker: str, lease_seconds: float, avoid: Collection[int] = ()
) -> Claim | None:
    """Of the fairest experiment whose serial is not among those to `avoid`."""
    fairest, unless_locked = FAIREST, _UNLESS_LOCKED
    if avoid:
        fairest, unless_locked = (
            query.where(_E.serial.not_in(avoid)) for query in (fairest, unless_locked)
        )
    while True:
        with database.read() as connection:
            serial = connection.scalar(fairest)
            if serial is None or not database.has_room(connection, USUAL_WRITE):
                return None
        with database.write() as connection:
            # Pass over an experiment that another worker is at, unless there is no other.
            row = None if database.is_sqlite else connection.execute(unless_locked).first()
            row = row or lock(connection, serial)
            if row is None or not row.queued:
                continue
            serial, leases = row.serial, _next_leases(connection, row)
            taken = {
                "attempt": _R.attempt + 1,
                "worker": worker,
                "lease_until": now() + lease_seconds,
            }
            chosen = _R.number.in_([lease.number for lease in leases])
            move(connection, serial, "queued", "running", chosen, **taken)
            end_turn(connection, serial)
            wanted = points.c.number.in_({lease.point for lease in leases if not lease.role})
            own = connection.execute(
                sa.select(points).filter_by(experiment=serial).where(wanted)
            ).all()
            shared = shared_spec(connection, serial)
            roles = {lease.point: lease.role for lease in leases if lease.role}
            searched = {
                point: pending(connection, serial, point, has_ended=role == CHOICE)
                for point, role in roles.items()
            }
        specs = {point.number: overlay(shared, json.loads(point.own)) for point in own}
        return Claim(
            serial, row.id, leases, specs, searched, row.total + row.trial_runs > 1, row.total
        )


def _held(connection: sa.Connection, serial: int, leases: Iterable[Lease]) -> list[Lease]:
    """Those that are still this worker's. They stay so until the transaction ends."""
    lock(connection, serial)
    query = sa.select(_R.number, _R.attempt).filter_by(status="running", experiment=serial)
    current = set(connection.execute(query.where(_R.lease_until.is_not(None))))
    return [lease for lease in leases if lease[:2] in current]


def _update(serial: int, numbers: Iterable[int]) -> sa.Update:
    return runs.update().where(_R.experiment == serial, _R.number.in_(numbers))


def renew(
    database: Database,
    serial: int,
    leases: Sequence[Lease],
    seconds: float,
    progress: dict[Lease, float],
    activity: str | None = None,
) -> list[Lease]:
    """Returns those that are still held. `activity` is that of those with `progress`."""
    with database.write() as connection:
        held = _held(connection, serial, leases)
        connection.execute(
            _update(serial, [h.number for h in held]).values(lease_until=now() + seconds)
        )
        for lease in progress.keys() & set(held):
            news = {"progress": progress[lease], "activity": activity}
            connection.execute(_update(serial, [lease.number]).values(news))
    return held


def _append(connection: sa.Connection, serial: int, lease: Lease, output: bytes) -> None:
    counted = _update(serial, [lease.number]).values(chunks=_R.chunks + 1)
    number = updated_row(connection, counted, _R.chunks).chunks - 1
    connection.execute(
        chunks.insert(),
        {"experiment": serial, "run": lease.number, "number": number, "data": output},
    )


def save(
    database: Database,
    serial: int,
    lease: Lease,
    code: str,
    checkpoint: bytes,
    output: bytes | None,
    waypoint: waypoints.Waypoint | None = None,
) -> bool:
    """Store a checkpoint with the output that leads up to it. False if the lease is lost."""
    own = {"experiment": serial, "run": lease.number}
    with database.write() as connection:
        if not _held(connection, serial, [lease]):
            return False
        database.require_room(connection, len(checkpoint) + len(output or b""))
        if waypoint:
            waypoints.add(connection, serial, lease.number, waypoint)
        # A commit whose answer was lost is tried again, and must not add its output twice.
        stored = sa.select(checkpoints.c.run).filter_by(**own, data=checkpoint)
        if output and connection.scalar(stored) is None:
            _append(connection, serial, lease, output)
        database.upsert(connection, checkpoints, **own, code=code, data=checkpoint)
        # A run that gets on between crashes is not what causes them.
        connection.execute(_update(serial, [lease.number]).values(crashes=0))
    return True


def resume(database: Database, serial: int, lease: Lease, code: str) -> bytes | None:
    """The checkpoint to go on from. What other code left behind is dropped."""
    own = {"experiment": serial, "run": lease.number}
    with database.write() as connection:
        if not _held(connection, serial, [lease]):
            return None
        saved: bytes | None = connection.scalar(
            sa.select(checkpoints.c.data).filter_by(**own, code=code)
        )
        if saved is not None:
            return saved
        for table in (checkpoints, tables.waypoints):
            connection.execute(table.delete().filter_by(**own))
        connection.execute(_update(serial, [lease.number]).values(chunks=0))
    surplus = removal.surplus_output(serial, chunks.c.run == lease.number)
    removal.in_steps(
        database, lambda connection: not lock(connection, serial) or surplus(connection)
    )
    return None


_SET_SUMMARY = runs.update().where(
    _R.experiment == sa.bindparam("serial"), _R.number == sa.bindparam("run")
)


def settle(database: Database, serial: int, endings: Sequence[Ending]) -> list[Ending]:
    """End these leases. Returns the endings that counted."""
    with database.write() as connection:
        held = set(_held(connection, serial, (ending.lease for ending in endings)))
        counted = [ending for ending in endings if ending.lease in held]
        database.require_room(connection, sum(ending.size for ending in counted))
        for ending in counted:
            lease, _, output, error, choice, state, *_ = ending
            if choice:
                move(connection, serial, "running", "succeeded", _R.number == lease.number)
                follow(connection, serial, lease.point, choice)
            if output:
                _append(connection, serial, lease, output)
            if state:
                states.add(connection, serial, lease.number, state, ending.state_files)
            if wait := ending.wait:
                if wait.checkpoint:
                    own_row = {"experiment": serial, "run": lease.number, "code": wait.code}
                    database.upsert(connection, checkpoints, **own_row, data=wait.checkpoint)
                begin_wait(connection, serial, lease.number, wait)
            if ending.failed_request:
                connection.execute(
                    _update(serial, [lease.number]).values(awaits=ending.failed_request)
                )
            if error:
                move(
                    connection, serial, "running", "failed", _R.number == lease.number, error=error
                )
        if back := [
            e.lease.number for e in counted if not (e.summary or e.error or e.choice or e.wait)
        ]:
            move(connection, serial, "running", "queued", _R.number.in_(back))
            end_turn(connection, serial)
        if done := {e.lease.number: e.summary for e in counted if e.summary}:
            texts = [{"serial": serial, "run": n, "summary": to_json(s)} for n, s in done.items()]
            connection.execute(_SET_SUMMARY, texts)
            own = checkpoints.c.experiment == serial, checkpoints.c.run.in_(done)
            connection.execute(checkpoints.delete().where(*own))
            move(connection, serial, "running", "succeeded", _R.number.in_(done), progress=1.0)
            pace = sum(summary["compute_seconds"] for summary in done.values()) / len(done)
            connection.execute(
                experiments.update().filter_by(serial=serial).values(seconds_per_run=pace)
            )
    return counted
