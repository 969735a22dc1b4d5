"""Tokens, ownership, fairness, quotas, and keeping web pages away from a server without tokens."""

import asyncio
import re
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import dalab
from daapi.app import create_app
from dastore import schema
from dastore.database import Database
from dastore.settings import Settings
from tests.servers import Server, until
from tests.test_api import ENDLESS, SMALL
from tests.test_datasets import WIDE

pytestmark = pytest.mark.xdist_group("sharing")
PUBLIC = {"/health", "/health/ready"}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Server(
        tmp_path_factory.mktemp("lab"), workers=1, max_queued_runs=10_000, max_run_seconds=4
    ) as server:
        names = {"ada": [], "bob": [], "root": ["--admin"]}
        server.tokens = {
            name: server.cli("token", "create", name, *more).stdout.strip()
            for name, more in names.items()
        }
        yield server.ready()


def test_every_route_without_a_token_and_with_another_users(lab):
    def ask(method, path, token):
        return lab.http.request(
            method,
            path,
            headers={"Authorization": f"Bearer {token}"} if token else {},
            content=WIDE,
        )

    experiment = lab.client(lab.tokens["ada"]).submit(SMALL | {"forecast_steps": 2}).wait()
    ids = {"experiments": experiment.id, "runs": experiment.runs[0].id, "presets": "first_look"}
    ids |= {"figures": "series", "cycles": 1}
    ids["datasets"] = ask("POST", "/v1/datasets", lab.tokens["ada"]).json()["id"]
    routes = [
        (method.upper(), path)
        for path, own in lab.http.get("/openapi.json").json()["paths"].items()
        for method in own
    ]
    assert len(routes) > 25
    for method, template in (route for route in routes if route[1] not in PUBLIC):
        path = re.sub(r"(\w+)/{\w+}", lambda match: f"{match[1]}/{ids[match[1]]}", template)
        path = path.replace("{name}", "cycle_state").replace(
            "v1/figures/series", "v1/figures/errors_together"
        )
        if path.startswith(("/v1/figures", "/v1/comparison")):
            path += f"?experiment={experiment.id}"
        assert (
            ask(method, path, None).status_code
            == ask(method, path, "dalab_guess").status_code
            == 401
        ), path
        status = ask(method, path, lab.tokens["bob"]).status_code
        steers = method == "DELETE" or path.endswith(("cancel", "retry"))
        assert (
            status == 403
            if steers
            else status == 200
            if method == "GET"
            else status in (201, 202, 422)
        ), path
    assert ask("DELETE", f"/v1/experiments/{experiment.id}", lab.tokens["root"]).status_code == 204


def test_tokens_are_stored_hashed_and_can_be_revoked(lab):
    token = lab.cli("token", "create", "eve").stdout.strip()
    assert lab.client(token).list(owner="eve") == []
    assert not any(
        token[-20:].encode() in path.read_bytes() for path in (lab.folder / "data dir").iterdir()
    )
    listed = lab.cli("token", "list").stdout
    assert "eve" in listed and token not in listed
    assert lab.cli("token", "revoke", token.split("_")[1]).returncode == 0
    with pytest.raises(dalab.ApiError, match="revoked"):
        lab.client(token).list()
    assert lab.cli("list").returncode == 4


def test_a_small_experiment_passes_another_users_queue_which_has_a_limit(lab):
    ada, bob = lab.client(lab.tokens["ada"]), lab.client(lab.tokens["bob"])
    sweep = ada.submit({**SMALL, "cycles": 20_000, "repeats": 10_000})
    until(lambda: sweep.refresh().data["runs"]["succeeded"])
    assert bob.submit(SMALL).wait(30).status == "succeeded"
    assert 0 < sweep.summary()["succeeded"][0] < 1000
    with pytest.raises(dalab.ApiError, match="runs queued") as refusal:
        ada.submit({**SMALL, "repeats": 5000})
    assert refusal.value.status == 429
    sweep.cancel()


def test_a_run_that_takes_too_long_fails_with_the_reason(lab):
    with pytest.raises(dalab.ExperimentFailed, match="limit of 4 s"):
        lab.client(lab.tokens["ada"]).submit(ENDLESS).wait(60)


@pytest.mark.parametrize(
    ("loopback", "headers", "status"),
    [
        (True, {}, 200),
        (True, {"Origin": "http://localhost:8000"}, 200),
        (True, {"Host": "[::1]:8000"}, 200),
        (True, {"Origin": "http://pages.example"}, 403),
        (True, {"Origin": "http://localhost:3000"}, 403),
        (True, {"Origin": "null"}, 403),
        (True, {"Host": "localhost.pages.example:8000"}, 403),
        (True, {"X-Forwarded-For": "127.0.0.2"}, 401),
        (False, {}, 401),
    ],
)
def test_without_tokens_only_local_programs_get_in(tmp_path, loopback, headers, status):
    settings = Settings(
        data_dir=tmp_path,
        database_url=None,
        broker_url=f"redis+socket://{tmp_path}/none",
        require_token=False,
    )
    schema.migrate(Database(settings))
    transport = httpx.ASGITransport(create_app(settings, loopback=loopback))
    http = httpx.AsyncClient(transport=transport, base_url="http://localhost:8000")
    with ThreadPoolExecutor() as elsewhere:  # Playwright may hold this thread's event loop
        reply = elsewhere.submit(asyncio.run, http.get("/v1/experiments", headers=headers))
    assert reply.result().status_code == status
