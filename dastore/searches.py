"""A search's place in the queue.

Its runs are a batch of trials, and a choice that waits for them. The choice reads their scores, and
ends by queueing the next batch or releasing the point's scored runs. So a search needs no process
of its own, and survives whatever a run survives.
"""

import json
from typing import Any, NamedTuple

import sqlalchemy as sa

from dacore.experiment.search import Search, Trial, Values
from dacore.spec.merging import Document
from dacore.study.optimiser import trial_of
from dastore.database import to_json
from dastore.tables import CHOICE, TRIAL, experiments, points, runs, searches
from dastore.transitions import move

_R = runs.c


class Pending(NamedTuple):
    """A search as a worker finds it. `trials` holds the batch `asked`, if that has ended."""

    search: Search
    trials: list[Trial]
    asked: list[Values]


class Choice(NamedTuple):
    trials: list[Trial]
    asked: list[Values]  # none, at the end
    tuned: Values | None = None
    spec: Document | None = None  # of the point, with the tuned values


def pending(connection: sa.Connection, serial: int, point: int, has_ended: bool) -> Pending:
    row = connection.execute(sa.select(searches).filter_by(experiment=serial, point=point)).one()
    search, asked = Search.loaded(json.loads(row.search)), json.loads(row.asked)
    if not has_ended:
        return Pending(search, [], asked)
    batch = _R.experiment == serial, _R.number.between(row.first_run, row.last_run - 1)
    results: list[list[Any]] = [[] for _ in asked]
    for run in connection.execute(sa.select(runs).where(*batch).order_by(_R.number)):
        results[run.trial].append(run.error or json.loads(run.summary))
    ended = [trial_of(search, *pair) for pair in zip(asked, results, strict=True)]
    return Pending(search, [Trial(*one) for one in json.loads(row.trials)] + ended, asked)


def follow(connection: sa.Connection, serial: int, point: int, choice: Choice) -> None:
    """In the transaction that ends the run which made this choice."""
    own = {"experiment": serial, "point": point}
    row = connection.execute(sa.select(searches).filter_by(**own)).one()
    spent = _R.experiment == serial, _R.number.between(row.first_run, row.last_run)
    connection.execute(runs.delete().where(*spent))
    search, first = Search.loaded(json.loads(row.search)), row.last_run + 1
    repeats, truths = search.repeats, search.first_truths(choice.trials, choice.asked)
    last = first + len(choice.asked) * repeats
    state = {"trials": to_json(choice.trials), "asked": to_json(choice.asked)}
    state |= {"tuned": to_json(choice.tuned)} if choice.tuned else {}
    update = searches.update().filter_by(**own)
    connection.execute(update.values(first_run=first, last_run=last, **state))
    if not choice.asked:
        tuned = points.update().filter_by(experiment=serial, number=point)
        connection.execute(tuned.values(own=to_json(choice.spec)))
        unused = search.most_runs - len(choice.trials) * repeats  # if chance decided little
        fewer = experiments.update().filter_by(serial=serial)
        connection.execute(fewer.values(trial_runs=experiments.c.trial_runs - unused))
        move(connection, serial, "waiting", "queued", _R.point == point)
        return
    rows: list[dict[str, Any]] = [
        {"number": first + trial * repeats + i, "role": TRIAL, "trial": trial, "repeat": truth + i}
        for trial, truth in enumerate(truths)
        for i in range(repeats)
    ]
    rows.append({"number": last, "role": CHOICE, "trial": None, "repeat": 0})
    connection.execute(runs.insert().values(status="waiting", **own), rows)
    move(connection, serial, "waiting", "queued", _R.number.between(first, last - 1))
