"""Programs written for a release, and databases written by it, keep working."""

import functools
import gzip
import importlib
import inspect
import io
import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations

import dacore
from dacore.compiler.jit import kernel
from dacore.driver.run import Run
from dacore.experiment.context import Context
from dacore.experiment.spec import parse_spec
from dacore.output.packing import join
from dacore.spec.layout import Layout
from dacore.study.plan import plan
from dastore import datasets, schema, tables, tokens
from dastore.database import Database
from tests import plain, typed
from tests.released import surface
from tests.stored.make import answer, client_of
from tests.test_launches import Lab
from tests.test_store import STORED, work_off

RELEASED = Path(surface.__file__).parent
SAMPLES = sorted(STORED.glob("*.json.gz"))
RANKING = "best", "tied", "difference_from_best"
INTERNAL = set((RELEASED / "internal.txt").read_text().split("\n\n", 1)[1].split())
every_release = pytest.mark.parametrize(
    "release", [pytest.param(json.loads(p.read_text()), id=p.stem) for p in RELEASED.glob("*.json")]
)


def takes_old_calls(old, new):
    """Each argument keeps its name, its place and its default, and no new one is required."""
    by_place = [
        [name for name, kind, _ in one if kind.startswith("POSITIONAL")] for one in (old, new)
    ]
    needed = [
        {n for n, kind, optional in one if not optional and "VAR" not in kind} for one in (old, new)
    ]
    kept = {name for name, _, _ in old} <= {name for name, _, _ in new}
    return kept and by_place[1][: len(by_place[0])] == by_place[0] and needed[1] <= needed[0]


def is_kept(path, arguments):
    module, _, name = path.partition(":")
    try:
        thing = functools.reduce(getattr, name.split("."), import_module(module))
    except (ImportError, AttributeError):
        return False
    return not arguments or takes_old_calls(arguments, surface.arguments_of(thing) or [])


@every_release
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_names_and_their_arguments(release):
    broken = {path for path, old in release["names"].items() if not is_kept(path, old)}
    assert broken == INTERNAL & release["names"].keys()


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("import dacore.methods.etkf", "use dacore.methods.ensemble.etkf"),
        ("from dacore.kernels.jit import routine", "use dacore.compiler.jit"),
        ("from dacore.methods.base import Setting", "use dacore.methods.base.RunContext"),
        ("from dacore.driver.tally import *; Tally", "dacore.diagnostics.batch_means.BatchMeans"),
        ("from daworker.batch import Batch", "use daworker.batch.Execution"),
    ],
)
def test_an_old_path_warns_once_at_the_users_line_and_names_the_new_one(line, advice):
    """Python shows this kind of warning only if it points at the main program."""
    done = subprocess.run([sys.executable, "-c", line], capture_output=True, text=True, check=True)
    (warning,) = done.stderr.splitlines()
    assert warning.startswith("<string>:1: DeprecationWarning") and warning.endswith(advice)


def test_dalab_itself_uses_no_old_path():
    program = "import dacore.plugin, dacore.presets, dalab.cli, daapi.app, daworker.tasks"
    subprocess.run([sys.executable, "-W", "error:da:DeprecationWarning", "-c", program], check=True)


@pytest.mark.parametrize("new", ["b, a=1", "a", "a, b", "a, b=1, *, c", "a, *, b=1"])
def test_a_changed_signature_is_noticed(new):
    def arguments(text):
        function = lambda: None  # noqa: E731
        function.__signature__ = inspect._signature_fromstr(
            inspect.Signature, function, f"({text})"
        )
        return surface.arguments_of(function)

    assert takes_old_calls(arguments("a, b=1"), arguments("a=0, b=1, c=2"))
    assert not takes_old_calls(arguments("a, b=1"), arguments(new))


@every_release
@pytest.mark.parametrize("part", ["spec", "flags", "routes"])
def test_keys_flags_and_routes(release, part):
    old, new = release[part], surface.PARTS[part]()
    assert [key for key in old if key not in new] == []
    assert [key for key in old if old[key] not in (new[key], surface.REQUIRED)] == []
    required = [key for key in new if new[key] == surface.REQUIRED and key not in old]
    assert [key for key in required if key.rpartition(" " if " " in key else ".")[0] in old] == []


def test_a_plugin_that_follows_the_released_manual():
    # In a new process, as it must import by the old paths before anything else has.
    subprocess.run([sys.executable, "-m", "tests.released.follower"], check=True)


def assert_holds(new, old, where):
    """A later release may say more, but nothing else. Hints are worded anew, and rows that meet
    different problems are no longer ranked against each other."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{where} lacks {key}"
            if key == "hints" or (new.get("problem") and key.startswith(RANKING)):
                continue
            assert_holds(new[key], value, f"{where}.{key}")
    elif isinstance(old, list):
        for number, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}.{number}")
    else:
        assert new == old, where


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name[:-8])
def stored(request, tmp_path):
    content = request.param.with_name(request.param.name.replace(".json", ".db")).read_bytes()
    (tmp_path / "dalab.db").write_bytes(gzip.decompress(content))
    expected = json.loads(gzip.decompress(request.param.read_bytes()))
    settings = surface.settings_in(tmp_path)
    schema.migrate(database := Database(settings))
    return database, client_of(settings, expected["token"]), expected["answers"]


def test_a_released_database_gives_its_answers_and_downloads(stored):
    _, client, answers = stored
    for path, old in answers.items():
        assert_holds(answer(client, path), old, path)


def test_a_stored_forecast_has_the_table_that_it_would_have_today(stored):
    _, client, answers = stored
    runs = (run for path, run in answers.items() if re.fullmatch("runs/[^/]+", path))
    run = next(run for run in runs if run["spec"]["forecast_steps"])
    table = pd.read_csv(io.StringIO(client.get(f"/v1/runs/{run['id']}/forecast").text))
    pd.testing.assert_frame_equal(table, dacore.run(run["spec"]).forecast_table())


def test_stored_specifications_and_uploads_mean_what_they_meant(stored):
    database, _, answers = stored
    opener = datasets.Opener(database, even_deleted=True)
    context = Context(
        open_data=lambda kind, name: (opener.source if kind == "run" else opener)(kind, name)
    )
    for path in (path for path in answers if path.endswith("output?format=json")):
        if (old := answers[path])["spec"]["model"]["name"] == "program":
            continue
        run = Run(parse_spec(old["spec"], context), old["spec"]["first_repeat"])
        assert_holds(run.spec.model_dump(mode="json"), old["spec"], path)
        new = join([*run.blocks(), run.conclude()[1]])
        for name in old["dims"]:
            expected = np.array(old[name], float)
            np.testing.assert_allclose(new[name], expected, 1e-7, 1e-9, err_msg=f"{path} {name}")


def test_a_run_that_a_release_left_half_done_is_finished(stored):
    database, client, _ = stored
    work_off(database)
    assert {one["status"] for one in answer(client, "experiments")["items"]} == {"succeeded"}
    experiment = answer(client, "experiments?text=interrupted")["items"][0]["id"]
    assert answer(client, f"runs/{experiment}-0/output?format=json")["cycle"] == list(range(1, 9))


def test_a_run_that_a_release_stored_can_be_continued(stored):
    database, client, answers = stored

    def posted(run, action, **changes):
        experiment = client.post(f"/v1/runs/{run}/{action}", json=changes).raise_for_status().json()
        work_off(database)
        return f"{experiment['id']}-0"

    stored_runs = (run for path, run in answers.items() if re.fullmatch("runs/[^/]+", path))
    run = next(run for run in stored_runs if run["spec"]["observations"]["dataset"] is None)
    with_state = run["id"] if run.get("has_state") else posted(run["id"], "rerun")
    later = answer(client, f"runs/{posted(with_state, 'continue', cycles=3)}/output?format=json")
    assert later["cycle"][-1] == answers[f"runs/{run['id']}/output?format=json"]["cycle"][-1] + 3


@pytest.mark.parametrize("stored", [s for s in SAMPLES if s.name >= "0005"], indirect=True)
def test_a_stored_program_goes_on_from_its_restart_files(stored, bench, monkeypatch):
    database, client, answers = stored
    work_off(database)
    monkeypatch.setenv("DALAB_PROGRAMS", str(bench.register(files=bench.keys("netcdf"))))
    run = answer(client, "experiments?text=launched")["items"][0]["id"] + "-0"
    later = client.post(f"/v1/runs/{run}/continue", json={"cycles": 1}).raise_for_status().json()
    lab = Lab(database, bench)
    lab.work()
    lab.launching.rest()
    assert lab.run(later["id"])["status"] == "succeeded"
    last = answers[f"runs/{run}/output?format=json"]["truth"][-1]
    assert [line["memory"] for line in bench.journal(member=-1)] == last[:1]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_released_helpers_for_a_ring():
    old = import_module("dacore.methods.parts.localization")
    weight_at, weight_between = old.weight_at, old.weight_between

    @kernel
    def weights(taper):
        by_table = taper.ring[taper.cells + 8 - 1], weight_between(taper, 8, 1, 0.0)
        return taper.half_width, *by_table, weight_between(taper, 8, 1, 0.5), weight_at(taper, 7.5)

    taper = old.Localization(half_width=2).compiled(Layout(("x",), 10))
    assert weights(taper) == pytest.approx([2, *plain.gaspari_cohn(np.array([3, 3, 3.5, 2.5]) / 2)])


def test_a_filter_written_for_a_ring_is_refused_other_grids():
    class Ring(import_module("dacore.methods.filter").Filter):
        name: str = "ring"

    method = Ring(localization={"half_width": 2})
    parse_spec({"model": "lorenz96", "method": method})
    with pytest.raises(dacore.SpecError, match="localises_on_any_grid"):
        parse_spec({"model": typed.SHEET, "method": method})


def test_a_released_upload_can_be_mapped_again(stored):
    database, client, _ = stored
    context = Context(open_data=datasets.Opener(database, even_deleted=True).source)
    upload = next(one for one in answer(client, "datasets")["items"] if "x" in one["variables"])
    spec = {"model": "lorenz63", "method": "etkf", "observations": {"dataset": upload["id"]}}
    before = parse_spec(spec, context).timeline
    spec["observations"]["columns"] = {"z": "x"}
    after = parse_spec(spec, context).timeline
    assert set(after.left) == {2}
    np.testing.assert_array_equal(after.value, before.value[before.left == 0])


def test_stored_relative_errors_replay_as_they_ran(tmp_path):
    """Up to schema 0005 a specification had no `relative_to`, and meant `observed`."""
    error = {"std": 0.5, "relative": 0.2, "relative_to": "observed"}
    base = {"model": "lorenz63", "method": "etkf", "cycles": 5, "observations": {"error": error}}
    settings = surface.settings_in(tmp_path)
    schema.migrate(database := Database(settings))
    client = client_of(settings, tokens.create(database, "ada"))
    studies = {}, {"sweep": {"observations.error.relative": [0.1, 0.3]}}, {"tune": {"trials": 10}}
    ids = [client.post("/v1/experiments", json=base | keys).json()["id"] for keys in studies]
    columns = (
        tables.specs.c.spec,
        tables.specs.c.shared,
        tables.points.c.own,
        tables.searches.c.search,
    )
    with database.write() as connection:
        for column in columns:
            for text in connection.scalars(sa.select(column)).all():
                old = re.sub(r', ?"relative_to": ?"observed"', "", text)
                assert "relative_to" not in old
                connection.execute(
                    column.table.update().where(column == text).values({column: old})
                )
        with Operations.context(MigrationContext.configure(connection)):
            importlib.import_module("dastore_migrations.versions.0006_relative_errors").upgrade()
    work_off(database)
    for id, keys in zip(ids, studies, strict=True):
        rows = answer(client, f"experiments/{id}/summary")["rows"]
        expected = dacore.run_study(base | keys).rows
        assert [row["rmse_analysis"] for row in rows] == [row["rmse_analysis"] for row in expected]
        again = plan(answer(client, f"experiments/{id}")["spec"]).points
        assert {point.spec.observations.error.relative_to for point in again} == {"observed"}
