"""Covariance estimates, shared between workers through the database."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path

import sqlalchemy as sa

import dacore
from dacore.driver.estimates import Estimates
from dacore.kernels.roots import Root
from dacore.output.packing import pack, unpack
from dastore.database import Database
from dastore.tables import estimates, now


@functools.cache
def code_version() -> str:
    """Changes with the numerics' source, whose checkpoints and estimates may then differ."""
    sources = sorted(Path(dacore.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


class StoredEstimates(Estimates):
    def __init__(self, database: Database) -> None:
        super().__init__()
        self.database = database

    def fetch(self, key: str, compute: Callable[[], Root]) -> Root:
        key = f"{code_version()}-{key}"
        with self.database.read() as connection:
            stored = connection.scalar(sa.select(estimates.c.data).filter_by(key=key))
        if stored:
            return Root(**unpack(stored))
        root = compute()
        packed = pack(root._asdict())
        with self.database.write() as connection:
            self.database.upsert(connection, estimates, key=key, created_at=now(), data=packed)
        return root
