"""Uploaded datasets. Each is stored as it was sent, since a specification says how to read it.

The first release stored the records that it had read instead. Those keep their meaning.
"""

import functools
import hashlib
import json
import re
import secrets
from collections.abc import Collection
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
from dacore.spec.merging import Document
from dastore import runs, states, tables
from dastore.database import AnyRow, Database, to_json
from dastore.disk import USUAL_WRITE
from dastore.errors import Conflict, NotFound
from dastore.experiments import label_of
from dastore.reading import GuardedSource
from dastore.settings import Settings
from dastore.tables import dataset_uses, datasets, experiments, now
from dastore.tokens import User

_D = datasets.c
_ALL = sa.select(_D.serial, _D.id, _D.owner, _D.name, _D.created_at, _D.understood)
_VISIBLE = _ALL.where(_D.deleted_at.is_(None))
_ID = re.compile("'([0-9a-f]{12}(?:-[0-9]{1,9})?)'")  # of a dataset or a run, in a document's repr
_MUCH_BYTES, _MUCH_OBSERVATIONS = 2**22, 500_000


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
        database.require_room(connection, max(len(packed), USUAL_WRITE))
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
    """Its file stays, hidden, for as long as any experiment uses it."""
    user.require_owner(get(database, dataset)["owner"])
    with database.write() as connection:
        connection.execute(datasets.update().where(_D.id == dataset).values(deleted_at=now()))
    erase_if_unused(database, dataset)


def erase_if_unused(database: Database, dataset: str) -> None:
    """Of a deleted one. SQLite overwrites its pages, unless the disk lacks the room for that."""
    own = _D.id == dataset, _D.deleted_at.is_not(None)
    with database.write() as connection:
        size = connection.scalar(sa.select(sa.func.length(_D.data)).where(*own).with_for_update())
        uses = sa.select(dataset_uses.c.experiment).filter_by(dataset=dataset)
        if size is None or connection.scalar(uses.limit(1)) is not None:
            return
        with database.overwriting(connection, size):
            connection.execute(datasets.delete().where(*own))
    _load.cache_clear()


def erase_unused(database: Database) -> None:
    with database.read() as connection:
        deleted = connection.scalars(sa.select(_D.id).where(_D.deleted_at.is_not(None))).all()
    for dataset in deleted:
        erase_if_unused(database, dataset)


def note_uses(connection: sa.Connection, serial: int, used: Collection[str]) -> None:
    for dataset in used:
        held = sa.select(_D.id).filter_by(id=dataset).with_for_update(read=True)
        if connection.scalar(held) is None:
            raise NotFound(f"the dataset {quoted(dataset)} has just been deleted; upload it again")
        connection.execute(dataset_uses.insert().values(experiment=serial, dataset=dataset))


def uses(database: Database, dataset: str) -> dict[str, Any]:
    """Where its values are, also once it is deleted."""
    own = sa.select(_D.name, _D.owner, _D.digest, _D.deleted_at, sa.func.length(_D.data))
    users = sa.select(experiments).join(dataset_uses).where(dataset_uses.c.dataset == dataset)
    with database.read() as connection:
        if (row := connection.execute(own.filter_by(id=dataset)).first()) is None:
            raise NotFound(f"nothing of the dataset {quoted(dataset)} is in the database")
        found = connection.execute(users.order_by(experiments.c.serial)).all()
        others = sa.select(_D.id).where(_D.digest == row.digest, _D.id != dataset)
        copies = connection.scalars(others.order_by(_D.serial)).all()
    return {
        "id": dataset,
        "name": row.name,
        "owner": row.owner,
        "is_deleted": row.deleted_at is not None,
        "bytes": row[-1],
        "experiments": [{"id": e.id, "label": label_of(e), "owner": e.owner} for e in found],
        "copies": list(copies),
    }


def names_much_data(database: Database, document: Document) -> bool:
    """In the datasets and saved states that a specification seems to name."""
    if not (ids := set(_ID.findall(repr(document)))) or len(ids) > 100:
        return bool(ids)
    given = sa.select(sa.func.length(_D.data), _D.understood).where(_D.id.in_(ids))
    saved = sa.select(sa.func.length(tables.states.c.data)).where(tables.states.c.run.in_(ids))
    with database.read() as connection:
        found, sizes = connection.execute(given).all(), connection.scalars(saved).all()
    observations = sum(json.loads(text)["observations"] for _, text in found)
    return (
        sum(sizes) + sum(row[0] for row in found) > _MUCH_BYTES or observations > _MUCH_OBSERVATIONS
    )


@functools.lru_cache(maxsize=4)
def _load(database: Database, dataset: str, caps: _Caps) -> Source | Records:
    with database.read() as connection:
        packed = connection.scalar(sa.select(_D.data).where(_D.id == dataset))
    if packed is None:
        raise SpecError("", f"the dataset {quoted(dataset)} has been deleted; upload it again")
    arrays = unpack(packed)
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
