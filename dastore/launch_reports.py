"""How a run's launches stand, for people."""

import json
from typing import Any

import sqlalchemy as sa

from dacore.programs.requests import Outcome
from dastore.database import AnyRow, Database
from dastore.tables import ACTIVE, UNFINISHED, launches, now

_L = launches.c
_MOST_FAILURES = 50
_SHOWN = (_L.request, _L.member, _L.cycle, _L.task, _L.status, _L.worker, _L.outcome)


def _described(row: AnyRow) -> dict[str, Any]:
    task, outcome = json.loads(row.task), Outcome(**json.loads(row.outcome or "{}"))
    launch, dt = task["launch"], task["model"]["dt"]
    seconds = {"waiting": None, "running": row.elapsed}.get(row.status, outcome.seconds)
    return {
        "member": row.member,
        "role": task["role"],
        "cycle": row.cycle,
        "start": launch["start"] * dt,
        "end": (launch["start"] + launch["steps"]) * dt,
        "status": row.status,
        "seconds": seconds,
        "worker": None if row.status == "waiting" else row.worker,
        "tries": 0 if row.status == "waiting" else outcome.tries,
        **{
            key: getattr(outcome, key)
            for key in ("problem", "exit_status", "stdout", "stderr", "folder")
        },
    }


def report(database: Database, run: dict[str, Any]) -> dict[str, Any]:
    """Of its latest forecast, and its latest failures before that."""
    query = sa.select(*_SHOWN, (now() - _L.started_at).label("elapsed"))
    query = query.where(_L.experiment == run["serial"])
    latest = query.where(_L.request == run["awaits"]).order_by(_L.member)
    earlier = query.where(_L.run == run["number"], _L.status == "failed")
    earlier = earlier.where(_L.request != run["awaits"]).order_by(_L.cycle.desc(), _L.member)
    with database.read() as connection:
        rows, failures = (
            connection.execute(latest).all(),
            connection.execute(earlier.limit(_MOST_FAILURES)).all(),
        )
        time = connection.execute(sa.select(now())).scalar_one()
    total = run["launches_total"]
    done = run["launches_done"] + sum(row.status not in UNFINISHED for row in rows)
    done, seconds_left = total if run["status"] == "succeeded" else min(done, total), None
    if (
        run["status"] in ACTIVE
        and run["launched_at"]
        and (timed := done - run["launches_untimed"]) > 0
    ):
        seconds_left = (time - run["launched_at"]) * (total - done) / timed
    return {
        "done": done,
        "total": total,
        "seconds_left": seconds_left,
        "items": list(map(_described, rows)),
        "earlier_failures": list(map(_described, failures)),
    }
