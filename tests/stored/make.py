"""`python -m tests.stored.make`: keep a small database of today's schema for later releases to open."""

import gzip
import json
import tempfile
from pathlib import Path

import sqlalchemy as sa

from dacore.output.packing import join
from dastore import datasets, runs, schema, tokens
from dastore.database import Database
from dastore.settings import Settings
from tests.test_datasets import WIDE
from tests.test_store import STORED, submit, work_off

with tempfile.TemporaryDirectory() as folder:
    database = Database(Settings(data_dir=Path(folder), database_url=None))
    schema.migrate(database)
    dataset = datasets.add(database, "ada", "wide.csv", WIDE.encode())["id"]
    cases = [
        {"method": "4denvar"},
        {"method": {"name": "3dvar", "background": {"estimate": "climatology"}}},
    ]
    made = [
        submit(database, "ada", cycles=5, cases=cases),
        submit(database, "ada", cycles=3, observations={"dataset": dataset}),
    ]
    work_off(database)
    submit(database, "ada", name="still queued")
    expected = {"token": tokens.create(database, "ada"), "runs": {}}
    for run in (run for experiment in made for run in runs.listing(database, experiment, None, 9)):
        last = join(runs.output(database, run))["analysis"][-1].tolist()
        expected["runs"][run["id"]] = run["summary"]["rmse_analysis"], last
    with database.read() as connection:
        revision = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    database.engine.dispose()
    with (STORED / f"{revision}.db.gz").open("xb") as file:  # a released one is never replaced
        file.write(gzip.compress(Path(folder, "dalab.db").read_bytes()))
    (STORED / f"{revision}.json").write_text(json.dumps(expected, indent=1) + "\n")
