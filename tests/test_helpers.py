"""Large requests are answered outside the API, fairly, and only while somebody waits."""

import csv
import io
import json
import weakref
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import psutil
import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient

import dalab
from daapi import delegating
from daapi.app import create_app
from daapi.helpers import MOST_JOBS, Crowded, Helpers, Job
from dacore.driver.replay import Replay
from dacore.driver.run import Run
from dacore.experiment.context import Context
from dacore.experiment.spec import parse_spec
from dacore.output.packing import unpack
from dacore.study.stored import Outline
from dastore import experiments, leases, runs, schema, tables, waypoints
from dastore.database import Database
from dastore.estimates import StoredEstimates
from dastore.settings import Settings
from daworker.batch import Execution
from tests.servers import Server, is_alive, until
from tests.stored.make import EVERY_METHOD, RING
from tests.test_api import SMALL
from tests.test_store import database, submit, work_off  # noqa: F401

OTHERS = ["ekf", "particle", "enkf_n", "free_run", {"name": "ienks", "window": 3}]


@pytest.mark.parametrize("method", [*EVERY_METHOD, *OTHERS], ids=lambda m: str(m)[:24])
def test_a_replay_from_a_waypoint_has_the_bits_of_one_from_the_start(method):
    noise = {} if method == OTHERS[-1] else {"noise": {"std": 0.1}}
    model = "lorenz63" if method == "particle" else RING | noise
    spec = parse_spec({"model": model, "method": method, "cycles": 130})
    run = Run(spec, is_watched=False)
    next(run.blocks(110))
    kept, asked = waypoints.of_run(run, 1), []

    def nearest(after, until):
        asked.append((after, until))
        return kept.cycle, unpack(kept.packed)

    ours, theirs = (one.frames(111, 8) for one in (Replay(spec, waypoints=nearest), Replay(spec)))
    assert asked == [(0, 110)]
    np.testing.assert_equal(ours, theirs)


def test_a_long_run_keeps_waypoints_within_its_room(database, monkeypatch):  # noqa: F811
    monkeypatch.setattr("dacore.experiment.footprint._WAYPOINTS_OF_RUN", 20_000)
    monkeypatch.setattr("dacore.driver.run._BLOCK_NUMBERS", 10**4)
    experiment = submit(database, "ada", cycles=5000)
    claim, settings = leases.claim(database, "one", 60), Settings(checkpoint_seconds=1e-9)
    Execution(claim, database, settings, StoredEstimates(database), lambda: False).execute()
    with database.read() as connection:
        kept = connection.scalars(sa.select(tables.waypoints.c.data)).all()
    assert len(kept) > 2 and sum(map(len, kept)) < 20_000
    serial = runs.get(database, f"{experiment}-0")["serial"]
    cycle, _ = waypoints.nearest(database, serial, 0, 0, 4900)
    assert 3000 < cycle <= 4900 and waypoints.nearest(database, serial, 0, cycle, 4900) is None


def test_whose_job_is_next():
    helpers = Helpers(b"", most=3)

    def next_of(running, waiting, **keys):
        helpers._running = lambda: [Job(user, b"", "same", 1, 1) for user in running]
        helpers.waiting = [Job(user, b"", "same", 1, 1, **keys) for user in waiting]
        return getattr(helpers._next(), "user", None)

    assert next_of("a", "aab") == "b"
    assert next_of("a", "aa") == "a"
    assert next_of("aa", "aa") is None
    assert next_of("aa", "aab") == "b"
    assert next_of("aab", "c") is None
    assert next_of("a", "b", takes_turns=True) is None
    next_of("", "a" * MOST_JOBS)
    with pytest.raises(Crowded):
        helpers.ask(Job("a", b"", "", 1, 1))


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("helpers"), workers=1) as server:
        yield server.ready()
        helpers = server.named("daapi.helper")
        server.named("daapi")[0].kill()
        until(lambda: not any(map(is_alive, helpers)))
        assert "Traceback" not in server.log.read_text()


def working(server):
    try:
        return any(one.cpu_percent(0.2) > 20 for one in server.named("daapi.helper"))
    except psutil.NoSuchProcess:  # which was, until a moment ago
        return True


@pytest.mark.xdist_group("helpers")
def test_an_abandoned_replay_ends_and_holds_up_no_other(lab):
    client = lab.client()
    short = client.submit(SMALL | {"output": {"fields": []}}).wait().runs[0]
    long = client.submit(SMALL | {"output": {"fields": []}}).wait().runs[0]
    # As a run of hours, from a release that kept no waypoints
    store = Database(Settings(data_dir=lab.folder / "data dir"))
    with store.write() as connection:
        own = tables.specs.c.experiment == runs.get(store, long.id)["serial"]
        shared = json.loads(connection.scalar(sa.select(tables.specs.c.shared).where(own)))
        changed = json.dumps(shared | {"cycles": 10**9})
        connection.execute(tables.specs.update().where(own).values(shared=changed))
    assert short.cycle_figures(3)
    far = f"/v1/runs/{long.id}/cycles?first=999999999"
    with ThreadPoolExecutor(8) as pool:
        patient = pool.submit(lab.http.get, far, timeout=8)
        for click in [pool.submit(lab.http.get, far, timeout=1) for _ in range(6)]:
            with pytest.raises(httpx.ReadTimeout):
                click.result()
        assert short.cycle_figures(5)
        with pytest.raises(httpx.ReadTimeout):
            patient.result()
    until(lambda: not working(lab), 30)


@pytest.fixture
def api(tmp_path):
    """In this process, with helpers of its own."""
    settings = Settings(
        data_dir=tmp_path, broker_url=f"filesystem://{tmp_path}", max_replay_seconds=0.01
    )
    app = create_app(settings, loopback=True)
    schema.migrate(app.state.services.database)
    with TestClient(app, base_url="http://localhost") as client:
        client.services = app.state.services
        yield client
    for helper in client.services.helpers.helpers:
        helper.end()


def test_a_replay_has_a_time_limit(api):
    experiment = submit(api.services.database, "ada")
    work_off(api.services.database)
    reply = api.get(f"/v1/runs/{experiment}-0/cycles")
    assert reply.status_code == 409 and "more than this server's 0.01 s" in reply.text


def test_a_large_sweep_is_validated_once_and_elsewhere(api, monkeypatch):
    spec = SMALL | {"sweep": {"model.rho": list(range(20, 50)), "cycles": list(range(20, 120))}}
    served, serve = [], Helpers._serve
    monkeypatch.setattr(Helpers, "_serve", lambda *both: (served.append(both), serve(*both)))
    assert api.post("/v1/experiments/validate", json=SMALL).is_success and not served
    monkeypatch.setattr(delegating, "_MOST_SECONDS", 0.01)
    monkeypatch.setattr(delegating, "_TRIAL_SECONDS", 0.03)

    def twice(path, **options):
        with ThreadPoolExecutor(2) as pool:
            asked = [pool.submit(api.post, path, json=spec, **options) for _ in range(2)]
        return [one.result() for one in asked]

    assert [one.json()["runs"] for one in twice("/v1/experiments/validate")] == [3000] * 2
    assert len(served) == 1
    first, second = twice("/v1/experiments", headers={"Idempotency-Key": "a"})
    assert first.status_code == 202 and first.json()["id"] == second.json()["id"]
    assert first.headers["location"].endswith(first.json()["id"])
    assert len(first.headers.get_list("content-security-policy")) == 1
    assert api.post("/v1/experiments", json=spec, headers={"Idempotency-Key": "a"}).is_success
    assert len(served) == 2
    spec["sweep"]["model.rho"][-1] = "x"
    refusal = api.post("/v1/experiments/validate", json=spec).json()
    assert refusal["point"]["errors"][0]["field"] == "model.rho" and len(served) == 3


def test_validating_holds_few_long_records_at_once(tmp_path, monkeypatch):
    rows = "".join(f"{k},{k % 7}\n" for k in range(1, 60_000))
    (path := tmp_path / "long.csv").write_text("time,x\n" + rows)
    spec = {
        "model": {"equations": {"x": "-x"}, "name": "equations"},
        "method": "ekf",
        "initial": {"mean": [0], "covariance": {"std": 1}},
        "observations": {"file": str(path), "error": {"std": 1}},
        "sweep": {"model.dt": [1 / k for k in range(1, 41)]},
    }
    alive, most, noted = {}, [], Outline._noted

    def counting(outline, expanded):
        alive[len(most)] = weakref.ref(expanded[0].spec)
        most.append(sum(one() is not None for one in alive.values()))
        return noted(outline, expanded)

    monkeypatch.setattr(Outline, "_noted", counting)
    assert Outline(spec, Context()).runs == 40 and max(most) <= 25


def test_a_large_summary_is_the_same_from_a_helper(api, monkeypatch):
    experiment = submit(api.services.database, "ada", sweep={"method.members": [3, 9, 6]})
    work_off(api.services.database)
    own = f"/v1/experiments/{experiment}"
    paths = [
        f"{own}/{part}"
        for part in ("summary", "summary?format=csv", "summary?limit=1", "trials", "figures")
    ]
    paths.append(f"/v1/comparison?experiment={experiment}")
    here = [api.get(path) for path in paths]
    monkeypatch.setattr(delegating, "_MOST_RUNS", 2)
    monkeypatch.setattr(experiments, "study", pytest.fail)
    for path, reply in zip(paths, here, strict=True):
        there = api.get(path)
        assert there.content == reply.content and dict(there.headers) == dict(reply.headers)


@pytest.mark.xdist_group("server")
def test_pages_and_columns_of_a_summary(server, client, monkeypatch):
    spec = SMALL | {"sweep": {"method.members": [3, 9, 6, 12, 4]}, "estimate": {"rho": {"std": 1}}}
    experiment = client.submit(spec).wait()
    whole, path = experiment.summary(), f"/v1/experiments/{experiment.id}/summary"
    assert experiment.summary_document().keys() == {"status", "rank_by", "rows", "comparison"}
    monkeypatch.setattr("dalab.handles._ROWS_A_PAGE", 2)
    assert experiment.summary().equals(whole)
    best = experiment.summary(
        ["rmse_analysis", "estimates.rho.mean"], sort="rmse_analysis", limit=3
    )
    assert list(best) == ["label", "method.members", "point", "rmse_analysis", "estimates.rho.mean"]
    assert best.equals(whole.nsmallest(3, "rmse_analysis")[list(best)].reset_index(drop=True))
    assert list(experiment.summary("tied", sort="-method.members")["method.members"]) == [
        12,
        9,
        6,
        4,
        3,
    ]
    page = server.http.get(path, params={"limit": 2, "cursor": 4}).json()
    assert (len(page["rows"]), page["next"], page["total_rows"]) == (1, None, 5)
    printed = server.cli("summary", experiment.id, "--csv", "--column", "crps", "--limit", 4)
    assert len([*csv.reader(io.StringIO(printed.stdout))]) == 5 and "4 of 5 rows" in printed.stderr
    for keys in ({"columns": ["rmse_analysys"]}, {"sort": "rmse_analysys"}):
        with pytest.raises(dalab.ApiError, match="did you mean 'rmse_analysis'"):
            experiment.summary(**keys)
    for params in ({"cursor": 5}, {"format": "latex", "column": "label"}):
        assert server.http.get(path, params=params).status_code == 422
