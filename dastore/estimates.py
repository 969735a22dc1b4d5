"""Covariance estimates and spin-ups, shared between workers through the database."""

from collections.abc import Callable

import sqlalchemy as sa

from dacore.driver.memory import Estimates
from dacore.kernels.roots import Root
from dastore.database import Database
from dastore.tables import estimates, now


class StoredEstimates(Estimates):
    def __init__(self, database: Database) -> None:
        super().__init__()
        self.database = database

    def fetch(self, key: str, compute: Callable[[], Root]) -> Root:
        return Root(**self.stored(key, lambda: compute()._asdict()))

    def load(self, key: str) -> bytes | None:
        with self.database.read() as connection:
            packed: bytes | None = connection.scalar(sa.select(estimates.c.data).filter_by(key=key))
        return packed

    def save(self, key: str, packed: bytes) -> None:
        with self.database.write() as connection:
            if self.database.has_room(connection, len(packed)):
                self.database.upsert(connection, estimates, key=key, created_at=now(), data=packed)
