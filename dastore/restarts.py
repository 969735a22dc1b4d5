"""Programs' restart files. They pass through the database, as workers share no file system."""

import secrets
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import sqlalchemy as sa
import zstandard

from dastore.database import Database
from dastore.errors import NotFound
from dastore.tables import restart_files, state_files

_F = restart_files.c
IS_SAVED = sa.exists().where(state_files.c.name == _F.name)


def add(database: Database, serial: int, run: int | None, request: str, content: bytes) -> str:
    """`run` is None for a file that the runs of a study share. Returns its name."""
    name = secrets.token_hex(12)
    data = zstandard.ZstdCompressor(level=1, write_checksum=True).compress(content)
    row = {"name": name, "experiment": serial, "run": run, "request": request, "data": data}
    with database.write() as connection:
        database.require_room(connection, len(data))
        connection.execute(restart_files.insert(), row)
    return name


def load(database: Database, name: str) -> bytes:
    with database.read() as connection:
        data = database.bytes_of(connection, sa.select(_F.data).filter_by(name=name))
    if data is None:
        raise NotFound("a restart file has been deleted")
    return zstandard.decompress(data)


def drop(connection: sa.Connection, *where: Any) -> int:
    """But for those of a saved state. Returns how many."""
    return connection.execute(restart_files.delete().where(*where, ~IS_SAVED)).rowcount


def reclaim_space(database: Database) -> None:
    """PostgreSQL reuses the room of deleted files only after a vacuum, which by itself comes a
    minute later at best. SQLite reuses it at once."""
    if not database.is_sqlite:
        with database.read() as connection:
            connection.exec_driver_sql("VACUUM (SKIP_LOCKED, TRUNCATE FALSE) restart_files")


class Stored(Mapping[str, bytes]):
    """These files, each fetched only when it is asked for."""

    def __init__(self, database: Database, names: Collection[str]) -> None:
        self.database, self.names = database, set(names)

    def __getitem__(self, name: str) -> bytes:
        if name not in self.names:
            raise KeyError(name)
        return load(self.database, name)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self.names))

    def __len__(self) -> int:
        return len(self.names)
