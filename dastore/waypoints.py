"""States along a long run, so that a replay of a late cycle need not start from the first."""

from typing import NamedTuple

import sqlalchemy as sa

from dacore.driver.run import Run
from dacore.experiment.footprint import waypoint_room
from dacore.output.fields import Chunk
from dacore.output.packing import pack, unpack
from dacore.output.saved import FORMAT
from dastore.database import Database
from dastore.tables import waypoints

_W = waypoints.c


class Waypoint(NamedTuple):
    cycle: int
    spacing: float  # the fewest cycles since the one before, which bounds their total size
    packed: bytes


def of_run(run: Run, runs: int) -> Waypoint | None:
    """Where it is now, as one of that many."""
    if not (room := waypoint_room(run.spec, runs)):
        return None
    state = run.assimilation.state()
    size = sum(array.nbytes for array in state.values())
    spacing = run.spec.length * size / room
    return Waypoint(run.done, spacing, pack(state)) if run.done >= spacing else None


def add(connection: sa.Connection, serial: int, run: int, waypoint: Waypoint) -> None:
    own = {"experiment": serial, "run": run}
    latest = connection.scalar(sa.select(sa.func.max(_W.cycle)).filter_by(**own)) or 0
    if waypoint.cycle > latest and waypoint.cycle - latest >= waypoint.spacing:
        row = {"cycle": waypoint.cycle, "format": FORMAT, "data": waypoint.packed}
        connection.execute(waypoints.insert(), own | row)


def nearest(
    database: Database, serial: int, run: int, after: int, until: int
) -> tuple[int, Chunk] | None:
    """The latest between these cycles, with its own."""
    query = sa.select(_W.cycle, _W.data).filter_by(experiment=serial, run=run, format=FORMAT)
    query = query.where(_W.cycle > after, _W.cycle <= until).order_by(_W.cycle.desc()).limit(1)
    with database.read() as connection:
        row = connection.execute(query).first()
    return (row.cycle, unpack(row.data)) if row else None
