"""A model in JAX under dalab, against the same calls by hand; and what a gradient costs."""

import os
import statistics
import time

import numpy as np

import dacore
from benchmarks.timing import best_of, figure
from dacore.compiler.jit import kernel
from dacore.models import MODELS
from dacore.models.dynamics import forecast
from dacore.models.sweeps import adjoint, sweeps_of, trace
from tests.rings import step_with

DT, WINDOW, EVERY = 0.05, 4, 1


def _in_turns(*functions, times=7):
    """The shortest time of each, in seconds."""
    spent = [[] for _ in functions]
    for _ in range(times + 1):
        for function, own in zip(functions, spent, strict=True):
            started = time.perf_counter()
            function()
            own.append(time.perf_counter() - started)
    return [min(own[1:]) for own in spent]


def _filter_cycle(jax, step):
    cycles, keys = 5000, {"size": 40, "dt": DT}
    spec = {"method": {"name": "etkf", "members": 40}, "observations": {"every": 1}}
    spec |= {"cycles": cycles, "truth": {"spinup_steps": 100}}
    model = dacore.JaxModel(step=step, parameters={"forcing": 8.0}, **keys)
    members = 8 + np.random.default_rng(0).standard_normal((40, 40))
    batched = jax.jit(jax.vmap(lambda x: step(x, DT, 8.0)))

    def bare():
        with jax.enable_x64(True):
            for _ in range(cycles):
                np.asarray(batched(members)), np.asarray(batched(members[:1]))

    ours, built_in, calls = (
        1e6 * one / cycles
        for one in _in_turns(
            lambda: dacore.run(spec | {"model": model}, threads=1),
            lambda: dacore.run(spec | {"model": {"name": "lorenz96", **keys}}, threads=1),
            bare,
        )
    )
    yield ["JaxModel, µs", "bare JAX calls, µs", "the rest, µs", "built-in, µs", "ratio"]
    yield [*map(figure, (ours, calls, ours - calls, built_in)), f"{(ours - calls) / built_in:.2f}"]


def _by_hand(jax, step, start, values):
    """Cycled 4D-Var with B = R = I. It stops at a gradient that is no smaller than dalab's."""
    from scipy.optimize import minimize

    def path(x):
        return jax.lax.scan(lambda x, _: (step(x, DT, 8.0),) * 2, x, length=WINDOW)[1]

    def cost(x, background, y):
        return 0.5 * (((x - background) ** 2).sum() + ((y - path(x)) ** 2).sum())

    both, ahead = jax.jit(jax.value_and_grad(cost)), jax.jit(path)

    def evaluate(x, *given):
        value, gradient = both(x, *given)
        return float(value), np.asarray(gradient)

    def run():
        x, options = start, {"gtol": 1e-6, "ftol": 0, "maxiter": 200}
        with jax.enable_x64(True):
            for y in values.reshape(-1, WINDOW, len(start)):
                found = minimize(evaluate, x, (x, y), "L-BFGS-B", jac=True, options=options)
                x = np.asarray(ahead(found.x))[-1]
        return x

    return run


def _variational(jax, step):
    heads = (
        "by hand, µs",
        "JaxModel, µs",
        "as fast",
        "built-in, µs",
        "as fast",
        "largest difference",
    )
    yield ["variables", *heads]
    for size, cycles in ((40, 800), (1000, 200)):
        ring = {"name": "lorenz96", "size": size, "dt": DT}
        twin = {"model": ring, "method": "free_run", "observations": {"every": EVERY}}
        arrays = dacore.run(twin | {"cycles": cycles + 1}).arrays
        start, values = arrays["observations"][0], arrays["observations"][1:]
        spec = {
            "method": {"name": "4dvar", "window": WINDOW, "background": {"std": 1}},
            "observations": {"every": EVERY, "values": values, "error": {"std": 1}},
            "initial": {"mean": start},
        }
        model = dacore.JaxModel(step=step, size=size, dt=DT, parameters={"forcing": 8.0})
        runs = [
            _by_hand(jax, step, start, values),
            *(
                lambda one=one, spec=spec: dacore.run(spec | {"model": one}, threads=1).arrays[
                    "analysis"
                ][-1]
                for one in (model, ring)
            ),
        ]
        hand, *ours = (1e6 * one / cycles for one in _in_turns(*runs, times=5))
        cells = (cell for one in ours for cell in (figure(one), f"{hand / one:.1f}"))
        difference = max(np.abs(run() - runs[0]()).max() for run in runs[1:])
        yield [f"{size:,}", figure(hand), *cells, f"{difference:.0e}"]


@kernel
def _gradient(sweeps, x, g):
    trace(sweeps, x, 0, len(sweeps.stages))
    adjoint(sweeps, g, 0, len(sweeps.stages))


@kernel
def _forward(sweeps, x):
    forecast(sweeps.model, x, len(sweeps.stages))


def _adjoints():
    yield ["model", "a gradient over 12 steps, in forward runs"]
    for name in ("kuramoto_sivashinsky", "lorenz05", "qg"):
        model = MODELS.parse(name)
        x = dacore.simulate(name, model.first_state(np.random.default_rng(0)), 300)
        sweeps = sweeps_of(model, 12)
        both = (
            lambda s=sweeps, x=x: _gradient(s, x.copy(), x.copy()),
            lambda s=sweeps, x=x: _forward(s, x[:, None].copy()),
        )
        ratios = [best_of(both[0])[0] / best_of(both[1])[0] for _ in range(5)]
        yield [name, f"{statistics.median(ratios):.1f}"]


def measure():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # JAX has no other way to keep to one
    import jax

    step = step_with(jax.numpy.roll)
    yield from map(list, (_filter_cycle(jax, step), _variational(jax, step), _adjoints()))
    os.sched_setaffinity(0, cores)
