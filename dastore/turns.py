"""Whose work a worker takes next. A worker counts alike whether it holds a run or a launch."""

from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa

from dastore.database import Database
from dastore.tables import ACTIVE, experiments, launches, now, owners, runs

_E, _R, _L = experiments.c, runs.c, launches.c
_NEW_SECONDS = 1.0  # in which an idle worker would have taken a new experiment

HOLDERS = sa.union_all(
    sa.select(_R.experiment, _R.worker).where(_R.status == "running", _R.worker.is_not(None)),
    sa.select(_L.experiment, _L.worker).where(_L.status == "running"),
).subquery()
_busy = (
    sa.select(_E.owner, sa.func.count(HOLDERS.c.worker.distinct()).label("workers"))
    .join_from(HOLDERS, experiments, HOLDERS.c.experiment == _E.serial)
    .group_by(_E.owner)
    .subquery()
)
_HAS_LAUNCH = sa.exists().where(
    _L.status == "waiting",
    _L.experiment == _E.serial,
    _L.program.in_(sa.bindparam("programs", expanding=True)),
)
_HAS_WOKEN_RUN = sa.exists().where(_R.status == "queued", _R.experiment == _E.serial, _R.waits > 0)
# The owner with the fewest workers goes first, then the one who has waited longest; an owner's
# experiments take turns, and a new one goes before them.
_IN_TURN = (
    sa.select(_E.serial)
    .join(owners, owners.c.name == _E.owner)
    .outerjoin(_busy, _busy.c.owner == _E.owner)
    .where(_E.status.in_(ACTIVE))
    .order_by(sa.func.coalesce(_busy.c.workers, 0), owners.c.served_at)
    .order_by(_E.started_at.is_not(None), _E.served_at, _E.serial)
    .limit(1)
)
FAIREST = _IN_TURN.where(_E.queued > 0)
# Launches go before an experiment's new runs, and after those that would ask for more launches.
_NEXT_TURN = _IN_TURN.add_columns(_HAS_LAUNCH & ~_HAS_WOKEN_RUN).where(
    (_E.queued > 0) | _HAS_LAUNCH
)
_SERVED = experiments.update().where(_E.serial == sa.bindparam("own")).values(served_at=now())
_OWNER = sa.select(_E.owner).where(_E.serial == sa.bindparam("own")).scalar_subquery()
_OWNER_SERVED = owners.update().where(owners.c.name == _OWNER).values(served_at=now())


class Turn(NamedTuple):
    serial: int
    is_launch: bool


def next_turn(database: Database, programs: Collection[str]) -> Turn | None:
    """For a worker that has these programs."""
    with database.read() as connection:
        row = connection.execute(_NEXT_TURN, {"programs": list(programs)}).first()
    return Turn(row[0], bool(row[1])) if row else None


def end_turn(connection: sa.Connection, serial: int) -> None:
    connection.execute(_SERVED, {"own": serial})
    connection.execute(_OWNER_SERVED, {"own": serial})


def is_waited_for(
    database: Database, serial: int, programs: Collection[str] = (), avoid: Collection[int] = ()
) -> bool:
    """Whether a worker of this experiment should give way: to another of the same owner, or to one
    whose owner has fewer workers. The experiments in `avoid` do not count."""
    has_work = (_E.queued > 0) | _HAS_LAUNCH
    waiting = sa.select(_E.owner).distinct().where(_E.status.in_(ACTIVE), has_work)
    waiting = waiting.where(
        _E.serial.not_in([serial, *avoid]), _E.created_at < now() - _NEW_SECONDS
    )
    with database.read() as connection:
        if not (others := connection.scalars(waiting, {"programs": list(programs)}).all()):
            return False
        owner = connection.scalar(sa.select(_E.owner).filter_by(serial=serial))
        workers: dict[str, int] = dict(connection.execute(sa.select(_busy)).all())
    return any(other == owner or workers.get(other, 0) < workers.get(owner, 0) for other in others)
