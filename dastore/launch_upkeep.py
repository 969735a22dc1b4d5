"""What the reconciler does for launches: expired leases, overdue runs, and missing programs."""

import logging
from typing import NamedTuple

import sqlalchemy as sa

from dacore.models.registrations import VARIABLE
from dacore.programs.requests import Outcome
from dastore.database import Database
from dastore.launches import outcome_text
from dastore.requests import wake
from dastore.returning import rows_met
from dastore.tables import has_passed, launches, runs, workers
from dastore.transitions import lock, move
from dastore.turns import HOLDERS
from dastore.upkeep import IS_LIVE, MAX_ATTEMPTS

_L, _R = launches.c, runs.c
_WAITING = sa.select(_L.program, sa.func.count()).filter_by(status="waiting").group_by(_L.program)
_WORKERS = sa.select(workers.c.programs, workers.c.name.in_(sa.select(HOLDERS.c.worker)))
_NO_WORKER = "No worker has the program "
log = logging.getLogger(__name__)


def expire_leases(database: Database) -> None:
    with database.read() as connection:
        late = _L.status == "running", has_passed(connection, _L.lease_until)
        serials = connection.scalars(sa.select(_L.experiment).distinct().where(*late)).all()
    lost = Outcome(problem=f"its worker died or froze {MAX_ATTEMPTS} times")
    for serial in serials:
        with database.write() as connection:
            if (row := lock(connection, serial)) is None:
                continue
            own = launches.update().where(_L.experiment == serial, *late)
            own = own.values(crashes=_L.crashes + 1)
            last = own.where(_L.crashes + 1 >= MAX_ATTEMPTS)
            given_up = last.values(status="failed", outcome=outcome_text(lost), state=None)
            expired = rows_met(connection, given_up, _L.request, _L.member)
            for request in {launch.request for launch in expired}:
                wake(connection, serial, request)
            again = own.values(status="waiting", outcome=None)
            expired = [*expired, *rows_met(connection, again, _L.request, _L.member)]
        for launch in expired:
            log.warning("lease of a launch expired: experiment=%s member=%d", row.id, launch.member)


def fail_overdue_runs(database: Database) -> None:
    with database.read() as connection:
        late = _R.status == "running", has_passed(connection, _R.due_at)
        found = connection.execute(
            sa.select(_R.experiment, _R.number, _R.due_at - _R.launched_at).where(*late)
        ).all()
    for serial, number, seconds in found:
        problem = f"it passed this server's limit of {round(seconds, 1):g} s a run"
        error = f"{problem}; retry it to go on from its last cycle"
        with database.write() as connection:
            if lock(connection, serial):
                move(
                    connection, serial, "running", "failed", _R.number == number, *late, error=error
                )


class Demand(NamedTuple):
    """For one program."""

    waiting: int  # launches
    workers: int  # that have it
    idle: int  # of those


def demands(database: Database) -> dict[str, Demand]:
    """Of the programs that a launch waits for."""
    with database.read() as connection:
        waiting = connection.execute(_WAITING).all()
        live = connection.execute(_WORKERS.where(IS_LIVE)).all() if waiting else []
    found = {}
    for program, count in waiting:
        are_busy = [is_busy for programs, is_busy in live if program in programs.split()]
        found[program] = Demand(count, len(are_busy), are_busy.count(False))
    return found


def tell_of_missing(database: Database, demands: dict[str, Demand]) -> None:
    """A run says so for as long as no worker has its program."""
    remedy = f"It goes on once a worker starts whose {VARIABLE} has it."
    told = {
        f"{_NO_WORKER}{program}, so the run waits. {remedy}": program
        for program, demand in demands.items()
        if not demand.workers
    }
    waits = _R.status == "running", _R.lease_until.is_(None)
    changes: dict[str | None, tuple[sa.ColumnElement[bool], ...]] = {
        None: (_R.activity.is_not(None), _R.activity.not_in(told))
    }
    for text, program in told.items():
        own = _L.experiment == _R.experiment, _L.request == _R.awaits, _L.program == program
        changes[text] = _R.activity.is_(None), sa.exists().where(*own, _L.status == "waiting")
    for activity, where in changes.items():
        with database.read() as connection:
            serials = connection.scalars(
                sa.select(_R.experiment).distinct().where(*waits, *where)
            ).all()
        for serial in serials:
            with database.write() as connection:
                lock(connection, serial)
                chosen = runs.update().where(_R.experiment == serial, *waits, *where)
                connection.execute(chosen.values(activity=activity))
