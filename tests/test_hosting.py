"""What a server must not assume of its input, its machine and its network."""

import http.server
import io
import subprocess
import sys
import threading
from pathlib import Path

import h5netcdf
import numpy as np
import openpyxl
import pytest
import sqlalchemy as sa
import yaml

import dacore
import dalab
from dacore import machine
from dacore.datasets.options import Reading
from dacore.datasets.reading import Source
from dacore.experiment.context import Context
from dacore.experiment.spec import parse_spec
from dalab import serving
from dastore import leases, schema, tables, upkeep
from dastore.database import Database
from dastore.errors import SetupError
from dastore.leases import Ending
from dastore.reading import GuardedSource
from dastore.settings import Settings
from tests.conftest import setting
from tests.servers import environment, scratch_database
from tests.test_api import SMALL
from tests.test_store import database, submit  # noqa: F401

SERVER = Context(Settings().limits)


def declared_only(times):
    with h5netcdf.File(file := io.BytesIO(), "w") as data:
        data.dimensions = {"time": times}
        for name in ("time", "x"):
            data.create_variable(name, ("time",), "f8", chunks=(1000,))
    return file.getvalue()


def with_a_far_cell(row, column):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for line in [["time", "x"], *([k, k] for k in range(1, 200))]:
        book.active.append(line)
    book.active.cell(row, column, 1)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: declared_only(95_000_000), "holds almost none"),
        (lambda: declared_only(4_000_000), "holds almost none"),
        (lambda: with_a_far_cell(2**20, 2**14), "line 1048576 has a cell far off"),
        (lambda: with_a_far_cell(3, 2**14), "line 3 has a cell far off"),
    ],
)
def test_a_small_file_that_claims_to_be_large_is_refused_unread(make, words):
    with pytest.raises(dacore.SpecError, match=words):
        Source(make()).describe()


def test_an_upload_is_read_apart_within_limits():
    content = b"time,x,rain\n1,2,3\n2,NA,4\n"
    reading = Reading(("x",), columns=(("x", "x"),), inputs=("rain",), missing=("n.d.", -9.0))
    ours, theirs = (
        one.observations(reading) for one in (GuardedSource(content, 60, 2000), Source(content))
    )
    np.testing.assert_equal(vars(ours), vars(theirs))
    large = ("1," * 1999 + "1\n").encode() * 2000
    for limits, words in (((0.01, 2000), "more than this server's 0.01 s"), ((60, 250), "250 MB")):
        with pytest.raises(dacore.SpecError, match=words):
            GuardedSource(large, *limits).describe()


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"first_repeat": 2**31}, "first_repeat"),
        ({"first_repeat": 2**31 - 1, "repeats": 2}, "first_repeat"),
        ({"seed": 2**53 + 1}, "seed"),
        ({"method": {"name": "ienks", "iterations": 1001}}, "method.iterations"),
        ({"model": "lorenz96", "forecast_steps": 1_800_000}, "method"),
        (
            {
                "method": {
                    "name": "3dvar",
                    "background": {"estimate": "forecast_error", "samples": 10**6, "every": 10**4},
                }
            },
            "method.background.samples",
        ),
    ],
    ids=str,
)
def test_what_would_cost_too_much_is_refused(change, field):
    with pytest.raises(dacore.SpecError) as caught:
        parse_spec(SMALL | change, SERVER)
    assert caught.value.faults[0].field == field


@pytest.mark.xdist_group("server")
def test_an_empty_idempotency_key_is_none(server):
    for seed in (1, 2):
        reply = server.http.post(
            "/v1/experiments", json={**SMALL, "seed": seed}, headers={"Idempotency-Key": ""}
        )
        assert reply.status_code == 202


@pytest.mark.xdist_group("server")
def test_a_proxy_sees_nothing_of_what_goes_to_this_machine(server, monkeypatch):
    seen = []

    class Proxy(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.path)
            self.send_error(418)

    with http.server.HTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY", "no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.server_port}")
        for host in ("127.0.0.1", "localhost"):
            assert dalab.Client(f"http://{host}:{server.port}").presets()
        with pytest.raises(dalab.ApiError):
            dalab.Client("http://lab.invalid").presets()
        proxy.shutdown()
    assert seen == ["http://lab.invalid/v1/presets"]


def test_a_database_that_is_not_utf8_is_refused():
    url = setting("DALAB_TEST_POSTGRES_URL", "a PostgreSQL server")
    latin = "ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0"
    with scratch_database(url, latin) as own, pytest.raises(SetupError, match=r"LATIN1.*createdb"):
        schema.migrate(Database(Settings(database_url=own)))


def test_who_gives_way_and_who_comes_next(database):  # noqa: F811
    def waited():
        with database.write() as connection:
            connection.execute(tables.experiments.update().values(created_at=0))
        return leases.is_waited_for(database, held.serial)

    submit(database, "ada", repeats=2)
    held = leases.claim(database, "a-pool", 60)
    assert not waited()
    assert upkeep.activity(database, "other").has_work
    bobs = submit(database, "bob", repeats=2)
    assert not leases.is_waited_for(database, held.serial)
    assert waited()
    assert leases.claim(database, "b", 60).experiment == bobs
    assert not waited()
    second = submit(database, "ada", seed=1)
    assert waited()
    leases.settle(database, held.serial, [Ending(held.leases[0])])
    assert leases.claim(database, "a-pool", 60).experiment == second
    while leases.claim(database, "b", 60):
        pass
    assert upkeep.activity(database, "pool").has_work
    assert not upkeep.activity(database, "other").has_work


@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_a_claim_passes_over_a_locked_experiment(database):  # noqa: F811
    first, second = submit(database, "ada"), submit(database, "ada", seed=1)
    with database.write() as other:
        other.execute(sa.select(tables.experiments).filter_by(id=first).with_for_update())
        assert leases.claim(database, "a", 60).experiment == second


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/a/b",
            {
                "a/cpu.max": "50000 100000",
                "a/b/cpu.max": "max 100000",
                "a/b/memory.max": "1000",
                "memory.max": "max",
            },
        ),
        (
            "4:memory:/docker/x\n3:cpu,cpuacct:/docker/x",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "1000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_a_container_s_limits_count(tmp_path, monkeypatch, groups, files):
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(64), raising=False)
    assert machine.cores(tmp_path) == 64 and machine.memory(tmp_path) > 2**28
    for name, text in {"../../../proc/self/cgroup": groups, **files}.items():
        path = (tmp_path / "sys/fs/cgroup" / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n")
    assert (machine.cores(tmp_path), machine.memory(tmp_path)) == (1, 1000)


def test_on_windows_a_server_says_what_it_needs(monkeypatch):
    monkeypatch.setattr("platform.system", lambda: "Windows")
    with pytest.raises(SetupError, match="WSL or Docker"):
        serving.work(Settings(), 1)


def test_compose_passes_on_every_limit():
    services = yaml.safe_load((Path(__file__).parents[1] / "docker-compose.yml").read_text())[
        "services"
    ]
    limits = [f"DALAB_{key.upper()}" for key in Settings.model_fields if key.startswith("max_")]
    for service in ("api", "worker"):
        assert [services[service]["environment"][key] for key in limits] == [
            f"${{{key}:-}}" for key in limits
        ]


def test_a_damaged_cache_is_compiled_again(tmp_path):
    source = "from dacore.compiler.jit import kernel\n@kernel\ndef f(x): return x + 1234567"
    (tmp_path / "main.py").write_text(
        "from dacore.expressions.generate import load_generated\n"
        f"f = load_generated({source!r}).f\n"
        "print(f(1), len(f.stats.cache_hits))"
    )

    def run(suffix="none", damage=None):
        for path in (tmp_path / "cache").rglob(f"*.{suffix}"):
            path.write_bytes(damage(path.read_bytes()))
        env = environment(cache_dir=tmp_path / "cache")
        return subprocess.check_output([sys.executable, tmp_path / "main.py"], env=env).split()

    number = (1234567).to_bytes(4, "little")
    assert run() == [b"1234568", b"0"]
    assert run("kernel", lambda code: code.replace(number, bytes(4))) == [b"1234568", b"0"]
    assert run("kernel", lambda code: code[:-9]) == [b"1234568", b"0"]
    assert run("py", lambda text: text[:-1])[0] == b"1234568"
    assert run() == [b"1234568", b"1"]
