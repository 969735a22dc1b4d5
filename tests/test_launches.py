"""Launches in the database, worked off one step at a time."""

import numpy as np
import pytest
import sqlalchemy as sa
import xarray as xr

import dacore
from dacore.output.packing import join
from dacore.output.saved import SavedState
from dacore.programs.requests import Outcome
from dacore.spec.continuing import continued
from dacore.study.plan import plan
from dastore import (
    datasets,
    experiments,
    launch_reports,
    launch_upkeep,
    launches,
    leases,
    runs,
    states,
    submitting,
    tables,
    transitions,
    turns,
    upkeep,
)
from dastore.estimates import StoredEstimates
from dastore.settings import Settings
from dastore.tokens import User
from daworker.batch import Execution
from daworker.launching import Launching
from tests.programs import BASE
from tests.servers import numbers_of
from tests.test_programs import METHODS, name_of
from tests.test_store import database  # noqa: F401

ADA, NAMES = User("ada", False), ("ring", "files")
RING, FILES = ({"name": "program", "program": name} for name in NAMES)
PAIR = {"name": "etkf", "members": 2}
on_one = pytest.mark.parametrize("database", ["sqlite"], indirect=True)


class Lab:
    """One worker, which does a step when it is told."""

    def __init__(self, database, bench):  # noqa: F811
        self.database, self.bench, self.settings = database, bench, Settings()
        self.launching = Launching(database, self.settings)

    def submit(self, owner="ada", **keys):
        request = submitting.Request(owner, BASE | {"model": RING} | keys)
        return submitting.submit(self.database, self.settings, request)

    def claim(self, worker="one", seconds=60, run_seconds=600):
        serial = turns.next_turn(self.database, NAMES).serial
        return launches.claim(
            self.database, serial, worker, NAMES, lease_seconds=seconds, run_seconds=run_seconds
        )

    def perform(self, held):
        return self.launching.execute(held, lambda: False)

    def step(self, programs=NAMES):
        if (turn := turns.next_turn(self.database, programs)) is None:
            return False
        if turn.is_launch:
            self.perform(self.claim())
        else:
            claim, known = leases.claim(self.database, "one", 60), StoredEstimates(self.database)
            Execution(claim, self.database, self.settings, known, lambda: False).execute()
        return True

    def work(self, until=lambda: False):
        while not until() and self.step():
            pass

    def run(self, experiment, number=0):
        return runs.get(self.database, f"{experiment}-{number}")

    def count(self, table, *where):
        with self.database.read() as connection:
            return connection.scalar(sa.select(sa.func.count()).select_from(table).where(*where))

    def assert_is(self, run, result):
        assert run["error"] is None
        assert numbers_of(run["summary"]) == numbers_of(result.summary)
        np.testing.assert_equal(join(runs.output(self.database, run)), result.arrays)


@pytest.fixture
def lab(database, bench, monkeypatch):  # noqa: F811
    ring = bench.keys(ranges={"forcing": [0, 20]}, timeout=100)
    monkeypatch.setenv("DALAB_PROGRAMS", str(bench.register(ring=ring, files=bench.keys("netcdf"))))
    lab = Lab(database, bench)
    yield lab
    lab.launching.rest()


@on_one
@pytest.mark.parametrize("method", [METHODS[n] for n in (1, 2, 9, 14, 15, 16, 18)], ids=name_of)
def test_one_worker_gives_the_local_bits_with_the_same_launches(lab, method):
    keys = {"method": method, "forecast_steps": 3, "initial": {"start": "attractor"}}
    experiment = lab.submit(**keys)
    lab.work()
    count = len(lab.bench.journal())
    lab.assert_is(lab.run(experiment), dacore.run(BASE | {"model": RING} | keys))
    assert len(lab.bench.journal()) == 2 * count
    assert lab.run(experiment)["attempts"] == 1


@on_one
@pytest.mark.parametrize(
    ("keys", "more"),
    [
        ({"restart": "0.txt", "template": "."}, {"estimate": {"forcing": {"mean": 7, "std": 1}}}),
        ({"restart": "{member}.txt"}, {"truth": {"model": {"parameters": {"forcing": 9}}}}),
        ({"restart": "{member}.nc", "format": "netcdf"}, {"cycles": 1, "repeats": 2}),
    ],
)
def test_a_server_starts_from_restart_files_beside_the_registration(lab, keys, more):
    (case := lab.bench.folder / "case").mkdir()
    for member in range(2):
        np.savetxt(case / f"{member}.txt", state := np.arange(5.0) + member)
        xr.Dataset({"x": ("i", state)}).to_netcdf(case / f"{member}.nc")
    lab.bench.register(ring=lab.bench.keys(folder="case", **keys))
    more |= {"model": RING, "method": PAIR, "truth": more.get("truth", {})}
    experiment = lab.submit(**more)
    lab.work()
    assert lab.bench.journal(member=-1, step=0)[0]["x"] == [0, 1, 2, 3, 4]
    for number, result in enumerate(dacore.run_study(BASE | more).runs):
        lab.assert_is(lab.run(experiment, number), result)


def test_a_study_shares_its_truths_and_leaves_no_files(lab):
    keys = {"model": FILES, "method": PAIR, "cycles": 2, "sweep": {"method.rotate": [False, True]}}
    lab.bench.rules({"feedback": 0.1})
    experiment = lab.submit(**keys)
    lab.work()
    assert len(lab.bench.journal()) == plan(BASE | keys).launches.total == 3 + 2 * 4
    for number, result in enumerate(dacore.run_study(BASE | keys).runs):
        lab.assert_is(lab.run(experiment, number), result)
    assert lab.count(tables.restart_files) == lab.count(tables.checkpoints) == 0
    assert lab.count(tables.launches, tables.launches.c.state.is_not(None)) == 0


@on_one
@pytest.mark.parametrize(
    "keys",
    [
        {"tune": {"trials": 2, "repeats": 1}, "cycles": 2},
        {"truth": {"spinup_steps": 2, "model": {"program": "other"}}, "tune": {"trials": 2, "repeats": 1}},
        {"method": {"name": "3dvar", "background": {"estimate": "climatology", "samples": 10}}},
    ],
    ids=["tune", "another truth", "climatology"],
)  # fmt: skip
def test_a_worker_without_the_program_still_does_the_analyses(lab, keys, monkeypatch):
    lab.bench.register(ring=lab.bench.keys(), other=lab.bench.keys(parameters={"forcing": 7}))
    monkeypatch.setitem(globals(), "NAMES", ("ring", "other"))
    experiment = lab.submit(**keys)
    while lab.run(experiment)["status"] in ("queued", "running"):
        with monkeypatch.context() as elsewhere:
            elsewhere.delenv("DALAB_PROGRAMS")
            while lab.step(programs=()):
                pass
        lab.step(NAMES)
    assert len(lab.bench.journal()) == plan(BASE | {"model": RING} | keys).launches.total
    lab.assert_is(lab.run(experiment), dacore.run(BASE | {"model": RING} | keys))


def test_the_database_does_not_grow_with_the_cycles(lab):
    experiment, files, rows = lab.submit(model=FILES, method=PAIR, cycles=5), [], []
    while lab.step():
        files.append(lab.count(tables.restart_files)), rows.append(lab.count(tables.launches))
    assert max(files) <= 2 * 2 + 3 and files[-1] == 3
    assert max(rows) == 2 + 4  # the truth has its spin-up, and three intervals
    assert launch_reports.report(lab.database, lab.run(experiment))["done"] == 16


def test_restart_files_stay_with_a_state_for_as_long_as_it_is_used(lab):
    lab.bench.rules({"feedback": 0.1})
    keys = {"model": FILES, "method": PAIR, "cycles": 1, "truth": {"spinup_steps": 0}}
    first = lab.submit(**keys)
    lab.work()
    downloaded = states.load(lab.database, f"{first}-0").as_netcdf()
    second = lab.submit(**continued(lab.run(first)["spec"], {"cycles": 1}, {"run": f"{first}-0"}))
    transitions.delete(lab.database, first, ADA)
    lab.work()
    here = dacore.run(BASE | keys | {"resume": SavedState.in_netcdf(downloaded)})
    lab.assert_is(lab.run(second), here)
    whole = dacore.run(BASE | keys | {"cycles": 2})
    np.testing.assert_array_equal(here.arrays["analysis"], whole.arrays["analysis"][1:])
    upload = datasets.add(lab.database, "ada", "state.nc", downloaded, unchecked=True)["id"]
    with pytest.raises(dacore.SpecError, match="no uploaded restart files"):
        lab.submit(**keys, resume={"dataset": upload})
    transitions.delete(lab.database, second, ADA)
    assert lab.count(tables.restart_files) == 0


@pytest.mark.parametrize("member", [2, -1])
def test_a_failed_run_is_retried_from_its_last_cycle(lab, member):
    lab.bench.rules({"member": member, "step": 2, "exit": 9})
    experiment = lab.submit()
    lab.work()
    error = lab.run(experiment)["error"]
    assert all(
        words in error
        for words in (
            "member 2" if member > 0 else "the truth",
            "exit status 9",
            "did not converge",
        )
    )
    items = launch_reports.report(lab.database, lab.run(experiment))["items"]
    assert [
        (one["member"], one["exit_status"], one["tries"])
        for one in items
        if one["status"] == "failed"
    ] == [(member, 9, 2)]
    lab.bench.rules()
    transitions.retry(lab.database, experiment, ADA, 100)
    lab.work()
    assert len(lab.bench.journal()) == 16 + 2
    lab.assert_is(lab.run(experiment), dacore.run(BASE | {"model": RING}))


def test_a_member_is_given_up_as_it_is_locally(lab):
    lab.bench.rules({"member": 1, "step": 0, "write": "nan"})
    experiment = lab.submit(model=RING | {"min_members": 3})
    lab.work()
    lab.assert_is(lab.run(experiment), dacore.run(BASE | {"model": RING | {"min_members": 3}}))
    (failure,) = launch_reports.report(lab.database, lab.run(experiment))["earlier_failures"]
    assert (
        failure["member"],
        failure["cycle"],
        lab.run(experiment)["summary"]["failed_members"],
    ) == (1, 1, 1)


@pytest.mark.parametrize("is_pruned", [False, True])
def test_a_cancelled_run_keeps_its_launches_until_it_is_pruned(lab, is_pruned):
    keys = {"model": FILES, "method": PAIR, "cycles": 2, "truth": {"spinup_steps": 0}}
    experiment = lab.submit(**keys)
    lab.work(until=lambda: lab.bench.journal(member=0, step=2))
    held = lab.claim()
    transitions.cancel(lab.database, experiment, ADA)
    assert not launches.renew(lab.database, held, 60, Outcome()) and not lab.step()
    if is_pruned:
        upkeep.prune(lab.database, -1)
        assert lab.count(tables.restart_files) == lab.count(tables.launches) == 0
    transitions.retry(lab.database, experiment, ADA, 100)
    lab.work()
    assert len(lab.bench.journal()) == 6 + 5 * is_pruned
    lab.assert_is(lab.run(experiment), dacore.run(BASE | keys))


def test_a_launch_whose_lease_has_expired_counts_once(lab):
    experiment = lab.submit()
    lab.step()
    late = lab.claim(seconds=-1)
    launch_upkeep.expire_leases(lab.database)
    assert launches.renew(lab.database, late, -1, Outcome())  # as nobody else has taken it
    launch_upkeep.expire_leases(lab.database)
    fresh = lab.claim("two")
    assert launches.finish(lab.database, late, Outcome(np.zeros(5))) is None
    assert lab.perform(fresh) == 1
    lab.work()
    lab.assert_is(lab.run(experiment), dacore.run(BASE | {"model": RING}))


def test_a_launch_that_kills_its_workers_is_given_up(lab):
    experiment = lab.submit()
    lab.step()
    for _ in range(3):
        lab.claim(seconds=-1)
        launch_upkeep.expire_leases(lab.database)
    lab.work()
    assert "its worker died or froze 3 times" in lab.run(experiment)["error"]


def test_a_run_s_time_limit_counts_its_launches(lab):
    experiment = lab.submit()
    lab.step()
    held = lab.claim(run_seconds=-1)
    launch_upkeep.fail_overdue_runs(lab.database)
    assert "passed this server's limit" in lab.run(experiment)["error"]
    assert not launches.renew(lab.database, held, 60, Outcome())
    transitions.retry(lab.database, experiment, ADA, 100)
    lab.work(until=lambda: launch_upkeep.fail_overdue_runs(lab.database))
    assert lab.run(experiment)["status"] == "succeeded"


def test_an_experiment_says_that_no_worker_has_its_program(lab):
    def activity():
        launch_upkeep.tell_of_missing(lab.database, launch_upkeep.demands(lab.database))
        return experiments.get(lab.database, experiment)["activity"]

    experiment = lab.submit()
    upkeep.report_presence(lab.database, "other", ["ringlet"])
    assert lab.step(programs=["ringlet"]) and not lab.step(programs=["ringlet"])
    assert activity().startswith("No worker has the program ring,")
    upkeep.report_presence(lab.database, "one", NAMES)
    assert activity() is None


def test_launches_count_among_an_owner_s_workers(lab):
    keys = {
        "truth": {},
        "observations": {"values": [[1.0] * 5]},
        "initial": {"mean": [1.0] * 5},
        "cycles": 1,
    }
    first, second = lab.submit(**keys), lab.submit("bob", **keys)
    lab.step(), lab.step()
    assert [lab.claim(worker).experiment for worker in "abcd"] == [first, second] * 2


@on_one
def test_a_worker_whose_registration_differs_launches_nothing(lab):
    experiment = lab.submit()
    lab.bench.register(ring=lab.bench.keys(dt=0.1))
    lab.work()
    assert (
        "registered otherwise (dt: is 0.1" in lab.run(experiment)["error"]
        and not lab.bench.journal()
    )


@on_one
def test_a_restart_file_has_a_limit(lab):
    lab.settings.max_restart_mb = 0.001
    experiment = lab.submit(model=FILES)
    lab.work()
    assert "above this server's limit of 0.001 MB" in lab.run(experiment)["error"]


OWN = {"name": "program", "command": ["touch", "x"], "size": 5, "dt": 0.05}


@on_one
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model": OWN}, "no command"),
        ({"model": RING | {"command": ["touch"]}}, "comes from the registration"),
        ({"model": "lorenz96", "truth": {"model": OWN | {"size": 40}}}, "truth.model.command: a server runs no command"),
        ({"truth": {"model": {"program": None, **OWN}}}, "no command"),
        ({"truth": {"model": {"command": ["touch"]}}}, "comes from the registration"),
        ({"cases": [{}, {"model": {"program": None, **OWN}}]}, "no command"),
        ({"model": "lorenz63", "sweep": {"model": ["lorenz63", OWN]}}, "no command"),
        ({"sweep": {"model.command": [["touch"]]}}, "comes from the registration"),
        ({"model": OWN, "tune": "auto"}, "no command"),
        *(({"model": RING | {key: "/"}}, "comes from the registration") for key in ("template", "restart", "folder")),
        ({"model": RING | {"environment": {"LD_PRELOAD": "x"}}}, "comes from the registration"),
        ({"model": RING | {"ranges": {"forcing": [None, None]}}}, "comes from the registration"),
        ({"model": RING | {"program": "rings"}}, "did you mean 'ring'"),
        ({"model": RING | {"parameters": {"forcing": "8; ls"}}}, "valid number"),
        ({"model": RING | {"parameters": {"forcing": 21}}}, "at most 20"),
        ({"model": RING | {"parameters": {"other": 1}}}, "no parameter"),
        ({"truth": {"model": {"parameters": {"forcing": -1}}}}, "at least 0"),
        ({"tune": {"over": {"model.parameters.forcing": [1, 30]}}}, "at most 20"),
        ({"model": RING | {"timeout": 101}}, "at most the registration's 100 s"),
        ({"model": RING | {"size": 6}}, "is 5 in the program's registration"),
        ({"method": {"name": "3dvar", "background": {"estimate": "climatology"}}}, "the limit is 500"),
    ],
    ids=lambda value: str(value)[-40:],
)  # fmt: skip
def test_a_request_can_only_name_a_program_and_give_allowed_numbers(lab, keys, words):
    with pytest.raises(dacore.SpecError, match=words):
        lab.submit(**keys)


@on_one
def test_a_stored_specification_holds_nothing_of_the_machine_and_is_checked_again(lab, monkeypatch):
    experiment = lab.submit(cycles=1)
    lab.work()
    spec = lab.run(experiment)["spec"]
    assert str(lab.bench.folder) not in str(spec)
    lab.submit(**spec)
    with pytest.raises(dacore.SpecError, match="registration"):
        lab.submit(**spec | {"model": spec["model"] | {"variables": ["y"]}})
    monkeypatch.delenv("DALAB_PROGRAMS")
    assert runs.header_of(lab.run(experiment)).labels[-1] == "x[4]"
    with pytest.raises(dacore.SpecError, match="not registered"):
        lab.submit(**spec)
