"""A large run steps its members in groups, and shares its work. Neither changes a bit."""

import numpy as np
import pytest

import dacore
from dacore.compiler import sharing
from dacore.compiler.jit import kernel, routine, uncompiled
from dacore.kernels.arrays import Vector
from dacore.models import MODELS, base
from dacore.models.halos import extent_of
from tests import typed
from tests.test_conformance import assert_same

SHEET = typed.SHEET | {"size": [30, 100]}
LOCAL = {"members": 17, "localization": {"half_width": 2}}
BRIEF = {
    "cycles": 2,
    "observations": {"every": 4},
    "truth": {"spinup_steps": 3},
    "initial": {"covariance": {"std": 0.01}},
    "diagnostics": ["members"],
}
CASES = {
    "a grid and a clock": (SHEET, {"name": "letkf", **LOCAL}),
    "noise and bounds": (
        SHEET | {"noise": {"std": 0.1}, "bounds": {"x": [0, None]}},
        {"name": "letks", **LOCAL, "members": 35},
    ),
    "lnetf": (SHEET, {"name": "lnetf", **LOCAL}),
    "local_particle": (SHEET, {"name": "local_particle", **LOCAL}),
    "a hybrid": (SHEET, {"name": "hybrid_gain", "filter": {"name": "letkf", **LOCAL}}),
    "no grid": (typed.LORENZ63, {"name": "particle", "members": 10_001}),
    "waves": ({"name": "kuramoto_sivashinsky", "size": 2000}, {"name": "eakf", **LOCAL}),
    "an ocean": ({"name": "qg", "size": 49}, {"name": "eakf", **LOCAL}),
}


@pytest.fixture
def shared_tasks(monkeypatch):
    tasks, usual = set(), sharing._Threads.run

    def run(self, function, frame, most):
        tasks.update([function] * (self.count > 1))
        usual(self, function, frame, most)

    monkeypatch.setattr(sharing._Threads, "run", run)
    return tasks


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("estimates", [False, True])
def test_threads_and_groups_change_nothing(case, estimates, shared_tasks, monkeypatch):
    model, method = CASES[case]
    spec = BRIEF | {"model": model, "method": method}
    if estimates:
        name = next(iter(model.get("parameters") or ["froude" if case == "an ocean" else "length"]))
        spec["estimate"] = {name: {"std": 0.01}}
    together = dacore.run(spec, threads=3)
    assert np.isfinite(together.arrays["members"]).all()
    assert len(shared_tasks) == (2 if model["name"] == "equations" and "size" in model else 1)
    monkeypatch.setattr(base, "_LARGE", np.inf)
    assert_same(dacore.run(spec, threads=1), together)


def test_the_scratch_for_some_members_holds_any_fewer():
    model = MODELS.parse({"name": "lorenz96", "size": 4})
    for members in range(2, 60):
        spans = (uncompiled(extent_of)(1, 4, 0, 2, fewer).span for fewer in range(1, members + 1))
        assert model.dynamics(members).stepping.work.shape[1] >= max(spans)


def test_a_state_too_large_to_keep_its_scratch(monkeypatch):
    spec = BRIEF | {"model": SHEET | {"size": [520, 520]}, "method": {"name": "etkf", "members": 3}}
    apart = dacore.run(spec)
    monkeypatch.setattr(base.Model, "_group", lambda self, members: 0)
    assert_same(dacore.run(spec), apart)


@routine(apart=True)
def mark(part: int, parts: int, marks: Vector) -> None:
    if marks[part] < 0:
        raise ValueError("in a part")
    marks[part] = parts


@kernel
def mark_all(most, marks):
    sharing.share(most, mark, marks)


def test_an_error_in_any_part_reaches_the_caller():
    with sharing.on_threads(3):
        mark_all(2, marks := np.zeros(3))
        assert marks.tolist() == [2, 2, 0]
        for part in range(3):
            with pytest.raises(ValueError, match="in a part"):
                mark_all(9, -np.eye(3)[part])
    mark_all(9, marks)
    assert marks.tolist() == [1, 2, 0]
