"""A worker's side of a launch: claim it, keep it, and give back its outcome."""

import json
import secrets
from collections.abc import Collection
from typing import Any, NamedTuple

import sqlalchemy as sa

from dacore.programs.requests import Launch, Outcome
from dacore.spec.merging import Document
from dastore import restarts
from dastore.database import Database, to_json
from dastore.requests import packed, unpacked, wake
from dastore.tables import UNFINISHED, launches, now, restart_files, runs
from dastore.transitions import lock
from dastore.turns import end_turn

_L, _R = launches.c, runs.c


class Held(NamedTuple):
    serial: int
    experiment: str
    request: str
    holder: str  # new with every claim. It fences each write.
    run: int | None  # None if the runs of a study share it
    model: Document
    launch: Launch
    frees_file: bool

    @property
    def row(self) -> dict[str, Any]:
        return {"serial": self.serial, "key": self.request, "held_by": self.holder}


_OF_EXPERIMENT = _L.experiment == sa.bindparam("serial")
_NEXT = (
    sa.select(_L.request, _L.member, _L.run, _L.is_shared, _L.task, _L.state)
    .where(_OF_EXPERIMENT, _L.status == "waiting")
    .where(_L.program.in_(sa.bindparam("programs", expanding=True)))
    .order_by(_L.run, _L.member)  # so that few runs have their restart files here at once
    .limit(1)
    .with_for_update()  # as the last holder may still renew it
)
_TAKE = (
    launches.update()
    .where(_OF_EXPERIMENT, _L.request == sa.bindparam("key"), _L.member == sa.bindparam("place"))
    .values(status="running", started_at=now(), lease_until=now() + sa.bindparam("seconds"))
)
_START_CLOCK = (
    runs.update()
    .where(_R.experiment == sa.bindparam("serial"), _R.status == "running")
    .where(_R.awaits == sa.bindparam("key"), _R.launched_at.is_(None))
    .values(launched_at=now(), due_at=now() + sa.bindparam("seconds"))
    .values(launches_untimed=_R.launches_done)
)
# A lease that has expired is still good while no other worker has taken the launch.
_WHILE_HELD = launches.update().where(
    _OF_EXPERIMENT,
    _L.request == sa.bindparam("key"),
    _L.holder == sa.bindparam("held_by"),
    _L.status.in_(UNFINISHED),
)
_RENEW = _WHILE_HELD.values(status="running", lease_until=now() + sa.bindparam("seconds"))


def claim(
    database: Database,
    serial: int,
    worker: str,
    programs: Collection[str],
    *,
    lease_seconds: float,
    run_seconds: float,
) -> Held | None:
    """One of this experiment. A run's `run_seconds` count from its first launch."""
    holder = secrets.token_hex(8)
    taken = {"serial": serial, "seconds": lease_seconds, "worker": worker, "holder": holder}
    with database.write(is_durable=False) as connection:
        if (experiment := lock(connection, serial)) is None:
            return None
        row = connection.execute(_NEXT, {"serial": serial, "programs": list(programs)}).first()
        if row is None:
            return None
        connection.execute(_TAKE, taken | {"key": row.request, "place": row.member})
        connection.execute(
            _START_CLOCK, {"serial": serial, "key": row.request, "seconds": run_seconds}
        )
        end_turn(connection, serial)
    task = json.loads(row.task)
    return Held(
        serial=serial,
        experiment=experiment.id,
        request=row.request,
        holder=holder,
        run=None if row.is_shared else row.run,
        model=task["model"],
        launch=Launch(**task["launch"] | {"state": unpacked(row.state)}),
        frees_file=task["frees_file"],
    )


def outcome_text(outcome: Outcome) -> str:
    return to_json({key: value for key, value in outcome._asdict().items() if key != "state"})


def renew(database: Database, held: Held, seconds: float, so_far: Outcome) -> bool:
    """False if it is no longer this worker's. `so_far` has the ends of its logs."""
    with database.write(is_durable=False) as connection:
        news = {"seconds": seconds, "outcome": outcome_text(so_far)}
        return connection.execute(_RENEW, held.row | news).rowcount > 0


def give_back(database: Database, held: Held) -> None:
    with database.write() as connection:
        connection.execute(
            _WHILE_HELD, held.row | {"status": "waiting", "holder": None, "outcome": None}
        )


def finish(database: Database, held: Held, outcome: Outcome) -> int | None:
    """Returns how many runs it has woken, or None if it was no longer this worker's."""
    ended = {
        "status": "failed" if outcome.problem else "done",
        "outcome": outcome_text(outcome),
        "state": None if outcome.problem else packed(outcome.state),
    }
    with database.write() as connection:
        lock(connection, held.serial)
        if connection.execute(_WHILE_HELD, held.row | ended).rowcount == 0:
            # A commit whose answer was lost is tried again, and its file must then stay.
            own = sa.select(_L.member).filter_by(experiment=held.serial, request=held.request)
            is_ours = connection.scalar(own.filter_by(holder=held.holder, status="done"))
            if outcome.file and is_ours is None:
                restarts.drop(connection, restart_files.c.name == outcome.file)
            return None
        if held.frees_file and held.launch.file and not outcome.problem:
            restarts.drop(connection, restart_files.c.name == held.launch.file)
        return len(wake(connection, held.serial, held.request))
