"""Uploaded datasets. Each is stored as it was sent, since a specification says how to read it.

The first release stored the records that it had read instead. Those keep their meaning.
"""

import functools
import hashlib
import json
import secrets
from typing import Any

import numpy as np
import sqlalchemy as sa

from dacore.datasets.dataset import Dataset
from dacore.datasets.options import Reading
from dacore.datasets.reading import Source
from dacore.datasets.records import Records
from dacore.errors import SpecError, quoted
from dacore.output.packing import pack, unpack
from dacore.output.saved import SavedState
from dastore import runs, states
from dastore.database import AnyRow, Database, to_json
from dastore.errors import Conflict, NotFound
from dastore.reading import GuardedSource
from dastore.settings import Settings
from dastore.tables import dataset_uses, datasets, experiments, now
from dastore.tokens import User

_D = datasets.c
_ALL = sa.select(_D.serial, _D.id, _D.owner, _D.name, _D.created_at, _D.understood)
_VISIBLE = _ALL.where(_D.deleted_at.is_(None))


def _described(row: AnyRow) -> dict[str, Any]:
    return {**row._asdict(), **json.loads(row.understood)}


_Caps = tuple[float, float] | None  # seconds and megabytes


def _caps(settings: Settings | None) -> _Caps:
    return (settings.max_reading_seconds, settings.max_reading_mb) if settings else None


def _source(content: bytes, caps: _Caps) -> Source:
    return GuardedSource(content, *caps) if caps else Source(content)


def add(
    database: Database,
    owner: str,
    name: str,
    content: bytes,
    unchecked: bool = False,
    settings: Settings | None = None,
) -> dict[str, Any]:
    """Sending the same file again returns the same dataset, so a client can retry."""
    own = {"owner": owner, "name": name, "digest": hashlib.sha256(content).hexdigest()}
    with database.read() as connection:
        same = map(_described, connection.execute(_VISIBLE.filter_by(**own)).all())
    known = next((one for one in same if "reading" in one), None)
    if known and (unchecked or not known["problem"]):
        return known
    understood = _source(content, _caps(settings)).describe(unchecked=unchecked)
    new = secrets.token_hex(6)
    if known:
        return known
    packed = pack({"content": np.frombuffer(content, np.uint8)})
    row = {"id": new, "created_at": now(), "understood": to_json(understood), "data": packed}
    with database.write() as connection:
        connection.execute(datasets.insert().values(**row, **own))
    return get(database, new)


def get(database: Database, dataset: str, based_on: str | None = None) -> dict[str, Any]:
    """Also a deleted one, if the experiment `based_on` uses it."""
    used = sa.select(dataset_uses.c.dataset).join(experiments).where(experiments.c.id == based_on)
    query = _ALL.where(_D.id == dataset, _D.deleted_at.is_(None) | _D.id.in_(used))
    with database.read() as connection:
        if row := connection.execute(query).first():
            return _described(row)
    raise NotFound(f"there is no dataset {quoted(dataset)}; if it was deleted, upload it again")


def listing(database: Database, before: int | None, limit: int) -> list[dict[str, Any]]:
    query = _VISIBLE.where(_D.serial < before) if before is not None else _VISIBLE
    with database.read() as connection:
        return [*map(_described, connection.execute(query.order_by(_D.serial.desc()).limit(limit)))]


def delete(database: Database, dataset: str, user: User) -> None:
    """Hides it. Pruning removes it once no experiment needs it."""
    user.require_owner(get(database, dataset)["owner"])
    with database.write() as connection:
        connection.execute(datasets.update().where(_D.id == dataset).values(deleted_at=now()))


@functools.lru_cache(maxsize=4)
def _load(database: Database, dataset: str, caps: _Caps) -> Source | Records:
    with database.read() as connection:
        arrays = unpack(connection.execute(sa.select(_D.data).where(_D.id == dataset)).scalar_one())
    if "content" in arrays:
        return _source(arrays["content"].tobytes(), caps)
    return Records(Dataset(**json.loads(str(arrays.pop("facts"))), **arrays))  # type: ignore[arg-type]


def preview(
    database: Database, dataset: str, reading: Reading, settings: Settings
) -> dict[str, Any]:
    return _load(database, dataset, _caps(settings)).preview(reading)


class Opener:
    """Opens the datasets and the saved states that a specification names, and remembers which.

    With `settings`, it reads them in another process, within the limits that those give. The
    datasets of the experiment that it is `based_on` serve even if they have been deleted.
    """

    def __init__(
        self,
        database: Database,
        *,
        even_deleted: bool,
        settings: Settings | None = None,
        based_on: str | None = None,
    ) -> None:
        self.database, self.even_deleted, self.based_on = database, even_deleted, based_on
        self.caps = _caps(settings)
        self.opened: dict[str, Source | Records] = {}
        self.states: dict[str, SavedState] = {}  # by the id of their run

    def __call__(self, kind: str, name: str) -> Dataset:
        return self._dataset(kind, name).observations(Reading())

    def source(self, kind: str, name: str) -> Source | Records | SavedState:
        return self._state(name) if kind == "run" else self._dataset(kind, name)

    def _state(self, run: str) -> SavedState:
        if run not in self.states:
            try:
                if not self.even_deleted:
                    states.require(runs.get(self.database, run))
                self.states[run] = states.load(self.database, run)
            except (NotFound, Conflict) as error:
                raise SpecError("", str(error)) from None
        return self.states[run]

    def _dataset(self, kind: str, name: str) -> Source | Records:
        if kind == "file":
            remedy = "upload it to /v1/datasets and give its id as `dataset`"
            raise SpecError("", f"the server opens no paths; {remedy}")
        if name not in self.opened:
            try:
                if not self.even_deleted:
                    get(self.database, name, self.based_on)
            except NotFound as error:
                raise SpecError("", str(error)) from None
            self.opened[name] = _load(self.database, name, self.caps)
        return self.opened[name]
