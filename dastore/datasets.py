"""Uploaded datasets. They are stored as read, so that a later reader cannot change a result."""

import functools
import hashlib
import json
import secrets
from typing import Any

import numpy as np
import sqlalchemy as sa

from dacore.datasets.dataset import ARRAYS, Dataset
from dacore.datasets.reading import read_dataset
from dacore.errors import SpecError, quoted
from dacore.output.packing import pack, unpack
from dastore.database import AnyRow, Database, to_json
from dastore.errors import NotFound
from dastore.tables import datasets, now
from dastore.tokens import User

_D = datasets.c
_VISIBLE = sa.select(_D.serial, _D.id, _D.owner, _D.name, _D.created_at, _D.understood).where(
    _D.deleted_at.is_(None)
)


def _described(row: AnyRow) -> dict[str, Any]:
    return {**row._asdict(), **json.loads(row.understood)}


def add(database: Database, owner: str, name: str, content: bytes) -> dict[str, Any]:
    """Sending the same file again returns the same dataset, so a client can retry."""
    own = {"owner": owner, "name": name, "digest": hashlib.sha256(content).hexdigest()}
    with database.read() as connection:
        if known := connection.execute(_VISIBLE.filter_by(**own)).first():
            return _described(known)
    data, new = read_dataset(content), secrets.token_hex(6)
    facts = {key: getattr(data, key) for key in ("format", "clock", "names", "missing", "notes")}
    packed = pack(
        {"facts": np.array(to_json(facts)), **{key: getattr(data, key) for key in ARRAYS}}
    )
    row = {"id": new, "created_at": now(), "understood": to_json(data.describe()), "data": packed}
    with database.write() as connection:
        connection.execute(datasets.insert().values(**row, **own))
    return get(database, new)


def get(database: Database, dataset: str) -> dict[str, Any]:
    with database.read() as connection:
        if row := connection.execute(_VISIBLE.where(_D.id == dataset)).first():
            return _described(row)
    raise NotFound(f"there is no dataset {quoted(dataset)}; upload it, or list /v1/datasets")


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
def _load(database: Database, dataset: str) -> Dataset:
    with database.read() as connection:
        arrays = unpack(connection.execute(sa.select(_D.data).where(_D.id == dataset)).scalar_one())
    return Dataset(**json.loads(str(arrays.pop("facts"))), **arrays)  # type: ignore[arg-type]


class Opener:
    """Opens the datasets that a specification names, and remembers which."""

    def __init__(self, database: Database, *, even_deleted: bool) -> None:
        self.database, self.even_deleted = database, even_deleted
        self.opened: dict[str, Dataset] = {}

    def __call__(self, kind: str, name: str) -> Dataset:
        if kind == "file":
            remedy = "upload it to /v1/datasets and give its id as `dataset`"
            raise SpecError("", f"the server opens no paths; {remedy}")
        if name not in self.opened:
            try:
                if not self.even_deleted:
                    get(self.database, name)
            except NotFound as error:
                raise SpecError("", str(error)) from None
            self.opened[name] = _load(self.database, name)
        return self.opened[name]
