"""The command line and the client, and the examples and tutorial that show them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacore
import dalab
from tests.servers import free_port, numbers_of
from tests.test_api import ENDLESS, SMALL
from tests.test_inputs import INPUTS

pytestmark = pytest.mark.xdist_group("server")
ROOT = Path(__file__).parents[1]


def test_run_prints_what_the_server_answers(server, tmp_path):
    (spec := tmp_path / "s.json").write_text(json.dumps(SMALL))
    change = "--set", "method.inflation.posterior=1.05e0"
    local = json.loads(
        server.cli("run", spec, *change, "--json", "--output", tmp_path / "a.nc").stdout
    )
    remote = json.loads(server.cli("submit", spec, *change, "--wait", "--json").stdout)
    assert numbers_of(local["rows"][0]) == numbers_of(remote["rows"][0])
    assert server.cli("download", remote["id"], "-o", tmp_path / "b.nc").returncode == 0
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc"), xr.load_dataset(tmp_path / "b.nc"))


def test_from_a_file_to_a_fit_locally_and_on_the_server(server, client, tmp_path):
    spec, table = (ROOT / f"examples/outbreak.{end}" for end in ("yaml", "csv"))
    assert re.search(r"clock is 'Date'.*-999", server.cli("inspect", table).stdout, re.DOTALL)
    assert "'Ill' feeds I" in server.cli("inspect", table, "--spec", spec).stdout
    printed = server.cli("run", spec).stdout
    for words in ("Left out: 'Temperature", "1 missing", "log_likelihood", "95% interval"):
        assert words in printed
    local, run = dacore.run(spec), client.submit(spec).wait().runs[0]
    for name, true in (("beta", 0.6), ("gamma", 0.25)):
        low, high = run.summary["estimates"][name]["interval"]
        assert low < true < high
    assert numbers_of(run.summary) == numbers_of(local.summary)
    xr.testing.assert_equal(run.to_xarray(), local.to_xarray())
    run.download(tmp_path / "a.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc"), local.to_xarray())
    assert str(local.to_xarray()["date"].values[0]).startswith("2025-01-27")


def test_one_upload_is_mapped_in_two_ways_and_the_client_uploads_tables(client):
    frame = pd.DataFrame({"time": [0.08, 0.16], "a": [1.0, 2.0], "b": [3.0, np.nan]})
    dataset = client.upload(frame)
    assert "3 values; 1 missing." in dataset["reading"]
    for column, source in (("a", {"dataset": dataset["id"]}), ("b", {"table": frame})):
        spec = {**SMALL, "cycles": None, "observations": {**source, "columns": {"y": column}}}
        data = client.submit(spec).wait().runs[0].to_xarray()
        np.testing.assert_array_equal(data["observations"][:, 1], frame[column])
        assert json.loads(data.attrs["spec"])["observations"]["dataset"] == dataset["id"]
    start = {"file": INPUTS / "comment.txt"}
    reply = client.validate({**SMALL, "method": "etkf", "initial": start})
    assert reply["spec"]["method"]["members"] == 3


def test_a_terminal_that_knows_only_ascii(server):
    env = server.env | {"PYTHONIOENCODING": "ascii"}
    command = [sys.executable, "-m", "dalab", "run", INPUTS / "ascii_terminal.yaml"]
    assert b" +/- " in subprocess.check_output(command, env=env)


def test_exit_statuses(server, client):
    bad = server.cli("run", "-", input="model: lorenz63\nmethod: {name: etkf, members: 1}")
    assert (bad.returncode, bad.stderr.split(": ")[:2]) == (2, ["error", "method.members"])
    assert server.cli("submit", "-", input="model: lorenz63").returncode == 2
    assert server.cli("status", "absent").returncode == 2
    assert server.cli("list", "--url", f"http://127.0.0.1:{free_port()}").returncode == 3
    experiment = client.submit({**ENDLESS, "name": "[bold]x"})
    assert "[bold]x" in server.cli("cancel", experiment.id).stdout
    assert server.cli("status", experiment.id).returncode == 1


def test_the_client_and_help_load_nothing_heavy():
    def loaded(code):
        program = f"import sys, dalab; {code}; print(*sys.modules)"
        return set(subprocess.check_output([sys.executable, "-c", program], text=True).split())

    assert not {"numba", "celery", "sqlalchemy", "pandas"} & loaded("dalab.Client")
    assert not {"numba", "numpy", "httpx", "pydantic"} & loaded("import dalab.cli")


def test_a_lost_answer_is_asked_for_again_and_makes_no_second_experiment(client):
    class Losing(httpx.HTTPTransport):
        lost = 0

        def handle_request(self, request):
            response = super().handle_request(request)
            if self.lost < 2:
                self.lost += 1
                response.close()
                raise httpx.ReadError("lost")
            return response

    client._transport.http._transport, client._transport.http._mounts = Losing(), {}
    experiment = client.submit({**SMALL, "name": "asked thrice"})
    assert [found.id for found in client.list(text="asked thrice")] == [experiment.id]


def test_the_clients_errors_and_display(client):
    with pytest.raises(dalab.ApiError, match="did you mean 'cycles'") as caught:
        client.submit({**SMALL, "cycle": 1})
    assert caught.value.errors[0]["field"] == "cycle"
    shown = (
        client.submit({**SMALL, "name": "<b>", "cases": [{"label": "<i>"}]}).wait()._repr_html_()
    )
    assert "&lt;i&gt;" in shown and "<b>" not in shown


@pytest.mark.parametrize(
    "path",
    # The ocean takes minutes: test_faults.py runs it on a coarser grid, and the benchmarks whole.
    sorted(
        path for path in (ROOT / "examples").glob("*.yaml") if path.stem not in ("qg", "outbreak")
    ),
    ids=lambda path: path.name,
)
def test_example_specs_track_their_truth(path):
    best = min(dacore.run_study(path).rows, key=lambda row: row["rmse_analysis"])
    assert not best["diverged"]
    assert best["rmse_analysis"] < best["innovation"]["observation_error"]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_example_scripts(server, path, tmp_path):
    done = subprocess.run(
        [sys.executable, path],
        env=server.env | {"DALAB_URL": server.url},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and not re.search("(?i)warning|error", done.stderr), done.stderr
    assert re.search(r"\d\.\d", done.stdout)
