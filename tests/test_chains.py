"""Continuing on a server: from the client, the command line and HTTP, and what is stored."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa
import xarray as xr

import dacore
import dalab
from dastore import chains, leases, runs, states, submitting, tables, transitions, upkeep
from dastore.settings import Settings
from dastore.tokens import User
from tests.test_api import ENDLESS, SMALL
from tests.test_resume import WINDOWED, fit, record
from tests.test_store import database, submit, work_off  # noqa: F401

pytestmark = pytest.mark.xdist_group("server")
EXAMPLES = Path(__file__).parents[1] / "examples"


def only_run(experiment):
    (run,) = experiment.wait(progress=False).runs
    return run


def test_the_example_continues_a_dated_fit_over_three_days(server, client, tmp_path):
    spec, data = shutil.copy(EXAMPLES / "outbreak.yaml", tmp_path), tmp_path / "outbreak.csv"
    lines = (EXAMPLES / "outbreak.csv").read_bytes().splitlines(keepends=True)
    printed = []
    for stop in (-2, -1, -1, None):  # the second day's job runs twice
        data.write_bytes(b"".join(lines[:stop]))
        command = [sys.executable, EXAMPLES / "daily_fit.py", spec]
        env = os.environ | {"DALAB_URL": server.url}
        printed.append(subprocess.check_output(command, cwd=tmp_path, env=env, text=True))
    assert ["no new observations" in text for text in printed] == [False, False, True, False]
    chain = client.run((tmp_path / "outbreak.run").read_text()).chain()
    assert [run.data["last_cycle"] for run in chain] == [18, 19, None, 20]
    whole, parts = dacore.run(spec), [run.to_xarray() for run in chain]
    for name in ("analysis", "analysis_std", "parameter_mean", "date", "outliers"):
        joined = np.concatenate([part[name].values for part in parts])
        np.testing.assert_array_equal(joined, whole.to_xarray()[name], err_msg=name)
    np.testing.assert_array_equal(
        parts[-1]["forecast_quantiles"], whole.arrays["forecast_quantiles"]
    )
    assert chain[-1].summary["estimates"] == whole.summary["estimates"]
    assert f"beta = {whole.summary['estimates']['beta']['mean']:.3f}" in printed[-1]


def test_a_chains_figures_are_those_of_the_unbroken_run(client):
    table = record()
    first = only_run(client.submit(fit(table[:4], method=WINDOWED)))
    second = only_run(first.resume(observations={"table": table[4:11]}))
    third = only_run(second.resume({"observations": {"table": table}}))
    whole = only_run(client.submit(fit(table, method=WINDOWED)))
    assert [run.id for run in second.chain()] == [first.id, second.id, third.id]
    for choices in ({}, {"first": 3, "last": 10}):
        joined, expected = first.figures(chain=True, **choices), whole.figures(**choices)
        assert joined.keys() == expected.keys() >= {"series", "parameters", "innovations"}
        for name, figure in expected.items():
            assert joined[name].to_json() == figure.to_json(), name
    assert third.cycle_figures(12)


def test_a_state_travels_between_a_server_and_a_laptop(server, client, tmp_path):
    whole, path = dacore.run(SMALL | {"cycles": 55}), tmp_path / "state.nc"
    only_run(client.submit(SMALL)).download(path)
    (spec := tmp_path / "s.json").write_text(json.dumps(SMALL | {"cycles": 5}))
    assert server.cli("run", spec, "--resume", path, "-o", path).returncode == 0
    from_file = only_run(client.submit(SMALL | {"cycles": 5, "resume": path}))
    in_memory = dacore.run(SMALL | {"cycles": 5, "resume": path})
    for source in (from_file, in_memory):
        last = only_run(client.submit(SMALL | {"cycles": 5, "resume": source}))
        np.testing.assert_array_equal(last.to_xarray()["analysis"], whole.arrays["analysis"][50:])
    uploaded = client.upload(path)["id"]  # a whole download will do, too
    assert client.validate(SMALL | {"resume": {"dataset": uploaded}})["runs"] == 1


def test_the_command_line_continues_the_latest_of_a_chain(server, client, tmp_path):
    first = client.submit(SMALL).wait(progress=False)
    for _ in range(2):
        done = server.cli("continue", first.id, "--cycles", "3", "--latest", "--wait", "--json")
    assert json.loads(done.stdout)["rows"][0]["resume"]["after_cycle"] == 43
    record()[:5].to_csv(path := tmp_path / "y.csv", index=False)
    dated = only_run(
        client.submit(
            fit(None) | {"observations": {**fit(None)["observations"], "table": None, "file": path}}
        )
    )
    record().to_csv(path, index=False)
    id = server.cli("continue", dated.id, path, "--set", "forecast_steps=2").stdout.strip()
    server.cli("status", id, "--wait"), server.cli("download", id, "-o", tmp_path / "a.nc")
    data = xr.load_dataset(tmp_path / "a.nc")
    assert (data["cycle"].values[0], data.sizes["lead_step"]) == (6, 2)
    local = fit(None) | {"observations": {"file": str(path), "clock": {"unit": "day"}}}
    (spec := tmp_path / "s.json").write_text(json.dumps(local))
    idle = server.cli("run", spec, "--resume", tmp_path / "a.nc", "--figures", tmp_path / "f")
    assert idle.returncode == 0 and "no new observations after 2026-03-10" in idle.stdout
    study = client.submit(SMALL | {"repeats": 2})
    assert f"such as {study.id}-0" in server.cli("continue", study.id).stderr


def test_what_cannot_be_continued_says_why_and_what_to_do(server, client):
    def refusal(run, **changes):
        with pytest.raises(dalab.ApiError) as caught:
            run.resume(**changes)
        return caught.value.status, str(caught.value)

    endless = client.submit(ENDLESS)
    assert "only one that has succeeded" in refusal(client.run(f"{endless.id}-0"))[1]
    endless.cancel()
    whole_record = only_run(client.submit(SMALL | {"method": "esmda", "cycles": 2}))
    assert refusal(whole_record)[0] == 409 and "whole record" in refusal(whole_record)[1]
    of_study = client.submit(SMALL | {"repeats": 2}).wait(progress=False).runs[1]
    assert "/rerun" in refusal(of_study)[1]
    again = only_run(of_study.rerun())
    assert refusal(again, method={"members": 9}) == (
        422,
        "method.members: is 9, but in the saved run it was 5; keep that",
    )
    expected = dacore.run(SMALL | {"first_repeat": 1, "cycles": 42}).arrays["analysis"][40:]
    np.testing.assert_array_equal(
        only_run(again.resume(cycles=2)).to_xarray()["analysis"], expected
    )
    for spec in ({"resume": {"run": "abc-0"}}, {"resume": {"file": "/etc/hostname"}}):
        assert server.http.post("/v1/experiments", json=SMALL | spec).status_code == 422


def test_the_route_answers_as_a_submission_does(server, client):
    path, key = f"/v1/runs/{only_run(client.submit(SMALL)).id}/continue", {"Idempotency-Key": "go"}
    first, again = (server.http.post(path, content="cycles: 4", headers=key) for _ in range(2))
    assert first.status_code == 202 and first.headers["Location"] == again.headers["Location"]
    assert first.json()["spec"]["resume"] == {"run": first.json()["continues"]}
    assert server.http.post(path).json()["spec"]["cycles"] == 1000
    assert server.http.post(path, json=[4]).status_code == 422


def test_a_state_lasts_as_long_as_any_experiment_needs_it(database):  # noqa: F811
    def kept():
        with database.read() as connection:
            return set(connection.scalars(sa.select(tables.states.c.run)))

    first, owner = submit(database, "ada"), User("ada", False)
    work_off(database)
    upkeep.prune(database, -1)
    second = submit(database, "ada", resume={"run": f"{first}-0"}, cycles=3)
    transitions.delete(database, first, owner)
    leases.claim(database, "killed", -1), upkeep.expire_leases(database)
    work_off(database)
    assert runs.get(database, f"{second}-0")["summary"]["resume"]["after_cycle"] == 40
    assert kept() == {f"{first}-0", f"{second}-0"}
    whole = dacore.run(SMALL | {"cycles": 43}).state
    np.testing.assert_equal(states.load(database, f"{second}-0").arrays, whole.arrays)
    transitions.delete(database, second, owner)
    assert kept() == set()


def test_a_chain_follows_its_owners_newest_part_and_no_rerun(database):  # noqa: F811
    def part(owner, before, **request):
        document = SMALL | {"resume": {"run": before}, "cycles": 2}
        id = submitting.submit(database, Settings(), submitting.Request(owner, document, **request))
        work_off(database)
        return f"{id}-0"

    def chain(run):
        return [one["id"] for one in chains.chain(database, runs.get(database, run))]

    first = f"{submit(database, 'ada')}-0"
    work_off(database)
    mistaken, mended = part("ada", first), part("ada", first)
    third, bobs, _ = part("ada", mended), part("bob", mended), part("ada", first, is_rerun=True)
    assert chain(first) == [first, mended, third]
    assert (chain(mistaken), chain(bobs)) == ([first, mistaken], [first, mended, bobs])
