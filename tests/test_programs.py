"""A program as the model, on this machine."""

import json
import os
import shlex
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import dacore
from dacore.programs import folders
from dacore.programs.replacing import replacing_weights
from dacore.study.plan import plan
from dalab.cli import main
from tests.programs import BASE, TYPED
from tests.servers import DALAB, Process, environment, numbers_of, until

LOCAL = {"members": 4, "localization": {"half_width": 2}}
METHODS = [
    "free_run",
    "3dvar",
    *({"name": name, "members": 4} for name in ("enkf", "denkf", "ensrf", "eakf", "etkf", "enkf_n", "rhf", "particle")),
    *({"name": name, **LOCAL} for name in ("letkf", "local_particle", "lnetf")),
    {"name": "etks", "members": 4, "lag": 1},
    {"name": "letks", **LOCAL, "lag": 2},
    {"name": "ienks", "members": 3, "iterations": 2, "window": 2},
    {"name": "esmda", "members": 3, "iterations": 2},
    {"name": "ies", "members": 3, "iterations": 1},
    {"name": "hybrid_gain", "filter": {"members": 4}},
    {"name": "4denvar", "filter": {"members": 4}, "outer_loops": 2},
]  # fmt: skip


def name_of(method):
    return method if isinstance(method, str) else method["name"]


def cli(*words):
    return CliRunner().invoke(main, list(map(str, words)))


def written(bench, spec):
    (path := bench.folder / "spec.yaml").write_text(json.dumps(spec))
    return path


def assert_is_twin(result, twin, tolerance=1e-9):
    """A program has its trajectory and its forecast at fewer steps."""
    for name, array in result.arrays.items():
        expected = twin.arrays[name]
        for steps in {"model_step", "lead_step"} & set(result.header.dims(name)):
            expected = expected[np.isin(twin.arrays[steps], result.arrays[steps])]
        np.testing.assert_allclose(array, expected, atol=tolerance, err_msg=name)
    assert result.arrays.keys() == twin.arrays.keys()


@pytest.mark.parametrize("method", METHODS, ids=name_of)
def test_a_program_is_its_typed_twin_and_takes_the_launches_that_were_announced(bench, method):
    spec = bench.spec(method=method, forecast_steps=3)
    result = dacore.run(spec)
    assert_is_twin(result, dacore.run(spec | {"model": TYPED}))
    assert result.summary["failed_members"] == 0
    assert result.arrays["lead_step"].tolist() == [2, 3]
    assert {line["steps"] for line in bench.journal()} == {20, 2, 1}  # spin-up, interval, the rest
    tally = plan(spec).launches
    assert len(bench.journal()) == pytest.approx(tally.total, rel=0 if tally.is_exact else 0.1)
    assert bench.left_behind() == bench.work_folders() == []


@pytest.mark.parametrize(
    "keys",
    [
        {"estimate": {"forcing": {"mean": 7, "std": 1, "positive": True, "drift": 0.1}}},
        {"truth": {}, "observations": {"every": 2, "values": [[1.0] * 5, [2.0] * 5, [None] * 5]}, "forecast_steps": 4, "initial": {"mean": [1.0, 2, 3, 4, 5]}},
        {"initial": {"start": "attractor"}, "diagnostics": ["crps", "rank_histogram"]},
        {"diagnostics": ["forecast_skill", "trajectory"], "forecast_leads": 2},
        {"observations": {"every": 2, "operator": {"seen": "x[i]^2 / forcing + t"}}},
        {"method": {"name": "3dvar", "background": {"estimate": "climatology", "samples": 10}}},
    ],
    ids=lambda keys: next(iter(keys)),
)  # fmt: skip
def test_so_it_is_with_other_keys(bench, keys):
    spec = bench.spec(**keys)
    is_chaotic = "attractor" in str(keys) or "climatology" in str(keys)  # after 1,000 steps
    if is_chaotic:
        spec["model"]["parameters"] = {"forcing": 2}
    twin = dacore.run(spec | {"model": TYPED | {"parameters": spec["model"]["parameters"]}})
    assert_is_twin(dacore.run(spec), twin)
    assert len(bench.journal()) == plan(spec).launches.total


@pytest.mark.parametrize("method", [{"name": "etks", "members": 4, "lag": 2}, "3dvar"], ids=name_of)
def test_observations_at_the_start_and_at_uneven_times(bench, method):
    (bench.folder / "y.csv").write_text("step,index,value\n0,0,1\n1,2,2\n4,1,3\n6,0,2\n")
    keys = {"observations": {"file": str(bench.folder / "y.csv")}, "truth": {}, "cycles": None}
    spec = bench.spec(
        method=method, initial={"mean": [1.0] * 5}, diagnostics=["trajectory"], **keys
    )
    result = dacore.run(spec)
    assert_is_twin(result, dacore.run(spec | {"model": TYPED}))
    assert result.arrays["model_step"].tolist() == [1, 4, 6]
    assert len(bench.journal()) == plan(spec).launches.total


def test_the_truth_alone_may_be_a_program(bench):
    spec = BASE | {"model": TYPED, "method": {"name": "etks", "members": 4}}
    nature = {"spinup_steps": 20, "model": bench.spec()["model"]}
    assert_is_twin(dacore.run(spec | {"truth": nature}), dacore.run(spec))
    assert [line["member"] for line in bench.journal()] == [-1] * plan(
        spec | {"truth": nature}
    ).launches.total


def test_no_b_is_recommended_that_would_launch_the_truth_for_long(bench):
    spec = {"model": TYPED, "method": {"name": "3dvar", "recommended": True}}
    assert plan(spec).points[0].spec.method.background.estimate == "forecast_error"
    with pytest.raises(dacore.SpecError, match=r"needs a B.* give method\.background"):
        plan(spec | {"truth": {"spinup_steps": 20, "model": bench.spec()["model"]}})


@pytest.mark.parametrize("method", ["ekf", "4dvar", "hybrid_4dvar"])
def test_methods_that_need_an_adjoint_refuse_it(bench, method):
    with pytest.raises(dacore.SpecError, match=r"adjoint|tangent"):
        plan(bench.spec(method=method))


def test_seeds_differ_by_member_time_and_repeat_and_not_by_threads(bench):
    def seeds(threads):
        bench.forget()
        found = dacore.run_study(bench.spec(repeats=2), threads=threads)
        return sorted(line["seed"] for line in bench.journal()), [
            numbers_of(run.summary) for run in found.runs
        ]

    first, summaries = seeds(1)
    assert len(set(first)) == len(first) == 32 and all(0 < seed < 2**31 for seed in first)
    assert seeds(5) == (first, summaries)


def test_that_many_launches_run_at_once(bench):
    bench.rules({"member": -1}, {"until": "go"})
    spec = written(bench, bench.spec(cycles=1))
    with Process([*DALAB, "run", spec, "--threads", 3], bench.folder / "log") as running:
        until(lambda: len(bench.journal(step=0)) == 4)  # with the truth
        assert len(bench.processes()) == 3
        (bench.folder / "go").touch()
        assert running.popen.wait(60) == 0
    assert "It takes 6 launches" in running.log.read_text()


def test_noise_and_bounds_act_once_for_an_interval(bench):
    keys = {"method": {"name": "enkf", "members": 40}, "truth": {}, "initial": {"mean": [1.0] * 5}}
    keys |= {
        "observations": {"every": 9, "values": [[None] * 5]},
        "cycles": 1,
        "diagnostics": ["members"],
    }
    noisy = dacore.run(bench.spec(model={"noise": {"std": 0.1}}, **keys))
    ends = np.array(
        [line["end"] for line in sorted(bench.journal(), key=lambda line: line["member"])]
    )
    assert len(ends) == 40
    assert (noisy.arrays["members"][0].T - ends).std() == pytest.approx(0.1 * 3, rel=0.15)
    bounded = dacore.run(bench.spec(model={"bounds": {"x": [None, 3.5]}}, **keys))
    assert (ends > 3.5).any()
    np.testing.assert_allclose(bounded.arrays["members"][0].T, ends.clip(None, 3.5))


def test_a_study_shares_its_truth(bench):
    sweep = {"method.inflation.posterior": [1.0, 1.1]}
    cases = [
        {"sweep": sweep},
        {"method": {"name": "4denvar", "filter": {"members": 2}, "outer_loops": 1}},
    ]
    spec = bench.spec(cases=cases, repeats=2)
    found = dacore.run_study(spec)
    assert len(bench.journal(member=-1)) == plan(spec).launches.parts["truth"] == 2 * 4
    for run, twin in zip(found.runs, dacore.run_study(spec | {"model": TYPED}).runs, strict=True):
        assert_is_twin(run, twin)


def test_it_can_be_tuned(bench):
    spec = bench.spec(tune={"trials": 3, "repeats": 1}, cycles=2)
    result, twin = dacore.run(spec), dacore.run(spec | {"model": TYPED})
    assert result.tuned == pytest.approx(twin.tuned)
    assert len(bench.journal()) == plan(spec).launches.total == 4 * 8 + 2 * 3


def test_nothing_replays(bench):
    result = dacore.run(bench.spec())
    bench.forget()
    assert result.figures()
    with pytest.raises(dacore.SpecError, match="would launch its program"):
        result.frame(1)
    assert (
        cli("run", written(bench, bench.spec()), "--figures", bench.folder, "--cycle", 1).exit_code
        == 2
    )
    assert bench.journal() == []


# Restart files


def memories(bench, step):
    lines = sorted(bench.journal(step=step), key=lambda line: line["member"])
    return [line for line in lines if line["member"] >= 0]


def test_a_restart_file_follows_its_member_through_resampling(bench):
    method = {"name": "particle", "members": 5, "jitter": 0.0, "resample_below": 1.0}
    dacore.run(
        bench.spec(
            "netcdf", method=method, cycles=2, forecast_steps=2, diagnostics=["ensemble_forecast"]
        )
    )
    for step in (2, 4):
        members = memories(bench, step)[step == 4 :]  # the forecast of the mean comes first
        assert [line["memory"] for line in members] == [line["x"][0] for line in members]
    assert len({line["memory"] for line in memories(bench, 2)}) < 5
    truth = bench.journal(member=-1, step=0)[0]
    assert {line["memory"] for line in memories(bench, 0)} == {truth["memory"]} != {0.0}


@pytest.mark.parametrize(
    "method",
    [
        {"name": "etks", "members": 2},
        {"name": "ienks", "members": 2, "iterations": 1, "window": 2},
        {"name": "4denvar", "filter": {"members": 2}, "outer_loops": 1},
    ],
    ids=name_of,
)
def test_restart_files_go_through_a_download_and_resume(bench, method):
    bench.rules({"feedback": 0.1})
    spec = bench.spec("netcdf", method=method, truth={"spinup_steps": 0})
    whole, first = dacore.run(spec | {"cycles": 4}), dacore.run(spec | {"cycles": 3})
    first.save(bench.folder / "first.nc")
    second = dacore.run(spec | {"cycles": 1, "resume": bench.folder / "first.nc"})
    for name in {"analysis", "truth", "trajectory", "model_step"} & whole.arrays.keys():
        np.testing.assert_array_equal(
            second.arrays[name], whole.arrays[name][-len(second.arrays[name]) :]
        )
    assert (
        abs(
            whole.arrays["truth"] - dacore.run(spec | {"model": TYPED, "cycles": 4}).arrays["truth"]
        ).max()
        > 0.01
    )
    assert xr.load_dataset(bench.folder / "first.nc").sizes["time"] == 3
    with pytest.raises(dacore.SpecError, match="had restart files"):
        plan(bench.spec(method=method, resume=str(bench.folder / "first.nc")))


def test_only_the_files_in_use_are_kept(bench):
    counts = []
    spec = bench.spec("netcdf", method={"name": "etkf", "members": 2}, cycles=5)
    dacore.run(spec, progress=lambda *_: counts.append(len(list(bench.work.glob("*/" + "?" * 24)))))
    assert 3 <= counts[-1] <= 7 and max(counts) <= 7


# Failures


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"exit": 7}, 'exit status 7. Its standard error ends: "the solver did not converge"'),
        ({"signal": signal.SIGSEGV}, "signal 11"),
        ({"sleep": 60}, "`timeout` of 1.5 s"),
        ({"write": "nan"}, "NaN or infinity at x[0]"),
        ({"write": "short"}, "has 4 numbers, but the state's size is 5"),
        ({"write": "nothing"}, "is missing"),
        ({"write": "huge"}, "File too large"),
    ],
    ids=str,
)
def test_a_failed_launch_is_tried_again_and_then_explained(bench, rule, words):
    spec = bench.spec(model={"timeout": 1.5 if "sleep" in rule else 60, "max_file_mb": 1})
    bench.rules({"member": 2, "step": 2, "once": True, **rule})
    assert_is_twin(dacore.run(spec), dacore.run(spec | {"model": TYPED}))
    bench.rules({"member": 2, "step": 2, **rule}), bench.forget()
    with pytest.raises(dacore.LaunchFailed) as caught:
        dacore.run(spec)
    message = str(caught.value)
    assert "member 2 failed twice from model time 0.1 to 0.2" in message and words in message
    assert len(bench.journal(member=2, step=2)) == 2
    (kept,) = bench.work.glob("dalab-failed-*/*")
    assert str(kept) in message and (kept / "input.txt").exists()
    assert bench.left_behind() == bench.work_folders() == []


def test_a_member_that_is_given_up_is_made_of_the_survivors(bench, caplog):
    bench.rules({"member": 1, "step": 0, "exit": 1})
    keys = {"truth": {}, "initial": {"mean": [1.0] * 5}, "estimate": {"forcing": {"std": 1}}}
    keys |= {"observations": {"every": 2, "values": [[None] * 5] * 2}, "cycles": 2}
    result = dacore.run(bench.spec("netcdf", model={"min_members": 3}, **keys))
    assert result.summary["failed_members"] == 1 and "given up" in result.summary["remarks"][0]
    assert "member 1 failed twice" in caplog.text
    lines = memories(bench, 2)
    states = np.array([[*line["x"], line["forcing"], 1.0] for line in lines])
    shares = np.linalg.lstsq(states[[0, 2, 3]].T, states[1])[0]
    np.testing.assert_allclose(shares @ states[[0, 2, 3]], states[1])
    assert (
        shares.min() > -1e-9 and lines[1]["memory"] == lines[[0, 2, 3][shares.argmax()]]["memory"]
    )
    bench.rules({"member": 1, "exit": 1}, {"member": 3, "exit": 1})
    with pytest.raises(dacore.LaunchFailed, match="2 of 4 members failed"):
        dacore.run(bench.spec(model={"min_members": 3}, **keys))


def test_on_a_linear_model_a_member_among_the_others_is_replaced_exactly():
    random = np.random.default_rng(0)
    starts, M = random.standard_normal((30, 3)) * [1, 1e-6, 1e6], random.standard_normal((3, 3))
    starts[4] = starts[5:9].mean(axis=0)
    weights = replacing_weights(starts, np.delete(np.arange(30), 4), np.array([4]))
    np.testing.assert_allclose(weights @ starts @ M, starts @ M)
    alike = replacing_weights(np.ones((3, 2)), np.array([0, 2]), np.array([1]))
    assert alike[1].tolist() == [0.5, 0, 0.5]


def test_an_estimate_outside_its_range_never_reaches_the_program(bench):
    model = {"ranges": {"forcing": [7.5, None]}, "min_members": 2}
    result = dacore.run(bench.spec(model=model, estimate={"forcing": {"std": 1}}, cycles=1))
    assert result.summary["failed_members"] > 0
    assert min(line["forcing"] for line in bench.journal()) >= 7.5


@pytest.mark.parametrize("is_twin", [True, False])
def test_a_failed_run_goes_on_as_its_message_says(bench, is_twin, monkeypatch):
    monkeypatch.chdir(bench.folder)
    given = {"truth": {}, "initial": {"mean": [1.0] * 5}, "cycles": None}
    given["observations"] = {"every": 2, "values": np.arange(20.0).reshape(4, 5).tolist()}
    spec = bench.spec(cycles=4) if is_twin else bench.spec(**given)
    bench.rules({"member": 0, "step": 4, "exit": 3})
    failed = cli("run", written(bench, spec), "-o", "out.nc")
    assert (
        failed.exit_code == 1 and "exit status 3" in failed.stderr and not Path("out.nc").exists()
    )
    bench.rules(), bench.forget()
    advice = shlex.split(failed.stderr.partition("add: ")[2].splitlines()[0])
    assert cli("run", "spec.yaml", "-o", "out.nc", *advice).exit_code == 0
    assert min(line["step"] for line in bench.journal()) == 4
    parts = [xr.load_dataset(name)["analysis"] for name in ("out-unfinished.nc", "out.nc")]
    np.testing.assert_array_equal(np.vstack(parts), dacore.run(spec).arrays["analysis"])


def test_only_the_newest_failed_folders_are_kept(bench, monkeypatch):
    monkeypatch.setattr(folders, "KEPT_BYTES", 1000)
    bench.work.mkdir()

    def keep(size):
        (folder := bench.work / "launch").mkdir(exist_ok=True)
        (folder / "core").write_bytes(bytes(size))
        return folders.keep_failed(folder, "member-0")

    kept = [keep(10) for _ in range(12)]
    assert sum(Path(path).exists() for path in kept) == 10 and Path(kept[-1]).exists()
    assert keep(2000) is None
    assert keep(975) and len(list(bench.work.glob("dalab-failed-*/*"))) == 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("repeats", [1, 2])
def test_however_dalab_ends_it_leaves_nothing(bench, number, repeats):
    bench.rules({"member": -1}, {"sleep": 600, "daemon": True})
    spec = written(bench, bench.spec(repeats=repeats))
    with Process([*DALAB, "run", spec, "--threads", 2], bench.folder / "log") as running:
        until(lambda: len([line for line in bench.journal() if line["daemon"]]) == 2)
        assert running.stop(number) == (130 if number == signal.SIGINT else -number)
    until(lambda: not bench.left_behind() and not bench.work_folders(), 10)
    assert "Traceback" not in running.log.read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux takes a thread's id for `kill`")
@pytest.mark.parametrize("repeats", [1, 2])
def test_an_interrupt_that_wakes_another_thread_ends_it_too(bench, repeats):
    bench.rules({"member": -1}, {"sleep": 600})
    spec = written(bench, bench.spec(repeats=repeats))
    with Process([*DALAB, "run", spec, "--threads", 2], bench.folder / "log") as running:
        until(lambda: sum(line["member"] >= 0 for line in bench.journal()) == 2)
        dalab = running.popen
        os.kill(
            max(thread.id for thread in dalab.threads() if thread.id != dalab.pid), signal.SIGINT
        )
        assert dalab.wait(30) == 130


def test_a_folder_whose_keeper_was_killed_too_goes_with_the_next_run(bench):
    bench.rules({"sleep": 600})
    with Process([*DALAB, "run", written(bench, bench.spec())], bench.folder / "log") as running:
        until(bench.journal)
        for process in running.family():
            process.suspend()
    assert bench.work_folders()
    bench.rules()
    dacore.run(bench.spec(cycles=1))
    assert bench.work_folders() == []


def test_what_a_program_leaves_running_is_ended(bench):
    bench.rules({"member": 1, "daemon": True})
    left = []
    spec = bench.spec(cycles=1)
    dacore.run(spec, progress=lambda *_: left.extend(bench.left_behind()))
    assert left == [] and bench.journal(member=1)[0]["daemon"]


# What it is given


def test_it_gets_no_secrets(bench, monkeypatch):
    secrets = {
        "DALAB_DATABASE_URL": "x",
        "PGPASSWORD": "x",
        "DALAB_TOKEN": "x",
        "REDISCLI_AUTH": "x",
    }
    secrets |= {"OURS": "postgresql://me@db/x", "THEIRS": "amqp://me:word@host"}
    for name, value in (secrets | {"LM_LICENSE_FILE": "here"}).items():
        monkeypatch.setenv(name, value)
    bench.rules({"environment": True})
    dacore.run(bench.spec(model={"environment": {"OMP_NUM_THREADS": 3}}, cycles=1))
    seen = bench.journal()[0]["environment"]
    assert not secrets.keys() & seen.keys()
    assert (seen["LM_LICENSE_FILE"], seen["OMP_NUM_THREADS"]) == ("here", "3")


def test_paths_start_at_the_specification_and_the_template_is_copied(bench, monkeypatch):
    (home := bench.folder / "my model").mkdir(), (home / "template").mkdir()
    (home / "offset").write_text("10")
    (home / "template" / "offset").symlink_to("../offset")
    (home / "template" / "output.txt").write_text("5\n")
    (home / "model.py").write_text(
        "import json, sys\n"
        "assert sys.argv[3:] == ['a b; $HOME', '{x}', '--n=8', '0.1'], sys.argv\n"
        "x = float(open('input.txt').read()) + float(open('offset').read())\n"
        "open(sys.argv[1], 'x').write(str(x * json.load(open(sys.argv[2]))['gain']))\n"
    )
    words = [
        sys.executable,
        "model.py",
        "{output}",
        "{parameters}",
        "a b; $HOME",
        "{{x}}",
        "--n={n}",
        0.1,
    ]
    model = {
        "name": "program",
        "command": words,
        "template": "template",
        "parameters": {"gain": 2, "n": 8},
    }
    spec = {"model": model, "method": "free_run", "observations": {"values": [[0.0], [0.0]]}}
    (home / "spec.yaml").write_text(json.dumps(spec | {"initial": {"mean": [1.0]}}))
    monkeypatch.chdir(bench.folder)
    result = dacore.run("my model/spec.yaml")
    assert result.arrays["analysis"].ravel().tolist() == [22, 64]
    monkeypatch.chdir("/")
    assert dacore.run(result.spec).arrays["analysis"].ravel().tolist() == [22, 64]


@pytest.mark.parametrize(
    ("keys", "field", "words"),
    [
        ({"command": "./model {input}"}, "model.command", "list of arguments"),
        ({"command": ["./model", {"input": None}]}, "model.command", "quote them"),
        ({"command": ["./absent", "{forcing}"]}, "model.command", "is no file in"),
        ({"command": ["python model.py", "{forcing}"]}, "model.command", "an item of the list"),
        ({"command": [__file__, "{forcing}"]}, "model.command", "chmod"),
        ({"command": ["true", "{imput}"]}, "model.command", "did you mean 'input'"),
        ({"command": ["true"]}, "model.parameters.forcing", "does not reach the program"),
        ({"command": None}, "model.program", "is required"),
        ({"command": None, "program": "ocean"}, "model.program", "DALAB_PROGRAMS"),
        ({"program": "ocean"}, "model.command", "comes from the registration"),
        ({"parameters": {"forcing": 8, "steps": 2}}, "model.parameters.steps", "taken"),
        ({"template": "absent"}, "model.template", "no folder"),
        ({"restart": "absent.txt"}, "model.restart", "no file"),
        ({"min_members": 5}, "model.min_members", "at most"),
        ({"ranges": {"forcing": [0, 1]}}, "model.parameters.forcing", "at most 1"),
        ({"integrator": "rk4"}, "model.integrator", "remove it"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_faulty_model_is_refused_before_any_launch(bench, keys, field, words):
    with pytest.raises(dacore.SpecError) as caught:
        dacore.run(bench.spec(model=keys))
    assert caught.value.faults[0].field == field and words in str(caught.value)
    assert bench.journal() == []


def test_a_program_that_is_not_told_its_steps_must_always_go_as_far(bench):
    spec = bench.spec(model={"command": ["cp", "{input}", "{output}"], "parameters": {}})
    plan(spec | {"forecast_steps": 4})
    with pytest.raises(dacore.SpecError, match="from 1 to 2 steps"):
        plan(spec | {"forecast_steps": 3})


def test_a_download_s_command_is_never_run(bench):
    dacore.run(bench.spec()).save(bench.folder / "run.nc")
    bench.forget()
    dacore.run(BASE | {"model": TYPED, "resume": bench.folder / "run.nc"})
    with pytest.raises(dacore.SpecError, match="model: is required"):
        dacore.run({"method": "etkf", "resume": bench.folder / "run.nc"})
    assert bench.journal() == []


def test_a_registered_program_runs_here_too(bench, monkeypatch):
    monkeypatch.setenv("DALAB_PROGRAMS", str(bench.register(ring=bench.keys())))
    model = {"name": "program", "program": "ring", "parameters": {"forcing": 6}}
    result = dacore.run(BASE | {"model": model})
    assert_is_twin(result, dacore.run(BASE | {"model": TYPED | {"parameters": {"forcing": 6}}}))
    assert "command" not in result.spec.model_dump()["model"]
    assert result.resume(cycles=1).summary["cycles"] == 1


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({}, "the program works"),
        ({"write": "nothing"}, "its output is missing"),
        ({"write": "short"}, "the state's size is 5"),
        ({"write": "nan"}, "NaN"),
        ({"write": "same"}, "did not change"),
        ({"write": "noisy"}, "results that differ"),
        ({"exit": 2, "complain": "\x1b[2Jno licence"}, "no licence"),
    ],
    ids=str,
)
def test_check_model_says_what_is_wrong(bench, rule, words):
    bench.rules(rule)
    done = cli("check-model", written(bench, {"model": bench.spec()["model"]}))
    assert (done.exit_code, words in done.stdout) == (int(bool(rule)), True)
    assert 1 <= len(bench.journal()) <= 2 and "\x1b" not in done.stdout
    assert bench.left_behind() == bench.work_folders() == []


def test_check_model_needs_a_program(bench):
    assert cli("check-model", written(bench, {"model": "lorenz63"})).exit_code == 2
    done = cli("check-model", written(bench, bench.spec("netcdf")), "--json")
    found = json.loads(done.stdout)
    assert (found["model"]["problems"], found["launches"]) == ([], 16)


def test_a_terminal_shows_each_member(bench):
    bench.rules(
        {"member": -1},
        {"member": 0, "exit": 4},
        {"member": 1},
        {"sleep": 1, "say": "[bold]solving"},
    )
    spec = written(
        bench, bench.spec(model={"min_members": 2}, method={"name": "etkf", "members": 5}, cycles=1)
    )
    env = environment(work_dir=bench.work) | {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "160"}
    shown = subprocess.run(
        [*DALAB, "run", spec, "--threads", "1"], env=env, capture_output=True, text=True
    ).stderr
    counts = Counter(
        word
        for word in ("waiting", "running", "done", "failed", "left", "[bold]solving")
        if word in shown
    )
    assert len(counts) == 6 and "exit status 4" in shown
