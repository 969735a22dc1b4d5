"""What it costs to launch a program: here, beside ERT, and through a server."""

import contextlib
import json
import os
import subprocess
import tempfile
import time
from datetime import datetime
from pathlib import Path

import netCDF4
import numpy as np
import psycopg

import dacore
from benchmarks.databases import database_seconds
from benchmarks.peers import environment_with
from benchmarks.timing import figure, timed, with_spread
from tests.servers import Postgres, Server

COPY = {"command": ["cp", "{input}", "{output}"], "size": 40}
SLEEP = COPY | {"command": ["sh", "-c", 'sleep 2; exec cp "$0" "$1"', "{input}", "{output}"]}
HEAVY = COPY | {"format": "netcdf", "restart": "first.nc"}
LOOPBACK = "unshare", "--map-root-user", "--net", "sh", "-ec", 'ip link set lo up; "$@"', "sh"
ERT_CONFIG = """NUM_REALIZATIONS {members}
QUEUE_SYSTEM LOCAL
QUEUE_OPTION LOCAL MAX_RUNNING {at_once}
INSTALL_JOB model MODEL
FORWARD_MODEL model
GEN_DATA state RESULT_FILE:output.txt
"""


def _spec(model, members, cycles):
    """Its observations are given, so that every launch is a member's."""
    return {
        "model": {"name": "program", **model},
        "method": {"name": "etkf", "members": members},
        "observations": {"indices": [0], "values": [[0.0]] * cycles, "error": {"std": 1}},
        "initial": {"mean": {"x": 0}},
    }


def _bare_ms(folder):
    """Of the program alone, which is no overhead."""

    def launch():
        os.waitpid(os.posix_spawnp("cp", ["cp", folder / "input.txt", folder / "copy"], {}), 0)

    return 1000 * float(np.median(timed(launch, 200)[0]))


def _ert_seconds(python, members, at_once, folder):
    """In a network namespace that has only loopback, so that its ports stay private."""
    with tempfile.TemporaryDirectory() as own:
        Path(own, "MODEL").write_text(f"EXECUTABLE cp\nARGLIST {folder}/input.txt output.txt\n")
        Path(own, "case.ert").write_text(ERT_CONFIG.format(members=members, at_once=at_once))
        command = [python.parent / "ert", "ensemble_experiment", "--disable-monitoring", "case.ert"]
        path = {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}"}
        started = time.perf_counter()
        subprocess.run(
            [*LOOPBACK, *command], cwd=own, env=os.environ | path, check=True, capture_output=True
        )
        assert len(list(Path(own).rglob("output.txt"))) == members
        return time.perf_counter() - started


def _local(folder, bare):
    python = environment_with("ERT", "ert")
    version = "import importlib.metadata as m; print(m.version('ert'))"
    name = f"ERT {subprocess.check_output([python, '-c', version], text=True).strip()}"
    yield ["at once", f"{name}, ms", "dalab, ms", "ratio", "dalab with NetCDF, ms"]
    _ert_seconds(python, 1, 1, folder)
    for at_once in (1, 2):

        def ours(model, at_once=at_once):
            spent = timed(lambda: dacore.run(_spec(model, 20, 50), threads=at_once))[0]
            return [seconds - bare / at_once for seconds in spent]  # a thousand launches

        few, many = (min(_ert_seconds(python, n, at_once, folder) for _ in "ab") for n in (10, 90))
        theirs, text = 1000 * (many - few) / 80 - bare / at_once, ours(COPY)
        netcdf = with_spread(ours(COPY | {"format": "netcdf"}))
        yield [at_once, figure(theirs), with_spread(text), figure(theirs / min(text)), netcdf]


@contextlib.contextmanager
def _server(folder, workers):
    keys = {"programs": folder / "programs.yaml", "work_dir": folder}
    with (
        Postgres() as cluster,
        Server(folder, workers, database_url=cluster.url, **keys) as server,
    ):
        server.cluster = cluster
        server.ready(workers)
        for _ in range(2):  # until every worker has loaded the filter
            _seconds(server, _spec({"program": "copy"}, 2, 1) | {"repeats": 2 * workers})
        yield server


def _seconds(server, spec):
    data = server.client().submit(spec).wait(progress=False).data
    assert data["status"] == "succeeded"
    started, ended = (datetime.fromisoformat(data[key]) for key in ("created_at", "finished_at"))
    return (ended - started).total_seconds()


def _overhead(folder, bare):
    for workers in (1, 2):
        with _server(folder, workers) as server:
            before, spec = database_seconds(server), _spec({"program": "copy"}, 20, 25)
            spent = [2 * _seconds(server, spec) - bare / workers for _ in range(3)]
            database = (database_seconds(server) - before) / 1.5
        yield [f"overhead for a launch, {workers} at a time, ms", with_spread(spent)]
    yield ["of which database CPU, ms", figure(database)]


def _sleepers(folder):
    with _server(folder, 16) as server:
        seconds = _seconds(server, _spec({"program": "sleep"}, 32, 5))
    yield ["32 members that sleep 2 s, on 16 workers, 5 cycles: of ideal", f"{20 / seconds:.0%}"]


def _write_restart(path):
    """Random numbers, which do not compress."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        for name, size in (("x", 40), ("rest", 10**7 // 8)):
            file.createDimension(f"{name}_cell", size)
            random = np.random.default_rng(0).bytes(8 * size)
            values = np.zeros(size) if name == "x" else np.frombuffer(random, np.int64)
            file.createVariable(name, "f8", f"{name}_cell")[:] = values.view(np.float64)


def _peak_mb(workers):
    lines = (Path(f"/proc/{one.pid}/status").read_text().split("VmHWM:")[1] for one in workers)
    return max(int(line.split()[0]) for line in lines) / 1000


def _restart_files(folder, cycles=30):
    _write_restart(folder / "first.nc")
    with _server(folder, 2) as server, psycopg.connect(server.cluster.url, autocommit=True) as own:
        _seconds(server, _spec({"program": "light"}, 20, 2))
        workers, before = server.pool(), database_seconds(server)
        for worker in workers:
            Path(f"/proc/{worker.pid}/clear_refs").write_text("5")  # forget the peak so far
        idle, started, sizes = _peak_mb(workers), time.perf_counter(), {}
        (run,) = server.client().submit(_spec({"program": "heavy"}, 20, cycles)).runs
        while run.refresh().status in ("queued", "running"):
            cycle = round(run.data["progress"] * cycles) + 1
            (size,) = own.execute("SELECT pg_database_size(current_database())").fetchone()
            sizes[cycle] = size / 1e6
            time.sleep(0.3)
        assert run.status == "succeeded"
        each = 1000 / (20 * cycles)
        what = "restart files of 10 MB, 20 members, 2 workers"
        yield [f"{what}: a launch, ms", figure(each * (time.perf_counter() - started))]
        yield ["of which database CPU, ms", figure(each * (database_seconds(server) - before))]
        yield ["a worker's peak memory above idle, MB", figure(_peak_mb(workers) - idle)]
        shown = (max(sizes[c] for c in sizes if c <= last) for last in (3, 10, 20, cycles))
        yield [f"the database by cycle 3, 10, 20 and {cycles}, MB", ", ".join(map(figure, shown))]


def measure():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "input.txt").write_text("0.12345678901234567\n" * 40)
        light = COPY | {"format": "netcdf"}
        programs = {"copy": COPY, "sleep": SLEEP, "heavy": HEAVY, "light": light}
        (folder / "programs.yaml").write_text(json.dumps(programs))
        bare = _bare_ms(folder)
        yield list(_local(folder, bare))
        rows = [*_overhead(folder, bare), *_sleepers(folder), *_restart_files(folder)]
        yield [["through a server on PostgreSQL and Redis", ""], *rows]
