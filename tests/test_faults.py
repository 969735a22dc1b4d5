"""Real processes are killed, frozen and restarted. Every run must still end once, and the same."""

import contextlib
import functools
import resource
import shlex
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import xarray as xr
import yaml

import dacore
import dalab
from dacore.spec.merging import merge
from dacore.spec.reading import load_document
from dastore.queue import FILES, Queue
from dastore.settings import Settings
from tests.conftest import need, setting
from tests.servers import (
    BROKER,
    DALAB,
    Postgres,
    Process,
    Redis,
    Server,
    environment,
    is_alive,
    numbers_of,
    postgres_programs,
    scratch_database,
    until,
)
from tests.test_api import ENDLESS, SMALL
from tests.test_classic_models import SMALL_OCEAN

# One long run that saves checkpoints, beside short ones that travel in batches.
WORK = {
    "model": "lorenz63",
    "method": {"name": "etkf", "members": 8, "rotate": True, "inflation": {"posterior": 1.02}},
    "output": {"fields": ["analysis", "scores"], "every": 50},
    "cases": [{"cycles": 500_000}, {"cycles": 4000, "sweep": {"seed": list(range(40))}}],
}
QUICK = {"lease_seconds": 3, "checkpoint_seconds": 0.2}
undisturbed = functools.cache(lambda: dacore.run_study(WORK))


def under_way(client):
    experiment = client.submit(WORK)
    long = experiment.runs[0]
    until(lambda: long.refresh().progress > 0.1)
    assert long.status == "running"
    return experiment


def holder(experiment):
    """The process that holds the first run."""
    return psutil.Process(int(experiment.runs[0].data["worker"].split(":")[1]))


def assert_whole(experiment):
    runs, expected = experiment.wait(120).runs, undisturbed().runs
    assert experiment.data["runs"]["succeeded"] == experiment.data["runs"]["total"] == len(expected)
    assert [numbers_of(run.summary) for run in runs] == [
        numbers_of(run.summary) for run in expected
    ]
    for number in (0, 1, -1):
        xr.testing.assert_equal(runs[number].to_xarray(), expected[number].to_xarray())


@pytest.fixture(scope="module")
def victim(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("victim"), **QUICK) as server:
        yield server.ready(2)


@pytest.mark.xdist_group("victim")
class TestOneServer:
    def test_a_pool_child_is_killed(self, victim):
        experiment = under_way(victim.client())
        holder(experiment).kill()
        assert_whole(experiment)
        assert f"run={experiment.id}-0 attempt=2" in next(
            line
            for line in victim.log.read_text().splitlines()
            if "resumed after" in line and experiment.id in line
        )

    @pytest.mark.parametrize("name", ["daworker", "broker.sock", "daapi"])
    def test_a_child_of_serve_is_killed(self, victim, name):
        need(BROKER or name != "broker.sock", "valkey-server or redis-server")
        experiment = under_way(victim.client())
        victim.named(name)[0].kill()
        assert_whole(experiment)
        assert victim.client().submit(SMALL).wait(60).status == "succeeded"

    def test_the_ocean_survives_a_kill_and_is_spun_up_once(self, victim):
        example = load_document(Path(__file__).parents[1] / "examples/qg.yaml")
        # So coarse an ocean barely varies, and takes sharper observations to be worth assimilating.
        local = {"members": 10, "localization": {"half_width": 6}}
        spec = merge(
            example,
            {
                "model": SMALL_OCEAN,
                "cycles": 200,
                "observations": {"tracks": 100, "error": {"variance": 0.01}},
                "method": local,
            },
        )
        experiment = victim.client().submit(spec)
        until(lambda: experiment.runs[0].refresh().progress > 0.1, 200)
        holder(experiment).kill()
        (run,) = experiment.wait(120).runs
        assert run.data["attempts"] == 2
        expected, free = (
            dacore.run(one, threads=1) for one in (spec, {**spec, "method": "free_run"})
        )
        xr.testing.assert_equal(run.field("analysis"), expected.field("analysis"))
        assert run.summary["rmse_analysis"] < 0.3 * free.summary["rmse_analysis"]
        assert {
            f"map_{kind}_psi" for kind in ("truth", "analysis", "error", "spread")
        } <= run.figures().keys()
        with contextlib.closing(sqlite3.connect(victim.folder / "data dir/dalab.db")) as database:
            assert database.execute("SELECT count(*) FROM estimates").fetchone() == (
                2,
            )  # truth and members

    def test_a_run_that_keeps_killing_its_worker_fails(self, victim):
        # A spin-up has no checkpoint, which would show that the run gets on.
        experiment = victim.client().submit({**SMALL, "truth": {"spinup_steps": 9 * 10**9}})
        for attempt in (1, 2, 3):
            until(lambda attempt=attempt: experiment.runs[0].data["attempts"] == attempt)
            holder(experiment).kill()
        with pytest.raises(dalab.ExperimentFailed, match="3 times"):
            experiment.wait(60)

    def test_all_of_serve_is_killed(self, victim):
        experiment = under_way(victim.client())
        family = victim.family()
        victim.popen.kill()
        until(lambda: not any(map(is_alive, family)), 10)
        victim.start()
        assert_whole(experiment)

    def test_a_second_server_is_refused_in_one_line(self, victim, tmp_path):
        for options, words in (
            (["--port", victim.port, "--data-dir", tmp_path], "port"),
            (["--port", 0], "data directory"),
        ):
            refused = victim.cli("serve", *options, timeout=60)
            assert refused.returncode == 1
            (line,) = refused.stderr.splitlines()
            assert words in line and "already in use" in line


@pytest.mark.parametrize(
    ("number", "kind"),
    [(signal.SIGTERM, {"broker": False}), (signal.SIGINT, {"start_method": "spawn"})],
    ids=["no broker", "spawn"],
)
def test_stopping_hands_runs_back_and_leaves_no_process(tmp_path, number, kind):
    with Server(tmp_path, lease_seconds=600, checkpoint_seconds=600, **kind) as server:
        experiment, family = under_way(server.client()), server.family()
        assert server.stop(number) == 0
        assert not any(map(is_alive, family))
        assert "Traceback" not in server.log.read_text()
        server.start()
        assert_whole(experiment)
        assert "resumed after" in server.log.read_text()


@pytest.mark.parametrize("kind", [{"broker": False}, {"start_method": "spawn"}], ids=str)
def test_long_runs_give_way_survive_a_kill_and_keep_their_bits(tmp_path, kind):
    with Server(tmp_path, workers=1, **QUICK, **kind) as server:
        client = server.ready().client()
        endless = client.submit(ENDLESS)
        until(lambda: endless.runs[0].refresh().progress)
        assert client.submit(SMALL).wait(30).status == "succeeded"
        long = client.submit({**WORK, "cases": WORK["cases"][:1]})
        until(lambda: long.runs[0].refresh().progress > 0.1)
        holder(long).kill()
        until(lambda: long.runs[0].refresh().data["attempts"] > 1)
        assert endless.runs[0].data["attempts"] > 1
        endless.cancel()
        xr.testing.assert_equal(
            long.wait(120).runs[0].to_xarray(), undisturbed().runs[0].to_xarray()
        )
        url = server.named("daapi")[0].environ()["DALAB_BROKER_URL"]
        until(lambda: Queue(Settings(broker_url=url)).length() == 0)
        if url.startswith(FILES):
            assert not list(Path(url.removeprefix(FILES)).iterdir())


def test_dropped_packets_end_in_errors_and_not_in_waiting():
    is_allowed = (
        shutil.which("unshare") and not subprocess.run(["unshare", "--net", "true"]).returncode
    )
    need(
        is_allowed and shutil.which("ip") and postgres_programs() and BROKER, "a network namespace"
    )
    subprocess.run(["unshare", "--net", sys.executable, "-m", "tests.dropping"], check=True)


def test_the_broker_is_down_at_submission(tmp_path):
    need(BROKER, "valkey-server or redis-server")
    with Redis(tmp_path) as broker, Server(tmp_path, broker_url=broker.url) as server:
        server.ready()
        broker.kill()
        experiment = server.client().submit(WORK)
        assert server.http.get("/health/ready").json()["broker"] is False
        assert experiment.refresh().status == "queued"
        broker.start()
        assert_whole(experiment)


def test_a_full_disk_gives_503_and_corrupts_nothing(tmp_path):
    with Server(tmp_path, workers=1) as server:
        before = server.client().submit(SMALL).wait()
        (api,) = server.named("daapi")
        room = (server.folder / "data dir/dalab.db-wal").stat().st_size + 100_000
        api.rlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
        refused = server.http.post("/v1/experiments", json={**SMALL, "repeats": 40_000})
        assert (refused.status_code, refused.headers["content-type"]) == (
            503,
            "application/problem+json",
        )
        api.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert [experiment.id for experiment in server.client().list()] == [before.id]
        assert server.client().submit(SMALL).wait().status == "succeeded"


@pytest.fixture(scope="module")
def on_postgres(tmp_path_factory):
    need(postgres_programs(), "PostgreSQL's programs, to start a server that may be killed")
    with (
        Postgres() as database,
        Server(tmp_path_factory.mktemp("pg"), database_url=database.url, **QUICK) as server,
    ):
        yield database, server.ready(2)


@pytest.mark.xdist_group("postgres")
def test_postgresql_is_restarted(on_postgres):
    database, server = on_postgres
    experiment = under_way(server.client())
    database.crash()
    assert server.http.post("/v1/experiments", json=SMALL).status_code == 503
    assert server.http.get("/health/ready").json()["database"] is False
    database.start()
    assert_whole(experiment)


@pytest.mark.xdist_group("postgres")
def test_a_frozen_worker_wakes_after_its_lease(on_postgres):
    _, server = on_postgres
    experiment = under_way(server.client())
    sleeper = holder(experiment)
    sleeper.suspend()
    until(lambda: experiment.runs[0].data["attempts"] == 2)
    sleeper.resume()
    assert_whole(experiment)
    assert (
        server.log.read_text().count(
            f"succeeded: experiment={experiment.id} run={experiment.id}-0 "
        )
        == 1
    )


def test_the_compose_files_commands_as_plain_processes(tmp_path):
    services = yaml.safe_load((Path(__file__).parents[1] / "docker-compose.yml").read_text())[
        "services"
    ]
    broker = setting("DALAB_TEST_REDIS_URL", "a Redis server")
    with scratch_database(setting("DALAB_TEST_POSTGRES_URL", "a PostgreSQL server")) as database:
        settings = {
            key[6:].lower(): value
            for key, value in services["api"]["environment"].items()
            if key.startswith("DALAB_") and not value.endswith(":-}")
        }
        settings |= {
            "database_url": database,
            "broker_url": broker,
            "queue": database.rpartition("/")[2],
        }
        env = environment(**settings)

        def command(words):
            return [*DALAB, *shlex.split(shlex.join(words).replace("${DALAB_WORKERS:-2}", "1"))[1:]]

        early = subprocess.run(
            command(services["worker"]["command"]),
            env=env,
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert "dalab migrate" in early.stderr
        subprocess.run(command(services["migrate"]["command"]), env=env, check=True)
        token = subprocess.check_output([*DALAB, "token", "create", "ada"], env=env, text=True)
        api = [word.replace("0.0.0.0", "127.0.0.1") for word in services["api"]["command"][1:]]
        check = command(services["worker"]["healthcheck"]["test"][1:])
        assert subprocess.run(check, env=env, capture_output=True).returncode == 1
        with (
            Server(tmp_path, command=api, **settings) as server,
            Process(command(services["worker"]["command"]), tmp_path / "1.log", env) as first,
            ExitStack() as later,
        ):
            assert server.ready().http.get("/v1/experiments").status_code == 401
            brief = command([*services["worker"]["command"], "--until-idle=7"])
            second = later.enter_context(Process(brief, tmp_path / "2.log", env))
            experiment = server.ready(2).client(token).submit(WORK)  # before the second is idle
            assert_whole(experiment)
            subprocess.run(check, env=env, check=True)
            assert len({run.data["worker"] for run in experiment.runs}) == 2
            assert experiment.runs[0].data["worker"].startswith(socket.gethostname())
            assert first.stop(signal.SIGTERM) == second.popen.wait(30) == 0


def test_a_search_survives_the_death_of_every_worker(tmp_path):
    spec = {"model": "lorenz63", "method": "etkf", "cycles": 10_000, "tune": {"trials": 24}}
    with Server(tmp_path, **QUICK) as server:
        experiment = server.ready(2).client().submit(spec)
        until(lambda: experiment.refresh().data["trial_counts"]["ended"] > 16, pause=0.01)
        for process in server.pool():
            process.kill()
        assert experiment.wait(60).trials().equals(dacore.run_study(spec).trials())
