"""Programs with positions, land, fields and predictions of their own, here and on a server."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacore
import dalab
from dacore.errors import SpecError
from dacore.study.checking import check_programs
from tests.servers import Server

EXAMPLES = Path(__file__).parents[1] / "examples"
# The state is k. A well measures the sum of k, each cell's over 1 + its distance.
WELLS = """
import sys
field, output, sites, predicted, member = sys.argv[1:]
k = [float(word) for word in open(field)]
if member == "2" and len(k) == 7:
    sys.exit(1)
open(output, "w").write("\\n".join(map(repr, k)))
with open(predicted, "w") as file:
    for line in open(sites):
        name, x = line.split()
        assert name == "rate"
        print(repr(sum(one / (1 + abs(10 * i - float(x))) for i, one in enumerate(k))), file=file)
"""
PLACES = np.array([12.0, 12.5, 13, -40, 33])
TABLE = pd.DataFrame({"time": 1, "x": PLACES, "rate": [1, 0.8, 0.7, 0.1, -0.4]})


@pytest.fixture(autouse=True)
def python_on_the_path(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def wells(bench, cells=6):
    (script := bench.folder / "wells.py").write_text(WELLS)
    words = "{k}", "{output}", "{observations}", "{predicted}", "{member}"
    return {
        "command": [sys.executable, "-S", str(script), *words],
        "variables": ["rate", "p"],
        "predicted": "rate",
        "positions": (10.0 * np.arange(cells)).tolist(),
        "parameters": {"k": 0},
        "fields": ["k"],
    }


def spec(model, method="esmda", iterations=1, table=TABLE):
    return {
        "model": {"name": "program", **model},
        "estimate": {"k": {"std": 1, "correlation_length": 10}},
        "observations": {"table": table, "error": {"std": 0.1}},
        "method": {"name": method, "members": 8, "iterations": iterations},
    }


@pytest.mark.parametrize("method", ["esmda", "ies"])
def test_what_a_program_predicts_gives_the_kalman_mean(bench, method):
    silent = spec(wells(bench), method) | {"observations": {"table": TABLE, "error": {"std": 1e12}}}
    prior, result = (
        dacore.run(silent).arrays["field_members"][0],
        dacore.run(spec(wells(bench), method)),
    )
    G, P = 1 / (1 + np.abs(10 * np.arange(6) - PLACES[:, None])), np.cov(prior)
    expected = P @ G.T @ np.linalg.solve(G @ P @ G.T + 0.01 * np.eye(5), TABLE["rate"])
    np.testing.assert_allclose(result.arrays["field_mean"][0], expected, atol=1e-7)
    assert result.summary["observations_left_out"] == {"outside": 0, "masked": 0}
    assert check_programs(result.spec)["model"].problems == []


@pytest.mark.parametrize("method", ["esmda", "ies"])
def test_a_failed_member_does_not_spoil_the_others(bench, method):
    result = dacore.run(spec(wells(bench, 7) | {"min_members": 6}, method, 3))
    misfits = result.summary["misfit"]
    assert result.summary["failed_members"] >= 4 and misfits[-1] < 0.2 * misfits[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"fields": None}, "is not among the program's `fields`"),
        ({"fields": ["c"]}, "'c' is not in `parameters`"),
        ({"parameters": {"k": [1, 2]}}, "one for each of the 6 cells"),
        ({"command": ["true", "{k}"]}, 'needs "{observations}"'),
        ({"command": ["cp", "-f", "{k}", "{output}", "-S", "{observations}{predicted}"]}, "has no predictions"),
    ],
)  # fmt: skip
def test_mistakes_are_named(bench, change, words):
    with pytest.raises(SpecError, match=words):
        dacore.run(spec(wells(bench) | change))


def test_a_global_ocean_with_land_is_cycled_from_buoys(bench):
    folder = shutil.copytree(EXAMPLES / "globe", bench.folder / "globe")
    subprocess.run([sys.executable, "prepare.py"], cwd=folder, check=True)
    result, truth = dacore.run(folder / "globe.yaml"), xr.load_dataarray(folder / "truth.nc")
    found = result.field("analysis")[-1].values
    assert (np.isnan(found) == truth.isnull()).all()
    assert np.sqrt(np.nanmean((found - truth.values) ** 2)) < 0.8  # of the prior's 2
    buoys = pd.read_csv(folder / "buoys.csv").to_xarray()
    around = truth.pad(lon=(0, 1), mode="wrap").assign_coords(lon=np.arange(0, 361, 5))
    on_land = int(around.interp(lat=buoys["lat"], lon=buoys["lon"] % 360).isnull().sum())
    assert result.summary["observations_left_out"] == {"outside": 0, "masked": on_land}
    assert len(result.arrays["observation_value"]) == 1200 - on_land > 600


def test_inversions_on_a_server_have_the_local_bits(bench, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "darcy")
    darcy = runpy.run_path(str(EXAMPLES / "darcy/through_a_server.py"))["experiment"]()[1]
    darcy["method"] = {"name": "esmda", "members": 3, "iterations": 1, "localization": 10}
    registered = dacore.spec.reading.load_document(EXAMPLES / "darcy/programs.yaml")
    programs = bench.register(wells=wells(bench), **registered)
    monkeypatch.setenv("DALAB_PROGRAMS", str(programs))
    with Server(bench.folder, 2, programs=programs, work_dir=bench.work) as server:
        for document, figure in (
            (spec({"program": "wells"}, "ies", 2), "field_k"),
            (darcy, "field_mean_k"),
        ):
            (run,) = server.client().submit(document).wait(120).runs
            local = dacore.run(document)
            assert (run.to_xarray()["field_members"] == local.arrays["field_members"]).all()
            assert {figure, "misfit"} <= run.figures().keys()
        for key in ("model", "truth"):
            named = {"name": "program", "program": "wells", "positions": str(programs)}
            change = (
                {"model": named}
                if key == "model"
                else {"truth": {"model": named, "initial_state": [0] * 12}}
            )
            with pytest.raises(dalab.DalabError, match=r"differs from the"):
                server.client().submit(spec({"program": "wells"}) | change)
