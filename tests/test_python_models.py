"""Models in NumPy, JAX and PyTorch have the rights of the built-in ones."""

import re
import subprocess
import sys
import traceback
from pathlib import Path

import numpy as np
import pytest

import dacore
from tests import rings
from tests.conftest import library
from tests.rings import BUILT_IN, KEYS, model_in
from tests.servers import Server

KINDS = ["numpy", "vectorized", "jax", "torch"]
START = list(8 + np.sin(np.arange(12.0)))
BASE = {
    "cycles": 6,
    "truth": {"initial_state": START, "spinup_steps": 30},
    "observations": {"every": 2, "error": {"std": 1}},
    "initial": {"covariance": {"std": 1}},
}
VAR = {"window": 3, "background": {"std": 1}, "tolerance": 1e-9}
NOISE, FIT = (
    {"noise": {"std": 0.1}},
    {"estimate": {"forcing": {"mean": 7, "std": 1, "positive": True}}},
)
CASES = {
    "ekf": ({"name": "ekf"}, {}, {}),
    "ekf with noise": ({"name": "ekf"}, NOISE, {}),
    "ekf that estimates": ({"name": "ekf"}, {}, FIT),
    "4dvar": ({"name": "4dvar", **VAR}, {}, {}),
    "weak and incremental": ({"name": "4dvar", "constraint": "weak", "outer_loops": 2, **VAR}, NOISE, {}),
    "from the first observation": ({"name": "4dvar", "control_at": "first_observation", "quasi_static": True, **VAR}, {}, {}),
    "4dvar that estimates, within bounds": ({"name": "4dvar", **VAR, "window": 1, "outer_loops": 1}, {"bounds": {"x": [-30, 30]}}, FIT),
    "hybrid": ({"name": "hybrid_4dvar", "filter": {"members": 8}, "localization": 2, **VAR}, {}, {}),
    "etkf that estimates": ({"name": "etkf", "members": 8}, {}, FIT),
}  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("case", CASES)
def test_it_gives_the_built_in_analyses(kind, case):
    method, keys, more = CASES[case]
    ours, theirs = (
        dacore.run(BASE | more | {"model": model, "method": method})
        for model in (model_in(kind, **keys), BUILT_IN | keys)
    )
    np.testing.assert_allclose(ours.arrays["analysis"], theirs.arrays["analysis"], atol=1e-6)
    if more:
        assert ours.summary["estimates"]["forcing"]["std"] == pytest.approx(
            theirs.summary["estimates"]["forcing"]["std"]
        )


@pytest.mark.parametrize("kind", ["jax", "torch"])
def test_blocks_and_continuing_change_no_bit(kind):
    spec = BASE | {"model": model_in(kind), "method": {"name": "4dvar", "window": 1}}
    whole = dacore.run(spec).arrays["analysis"]
    assert (dacore.run(spec, block=1).arrays["analysis"] == whole).all()
    assert (dacore.run(spec | {"cycles": 2}).resume(cycles=4).arrays["analysis"] == whole[2:]).all()


@pytest.mark.parametrize(
    ("wrong", "field", "size"),
    [
        ({"adjoint": rings.tangent}, "model.adjoint", "[0-9.]+"),
        ({"tangent": lambda *a, **k: 1.001 * rings.tangent(*a, **k)}, "model.tangent", "0.001"),
        ({"tangent": lambda x, dx, dt, forcing: dx, "adjoint": lambda x, g, dt, forcing: g}, "model.tangent", "0.[0-9]+"),
        ({"adjoint": lambda x, g, dt, forcing: g * np.nan}, "model.adjoint", "nan"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("method", ["ekf", "4dvar"])
def test_a_wrong_pair_is_refused_with_its_error(wrong, field, size, method):
    with pytest.raises(dacore.SpecError, match=f"^{field}: .* by {size} of its size"):
        dacore.run(BASE | {"model": model_in("numpy", **wrong), "method": method})


def test_what_is_said_without_a_pair_and_with_a_rough_one():
    bare, spec = dacore.FunctionModel(step=rings.step, **KEYS), BASE | {"method": "4dvar"}
    with pytest.raises(dacore.SpecError, match="give it `tangent` and `adjoint`"):
        dacore.run(spec | {"model": bare})
    with pytest.raises(ValueError, match="adjoint: is required too"):
        dacore.FunctionModel(step=rings.step, tangent=rings.tangent, **KEYS)
    rough = model_in(
        "numpy", adjoint=lambda *a, **k: 1.001 * rings.adjoint(*a, **k), unchecked=True
    )
    assert dacore.run(spec | {"model": rough}).summary["rmse_analysis"] < 1


def test_a_parameter_for_each_member_in_one_call():
    shapes = set()

    def step(x, dt, forcing):
        shapes.add((x.shape, np.shape(forcing)))
        return rings.step(x, dt, forcing)

    spec = BASE | FIT | {"method": {"name": "etkf", "members": 8}}
    runs = []
    for together in (False, True):
        shapes.clear()
        model = dacore.FunctionModel(
            step=step, vectorized=True, vectorized_parameters=together, **KEYS
        )
        runs.append(dacore.run(spec | {"model": model}).arrays["analysis"])
        assert shapes == ({((1, 12), (1, 1)), ((8, 12), (8, 1))} if together else {((1, 12), ())})
    np.testing.assert_array_equal(*runs)


@pytest.mark.parametrize("kind", ["numpy", "jax", "torch"])
def test_time_and_chance(kind):
    def tide(x, dt, t):
        return 0.9 * x + dt * t

    def noisy(x, dt, random):
        if random is None:
            return x
        return x + (
            library("jax").random.normal(random, x.shape)
            if kind == "jax"
            else float(random.normal())
        )

    make = type(model_in(kind))
    model = make(step=tide, dt=0.5)
    assert dacore.simulate(model, [[1.0], [2.0]], 2, start=4)[:, 0] == pytest.approx([2.96, 3.77])
    typed = {
        "name": "equations",
        "equations": {"x": "0.9 * x + 0.5 * t"},
        "kind": "map",
        "dt": 0.5,
    }
    spec = BASE | {"truth": {"initial_state": [1.0], "spinup_steps": 0}}
    for method in ("etkf", *["4dvar", "ekf"] * (kind != "numpy")):
        ours, theirs = (
            dacore.run(spec | {"model": one, "method": method}) for one in (model, typed)
        )
        np.testing.assert_allclose(ours.arrays["analysis"], theirs.arrays["analysis"], atol=1e-6)
    walk = spec | {
        "model": make(step=noisy, dt=1),
        "method": {"name": "etkf", "members": 300},
        "observations": {"every": 2, "error": {"std": 1e6}},
        "cycles": 2,
    }
    first, again = (dacore.run(walk).arrays["analysis_std"] for _ in range(2))
    assert (first == again).all() and first[-1, 0] ** 2 == pytest.approx(5, rel=0.25)


@pytest.mark.parametrize("kind", ["numpy", "jax", "torch"])
def test_trees_of_weights_that_differ_in_one_entry(kind):
    def step(x, dt, net):
        return net["layers"][0] @ x + net["bias"]

    def model(entry):
        weights = 0.5 * np.eye(40, dtype=np.float32)
        weights[20, 21] = entry
        net = {"layers": [weights], "bias": np.ones(40)}
        return type(model_in(kind))(step=step, size=40, dt=1, parameters={"net": net})

    assert dacore.simulate(model(2), np.ones(40), 1)[19:21].tolist() == [1.5, 3.5]
    study = dacore.run_study(
        {"method": "3dvar", "cycles": 3, "cases": [{"model": model(k)} for k in (0, 2)]}
    )
    assert [run.arrays["truth"][-1, 20] for run in study.runs] == pytest.approx([2, 10])
    described = study.runs[0].header.spec["model"]["parameters"]["net"]
    assert described["layers"][0].startswith("array (40, 40)")


def test_jax_computes_in_float64_by_itself_and_sees_a_changed_global():
    jax, factor = library("jax"), [1 + 1e-12]

    def step(x, dt):
        return factor[0] * x

    assert dacore.simulate(dacore.JaxModel(step=step), [1.0], 1) == 1 + 1e-12
    factor[0] = 1 + 2e-12
    assert dacore.simulate(dacore.JaxModel(step=step), [1.0], 1) == 1 + 2e-12
    assert jax.numpy.ones(1).dtype == np.float32


@pytest.mark.parametrize("form", ["module", "closure", "jax"])
def test_a_float32_network(form):
    torch = library("torch")
    torch.manual_seed(0)
    net = torch.nn.Sequential(
        torch.nn.Linear(6, 20), torch.nn.Tanh(), torch.nn.Dropout(0.0), torch.nn.Linear(20, 6)
    )
    if form == "jax":
        jnp, (A, a, B, b) = library("jax").numpy, (one.detach().numpy() for one in net.parameters())
        model = dacore.JaxModel(
            step=lambda x, dt: B @ jnp.tanh(A @ x.astype("float32") + a) + b, size=6
        )
    else:
        model = dacore.TorchModel(step=net if form == "module" else lambda x, dt: net(x), size=6)
    spec = {
        "method": "4dvar",
        "cycles": 8,
        "truth": {"spinup_steps": 3},
        "observations": {"every": 1},
    }
    result = dacore.run(spec | {"model": model})
    exact = dacore.run(spec | {"model": dacore.TorchModel(step=net, size=6)})
    assert result.summary["minimiser"]["unconverged"] == 0
    np.testing.assert_allclose(result.arrays["analysis"], exact.arrays["analysis"], atol=2e-3)
    assert any("float32" in one for one in result.summary["remarks"]) == (form != "module")
    assert net.training and net[0].weight.dtype == torch.get_default_dtype() == torch.float32


def test_torch_steps_that_cannot_be_batched_or_differentiated():
    torch = library("torch")
    branching = dacore.TorchModel(step=lambda x, dt: x + 1 if x[0] > 0 else x - 1)
    assert dacore.simulate(branching, [[1.0], [-1.0]], 2).tolist() == [[3.0], [-3.0]]
    detached = dacore.TorchModel(step=lambda x, dt: torch.from_numpy(0.5 * x.detach().numpy()))
    with pytest.raises(dacore.SpecError, match="use no NumPy"):
        dacore.run({"model": detached, "method": "4dvar", "cycles": 2})


def test_an_exception_has_its_traceback_cycle_and_member():
    def failing_step(x, dt, t, forcing):
        if t > 0.22 and x[0] > 100:
            raise ValueError("too hot")
        return x

    members = np.zeros((4, 12)).tolist()
    members[2][0] = 1e9
    model = dacore.FunctionModel(step=failing_step, **KEYS)
    with pytest.raises(ValueError, match="too hot") as caught:
        dacore.run(
            BASE
            | {
                "model": model,
                "method": "etkf",
                "observations": {"every": 2, "indices": [5]},
                "initial": {"members": members},
            }
        )
    text = "".join(traceback.format_exception(caught.value))
    assert "in failing_step" in text and "member 2" in text and "cycle 3, from model step 5" in text


def test_simulate():
    states = 8 + np.random.default_rng(0).standard_normal((3, 12))
    given, right = states.copy(), rings.step(rings.step(states, 0.05, 8), 0.05, 8)
    for model in (BUILT_IN | NOISE, model_in("numpy")):
        np.testing.assert_allclose(dacore.simulate(model, states, 2), right, rtol=1e-13)
        np.testing.assert_allclose(dacore.simulate(model, list(states[0]), 2), right[0], rtol=1e-13)
    assert (states == given).all() and (dacore.simulate(BUILT_IN, states, 0) == states).all()
    for arguments, words in (
        ((states.T, 1), r"give \(member, 12\)"),
        ((states, 1.5), "steps: must be a whole"),
        ((states, -1), "from 0"),
    ):
        with pytest.raises(dacore.SpecError, match=words):
            dacore.simulate(BUILT_IN, *arguments)


OPERATED = [
    "etkf",
    "particle",
    "ekf",
    "3dvar",
    "4dvar",
    "4denvar",
    {"name": "letkf", "localization": 2},
    {"name": "etks", "lag": 2},
]


@pytest.mark.parametrize("method", OPERATED, ids=str)
def test_an_operator_in_python_equals_its_formula(method):
    def run(operator):
        observations = {
            "operator": operator,
            "indices": [0, 3, 4, 9],
            "gaps": [{"first": 2, "last": 2, "keep": [3]}],
        }
        return dacore.run(
            BASE
            | {
                "model": BUILT_IN,
                "method": method,
                "observations": BASE["observations"] | observations,
            }
        )

    ours = run({"a": lambda x: 0.1 * x**2 + np.roll(x, -1), "b": lambda x, t: x + t})
    theirs = run({"a": "0.1 * x[i]**2 + x[i+1]", "b": "x[i] + t"})
    np.testing.assert_allclose(ours.arrays["analysis"], theirs.arrays["analysis"], atol=1e-5)
    assert ours.summary["innovation"] == pytest.approx(theirs.summary["innovation"], abs=1e-5)


def test_an_operator_of_one_number_and_its_mistakes(tmp_path):
    def run(operator, **keys):
        return dacore.run(
            BASE
            | {"model": BUILT_IN, "method": "ekf", "observations": {"operator": operator, **keys}}
        )

    result = run({"mean": np.mean})
    assert (
        result.summary["innovation"]["count"] == 6
        and result.resume(cycles=1).summary["cycles"] == 1
    )
    result.save(tmp_path / "a.nc")
    for operator, keys, words in (
        ({"mean": np.mean}, {"indices": [0, 1]}, "observed many times"),
        ({"a": lambda x: x[:3]}, {}, "one for each of the 12 cells"),
        ({"a": np.sin, "b": "x[i]"}, {}, "write it as a function too"),
    ):
        with pytest.raises(dacore.SpecError, match=words):
            run(operator, **keys)


def test_training_pairs():
    result = dacore.run(BASE | {"model": BUILT_IN, "method": "ekf", "burn_in": 2})
    states, increments, steps = result.training_pairs()
    later = dacore.simulate(BUILT_IN, states, 2) + increments
    np.testing.assert_allclose(later, result.arrays["analysis"][3:], atol=1e-12)
    assert steps.tolist() == [2, 2, 2]
    for change in ({"method": "4dvar"}, {"method": "ekf", "output": {"every": 2}}):
        with pytest.raises(dacore.SpecError):
            dacore.run(BASE | {"model": BUILT_IN} | change).training_pairs()


def test_nothing_else_imports_the_frameworks():
    program = "import sys, dacore.plugin, daapi.app; dacore.JaxModel; assert not {'jax', 'torch'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_manual_shows_each_in_under_twenty_lines():
    library("jax"), library("torch")
    page = (Path(__file__).parents[1] / "docs/own_models.md").read_text()
    blocks = re.findall(r"```python\n(import .*?)```", page, re.DOTALL)[:3]
    right = dacore.run(
        {
            "model": "lorenz96",
            "method": "ekf",
            "cycles": 3,
            "truth": {"spinup_steps": 9},
            "observations": {"every": 1},
        }
    )
    for block in blocks:
        assert len(block.splitlines()) < 20
        exec(block, names := {})  # noqa: S102
        end = dacore.simulate(names["model"], right.arrays["analysis"][0], 1)
        np.testing.assert_allclose(end, right.arrays["background"][1], atol=1e-12)
        assert names["result"].summary["rmse_analysis"] < 1
    assert len(blocks) == 3


PLUG_IN = """
from pathlib import Path
from typing import Literal
import os, numpy as np, jax.numpy as jnp
from dacore.plugin import Function, JaxModel

def damped(x, dt, rate, weights):
    return x + dt * (jnp.tanh(weights @ x) - rate * x)

with Path(__file__).with_name("loads").open("a") as log:
    print(os.getpid(), file=log)

class Learned(JaxModel):
    "A learned model."
    name: Literal["learned"] = "learned"
    step: Function = damped
    size: int = 5
    parameters: dict = {"rate": 0.5, "weights": np.arange(25.0).reshape(5, 5) / 25}
"""


def test_as_a_plug_in_on_a_server(tmp_path, monkeypatch):
    library("jax")
    (tmp_path / "learned.py").write_text(PLUG_IN)
    (info := tmp_path / "learned-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: learned\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[dalab.models]\nlearned = learned:Learned\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    spec = {
        "model": "learned",
        "method": "4dvar",
        "cycles": 4,
        "truth": {"model": {"parameters": {"rate": 0.6}}},
    }
    with Server(tmp_path, workers=1) as server:
        client = server.ready().client()
        study = client.submit(
            spec | {"sweep": {"model.parameters.rate": [0.5, 0.6]}, "repeats": 2}
        ).wait(200)
        assert study.status == "succeeded" and study.runs[2].spec["model"]["parameters"] == {
            "rate": 0.6
        }
        (entry,) = (one for one in client.catalog()["models"] if one["name"] == "learned")
        assert "step" not in entry["schema"]["properties"]
        for keys in ({"step": "os.system"}, {"parameters": {"weights": [[1.0]]}}):
            reply = server.http.post(
                "/v1/experiments", json=spec | {"model": {"name": "learned", **keys}}
            )
            assert reply.status_code == 422
        loads = (tmp_path / "loads").read_text().split()
        assert len(loads) == len(set(loads))
        local = f"import dacore; print(dacore.run({spec!r}).summary['rmse_analysis'])"
        assert (
            float(subprocess.check_output([sys.executable, "-c", local]))
            == study.runs[0].summary["rmse_analysis"]
        )
