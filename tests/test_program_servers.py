"""Programs through real servers, whose workers are stopped, killed and cut off."""

import re
import shutil
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml

import dacore
import dalab
from tests.conftest import need
from tests.programs import BASE, TYPED
from tests.servers import (
    BROKER,
    DALAB,
    Process,
    Redis,
    Server,
    environment,
    postgres_programs,
    until,
)

EXAMPLE = Path(__file__).parents[1] / "examples/program"
SPEC = BASE | {"model": {"name": "program", "program": "ring"}}
LETKF = {"name": "letkf", "members": 4, "localization": {"half_width": 2}}


def served(bench, format="text", workers=2, **settings):
    programs = bench.register(ring=bench.keys(format))
    keys = {"programs": programs, "work_dir": bench.work, "lease_seconds": 3} | settings
    return Server(bench.folder, workers, **keys)


def launched(bench):
    return Counter((line["member"], line["step"]) for line in bench.journal())


def worker_of(run, member):
    (item,) = (one for one in run.launches()["items"] if one["member"] == member)
    return psutil.Process(int(item["worker"].split(":")[1]))


def test_restart_files_outlast_a_failed_member_and_a_killed_worker(bench):
    spec = SPEC | {"method": LETKF}
    bench.rules(
        {"member": 1, "step": 0, "once": True, "exit": 1},
        {"member": 2, "step": 2, "once": True, "sleep": 600, "daemon": True},
    )
    with served(bench, "netcdf") as server:
        experiment = server.client().submit(spec)
        (run,) = experiment.runs
        until(
            lambda: (
                Counter(one["status"] for one in run.launches()["items"])
                == {"done": 3, "running": 1}
                and bench.journal(member=2, step=2)
            )
        )
        until(lambda: "member 2 at 0.1" in run.launches()["items"][2]["stdout"])
        assert run.refresh().data["worker"] is None and run.launches()["seconds_left"] > 0
        assert re.search("2 +0.1 to 0.2 +running", server.cli("status", experiment.id).stdout)
        held = bench.processes()
        worker_of(run, 2).kill()
        until(lambda: not set(held) & set(bench.processes()), 3)
        experiment.wait(120)
        twin = dacore.run(spec | {"model": TYPED})
        np.testing.assert_allclose(run.to_xarray()["analysis"], twin.arrays["analysis"], atol=1e-9)
        assert {key for key, count in launched(bench).items() if count > 1} == {(1, 0), (2, 2)}
        more = run.resume(cycles=1).wait(60).runs[0]
        np.testing.assert_allclose(
            more.to_xarray()["analysis"], twin.resume(cycles=1).arrays["analysis"], atol=1e-9
        )
        with pytest.raises(dalab.ApiError, match="would launch its program"):
            run.cycle_figures(1)
        assert run.download(bench.folder / "run.nc") and experiment.figures()
        assert server.stop() == 0
    assert bench.left_behind() == bench.work_folders() == []


def test_however_a_launch_is_stopped_it_leaves_nothing(bench):
    def begun():
        experiment = server.client().submit(SPEC)
        until(lambda: len(bench.processes()) == 2)
        return experiment

    bench.rules({"sleep": 600, "daemon": True})
    with served(bench, workers=1, broker=False, max_run_seconds=4) as server:
        for stop in (dalab.Experiment.cancel, dalab.Experiment.delete):
            stop(begun())
            until(lambda: not bench.left_behind(), 5)
        with pytest.raises(dalab.ExperimentFailed, match="limit of 4 s"):
            begun().wait(30)
        until(lambda: not bench.left_behind(), 5)
        server.env["DALAB_MAX_RUN_SECONDS"] = "600"
        assert server.stop() == 0
        server.start()
        experiment = begun()
        assert server.stop(signal.SIGTERM) == 0
        until(lambda: not bench.left_behind() and not bench.work_folders(), 5)
        bench.rules()
        server.start()
        others = [server.client().submit(SPEC | {"seed": seed}) for seed in (1, 2)]
        assert [one.wait(120).status for one in (experiment, *others)] == ["succeeded"] * 3
    assert "Traceback" not in server.log.read_text() and "expired" not in server.log.read_text()


def test_a_worker_takes_only_the_programs_that_it_has(bench):
    need(BROKER, "valkey-server or redis-server")
    bench.rules({"environment": True})
    with Redis(bench.folder) as broker, served(bench, workers=0, broker_url=broker.url) as server:
        assert server.http.get("/v1/catalog").json()["programs"][0]["model"]["size"] == 5
        assert str(bench.folder) not in server.http.get("/v1/catalog").text
        assert server.http.post("/v1/experiments/validate", json=SPEC).json()["launches"] == 16
        lacking = bench.register(
            "other.yaml", ring=bench.keys() | {"command": ["./absent", "{forcing}"]}
        )
        command = [*DALAB, "worker", "--workers", 1]
        with Process(
            command, bench.folder / "lacking.log", server.env | {"DALAB_PROGRAMS": str(lacking)}
        ) as other:
            experiment = server.client().submit(SPEC)
            assert "No worker has the program ring" in until(
                lambda: "worker" in (text := experiment.refresh().data["activity"] or "") and text
            )
            assert "cannot launch the program ring" in other.log.read_text()
            with Process(
                [*command, "--until-idle", 2], bench.folder / "able.log", server.env
            ) as able:
                assert experiment.wait(60).status == "succeeded" and able.popen.wait(30) == 0
    assert not any(broker.url in str(line["environment"]) for line in bench.journal())


@pytest.mark.parametrize(
    "content", ["ring: {command: [./ring], sise: 3}", "ring: ./ring", "- ring", None]
)
def test_a_faulty_registration_stops_the_server_from_starting(bench, content):
    if content:
        (bench.folder / "programs.yaml").write_text(content)
    env = environment(programs=bench.folder / "programs.yaml", data_dir=bench.folder)
    done = subprocess.run(
        [*DALAB, "serve", "--port", "0"], env=env, capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 2 and done.stderr.startswith("error: DALAB_PROGRAMS")


def test_two_hosts_finish_a_run_while_one_is_cut_off():
    apart = ["unshare", "--net", "--mount"]
    is_allowed = shutil.which("unshare") and not subprocess.run([*apart, "true"]).returncode
    need(is_allowed and shutil.which("ip") and postgres_programs() and BROKER, "network namespaces")
    subprocess.run([*apart, sys.executable, "-m", "tests.two_hosts"], check=True)


def test_the_fortran_example_is_its_typed_twin(bench):
    need(shutil.which("gfortran") and shutil.which("nf-config"), "gfortran and netcdf-fortran")
    folder = shutil.copytree(EXAMPLE, bench.folder / "example")
    subprocess.run(
        (folder / "ring.f90").read_text().split("!   ")[1], shell=True, cwd=folder, check=True
    )
    spec = yaml.safe_load((folder / "letkf.yaml").read_text())
    twin = dacore.run(
        spec | {"model": yaml.safe_load((folder / "typed.yaml").read_text())["model"]}
    )
    with Server(bench.folder, programs=folder / "programs.yaml", work_dir=bench.work) as server:
        assert server.cli("check-model", folder / "letkf.yaml").returncode == 0
        (run,) = server.client().submit(folder / "letkf.yaml").wait(120).runs
        arrays = run.to_xarray()
    for name in ("truth", "analysis", "analysis_std"):
        np.testing.assert_allclose(arrays[name], twin.arrays[name], rtol=0, atol=1e-9)
    local = dacore.run(folder / "local.yaml")
    np.testing.assert_array_equal(arrays["analysis"], local.arrays["analysis"])
    assert local.summary["rmse_analysis"] < 0.5
