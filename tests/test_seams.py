"""The seams of the core, each by walking through it."""

import ast
import gc
import inspect
import json
import re
import shutil
import subprocess
import sys
from typing import ClassVar, Literal

import numpy as np
import pytest
import scipy.stats

import dacore
import dacore.plugin
import dalab
from dacore.compiler.cache import PACKAGE
from dacore.driver.blas import one_blas_thread
from dacore.driver.run import Run
from dacore.experiment.spec import parse_spec
from dacore.models.propagator import Pending
from dacore.output.packing import join, pack, unpack
from dacore.plugin import MODELS, Layout, NoIntegrator, Propagator, PythonModel
from tests.servers import environment, numbers_of
from tests.test_particles import MEMBERS, SEEN, STD, Y, analysed, spec  # noqa: F401

TYPED = {
    "name": "equations",
    "kind": "map",
    "dt": 0.5,
    "parameters": {"a": 0.9},
    "equations": {"x": "a * x + 0.3 * sin(y) + cos(t)", "y": "0.8 * y - 0.2 * x"},
}
BASE = {"cycles": 6, "truth": {"initial_state": [1, 2], "spinup_steps": 3}, "forecast_steps": 2}
requests = []


class ByHand(Propagator):
    """TYPED, in NumPy."""

    def path(self, forecast):
        x, y = forecast.states.T
        for step in range(forecast.steps):
            yield y
            force = np.cos(forecast.time + step * forecast.dt)
            x, y = forecast.parameters["a"] * x + 0.3 * np.sin(y) + force, 0.8 * y - 0.2 * x
        yield np.column_stack([x, y])

    def advance(self, forecast):
        requests.append(forecast)
        return [*self.path(forecast)][-1]

    def jacobian(self, forecast):
        M = np.eye(2)
        for (y,) in [*self.path(forecast)][:-1]:
            M = np.array([[forecast.parameters["a"], 0.3 * np.cos(y)], [-0.2, 0.8]]) @ M
        return M

    def tangent(self, forecast, perturbation):
        return self.jacobian(forecast) @ perturbation

    def adjoint(self, forecast, gradient):
        return self.jacobian(forecast).T @ gradient


class Outside(PythonModel):
    has_adjoint: ClassVar[bool] = True
    depends_on_time: ClassVar[bool] = True

    name: Literal["outside"] = "outside"
    integrator: NoIntegrator = None
    dt: float = 0.5
    a: float = 0.9

    def layout(self):
        return Layout.on(["x", "y"], None)

    def propagator(self):
        return ByHand()


class Queued(ByHand):
    """Each new forecast is pending once."""

    answers: ClassVar = {}

    def advance(self, forecast):
        key = forecast.start, forecast.steps, forecast.states.tobytes(), repr(forecast.parameters)
        if key not in self.answers:
            self.answers[key] = super().advance(forecast)
            raise Pending
        return self.answers[key]


class Elsewhere(Outside):
    forecasts_elsewhere: ClassVar[bool] = True

    def propagator(self):
        return Queued()


@pytest.fixture
def registered(monkeypatch):
    return lambda kind: monkeypatch.setitem(MODELS.classes, "outside", kind)


@pytest.mark.parametrize("estimate", [None, {"a": {"std": 0.05, "positive": True}}])
@pytest.mark.parametrize(
    "method",
    ["enkf", "etks", "particle", "ienks", "esmda", "4denvar", "ekf", "4dvar", "hybrid_4dvar"],
)
def test_a_propagator_is_its_compiled_twin(method, estimate, registered):
    registered(Outside)
    more = {} if method in ("ienks", "esmda") else {"noise": {"std": 0.1}, "bounds": {"y": [-1, 9]}}
    keys = {"name": method} | ({"tolerance": 1e-9} if "4dvar" in method else {})
    spec = BASE | {"method": keys, "estimate": estimate}  # noqa: F811
    outside = dacore.run(spec | {"model": {"name": "outside", **more}})
    for name, expected in dacore.run(spec | {"model": TYPED | more}).arrays.items():
        np.testing.assert_allclose(outside.arrays[name], expected, atol=2e-6, err_msg=name)


def test_it_is_given_all_members_their_parameters_the_time_and_the_stream(registered):
    registered(Outside), requests.clear()
    method, estimate = {"name": "etkf", "members": 4}, {"a": {"std": 0.05}}
    run = Run(parse_spec(BASE | {"model": "outside", "method": method, "estimate": estimate}))
    (chunk,) = run.blocks()
    own = [one for one in requests if one.random is run.streams.method]
    assert [(one.start, one.steps, one.states.shape) for one in own] == [
        (start, 5, (4, 2)) for start in range(0, 30, 5)
    ]
    means = [one.parameters["a"].mean() for one in own[1:]]
    np.testing.assert_allclose(means, chunk["parameter_mean"][:-1, 0])
    np.testing.assert_allclose([one.states.mean(axis=0) for one in own[1:]], chunk["analysis"][:-1])


def test_an_answer_of_another_shape_is_refused(registered, monkeypatch):
    registered(Outside)
    monkeypatch.setattr(ByHand, "advance", lambda self, forecast: forecast.states[:1])
    with pytest.raises(dacore.SpecError, match=r"return shape \(20, 2\)"):
        dacore.run(BASE | {"model": "outside", "method": "etkf"})


@pytest.mark.parametrize(
    "method", ["enkf", "particle", {"name": "ienks", "iterations": 2}, "4denvar"], ids=str
)
@one_blas_thread()
def test_a_run_can_stop_while_a_forecast_is_computed_elsewhere(method, registered):
    registered(Outside)
    whole = dacore.run(BASE | {"model": "outside", "method": method})
    registered(Elsewhere), Queued.answers.clear()
    parsed, chunks, saved, stops = parse_spec(whole.spec.model_dump()), [], None, 0
    while True:
        run = None
        try:
            run = Run(parsed)
            run.restore(unpack(saved)) if saved else None
            chunks.extend(run.blocks())
            summary, last = run.conclude()
            break
        except Pending:
            saved, stops = pack(run.checkpoint()) if run else saved, stops + 1
    assert stops == len(Queued.answers) > 2 * whole.summary["cycles"]
    assert numbers_of(summary) == numbers_of(whole.summary)
    np.testing.assert_equal(join([*chunks, last]), whole.arrays)


LAPLACE = {"std": STD, "distribution": "laplace"}


def test_the_density_weighs_the_members(spec):  # noqa: F811
    spec["observations"]["error"] = LAPLACE
    w = scipy.stats.laplace.pdf(Y, MEMBERS[:, SEEN], STD / 2**0.5).prod(axis=1)
    for method in ("particle", "lnetf"):
        np.testing.assert_allclose(
            analysed(spec, name=method)[1]["analysis"][0], w @ MEMBERS / w.sum()
        )


@pytest.mark.parametrize(
    "method",
    [
        {"name": "particle"},
        {"name": "rhf"},
        {"name": "lnetf", "error_inflation": 1.5},
        {"name": "local_particle", "localization": 2},
    ],
    ids=str,
)
def test_the_fast_path_is_the_gaussian_density(method, spec):  # noqa: F811
    spec["observations"]["error"] = {"std": STD}

    def outcome():
        members, output = analysed(spec, **method)
        return np.vstack([members, output["analysis"]])

    fast = outcome()
    spec["observations"]["error"] = {"std": STD, "period": 1e9}  # which takes the slow path
    np.testing.assert_allclose(outcome(), fast, atol=1e-9)
    spec["observations"]["error"] = LAPLACE
    assert np.abs(outcome() - fast).max() > 0.01


def test_a_new_diagnostic_is_one_file_and_one_line(tmp_path):
    """The file is the one in docs/internals.md."""
    manual = (PACKAGE.parent / "docs/internals.md").read_text()
    shutil.copytree(PACKAGE, tmp_path / "dacore", ignore=shutil.ignore_patterns("__pycache__"))
    folder = tmp_path / "dacore/diagnostics"
    (folder / "bias.py").write_text(re.search(r"```python\n(.*?class Bias.*?)```", manual, re.S)[1])
    with (folder / "__init__.py").open("a") as file:
        file.write("from dacore.diagnostics.bias import Bias\n")
    document = {"model": "lorenz63", "method": "etkf", "cycles": 30, "diagnostics": ["bias"]}
    (tmp_path / "s.json").write_text(json.dumps(document))
    command = [sys.executable, "-m", "dalab", "run", "s.json", "--json", "-o", "a.json"]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment())
    saved = json.loads((tmp_path / "a.json").read_text())
    expected = (np.array(saved["observations"]) - saved["background"]).mean(axis=1)
    np.testing.assert_allclose(saved["bias"], expected, atol=1e-12)
    assert json.loads(printed)["rows"][0]["bias"] == pytest.approx(expected[3:].mean())


def sources(*outside):
    for home in ("dacore", "dastore", "dalab", "api", "worker"):
        for path in (PACKAGE.parent / home).rglob("*.py"):
            if not any(path.is_relative_to(PACKAGE / folder) for folder in outside):
                yield path, ast.parse(path.read_text())


def test_no_file_outside_the_methods_looks_into_a_methods_dictionary():
    def looks(node):
        is_state = isinstance(node, ast.Attribute) and node.attr == "state"
        return is_state and ast.unparse(node.value).endswith(("assimilator", "method"))

    assert looks(ast.parse("run.assimilator.state").body[0].value)
    assert [path for path, tree in sources("methods") if any(map(looks, ast.walk(tree)))] == []


def test_a_plugin_may_still_take_an_assimilator_for_a_pair():
    own = Run(parse_spec({"model": "lorenz63", "method": "etkf"})).assimilator
    state, cycle = own
    assert (state, cycle) == (own.state, own.cycle)
    assert own._replace(cycle=None).prior is own.prior is not None
    assert dacore.plugin.Assimilator(state, cycle).members is own.members


@pytest.mark.parametrize("error", [{"std": 2}, {"circulant": [4, 1]}])
def test_every_step_that_a_filter_was_given_may_be_kept(error):
    steps, copies = [], []

    def analyse(step):
        steps.append(step)
        copies.append({key: np.copy(one) for key, one in vars(step).items() if key[0] != "_"})
        return step.members + 1

    method = dacore.FunctionFilter(analyse=analyse, localization=2, members=4)
    spec = {"model": {"name": "lorenz96", "size": 6}, "cycles": 9, "observations": {"error": error}}  # noqa: F811
    dacore.run(spec | {"method": method}, block=2)
    gc.collect(), [np.full(size, np.inf) for size in range(1, 300)]
    assert len(steps) == 9
    for step, copy in zip(steps, copies, strict=True):
        np.testing.assert_allclose(np.diag(step.error_covariance), 4)
        for key in ("members", "predicted", "values", "taper"):
            assert getattr(step, key).flags.owndata
            np.testing.assert_array_equal(getattr(step, key), copy[key])


@pytest.mark.parametrize("vectorized", [False, True])
def test_so_may_every_state_that_a_model_was_given(vectorized):
    kept = []

    def step(state, dt):
        kept.append((state, state.copy()))
        return 0.9 * state + 1

    model = dacore.FunctionModel(step=step, size=3, vectorized=vectorized)
    dacore.run({"model": model, "method": "etkf", "cycles": 3, "truth": {"spinup_steps": 2}})
    assert kept and all((given == copy).all() for given, copy in kept)


def test_only_callbacks_hand_compiled_codes_arrays_to_python():
    def names(tree):
        return {getattr(node, "id", None) or getattr(node, "attr", None) for node in ast.walk(tree)}

    assert [
        path for path, tree in sources() if names(tree) & {"objmode", "from_native_value"}
    ] == []


def _has_docstring(name, thing):
    """That of a constant or a type's alias follows its assignment."""
    thing = getattr(thing, "py_func", thing)
    if inspect.isclass(thing) and thing.__module__.startswith("da"):
        return bool(ast.get_docstring(ast.parse(inspect.getsource(thing)).body[0]))
    if callable(thing) and getattr(thing, "__name__", "").strip("_") == name and name[0].islower():
        return bool(thing.__doc__)
    pattern = re.compile(rf'^{name}(: .*?)? = (.*|.*\[\n(    .*\n)+\])\n"""', re.M)
    return name == "Field" or any(
        pattern.search(path.read_text()) for path in PACKAGE.rglob("*.py")
    )


@pytest.mark.parametrize("module", [dacore, dalab, dacore.plugin], ids=lambda one: one.__name__)
def test_every_public_name_has_a_docstring(module):
    things = {name: getattr(module, name) for name in module.__all__}
    assert [name for name, thing in things.items() if not _has_docstring(name, thing)] == []
    bare = [
        f"{name}.{key}"
        for name, kind in things.items()
        for base in getattr(kind, "__mro__", ())
        for key, member in vars(base).items()
        if base.__module__.startswith("da") and not key.startswith(("_", "model_"))
        if inspect.isroutine(member) or isinstance(member, property)
        if not inspect.getdoc(getattr(kind, key))
    ]
    assert bare == []
