"""Chains: runs that each continue the one before."""

import contextlib
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from dacore.output.chain import whole_header, without_repeats
from dacore.output.fields import Chunk
from dacore.output.header import Header, cycles_of
from dastore import runs
from dastore.database import Database
from dastore.errors import NotFound
from dastore.tables import experiments

MOST_EARLIER = 1000  # runs that a chain shows before a given one
_E = experiments.c
Run = dict[str, Any]


def _earlier(database: Database, run: Run) -> Iterator[Run]:
    """Backwards, as far as any that has been deleted."""
    with contextlib.suppress(NotFound):
        for _ in range(MOST_EARLIER):
            if (before := run["spec"].get("resume", {}).get("run")) is None:
                return
            yield (run := runs.get(database, before))


def _later(database: Database, run: Run) -> Iterator[Run]:
    """Of several single runs that continue one, the newest that has left a state. Only the same
    owner's count, so that nobody's daily job goes on from someone else's settings."""
    with database.read() as connection:
        owner = connection.scalar(sa.select(_E.owner).filter_by(id=run["experiment"]))
    singles = sa.select(_E.id).filter_by(owner=owner, total=1, status="succeeded")
    with contextlib.suppress(NotFound):
        while True:
            query = singles.filter_by(continues=run["id"])
            with database.read() as connection:
                ids = connection.scalars(query.order_by(_E.serial.desc())).all()
            found = (runs.get(database, runs.run_id(one, 0)) for one in ids)
            if (following := next((one for one in found if one["has_state"]), None)) is None:
                return
            yield (run := following)


def chain(database: Database, run: Run) -> list[Run]:
    """Oldest first, each with its `first_cycle` and `last_cycle` once it has succeeded."""
    parts = [*reversed(list(_earlier(database, run))), run, *_later(database, run)]
    for part in parts:
        cycles = cycles_of(part["summary"]) if part["summary"] else None
        part["first_cycle"] = cycles[0] if cycles else None
        part["last_cycle"] = cycles[-1] if cycles else None
    return parts


def output(
    database: Database, run: Run, first: int, last: int | None
) -> tuple[Header, Iterator[Chunk]]:
    """Of the whole chain as of one run, between these cycles. It begins after any change of the
    operator, whose quantities could not share a figure."""
    parts = [part for part in chain(database, run) if part["status"] == "succeeded"]
    operators = [part["spec"]["observations"].get("operator") or {} for part in parts]
    changes = (k + 1 for k, one in enumerate(operators) if [*one] != [*operators[-1]])
    parts = parts[max(changes, default=0) :]
    spans = [cycles_of(part["summary"]) for part in parts]
    outputs = (
        runs.output_between(database, part, first, last)
        if (span.stop > first or part is parts[-1]) and span.start <= (last or span.start)
        else iter(())
        for part, span in zip(parts, spans, strict=True)
    )
    return whole_header(runs.header_of(parts[-1]), spans), without_repeats(outputs, spans)
