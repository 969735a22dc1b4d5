"""Migrations, the first stored database, and fencing."""

import gzip
import json
import sqlite3
import time
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from dacore.experiment.context import Context
from dacore.experiment.spec import parse_spec
from dacore.output.packing import join
from dastore import datasets, experiments, leases, runs, schema, submitting, tables, tokens, upkeep
from dastore.database import Database
from dastore.errors import SetupError
from dastore.estimates import StoredEstimates
from dastore.leases import Ending
from dastore.overviews import overview
from dastore.settings import Settings
from daworker.batch import Execution
from tests.conftest import setting
from tests.servers import scratch_database
from tests.test_api import SMALL

STORED = Path(__file__).with_name("stored")


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    def opened(url):
        database = Database(Settings(database_url=url))
        schema.migrate(database)
        yield database
        database.engine.dispose()

    if request.param == "sqlite":
        yield from opened(f"sqlite:///{tmp_path}/a.db")
    else:
        with scratch_database(setting("DALAB_TEST_POSTGRES_URL", "a PostgreSQL server")) as url:
            yield from opened(url)


def submit(database, owner, **changes):
    return submitting.submit(database, Settings(), submitting.Request(owner, SMALL | changes))


def work_off(database):
    while claim := leases.claim(database, "test", 60):
        Execution(claim, database, Settings(), StoredEstimates(database), lambda: False).execute()


def test_the_migrations_make_the_tables(database):
    schema.migrate(database)
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_a_newer_database_is_refused(database):
    with database.write() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    for step in (schema.migrate, schema.require_current):
        with pytest.raises(SetupError, match="newer than this dalab"):
            step(database)


def test_an_expired_attempt_can_write_nothing(database):
    experiment = submit(database, "ada")
    old = leases.claim(database, "sleeper", -1)
    upkeep.expire_leases(database)
    new = leases.claim(database, "other", 60)
    (stale,), (fresh,) = old.leases, new.leases
    assert leases.renew(database, old.serial, [stale], 60, {}) == []
    assert not leases.save(database, old.serial, stale, "code", b"state", b"output")
    assert leases.settle(database, old.serial, [Ending(stale, error="late")]) == []
    for _ in range(2):  # as when the answer to a commit is lost
        assert leases.save(database, new.serial, fresh, "code", b"state", b"output")
    assert runs.get(database, f"{experiment}-0")["chunks"] == 1
    assert leases.resume(database, new.serial, fresh, "code") == b"state"
    assert leases.resume(database, new.serial, fresh, "other code") is None
    assert runs.get(database, f"{experiment}-0")["chunks"] == 0


def test_owners_take_turns(database):
    big, own = submit(database, "ada", repeats=50), submit(database, "ada", seed=1)
    assert leases.claim(database, "1", 60).experiment == big
    others = [submit(database, "bob", seed=seed) for seed in (1, 2)]
    assert [leases.claim(database, worker, 60).experiment for worker in "2345"] == [
        others[0],
        own,
        others[1],
        big,
    ]


def test_workers_share_an_estimate(database):
    submit(
        database,
        "ada",
        method={"name": "3dvar", "background": {"estimate": "climatology"}},
        repeats=3,
    )
    work_off(database)
    with database.read() as connection:
        (key,) = connection.scalars(sa.select(tables.estimates.c.key))
    assert len(StoredEstimates(database).fetch(key.partition("-")[2], pytest.fail).entries) == 6


def test_the_first_database_opens_whole(tmp_path):
    path = STORED / "0001.db.gz"
    (tmp_path / "dalab.db").write_bytes(gzip.decompress(path.read_bytes()))
    expected = json.loads(path.with_suffix("").with_suffix(".json").read_text())
    database = Database(Settings(data_dir=tmp_path, database_url=None))
    schema.migrate(database)
    assert (
        sqlite3.connect(tmp_path / "dalab.db").execute("PRAGMA foreign_key_check").fetchall() == []
    )
    assert tokens.identify(database, expected["token"]).name == "ada"
    for run_id, (error, last) in expected["runs"].items():
        run = runs.get(database, run_id)
        assert run["summary"]["rmse_analysis"] == error
        assert join(runs.output(database, run))["analysis"][-1].tolist() == last
        parse_spec(run["spec"], Context(open_data=datasets.Opener(database, even_deleted=True)))
    work_off(database)
    for brief in experiments.listing(database, None, 10):
        assert brief["status"] == "succeeded"
        assert experiments.study(database, experiments.get(database, brief["id"])).rows


def test_a_lease_that_ends_while_others_are_expired_is_still_counted(database):
    experiment = submit(database, "ada", repeats=2)
    leases.claim(database, "dead", -1)
    leases.claim(database, "dying", 0.3)

    def dawdle(_connection, _cursor, statement, *_):
        if statement.startswith("UPDATE runs") and "crashes=" in statement:
            time.sleep(0.4)

    sa.event.listen(sa.Engine, "before_cursor_execute", dawdle)
    try:
        upkeep.expire_leases(database)
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", dawdle)
    upkeep.expire_leases(database)
    assert upkeep.queued_runs(database) == 2
    work_off(database)
    assert experiments.get(database, experiment)["status"] == "succeeded"


def test_crashes_count_only_while_a_run_gets_no_further(database):
    experiment = submit(database, "ada")
    for turn in range(7):
        claim = leases.claim(database, "doomed", -1)
        if turn < 5:
            leases.save(database, claim.serial, claim.leases[0], "code", bytes([turn]), None)
        upkeep.expire_leases(database)
    assert runs.get(database, f"{experiment}-0")["status"] == "failed"


def test_a_long_runs_first_figures_are_kept_until_its_output_is_pruned(database, monkeypatch):
    monkeypatch.setattr("daworker.batch._CHUNK_BYTES", 0)
    monkeypatch.setattr("dacore.driver.run._BLOCK_NUMBERS", 400)
    experiment = submit(database, "ada", cycles=100)
    work_off(database)
    run, whole = runs.get(database, f"{experiment}-0"), runs.output
    between = join(runs.output_between(database, run, 41, 60))["cycle"]
    assert 30 < between[0] <= 41 < 60 <= between[-1] < 70
    monkeypatch.setattr(runs, "output", pytest.fail)
    assert "series" in overview(database, run)
    monkeypatch.setattr(runs, "output", whole)
    upkeep.prune(database, -1)
    assert "series" not in overview(database, runs.get(database, f"{experiment}-0"))
