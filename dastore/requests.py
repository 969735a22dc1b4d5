"""A run's side of its launches. It asks for them, and waits without a worker until they have ended.

A run that waits has the status `running`, and no lease.
"""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from dacore.models.propagator import Pending
from dacore.programs.requests import Outcome, Request
from dacore.version import code_version
from dastore import restarts
from dastore.database import Database, to_json
from dastore.tables import UNFINISHED, experiments, launches, restart_files, runs
from dastore.transitions import move

_L, _R, _F = launches.c, runs.c, restart_files.c
_OF_REQUEST = _L.experiment == sa.bindparam("serial"), _L.request == sa.bindparam("key")
_OUTCOMES = sa.select(_L.status, _L.outcome, _L.state).where(*_OF_REQUEST).order_by(_L.member)
_MEMBERS = sa.select(_L.member).where(*_OF_REQUEST)
_ANY_UNFINISHED = _MEMBERS.where(_L.status.in_(UNFINISHED)).limit(1)
_NUMBERS = "<f8"


def packed(state: Any) -> bytes:
    return np.asarray(state, _NUMBERS).tobytes()


def unpacked(data: bytes) -> Any:
    return np.frombuffer(data, _NUMBERS)


class Wait(NamedTuple):
    """What a run leaves behind when it gives up its worker."""

    checkpoint: bytes | None  # None while it is being made
    code: str
    awaited: str
    wanted: dict[str, Request]  # that one, and any that it will ask for later, by their keys
    is_study: bool
    of_truth: set[str]  # the keys of those that may have been begun in an earlier window
    files_in_use: Collection[str]
    launches_total: int

    @property
    def request(self) -> Request:
        return self.wanted[self.awaited]


class StoredLauncher:
    """It answers from the database. What is not there yet, it notes for `wait`."""

    def __init__(self, database: Database, serial: int, study: str, run: int, is_study: bool):
        self.database, self.serial, self.study = database, serial, study
        self.run, self.is_study = run, is_study
        self.latest: str | None = None  # the key of the request that it was last asked for
        self._wanted: dict[str, Request] = {}
        self._of_truth, self._files_in_use = set[str](), set[str]()

    def _key(self, request: Request) -> str:
        """Other code starts the run again, and may have lost the files of the earlier launches."""
        owner = "all" if self.is_study and request.is_shared else self.run
        key = f"{owner}-{code_version()[:8]}-{request.key}"
        if request.role == "truth":
            self._of_truth.add(key)
        return key

    def begin(self, request: Request) -> None:
        self._wanted[self._key(request)] = request

    def outcomes(self, request: Request, files_in_use: Collection[str]) -> list[Outcome]:
        key = self.latest = self._key(request)
        with self.database.read() as connection:
            rows = connection.execute(_OUTCOMES, {"serial": self.serial, "key": key}).all()
        if len(rows) < len(request.launches) or any(row.status in UNFINISHED for row in rows):
            self._wanted[key], self._files_in_use = request, set(files_in_use)
            raise Pending
        self._wanted.pop(key, None)
        return [
            Outcome(row.state and unpacked(row.state), **json.loads(row.outcome)) for row in rows
        ]

    def adopt(self, files: Mapping[str, bytes]) -> None:
        """Those of a stored state are in the database already."""

    def saved_files(self, names: Collection[str]) -> Mapping[str, bytes]:
        return restarts.Stored(self.database, names)

    def wait(self, checkpoint: bytes | None, launches_total: int) -> Wait:
        """After it has raised `Pending`."""
        assert self.latest
        return Wait(
            checkpoint=checkpoint,
            code=code_version(),
            awaited=self.latest,
            wanted=self._wanted,
            is_study=self.is_study,
            of_truth=self._of_truth,
            files_in_use=self._files_in_use,
            launches_total=launches_total,
        )


def _add_missing(
    connection: sa.Connection, serial: int, run: int, key: str, request: Request, is_shared: bool
) -> None:
    """A launch holds the program's name and numbers. Its command is the worker's own."""
    known = set(connection.scalars(_MEMBERS, {"serial": serial, "key": key}))
    program = request.program
    shared = {
        "model": program.model_dump(
            exclude={"noise", "bounds", "min_members", "positions", "geometry", "parameters"}
        ),
        "role": request.role,
        "frees_file": is_shared and request.frees_files,
    }
    own = {"experiment": serial, "request": key, "run": run, "is_shared": is_shared}
    own |= {"program": program.program, "cycle": request.cycle, "status": "waiting"}
    rows = [
        own
        | {
            "member": launch.member,
            "task": to_json(shared | {"launch": launch._asdict() | {"state": None}}),
            "state": packed(launch.state),
        }
        for launch in request.launches
        if launch.member not in known
    ]
    if rows:
        connection.execute(launches.insert(), rows)


def _drop_spent(connection: sa.Connection, serial: int, run: int, wait: Wait) -> None:
    """A run never again asks for those of its earlier windows. Failures stay, to be shown."""
    own = _L.experiment == serial, _L.run == run, ~_L.is_shared, _L.status == "done"
    earlier = _L.cycle.between(1, wait.request.cycle - 1), _L.request.not_in(wait.of_truth)
    connection.execute(launches.delete().where(*own, *earlier))
    unused = _F.name.not_in(wait.files_in_use), _F.request.not_in(wait.wanted)
    if any(request.program.format == "netcdf" for request in wait.wanted.values()):
        restarts.drop(connection, _F.experiment == serial, _F.run == run, *unused)


def begin_wait(connection: sa.Connection, serial: int, run: int, wait: Wait) -> None:
    """The experiment must be locked."""
    for key, request in wait.wanted.items():
        _add_missing(connection, serial, run, key, request, wait.is_study and request.is_shared)
    _drop_spent(connection, serial, run, wait)
    done = wait.request.launches_before
    waiting = runs.update().filter_by(experiment=serial, number=run)
    connection.execute(
        waiting.values(
            awaits=wait.awaited,
            waits=_R.waits + 1,
            worker=None,
            lease_until=None,
            activity=None,
            crashes=0,
            launches_done=done,
            launches_total=wait.launches_total,
            progress=min(done / max(wait.launches_total, 1), 0.99),
        )
    )
    marked = experiments.update().filter_by(serial=serial, has_launches=False)
    connection.execute(marked.values(has_launches=True))
    wake(connection, serial, wait.awaited)  # another run may have had it computed meanwhile


def wake(connection: sa.Connection, serial: int, request: str) -> Sequence[object]:
    """Queue the runs that wait for this request, if all its launches have ended."""
    if connection.scalar(_ANY_UNFINISHED, {"serial": serial, "key": request}) is not None:
        return []
    waits = _R.awaits == request, _R.lease_until.is_(None)
    return move(connection, serial, "running", "queued", *waits)
