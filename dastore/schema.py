"""Bringing a database to this release's schema, and refusing one that is not at it."""

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select

from dastore.database import Database
from dastore.errors import SetupError

_MIGRATION_LOCK = 0xDA1AB


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "dastore_migrations:.")
    return config


def _is_current(connection: Connection) -> bool:
    known = [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]
    found = MigrationContext.configure(connection).get_current_revision()
    if found is not None and found not in known:
        problem = f"the database has schema {found}, which is newer than this dalab's {known[0]}"
        raise SetupError(f"{problem}; upgrade dalab, or restore a backup")
    return found == known[0]


def is_empty(database: Database) -> bool:
    with database.read() as connection:
        return MigrationContext.configure(connection).get_current_revision() is None


def migrate(database: Database) -> None:
    with database.write() as connection:
        if not database.is_sqlite:
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        if not _is_current(connection):
            config = _config()
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def require_current(database: Database) -> None:
    with database.read() as connection:
        if not _is_current(connection):
            raise SetupError("the database is empty or out of date; run `dalab migrate`")
