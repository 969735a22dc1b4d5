"""Runs in the peers' environment: a bootstrap filter on Lorenz-63 with noise, as one JAX scan.

Prints the nanoseconds for a particle and a step, and the RMSE.
"""

import json
import os
import sys
import time

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

import jax
import jax.numpy as jnp
from jax import lax

jax.config.update("jax_enable_x64", True)
DT, NOISE = 0.01, 0.2


def tendency(v):
    x, y, z = v
    return jnp.stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])


def step(x, key):
    k1 = tendency(x)
    k2 = tendency(x + DT / 2 * k1)
    k3 = tendency(x + DT / 2 * k2)
    x = x + DT / 6 * (k1 + 2 * (k2 + k3) + tendency(x + DT * k3))
    return x + NOISE * jax.random.normal(key, x.shape), x


def measure(count, every, cycles):
    def cycle(carried, given):
        (x, logs), (key, truth, y) = carried, given
        keys = jax.random.split(key, every + 1)
        x = lax.scan(lambda x, key: (step(x, key)[0], None), x, keys[1:])[0]
        logs = jax.nn.log_softmax(logs - 0.5 * ((y[:, None] - x) ** 2).sum(axis=0))
        w = jnp.exp(logs)

        def resampled():
            points = (jnp.arange(count) + jax.random.uniform(keys[0])) / count
            return x[:, jnp.searchsorted(jnp.cumsum(w), points)], jnp.zeros(count)

        error = jnp.sqrt(jnp.mean((x @ w - truth) ** 2))
        return lax.cond(1 / (w @ w) < count / 2, resampled, lambda: (x, logs)), error

    keys, start = jax.random.split(jax.random.key(0), 4), jnp.array([1.5, -1.5, 25.0])
    path = lax.scan(
        lambda x, key: (step(x, key)[0],) * 2, start, jax.random.split(keys[0], every * cycles)
    )[1]
    truth, first = path[every - 1 :: every], start[:, None] + jax.random.normal(keys[1], (3, count))
    given = (
        jax.random.split(keys[2], cycles),
        truth,
        truth + jax.random.normal(keys[3], truth.shape),
    )
    run = jax.jit(lambda x: lax.scan(cycle, (x, jnp.zeros(count)), given)[1]).lower(first).compile()
    started = time.perf_counter()
    error = float(run(first).mean())
    return 1e9 * (time.perf_counter() - started) / (count * every * cycles), error


for line in sys.stdin:
    print(json.dumps([*measure(*json.loads(line)), jax.__version__]), flush=True)
