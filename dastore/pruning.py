"""Dropping old output. Specs, scores and saved states stay."""

import functools
from typing import NamedTuple

import sqlalchemy as sa

from dastore import datasets, removal, restarts
from dastore.database import Database
from dastore.tables import (
    ACTIVE,
    checkpoints,
    chunks,
    estimates,
    experiments,
    launches,
    now,
    overviews,
    restart_files,
    runs,
    waypoints,
)

_RUNS_AT_A_TIME = 500
_E, _R = experiments.c, runs.c


class Pruned(NamedTuple):
    experiments: int
    output_bytes: int


def _disown_output(serial: int, connection: sa.Connection) -> bool:
    own = sa.select(_R.number).where(_R.experiment == serial, _R.chunks > 0)
    numbers = connection.scalars(own.limit(_RUNS_AT_A_TIME)).all()
    chosen = runs.update().where(_R.experiment == serial, _R.number.in_(numbers))
    connection.execute(chosen.values(chunks=0))
    removal.mark(connection, serial)
    return len(numbers) < _RUNS_AT_A_TIME


def _prune_some(serial: int, connection: sa.Connection) -> bool:
    if (row := removal.lock(connection, serial)) is None or row.status in ACTIVE:
        return True
    for table in (checkpoints, launches):  # first, so that a retry in between starts over
        connection.execute(table.delete().filter_by(experiment=serial))
    steps: tuple[removal.Step, ...] = (
        functools.partial(_disown_output, serial),
        *(removal.deleting(one, one.c.experiment == serial) for one in (overviews, waypoints)),
        removal.deleting(restart_files, restart_files.c.experiment == serial, ~restarts.IS_SAVED),
    )
    return all(step(connection) for step in steps)


def prune(database: Database, days: float, *, dry_run: bool = False) -> Pruned:
    """Of the experiments that ended that long ago."""
    cutoff, sizes = now() - days * 86400, dict[int, int]()
    with database.read() as connection:
        for table in (chunks, waypoints):
            query = sa.select(_E.serial, sa.func.sum(sa.func.length(table.c.data)))
            query = query.join_from(table, experiments).where(_E.finished_at < cutoff)
            for serial, size in connection.execute(query.group_by(_E.serial)):
                sizes[serial] = sizes.get(serial, 0) + size
        unended = _E.has_launches, _E.finished_at < cutoff, _E.status != "succeeded"
        with_launches = connection.scalars(sa.select(_E.serial).where(*unended)).all()
    if not dry_run:
        for serial in {*sizes, *with_launches}:
            removal.in_steps(database, functools.partial(_prune_some, serial))
            removal.sweep(database, serial=serial)
        removal.sweep(database)
        removal.in_steps(database, removal.deleting(estimates, estimates.c.created_at < cutoff))
        datasets.erase_unused(database)
    return Pruned(len(sizes), sum(sizes.values()))
