"""The saved states from which runs are continued."""

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from dacore.errors import SpecError, quoted
from dacore.experiment.resume import refuse_whole_record
from dacore.methods import METHODS
from dacore.output.saved import SavedState
from dastore import restarts, runs
from dastore.database import Database
from dastore.errors import Conflict, NotFound
from dastore.tables import experiments, state_files, state_uses, states
from dastore.tables import runs as run_rows


def add(
    connection: sa.Connection, serial: int, number: int, packed: bytes, files: Collection[str] = ()
) -> None:
    experiment = connection.scalar(sa.select(experiments.c.id).filter_by(serial=serial))
    run = runs.run_id(str(experiment), number)
    connection.execute(states.insert(), {"run": run, "data": packed})
    connection.execute(state_uses.insert(), {"experiment": serial, "run": run})
    if files:
        connection.execute(state_files.insert(), [{"run": run, "name": name} for name in files])
    own = run_rows.update().filter_by(experiment=serial, number=number)
    connection.execute(own.values(has_state=True))


def note_uses(connection: sa.Connection, serial: int, used: Collection[str]) -> None:
    for run in used:
        held = sa.select(states.c.run).filter_by(run=run).with_for_update(read=True)
        if connection.scalar(held) is None:
            raise NotFound(f"the run {quoted(run)} has just been deleted")
        connection.execute(state_uses.insert(), {"experiment": serial, "run": run})


def release(connection: sa.Connection, serial: int, used: list[str]) -> None:
    """This experiment needs them no longer. Those that no other needs are dropped."""
    if named := [{"id": run} for run in used]:
        own = state_uses.c.experiment == serial, state_uses.c.run == sa.bindparam("id")
        connection.execute(state_uses.delete().where(*own), named)
        is_used = sa.exists().where(state_uses.c.run == states.c.run)
        connection.execute(
            states.delete().where(states.c.run == sa.bindparam("id"), ~is_used), named
        )


def require(run: dict[str, Any]) -> None:
    """Say why this run cannot be continued, if it cannot."""
    if run["has_state"]:
        return
    if run["status"] != "succeeded":
        raise Conflict(f"the run is {run['status']}; only one that has succeeded can be continued")
    try:
        refuse_whole_record(METHODS.parse(run["spec"]["method"]))
    except SpecError as error:
        raise Conflict(error.faults[0].message) from None
    if run["summary"]["diverged_reason"] == "overflow":
        raise Conflict("the run overflowed, so it left no state; continue an earlier one")
    problem = "the run kept no state, as those of a study and those before dalab 0.3 do not"
    raise Conflict(f"{problem}; POST /v1/runs/{run['id']}/rerun computes it again, with one")


def load(database: Database, run: str) -> SavedState:
    with database.read() as connection:
        packed = connection.scalar(sa.select(states.c.data).filter_by(run=run))
        names = connection.scalars(sa.select(state_files.c.name).filter_by(run=run)).all()
    if packed is None:
        raise NotFound(f"the run {quoted(run)} has been deleted, and its state with it")
    return SavedState.unpacked(packed, restarts.Stored(database, names))
