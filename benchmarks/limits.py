"""The least that a cycle could take: the model alone, plus the analysis's flops at dgemm's rate.

A Cholesky factorisation stands for every root and inverse, as none takes fewer flops.
"""

import functools

import numpy as np
from scipy.linalg.blas import dgemm

from benchmarks.timing import best_of
from dacore.driver.free_runs import path_of
from dacore.driver.run import Run
from dacore.experiment.spec import parse_spec
from dacore.observing.tapers import weights_around


@functools.cache
def flops_a_microsecond():
    a = np.asfortranarray(np.random.default_rng(0).standard_normal((1000, 1000)))
    return 2e3 / best_of(lambda: dgemm(1.0, a, a), 10)[0]


def _stepping(spec, state, columns):
    """Microseconds for one interval, without even a mean of the members."""
    x, model = np.tile(state[:, None], columns), spec.model.dynamics(columns)
    cycles = max(min(spec.length, 2000) // 10, 1)
    steps, random = np.array([cycles * spec.longest_interval]), np.random.default_rng(0)
    return 1e6 * best_of(lambda: path_of(model, x, steps, random), 3)[0] / cycles


def _flops(spec):
    method, layout, p = spec.method, spec.model.layout(), spec.observed
    n, N, share = layout.size, method.ensemble_size, 1
    if local := getattr(method, "localization", None):
        share = np.mean(weights_around(local.compiled(layout, None), 0, n // 2, 0.0) > 0)
    m, near = min(p, N), share * p
    transform = p * N * m + m**3 / 3 + 2 * n * N * m
    return {
        "3dvar": 2 * n * p,
        "ekf": 3 * n**3 + p**3 / 3 + n * p * (n + p),
        "etkf": transform,
        "enkf_n": transform,
        "ienks": transform * getattr(method, "iterations", 1),
        "enkf": transform + 2 * m * N * (m + p),
        "ensrf": 4 * N * n * near,
        "eakf": 4 * N * n * near,
        "letkf": n * (near * N**2 + N**3 / 3),
        "lnetf": n * 2 * N * (near + N),
        "particle": N * (3 * p + 4 * n),
    }[method.name]


def limit(document):
    """In microseconds. The EKF's tangents count as members, and the IEnKS has many forecasts."""
    spec = parse_spec(document)
    method, state = spec.method, Run(spec).nature.start()
    columns = len(state) + 1 if method.name == "ekf" else max(method.ensemble_size, 1)
    passes = method.iterations + 1 if method.name == "ienks" else 1
    model = _stepping(spec, state, 1) + passes * _stepping(spec, state, columns)
    return model + _flops(spec) / flops_a_microsecond()
