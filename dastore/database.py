"""Connections and transactions, alike on SQLite and PostgreSQL."""

import json
import selectors
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from dastore.errors import SetupError
from dastore.settings import Settings

AnyRow = sa.Row[*tuple[Any, ...]]
# The database is out of reach, busy or full: worth trying again.
UNAVAILABLE = (
    sa.exc.OperationalError,
    sa.exc.InterfaceError,
    sa.exc.InternalError,
    sa.exc.TimeoutError,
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
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {pragma}")


def _prepare_postgresql(connection: Any, _: Any) -> None:
    if (encoding := connection.info.parameter_status("server_encoding")) != "UTF8":
        remedy = "make one with `createdb --encoding UTF8 --template template0`"
        raise SetupError(
            f"the database's encoding is {encoding}, which cannot hold all text; {remedy}"
        )
    # A frozen worker must not hold its locks for ever.
    connection.execute("SET idle_in_transaction_session_timeout = '10s'")
    connection.commit()


def _refuse_if_closed(connection: Any, *_: Any) -> None:
    """An idle socket has something to read only once it is closed or its keepalives have failed.

    Unlike a ping, looking costs no round trip. The pool then opens another connection.
    """
    with selectors.DefaultSelector() as selector:
        selector.register(connection.fileno(), selectors.EVENT_READ)
        if selector.select(0):
            raise sa.exc.DisconnectionError


class Database:
    def __init__(self, settings: Settings) -> None:
        url = _url(settings)
        self.is_sqlite = url.drivername == "sqlite"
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
        if not self.is_sqlite:
            sa.event.listen(self.engine, "checkout", _refuse_if_closed)
        # Reads share no snapshot, so on PostgreSQL they can skip BEGIN and ROLLBACK.
        plain = {} if self.is_sqlite else {"isolation_level": "AUTOCOMMIT"}
        self._reader = self.engine.execution_options(**plain)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with self._reader.connect() as connection:
            yield connection

    @contextmanager
    def write(self, *, is_durable: bool = True) -> Iterator[sa.Connection]:
        """Unless `is_durable`, a crash of PostgreSQL may undo it, and it waits for no disk."""
        with self.engine.begin() as connection:
            if self.is_sqlite:  # take the lock now, as a reader cannot wait to become a writer
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif not is_durable:
                connection.exec_driver_sql("SET LOCAL synchronous_commit = off")
            yield connection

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
