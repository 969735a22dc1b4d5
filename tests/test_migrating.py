"""The released database is brought up to date, on both servers, even if that is cut short."""

import gzip
import json
import signal
import subprocess
import sys

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.runtime.migration import MigrationContext

from dastore import experiments, schema
from dastore.database import Database
from dastore.settings import Settings
from tests.conftest import setting
from tests.servers import environment, scratch_database
from tests.stored.make import answer, client_of
from tests.test_promises import assert_holds
from tests.test_store import STORED, submit, work_off

RELEASED = STORED / "0001-1f66d03"
KILLED_HALF_WAY = """
import os, signal
from alembic.operations import Operations
from dastore import database, schema, settings
Operations.create_table = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
schema.migrate(database.Database(settings.Settings()))
"""


def contents(database):
    tables = sa.MetaData()
    with database.read() as connection:
        tables.reflect(connection)
        return {
            table: [
                row._asdict()
                for row in connection.execute(table.select().order_by(*table.primary_key))
            ]
            for table in tables.sorted_tables
        }


def copy_to_postgresql(source, target):
    with target.write() as connection:
        config = schema._config()
        config.attributes["connection"] = connection
        command.upgrade(config, "0001")
        for table, rows in contents(source).items():
            if rows and table.name != "alembic_version":
                connection.execute(table.insert(), rows)
        connection.execute(sa.text("SELECT setval('experiments_serial_seq', 100)"))


@pytest.fixture(params=["sqlite", "postgresql"])
def released(request, tmp_path):
    (tmp_path / "a.db").write_bytes(gzip.decompress(RELEASED.with_suffix(".db.gz").read_bytes()))
    on_disk = Settings(database_url=f"sqlite:///{tmp_path}/a.db")
    if request.param == "sqlite":
        yield on_disk
        return
    with scratch_database(setting("DALAB_TEST_POSTGRES_URL", "a PostgreSQL server")) as url:
        copy_to_postgresql(Database(on_disk), Database(Settings(database_url=url)))
        yield Settings(database_url=url)


def test_an_interrupted_migration_loses_nothing(released, tmp_path):
    def by_name():
        return {table.name: rows for table, rows in contents(database).items()}

    database = Database(released)
    before, env = by_name(), environment(database_url=released.database_url)
    assert (
        subprocess.run([sys.executable, "-c", KILLED_HALF_WAY], env=env).returncode
        == -signal.SIGKILL
    )
    assert by_name() == before
    with database.read() as connection:
        assert MigrationContext.configure(connection).get_current_revision() == "0001"

    schema.migrate(database)
    assert_holds(by_name(), {k: v for k, v in before.items() if k != "alembic_version"}, "")
    expected = json.loads(gzip.decompress(RELEASED.with_suffix(".json.gz").read_bytes()))
    client = client_of(
        released.model_copy(update={"broker_url": f"filesystem://{tmp_path}"}), expected["token"]
    )
    for path, old in expected["answers"].items():
        if "figures" not in path and not path.endswith(("=netcdf", "=npz", "=csv")):
            assert_holds(answer(client, path), old, path)
    submit(database, "ada", tune={"trials": 2})
    work_off(database)
    assert {one["status"] for one in experiments.listing(database, None, 99)} == {"succeeded"}
