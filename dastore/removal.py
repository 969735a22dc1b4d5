"""Removing rows in small steps, so that no other writer waits long and the journal stays small.

What is to go is first made invisible, in one transaction, and its experiment is marked. Whoever
comes next removes more: the request itself, the reconciler, or `dalab prune`.
"""

import functools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import sqlalchemy as sa

from dastore import restarts, states, tables
from dastore.database import AnyRow, Database
from dastore.tables import DELETED, chunks, experiments, restart_files, runs, state_uses

_MOST_ROWS, _MOST_BYTES = 1000, 2**24  # in one step
_E, _R, _C = experiments.c, runs.c, chunks.c
_LOCK = sa.select(experiments).where(_E.serial == sa.bindparam("serial")).with_for_update()
_KEPT = sa.select(_R.chunks).where(_R.experiment == _C.experiment, _R.number == _C.run)
_IS_SURPLUS = _C.number >= sa.func.coalesce(_KEPT.scalar_subquery(), 0)
Step = Callable[[sa.Connection], bool]  # true if it has left nothing


def lock(connection: sa.Connection, serial: int) -> AnyRow | None:
    return connection.execute(_LOCK, {"serial": serial}).first()


def _portion(connection: sa.Connection, query: sa.Select[Any]) -> tuple[list[AnyRow], bool]:
    """Its first rows, whose last column is their size, and whether those are all."""
    found, total = connection.execute(query.limit(_MOST_ROWS)).all(), 0
    for count, row in enumerate(found):
        if count and (total + row[-1]) > _MOST_BYTES:
            return list(found[:count]), False
        total += row[-1]
    return list(found), len(found) < _MOST_ROWS


def deleting(table: sa.Table, *where: Any) -> Step:
    keys = list(table.primary_key)
    size = sa.func.length(table.c.data) if "data" in table.c else sa.literal(0)
    by_key = table.delete().where(*(key == sa.bindparam(f"_{key.name}") for key in keys))

    def step(connection: sa.Connection) -> bool:
        rows, is_last = _portion(connection, sa.select(*keys, size).where(*where))
        if rows:
            named = [{f"_{key.name}": row[k] for k, key in enumerate(keys)} for row in rows]
            connection.execute(by_key, named)
        return is_last

    return step


def surplus_output(serial: int, *where: Any) -> Step:
    """The chunks beyond those that each run counts as its own."""
    return deleting(chunks, _C.experiment == serial, _IS_SURPLUS, *where)


def _dropping_states(serial: int, connection: sa.Connection) -> bool:
    own = sa.select(state_uses.c.run, sa.func.length(tables.states.c.data)).join(tables.states)
    own = own.where(state_uses.c.experiment == serial).order_by(state_uses.c.run)
    # Locked, so that no submission begins to use one while it is being dropped
    rows, is_last = _portion(connection, own.with_for_update(of=tables.states))
    states.release(connection, serial, [row.run for row in rows])
    return is_last


def _steps(row: AnyRow) -> Iterator[Step]:
    serial, files = row.serial, restart_files.c.experiment
    if row.status != DELETED:
        yield surplus_output(serial)
        return
    for table in (chunks, tables.waypoints, tables.checkpoints, tables.overviews, tables.launches):
        yield deleting(table, table.c.experiment == serial)
    yield functools.partial(_dropping_states, serial)
    yield deleting(restart_files, (files == serial) | files.is_(None), ~restarts.IS_SAVED)
    for table in (runs, tables.points, tables.searches):
        yield deleting(table, table.c.experiment == serial)


def in_steps(database: Database, step: Step, until: float = math.inf) -> bool:
    """False if the time `until` came first."""
    while time.monotonic() < until:
        started = time.monotonic()
        with database.write() as connection:
            if step(connection):
                return True
        time.sleep(min(time.monotonic() - started, 0.2))  # SQLite keeps no queue of writers
    return False


def _sweep_some(serial: int, connection: sa.Connection) -> bool:
    if (row := lock(connection, serial)) is None or not row.has_leftovers:
        return True
    if not all(step(connection) for step in _steps(row)):
        return False
    if row.status == DELETED:
        connection.execute(experiments.delete().filter_by(serial=serial))
    else:
        connection.execute(
            experiments.update().filter_by(serial=serial).values(has_leftovers=False)
        )
    return True


def sweep(database: Database, seconds: float = math.inf, serial: int | None = None) -> None:
    """Remove the leftovers of this experiment or of all, for about that long at most."""
    until, marked = time.monotonic() + seconds, sa.select(_E.serial).filter_by(has_leftovers=True)
    with database.read() as connection:
        serials = connection.scalars(marked).all()
    for one in serials:
        if serial in (None, one):
            in_steps(database, functools.partial(_sweep_some, one), until)


def mark(connection: sa.Connection, serial: int) -> None:
    connection.execute(experiments.update().filter_by(serial=serial).values(has_leftovers=True))
