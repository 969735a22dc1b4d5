"""Connections and transactions, alike on SQLite and PostgreSQL."""

import json
import math
import selectors
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from dastore import outages
from dastore.disk import USUAL_WRITE, Disk
from dastore.errors import DiskFull, SetupError
from dastore.outages import UNAVAILABLE as UNAVAILABLE
from dastore.settings import Settings

AnyRow = sa.Row[*tuple[Any, ...]]
_OLDEST_SQLITE = 3, 24  # for INSERT ... ON CONFLICT
_FULL_FOR_SECONDS = 30  # after a write has failed for that reason
# A frozen worker must not hold its locks for ever.
_IDLE_LIMIT = "idle_in_transaction_session_timeout = '10s'"
_SPARE_CONNECTIONS = """
    SELECT current_setting('max_connections')::int - sum(numbackends)
        - current_setting('superuser_reserved_connections')::int
    FROM pg_stat_database
"""
_SQLITE_PRAGMAS = (
    "journal_mode=WAL",
    "synchronous=FULL",
    "foreign_keys=ON",
    f"journal_size_limit={2**23}",
    "secure_delete=FAST",  # or every deleted page would pass through the journal
)


def to_json(value: Any) -> str:
    return json.dumps(value, allow_nan=False, separators=(",", ":"))


def _url(settings: Settings) -> sa.URL:
    if settings.database_url is None:
        try:
            settings.data_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
        except OSError as error:
            raise SetupError(f"cannot use {settings.data_dir} for data: {error.strerror}") from None
        return sa.URL.create("sqlite", database=str(settings.data_dir.resolve() / "dalab.db"))
    try:
        url = sa.make_url(settings.database_url)
        if url.get_backend_name() in ("postgres", "postgresql"):
            return url.set(drivername="postgresql+psycopg")
        if url.drivername == "sqlite" and url.database not in (None, "", ":memory:"):
            return url
    except (sa.exc.ArgumentError, ValueError):
        pass
    raise SetupError("DALAB_DATABASE_URL must be postgresql://USER@HOST/NAME or sqlite:///PATH")


def _libpq_options(url: sa.URL) -> dict[str, Any]:
    """A network that drops packets must give an error, not an endless wait. The URL may differ."""
    options = {
        "connect_timeout": 3,
        "keepalives": 1,
        "keepalives_idle": 4,
        "keepalives_interval": 2,
        "keepalives_count": 3,
        "tcp_user_timeout": 10_000,
    }
    return {k: v for k, v in options.items() if k not in url.query} | {"client_encoding": "UTF8"}


def _prepare_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # `write` begins transactions itself
    for pragma in _SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def _prepare_postgresql(connection: Any, record: Any) -> None:
    if (encoding := connection.info.parameter_status("server_encoding")) != "UTF8":
        remedy = "make one with `createdb --encoding UTF8 --template template0`"
        raise SetupError(
            f"the database's encoding is {encoding}, which cannot hold all text; {remedy}"
        )
    # A pooler such as pgbouncer gives its own number, and keeps nothing between transactions.
    (process,) = connection.execute("SELECT pg_backend_pid()").fetchone()
    record.info["is_pooled"] = process != connection.info.backend_pid
    if record.info["is_pooled"]:
        connection.prepare_threshold = None
    else:
        connection.execute(f"SET {_IDLE_LIMIT}")
    connection.commit()


def _refuse_if_closed(connection: Any, *_: Any) -> None:
    """An idle socket has something to read only once it is closed or its keepalives have failed.

    Unlike a ping, looking costs no round trip. The pool then opens another connection.
    """
    with selectors.DefaultSelector() as selector:
        selector.register(connection.fileno(), selectors.EVENT_READ)
        if selector.select(0):
            raise sa.exc.DisconnectionError


def _require_recent_sqlite() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        problem = f"this Python has SQLite {sqlite3.sqlite_version}, and dalab needs 3.24 or later"
        raise SetupError(f"{problem}; use a Python from conda-forge, or PostgreSQL")


class Database:
    def __init__(self, settings: Settings) -> None:
        url = _url(settings)
        self.is_sqlite = url.drivername == "sqlite"
        self.disk, self._full_at = None, -math.inf
        if self.is_sqlite:
            _require_recent_sqlite()
            self.disk = Disk(Path(url.database or "").absolute())
            self.disk.release_if_short()  # as even a reader makes a file
        options = {"timeout": 20} if self.is_sqlite else _libpq_options(url)
        self.engine = sa.create_engine(
            url,
            connect_args=options,
            pool_size=16,
            max_overflow=0,  # under load, opening a connection costs more than waiting for one
            pool_timeout=20,
            pool_use_lifo=True,  # each connection that a download passes through keeps its buffer
            hide_parameters=True,
        )
        prepare = _prepare_sqlite if self.is_sqlite else _prepare_postgresql
        sa.event.listen(self.engine, "connect", prepare)
        sa.event.listen(self.engine, "handle_error", self._meet_error)
        if not self.is_sqlite:
            sa.event.listen(self.engine, "checkout", _refuse_if_closed)
        # Reads share no snapshot, so on PostgreSQL they can skip BEGIN and ROLLBACK.
        plain = {} if self.is_sqlite else {"isolation_level": "AUTOCOMMIT"}
        self._reader = self.engine.execution_options(**plain)

    def _meet_error(self, context: sa.engine.ExceptionContext) -> Exception | None:
        if outages.is_full(context.original_exception):
            self._full_at = time.monotonic()
        if self.disk and outages.may_be_full(context.original_exception):
            self.disk.release()
        return outages.as_fault(context.sqlalchemy_exception)

    def has_room(self, connection: sa.Connection, size: int) -> bool:
        """PostgreSQL's disk cannot be seen from here, and so is taken to have."""
        if self.disk is None or size == 0 or self.disk.has_room(size, 0):
            return True
        pages, page = (
            connection.exec_driver_sql(f"PRAGMA {name}").scalar_one()
            for name in ("freelist_count", "page_size")
        )
        return self.disk.has_room(size, pages * page)

    def require_room(self, connection: sa.Connection, size: int) -> None:
        """Before adding that many bytes."""
        if not self.has_room(connection, size):
            raise DiskFull(outages.FULL)

    def is_full(self) -> bool:
        if time.monotonic() < self._full_at + _FULL_FOR_SECONDS and not self.disk:
            return True
        with self.read() as connection:
            return not self.has_room(connection, USUAL_WRITE)

    def spare_connections(self) -> int | None:
        """None where there is no such limit, or a pooler deals with it."""
        with self.read() as connection:
            if self.is_sqlite or connection.info["is_pooled"]:
                return None
            return int(connection.exec_driver_sql(_SPARE_CONNECTIONS).scalar_one())

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with self._reader.connect() as connection:
            yield connection

    @contextmanager
    def write(self, *, is_durable: bool = True) -> Iterator[sa.Connection]:
        """Unless `is_durable`, a crash of PostgreSQL may undo it, and it waits for no disk."""
        if self.disk:
            self.disk.release_if_short()
        with self.engine.begin() as connection:
            if connection.info.get("is_pooled"):
                connection.exec_driver_sql(f"SET LOCAL {_IDLE_LIMIT}")
            if self.is_sqlite:  # take the lock now, as a reader cannot wait to become a writer
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif not is_durable:
                connection.exec_driver_sql("SET LOCAL synchronous_commit = off")
            yield connection

    @contextmanager
    def overwriting(self, connection: sa.Connection, size: int) -> Iterator[None]:
        """SQLite fills with zeros that many deleted bytes, if its journal has room for them."""
        if not (self.disk and self.disk.has_room(size, size)):
            yield
            return
        connection.exec_driver_sql("PRAGMA secure_delete=ON")
        try:
            yield
        finally:
            connection.exec_driver_sql("PRAGMA secure_delete=FAST")

    def bytes_of(self, connection: sa.Connection, query: sa.Select[Any]) -> bytes | None:
        """One large value. PostgreSQL would otherwise send it as text, of twice its size."""
        if self.is_sqlite:
            return connection.scalar(query)  # type: ignore[no-any-return]
        compiled, driver = query.compile(self.engine), connection.connection.driver_connection
        try:
            row = driver.execute(str(compiled), compiled.params, binary=True).fetchone()  # type: ignore[union-attr]
        except self.engine.dialect.loaded_dbapi.OperationalError as error:
            connection.invalidate()
            raise sa.exc.OperationalError(None, None, error) from None
        return row[0] if row else None

    def upsert(self, connection: sa.Connection, table: sa.Table, **values: Any) -> None:
        """Insert a row, or update it. Either way it stays locked until the transaction ends."""
        insert = (sqlite.insert if self.is_sqlite else postgresql.insert)(table).values(values)
        key = list(table.primary_key)
        changes = {name: insert.excluded[name] for name in values}
        connection.execute(insert.on_conflict_do_update(index_elements=key, set_=changes))
