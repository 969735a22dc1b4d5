"""Runs in the peers' environment: a Lorenz-96 ETKF in JAX, as one compiled scan in float64.

Prints, for each size named, microseconds a cycle and the RMSE. The truth and the observations are
made beforehand, and are not timed. Of two ways to the root, it reports the faster.
"""

import functools
import json
import os
import sys
import time

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
if hasattr(os, "sched_setaffinity"):  # XLA sizes its pool of threads by the cores that it may use
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

jax.config.update("jax_enable_x64", True)
DT, FORCING, INFLATION = 0.05, 8.0, 1.02


def tendency(x):
    ring = jnp.concatenate([x[-2:], x, x[:1]])
    return (ring[3:] - ring[:-3]) * ring[1:-2] - x + FORCING


def step(x):
    # Without the barriers, XLA fuses the stages and computes each several times over.
    k1 = lax.optimization_barrier(tendency(x))
    k2 = lax.optimization_barrier(tendency(x + DT / 2 * k1))
    k3 = lax.optimization_barrier(tendency(x + DT / 2 * k2))
    return x + DT / 6 * (k1 + 2 * (k2 + k3) + tendency(x + DT * k3))


def by_eigenvectors(A):
    values, V = jnp.linalg.eigh(A, symmetrize_input=False)
    return (V * lax.rsqrt(1 + values)) @ V.T


def by_newton_schulz(A):
    """Scaled by a bound on the spectrum, and iterated until it is exact to rounding."""
    eye, bound = jnp.eye(len(A)), 1 + jnp.linalg.norm(A)

    def iterate(state):
        Y, Z, low = state
        stretch = jnp.sqrt(3 / (1 + low + low**2))
        S = stretch / 2 * (3 * eye - stretch**2 * (Z @ Y))
        return Y @ S, S @ Z, stretch * low / 2 * (3 - (stretch * low) ** 2)

    start = (eye + A) / bound, eye, lax.rsqrt(bound)
    return lax.while_loop(lambda state: state[2] < 1 - 1e-15, iterate, start)[1] / jnp.sqrt(bound)


def cycle(inverse_root, members, given):
    """Members are (variable, member). H and R are identities, of which this takes advantage."""
    truth, y = given
    members, norm = step(members), members.shape[1] - 1
    mean = members.mean(axis=1)
    X = members - mean[:, None]
    T = inverse_root(X.T @ X / norm)
    w = T @ (T @ ((y - mean) @ X)) / norm
    members = mean[:, None] + X @ (INFLATION * T + w[:, None])
    return members, jnp.sqrt(jnp.mean((members.mean(axis=1) - truth) ** 2))


def measure(size, count, cycles):
    random = np.random.default_rng(0)
    start = FORCING + random.standard_normal(size)
    path = lax.scan(lambda x, _: (step(x),) * 2, start, length=1000 + cycles)[1]
    draws = random.normal(0, 0.001**0.5, (size, count + 1))  # the last is the mean's own error
    truth, members = path[1000:], path[999][:, None] + draws[:, :-1] + draws[:, -1:]
    given, results = (truth, truth + random.standard_normal(truth.shape)), []
    for root in (by_eigenvectors, by_newton_schulz):
        run = jax.jit(functools.partial(lax.scan, functools.partial(cycle, root)))
        compiled = run.lower(members, given).compile()
        for _ in range(2):
            started = time.perf_counter()
            errors = np.asarray(compiled(members, given)[1])
            spent = 1e6 * (time.perf_counter() - started) / cycles
            results.append((spent, errors[cycles // 2 :].mean(), root.__name__))
    return min(results)


for line in sys.stdin:
    print(json.dumps([*measure(*json.loads(line)), jax.__version__]), flush=True)
