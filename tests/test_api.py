"""The HTTP interface of a real server."""

import csv
import io
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import dacore
from tests.servers import numbers_of, until
from tests.test_datasets import WIDE
from tests.test_studies import STUDY

pytestmark = pytest.mark.xdist_group("server")
SMALL = {"model": {"name": "lorenz63"}, "method": {"name": "etkf", "members": 5}, "cycles": 40}
ENDLESS = {**SMALL, "cycles": 10**8, "output": {"fields": []}}


def finish(server, spec):
    reply = server.http.post("/v1/experiments", json=spec)
    assert reply.status_code == 202, reply.text
    return server.http.get(reply.headers["Location"], params={"wait": 100}).json()


def test_from_post_to_download_in_every_format(server, tmp_path):
    spec = {
        **SMALL,
        "diagnostics": ["members", "trajectory"],
        "forecast_steps": 3,
        "observations": {"indices": [0, 2]},
    }
    experiment, local = finish(server, spec), dacore.run(spec)
    assert (experiment["status"], experiment["progress"]) == ("succeeded", 1)
    assert experiment["spec"] == local.spec.model_dump(mode="json")
    (run,) = server.http.get(f"/v1/experiments/{experiment['id']}/runs").json()["items"]
    assert numbers_of(run["summary"]) == numbers_of(local.summary)

    def output(kind):
        return server.http.get(f"/v1/runs/{run['id']}/output", params={"format": kind})

    (tmp_path / "a.nc").write_bytes(output("netcdf").content)
    with xr.open_dataset(tmp_path / "a.nc") as data:
        xr.testing.assert_equal(data, local.to_xarray())
        assert data["analysis"].dims == ("time", "state")
        assert json.loads(data.attrs["spec"]) == experiment["spec"]
    as_json, as_npz = output("json").json(), np.load(io.BytesIO(output("npz").content))
    for name, array in local.arrays.items():
        np.testing.assert_array_equal(as_npz[name], array)
        np.testing.assert_array_equal(np.array(as_json[name], dtype=float), array)
    assert "NaN" not in output("json").text
    rows = list(csv.DictReader(io.StringIO(output("csv").text)))
    assert [float(row["analysis_z"]) for row in rows] == local.arrays["analysis"][:, 2].tolist()
    assert (rows[0]["cycle"], rows[0]["observations_y"]) == ("1", "")


@pytest.mark.parametrize(
    ("method", "arrays"),
    [
        ("particle", ["weights", "effective_size"]),
        ("esmda", ["initial_mean", "initial_std"]),
        ({"name": "etks", "lag": 3}, ["trajectory"]),
    ],
    ids=str,
)
def test_a_methods_own_output(client, tmp_path, method, arrays):
    spec = {**SMALL, "method": method, "cycles": 8, "diagnostics": ["members"]}
    (run,), local = client.submit(spec).wait().runs, dacore.run(spec).to_xarray()
    assert set(arrays) <= set(local)
    for suffix in ("csv", "json", "nc"):
        run.download(tmp_path / f"a.{suffix}")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc"), local)
    assert "series" in run.figures()


def test_a_study_gives_the_local_summary(server):
    experiment = finish(server, STUDY)
    path = f"/v1/experiments/{experiment['id']}"
    rows = server.http.get(f"{path}/summary").json()["rows"]
    assert list(map(numbers_of, rows)) == list(map(numbers_of, dacore.run_study(STUDY).rows))
    assert (
        server.http.get(f"{path}/summary?format=csv").text.splitlines()[1].startswith("'=ETKF,4,4,")
    )
    first = server.http.get(f"{path}/runs?limit=10").json()
    second = server.http.get(f"{path}/runs?cursor={first['next']}").json()
    assert (len(first["items"]), len(second["items"]), second["next"]) == (10, 8, None)
    checked = server.http.post("/v1/experiments/validate", json=STUDY).json()
    assert (checked["runs"], checked["spec"]) == (18, experiment["spec"])


def test_a_reference_case_agrees_over_http(client, reference_folder):
    case = json.loads((reference_folder / "lorenz96_letkf.json").read_text())
    analysis = client.submit(case["spec"]).wait().runs[0].to_xarray()["analysis"]
    np.testing.assert_allclose(analysis, case["analysis"], rtol=0, atol=case["tolerance"])


def test_long_output_arrives_whole_and_its_figures_keep_the_spikes(client):
    spec = {**SMALL, "cycles": 60_000}
    run, local = client.submit(spec).wait().runs[0], dacore.run(spec)
    xr.testing.assert_equal(run.to_xarray(), local.to_xarray())
    line = next(trace for trace in local.figures()["errors"].data if trace.name == "analysis RMSE")
    assert len(line.y) < 2500
    assert line.y.max() == local.arrays["rmse_analysis"].max()
    assert run.figures(first=10, last=20).keys() == {"series", "attractor", "errors"}


def test_an_overflow_succeeds_with_the_output_so_far(client):
    for inflation, kept in ((3.0, True), (1e200, False)):
        method = {"name": "etkf", "inflation": {"posterior": inflation}}
        experiment = client.submit(
            {**SMALL, "cycles": 200, "method": method, "observations": {"indices": [2]}}
        ).wait()
        (run,) = experiment.runs
        assert (experiment.status, run.summary["diverged_reason"]) == ("succeeded", "overflow")
        assert (run.to_xarray().sizes["time"] > 0) == kept
        assert bool(experiment.figures()) == kept


@pytest.mark.parametrize(
    ("body", "status", "field"),
    [
        (
            json.dumps({**SMALL, "observations": {"error": {"variance": 0}}}),
            422,
            "observations.error.variance",
        ),
        (
            json.dumps({**SMALL, "model": {"name": "lorenz63", "rho": float("nan")}}),
            422,
            "model.rho",
        ),
        (json.dumps({**SMALL, "observations": {"file": __file__}}), 422, "observations.file"),
        (json.dumps({**SMALL, "truth": {"dataset": "absent"}}), 422, "truth.dataset"),
        (json.dumps({**SMALL, "model": {"name": "lorenz96", "size": 10**9}}), 422, "model.size"),
        (
            json.dumps({**SMALL, "method": {"name": "etkf", "members": 10**5}}),
            422,
            "method.members",
        ),
        (
            json.dumps(
                {
                    **SMALL,
                    "model": {"name": "lorenz96", "size": 10**5},
                    "method": {"name": "3dvar", "background": {"estimate": "climatology"}},
                }
            ),
            422,
            "method",
        ),
        (json.dumps({**SMALL, "repeats": 10**6}), 422, "repeats"),
        (json.dumps({**SMALL, "cycles": 10**8}), 422, "output"),
        (json.dumps({**SMALL, "cycles": 10**13}), 422, "cycles"),
        ("model: lorenz63\nmethod: etkf\nsed: 1", 422, "sed"),
        ("[" * 50, 422, ""),
        (" " * 5 * 2**20, 413, None),
    ],
    ids=range(13),
)
def test_refusals_are_problem_documents(server, body, status, field):
    reply = server.http.post("/v1/experiments", content=body)
    assert (reply.status_code, reply.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
    assert [error["field"] for error in reply.json()["errors"]] == [field] * (field is not None)


def test_a_misspelt_query_is_not_ignored(server):
    assert (
        "did you mean 'status'" in server.http.get("/v1/experiments?staus=failed").json()["detail"]
    )


def test_one_key_makes_one_experiment(server):
    def post(spec):
        return server.http.post("/v1/experiments", json=spec, headers={"Idempotency-Key": "once"})

    with ThreadPoolExecutor(6) as pool:
        assert len({reply.json()["id"] for reply in pool.map(post, [SMALL] * 6)}) == 1
    assert post({**SMALL, "seed": 1}).status_code == 409


def test_listing_and_deleting(server, client):
    made = [
        client.submit({**SMALL, "name": f"100% Über {i}", "method": name})
        for i, name in enumerate(["etks", "3dvar", "etkf"])
    ]

    def found(**filters):
        return [experiment.id for experiment in client.list(text="0% üBER", **filters)]

    assert found() == [experiment.wait().id for experiment in reversed(made)]
    assert found(method="3dvar", model="lorenz63", owner="local", status="succeeded") == [
        made[1].id
    ]
    assert found(model="lorenz6") == client.list(text="1_0") == []
    run = made[0].runs[0].id
    made[0].delete()
    assert len(found()) == 2
    assert server.http.get(f"/v1/runs/{run}/output").status_code == 404


def test_cancelling_frees_the_workers(server, client):
    experiment = client.submit({**ENDLESS, "repeats": 3})
    until(lambda: experiment.refresh().progress > 0)
    assert server.http.get(f"/v1/runs/{experiment.runs[0].id}/output").status_code == 409
    with pytest.raises(TimeoutError):
        experiment.wait(0.1)
    assert experiment.cancel().data["runs"]["cancelled"] == 3
    assert client.submit(SMALL).wait(30).status == "succeeded"
    assert experiment.refresh().status == "cancelled"


def test_a_failure_stops_no_sweep_and_retry_takes_only_it(client):
    experiment = client.submit({**SMALL, "sweep": {"model.dt": [0.01, 1, 0.02]}}).wait()
    assert [run.status for run in experiment.runs] == ["succeeded", "failed", "succeeded"]
    assert "model.dt" in experiment.errors()[0]
    assert experiment.summary()["failed"].tolist() == [0, 1, 0]
    assert [run.data["attempts"] for run in experiment.retry().wait().runs] == [1, 2, 1]


def test_a_run_of_a_large_sweep_can_be_had_again_with_output(server, client):
    run = (
        client.submit({**SMALL, "repeats": 30, "sweep": {"method.members": [5, 6]}}).wait().runs[41]
    )
    assert "rerun" in server.http.get(f"/v1/runs/{run.id}/output").json()["detail"]
    (again,) = run.rerun().wait().runs
    assert numbers_of(again.summary) == numbers_of(run.summary)
    assert again.to_xarray()["analysis"].shape == (40, 3)


def test_datasets_outlive_their_deletion(server, client):
    reply = server.http.post("/v1/datasets", files={"file": ("<a>.csv", WIDE)})
    dataset = reply.json()
    assert (reply.status_code, dataset["name"], dataset["missing"], dataset["times"]) == (
        201,
        "<a>.csv",
        2,
        3,
    )
    assert server.http.get(reply.headers["Location"]).json() == dataset in client.datasets()
    spec = {**SMALL, "cycles": None, "observations": {"dataset": dataset["id"]}}
    (run,) = client.submit(spec).wait().runs
    client.delete_dataset(dataset["id"])
    assert server.cli("prune", "--older-than", 0).returncode == 0
    assert not run.refresh().data["has_output"]
    assert server.http.post("/v1/experiments", json=spec).status_code == 422
    assert numbers_of(run.rerun().wait().runs[0].summary) == numbers_of(run.summary)
    assert (
        "line 3"
        in server.http.post("/v1/datasets", content=WIDE.replace("3.0", "?")).json()["detail"]
    )


def test_real_files(client, data_folder):
    dart = {
        "model": {"name": "lorenz63", "integrator": "heun"},
        "observations": {"file": data_folder / "dart_lorenz63_obs_seq.out"},
        "initial": {"covariance": {"std": 2}},
        "burn_in": 20,
        "method": {"name": "eakf", "members": 20, "inflation": {"posterior": 1.02}},
    }
    assert client.submit(dart).wait().runs[0].summary["rmse_analysis"] < 0.55
    course = {
        "model": "lorenz63",
        "observations": {
            "file": data_folder / "l63das_fort.10010",
            "every": 8,
            "error": {"std": 1.414},
        },
        "truth": {"file": data_folder / "l63das_fort.10020"},
        "method": {
            "name": "3dvar",
            "background": {
                "matrix": [[1.278, 1.791, 0.009], [1.791, 4.003, 0.069], [0.009, 0.069, 5.273]]
            },
        },
    }
    assert client.submit(course).wait().runs[0].summary["rmse_analysis"] == pytest.approx(
        0.8, rel=0.1
    )


def test_a_preset_shows_published_beside_obtained(server, client):
    assert server.http.post(
        "/v1/experiments/validate", json=server.http.get("/v1/presets/l63das").json()["spec"]
    ).is_success
    experiment = client.reproduce("l63das").wait()
    first = experiment.summary_document()["comparison"][0]
    assert (first["published"], first["verdict"]) == (0.8, "agrees")
    assert "published" in experiment.figures()


def test_health_and_metrics(server):
    assert server.http.get("/health/ready").json() | {"workers": 0} == {
        "status": "ok",
        "version": dacore.__version__,
        "database": True,
        "broker": True,
        "disk_full": False,
        "workers": 0,
    }
    metrics = server.http.get("/metrics").text
    assert 'dalab_runs{status="queued"}' in metrics
    assert "dalab_request_seconds_bucket" in metrics


def test_the_documented_examples_work(server):
    content = server.http.get("/openapi.json").json()["paths"]["/v1/experiments"]["post"][
        "requestBody"
    ]["content"]
    for example in content["application/json"]["examples"].values():
        assert finish(server, example["value"])["status"] == "succeeded"
