"""What is compiled and when, whose machine code is trusted, and what a wait says."""

import json
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from dacore import waits
from dacore.compiler.ahead import compile_named
from dacore.compiler.cache import COMPILING, PACKAGE, Target
from dacore.compiler.helpers import Helpers
from dacore.experiment.spec import parse_spec
from dacore.study.compiling import likely_kernels
from dastore import experiments, leases, runs
from dastore.estimates import StoredEstimates
from dastore.settings import Settings
from daworker.batch import Execution
from tests.servers import DALAB, environment
from tests.test_store import database, submit  # noqa: F401

# Runs each specification of its input, and prints the functions that it had to compile.
COUNTING = """
import json, sys, dacore
from dacore.compiler.extensions.cache import KernelCache
usual, compiled = KernelCache.save_overload, []
def save(self, *arguments):
    compiled.append(self.function.__name__)
    usual(self, *arguments)
KernelCache.save_overload = save
for spec in json.load(sys.stdin):
    dacore.run(spec, threads=1)
    print(json.dumps(compiled))
    compiled.clear()
"""
# Calls a small kernel, with argv[1] for a wheel's folder.
SHIPPING = """
import json, pathlib, sys, numpy as np
from dacore.compiler import cache
from dacore.kernels import roots
cache.SHIPPED = pathlib.Path(sys.argv[1])
assert roots.colour(roots.diagonal_root([2.0]), np.ones((1, 1))) == 2
hits = len(roots.colour.stats.cache_hits)
print(json.dumps([hits, str(cache.folders()[0]), cache.Target.here()._asdict()]))
"""


def python(code, *words, given="", **settings):
    command, env = [sys.executable, "-c", code, *words], environment(**settings)
    printed = subprocess.check_output(command, input=given, text=True, env=env)
    return list(map(json.loads, printed.splitlines()))


@pytest.mark.timeout(900)
def test_dalab_compile_leaves_nothing_built_in_to_compile():
    subprocess.run([*DALAB, "compile"], env=environment(), check=True, capture_output=True)
    local, brief = {"localization": {"half_width": 2}}, {"cycles": 3, "truth": {"spinup_steps": 2}}
    options = {"rotate": True, "inflation": {"adaptive": True, "rtps": 0.5}}
    specs = [
        {"model": {"name": "lorenz63", "rho": 20}, "method": "ienks", "forecast_steps": 5},
        {"model": {"name": "lorenz96", "size": 300}, "method": {"name": "enkf", "members": 140}},
        {"model": "lorenz96", "method": {"name": "denkf", **local, **options}},
        {"model": "lorenz96", "method": "ekf", "estimate": {"forcing": {"std": 1}}},
        {"model": "lorenz96_two_scale", "method": {"name": "4dvar", "outer_loops": 2}},
        {"model": "lotka_volterra", "method": "particle", "diagnostics": ["crps"]},
        {"model": "shallow_water", "method": {"name": "letks", "lag": 1, **local}},
        {"model": "kuramoto_sivashinsky", "method": "3dvar"},
        {"model": "ikeda", "method": "4denvar", "observations": {"outlier_threshold": 3}},
    ]
    assert python(COUNTING, given=json.dumps([brief | spec for spec in specs])) == [[]] * len(specs)


def test_it_knows_of_every_routine_that_stands_apart():
    listing = "from dacore.study.compiling import _stages; print(len([j for j in _stages()[0] if j[0].__name__ == 'compile_named']))"
    sources = "".join(path.read_text() for path in PACKAGE.rglob("*.py"))
    kernels = 5  # that are named beside them
    assert python(listing) == [len(re.findall(r"^@routine.*apart=True", sources, re.M)) + kernels]


def test_new_equations_compile_one_function_and_a_new_value_none():
    def spec(rate):
        model = {"name": "equations", "equations": equations, "parameters": {"rate": rate}}
        return {"model": model, "method": "etkf", "cycles": 3}

    equations = {"x": f"{time.time() % 1} - rate * x"}
    specs = [{"model": "lorenz63", "method": "etkf", "cycles": 3}, spec(1), spec(2)]
    assert python(COUNTING, given=json.dumps(specs))[1:] == [["advance"], []]


@pytest.mark.parametrize(
    ("change", "is_used"),
    [
        ({}, True),
        ({"processor": "generic", "features": []}, True),
        ({"processor": "another"}, False),
        ({"processor": "generic", "features": ["quantum"]}, False),
        ({"source": "older"}, False),
        ({"python": "cpython-27"}, False),
        ({"system": "riscv64-unknown-haiku"}, False),
    ],
)
def test_machine_code_runs_only_where_it_fits(change, is_used):
    assert Target.here()._replace(**change).runs_on(Target.here()) == is_used


def test_a_wheels_kernels_are_loaded_if_they_fit_and_else_compiled(tmp_path):
    wheel, label = tmp_path / "wheel", tmp_path / "wheel" / "level" / "target.json"
    ((hits, folder, target),) = python(SHIPPING, wheel, cache_dir=tmp_path / "builder")
    wheel.mkdir()
    Path(folder).rename(label.parent)
    found = [hits]
    for user, features in enumerate((target["features"], ["quantum"])):
        label.write_text(json.dumps(target | {"features": features}))
        found.append(python(SHIPPING, wheel, cache_dir=tmp_path / str(user))[0][0])
    assert found == [0, 1, 0]


def test_compile_refuses_a_cache_that_cannot_be_kept(tmp_path):
    (tmp_path / "file").touch()
    env = environment(cache_dir=tmp_path / "file")
    done = subprocess.run([*DALAB, "compile"], env=env, capture_output=True, text=True)
    assert done.returncode == 2 and "DALAB_CACHE_DIR" in done.stderr


def test_helpers_compile_what_is_likely_and_report_a_failure():
    names = list(likely_kernels(parse_spec({"model": "lorenz63", "method": "etkf"})))
    helpers = Helpers(1)
    try:
        jobs = [helpers.submit(compile_named, name) for name in [*names, "dacore.errors:none"]]
        assert [job.result() for job in jobs] == [True] * len(names) + [False]
    finally:
        helpers.close()


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_long_wait_says_its_innermost_reason_once(caplog):
    with waits.waiting("A short one."):
        pass
    with waits.waiting("The outer one."), waits.waiting("The inner one."):
        until(waits.present_wait)
        time.sleep(0.3)
    assert caplog.messages == ["The inner one."] and waits.present_wait() is None


def test_a_server_says_what_holds_up_a_run(database, monkeypatch):  # noqa: F811
    experiment, released = submit(database, "ada"), threading.Event()
    claim = leases.claim(database, "test", 60)
    batch = Execution(claim, database, Settings(), StoredEstimates(database), lambda: False)
    usual = batch._spec

    def slowly(lease):
        with waits.waiting(COMPILING):
            released.wait(30)
        return usual(lease)

    def activities():
        batch.beat()
        run = runs.get(database, f"{experiment}-0")
        return experiments.get(database, experiment)["activity"], run["activity"]

    monkeypatch.setattr(batch, "_spec", slowly)
    (worker := threading.Thread(target=batch.execute)).start()
    until(lambda: activities() == (COMPILING, COMPILING))
    released.set()
    worker.join()
    assert activities() == (None, None)
