"""`python -m tests.stored.make NAME`: keep a small database, and all that its server answers about
it, for later releases to meet. NAME is the schema's revision and the commit."""

import gzip
import io
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import sqlalchemy as sa
import xarray as xr
from fastapi.testclient import TestClient

from daapi.app import create_app
from dacore.driver.run import Run
from dacore.experiment.spec import parse_spec
from dacore.output.packing import pack
from dastore import datasets, leases, schema, tables, tokens, upkeep
from dastore.database import Database
from dastore.estimates import StoredEstimates
from dastore.settings import Settings
from daworker.batch import Execution
from tests import typed
from tests.programs import Bench
from tests.released.surface import settings_in
from tests.test_datasets import WIDE
from tests.test_launches import FILES, Lab
from tests.test_store import STORED, submit, work_off

TIDY = "step,index,value,std\n1,0.5,2,1\n1,3,4,0.5\n1,3,5,1\n4,7.25,1,2\n"
RING, LOCAL = {"name": "lorenz96", "size": 8}, {"half_width": 2}
FILTER = {"members": 4, "localization": LOCAL, "inflation": {"adaptive": True, "rtps": 0.3}}
EVERY_METHOD = [
    *({"name": name, **FILTER} for name in ("enkf", "denkf", "eakf", "letkf", "letks")),
    {"name": "etks", "members": 4, "rotate": True},
    {"name": "3dvar", "background": {"circulant": [1, 0.3]}},
    {"name": "4dvar", "constraint": "weak", "outer_loops": 2},
    {"name": "hybrid_gain", "filter": {"members": 4}},
    {"name": "hybrid_4dvar", "filter": {"members": 4}, "localization": LOCAL, "outer_loops": 2},
    {"name": "4denvar", "filter": {"members": 4}, "localization": {**LOCAL, "modes": 3}},
]
# Names that later releases give a meaning, and an offset that goes right round the ring.
ODD_NAMES = {
    "name": "equations",
    "size": 3,
    "parameters": {"min": 2},
    "equations": {"t": "j[i+4] - t / min", "j": "-t - where", "where": "j - where"},
}


def client_of(settings, token):
    return TestClient(create_app(settings), headers={"Authorization": f"Bearer {token}"})


def _lists(arrays):
    return {name: np.asarray(array).astype(str).tolist() for name, array in arrays.items()}


def answer(client, path):
    """A reply as JSON values. Files are opened, as their bytes depend on the libraries."""
    reply = client.get(f"/v1/{path}").raise_for_status()
    if path.endswith("=netcdf"):
        data = xr.load_dataset(io.BytesIO(reply.content), engine="h5netcdf")
        dims = {name: list(array.dims) for name, array in data.variables.items()}
        return {"arrays": _lists(data.variables), "dims": dims, **data.attrs}
    if path.endswith("=npz"):
        return _lists(np.load(io.BytesIO(reply.content)))
    if path.endswith("/figures"):
        return dict.fromkeys(item["name"] for item in reply.json()["items"])
    return reply.text if path.endswith("=csv") else reply.json()


def _launch(database, bench):
    """A program with restart files, which loses a member on its way."""
    os.environ["DALAB_PROGRAMS"] = str(bench.register(files=bench.keys("netcdf")))
    os.environ["DALAB_WORK_DIR"] = str(bench.work)
    bench.rules({"member": 1, "step": 0, "exit": 3})
    lab = Lab(database, bench)
    lab.submit(name="launched", model=FILES | {"min_members": 3})
    lab.work()
    lab.launching.rest()
    with database.write() as connection:  # where the failed launch's folder was
        outcome = sa.func.replace(tables.launches.c.outcome, str(bench.work), "work")
        connection.execute(tables.launches.update().values(outcome=outcome))


def _fill(database):
    netcdf = xr.Dataset(
        {"x": ("time", [1.0, np.nan]), "z": ("time", [20.0, 21])}, {"time": [0.1, 0.2]}
    )
    files = {
        "wide.csv": WIDE.encode(),
        "tidy.csv": TIDY.encode(),
        "a.nc": bytes(netcdf.to_netcdf()),
    }
    wide, tidy, gridded = (datasets.add(database, "ada", *file)["id"] for file in files.items())
    every = ["trajectory", "crps", "rank_histogram", "clustering", "forecast_skill", "members"]
    # No long spin-up, whose chaos would turn another processor's rounding into another truth.
    base = {"cycles": 4, "method": {"name": "etkf", "members": 4}, "truth": {"spinup_steps": 10}}
    given = {"cycles": None, "truth": {}, "initial": {"mean": [1, 2, 20]}}
    for changes in (
        {"model": {**RING, "noise": {"std": 0.1}}, "cases": [{"method": m} for m in EVERY_METHOD]},
        {"model": typed.LORENZ63, "diagnostics": every, "forecast_steps": 3, "forecast_leads": 2},
        {"model": ODD_NAMES, "sweep": {"model.parameters.min": [1, 3]}, "repeats": 2},
        {"model": {"name": "shallow_water", "size": 6}, "regions": {"west": {"stop": 3}}},
        {"tune": {"trials": 10}, "cases": [{"group": "a"}, {"method": "3dvar"}]},
        {"observations": {"dataset": wide}, **given},
        {"observations": {"dataset": gridded}, **given},
        {"observations": {"error": {"std": 1, "relative": 0.1, "relative_to": "observed"}}},
        {"observations": {"error": {"std": 1, "distribution": "student_t", "dof": 5}}},
        {
            "observations": {"dataset": tidy},
            **given,
            "model": RING,
            "method": EVERY_METHOD[3],
            "initial": {"mean": list(range(8))},
        },
    ):
        submit(database, "ada", **base | changes)
    smoother = base | {"method": {"name": "etks", "members": 4}}
    first = submit(database, "ada", name="continued", **smoother)
    work_off(database)
    submit(database, "ada", resume={"run": f"{first}-0"}, **smoother)
    work_off(database)


def _interrupt(database):
    """Leave a run as a killed worker does: half done, with a checkpoint of this release's code."""
    submit(database, "ada", name="interrupted", cycles=8)
    claim = leases.claim(database, "killed", -1)
    run = Run(parse_spec(claim.specs[0]))
    output = pack(next(run.blocks(4)))
    leases.save(database, claim.serial, claim.leases[0], "then", pack(run.checkpoint()), output)
    submit(database, "bob", name="half tuned", tune={"trials": 10})
    for _ in range(3):
        claim = leases.claim(database, "gone", 60)
        Execution(claim, database, Settings(), StoredEstimates(database), lambda: False).execute()
    upkeep.expire_leases(database)


def _paths(client):
    for dataset in answer(client, "datasets")["items"]:
        yield f"datasets/{dataset['id']}"
    for experiment in (f"experiments/{e['id']}" for e in answer(client, "experiments")["items"]):
        yield from (experiment + part for part in ("", "/summary", "/trials", "/figures"))
        for run in (f"runs/{run['id']}" for run in answer(client, f"{experiment}/runs")["items"]):
            yield from (run, f"{run}/figures", f"{run}/chain", f"{run}/launches")
            yield from (f"{run}/output?format={kind}" for kind in ("netcdf", "npz", "csv", "json"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        settings = settings_in(folder)
        schema.migrate(database := Database(settings))
        _launch(database, Bench(folder))
        _fill(database)
        client = client_of(settings, token := tokens.create(database, "ada"))
        expected = {
            "token": token,
            "answers": {path: answer(client, path) for path in _paths(client)},
        }
        _interrupt(database)
        with database.engine.connect() as connection:
            connection.connection.execute("VACUUM INTO ?", [f"{folder}/whole.db"])
        contents = Path(folder, "whole.db").read_bytes(), json.dumps(expected).encode()
        for suffix, content in zip(("db", "json"), contents, strict=True):
            with (STORED / f"{sys.argv[1]}.{suffix}.gz").open("xb") as file:  # never replaced
                file.write(gzip.compress(content))
