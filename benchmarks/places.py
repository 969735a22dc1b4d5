"""Analyses and inversions of large arrays: time, and the memory that they add."""

import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import dacore
from benchmarks.timing import figure


def _measured(work):
    """Seconds, and then megabytes in a call of its own, as tracing is slow."""
    started = time.perf_counter()
    work()
    seconds = time.perf_counter() - started
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def _globe(cells, threads):
    """Every tenth cell is observed, and about 60 observations reach each."""
    random, k = np.random.default_rng(0), np.arange(cells)
    places = np.column_stack(
        [np.degrees(np.arcsin(2 * (k + 0.5) / cells - 1)), k * 137.50776 % 360]
    )
    members, seen = random.standard_normal((40, cells)), random.permutation(cells)[: cells // 10]
    method = {"name": "letkf", "localization": 156 * (1e6 / cells) ** 0.5}
    given = (
        members[:, seen],
        random.standard_normal(len(seen)),
        {"std": 1},
        method,
        places,
        places[seen],
    )
    return lambda: dacore.analyse(members, *given, geometry="sphere", threads=threads)


def _sphere():
    _globe(1000, 2)()
    yield ["cells", "threads", "seconds", "memory added, in ensembles"]
    for cells, threads in ((10**5, 1), (10**6, 1), (10**6, 2)):
        seconds, megabytes = _measured(_globe(cells, threads))
        yield [f"{cells:,}", str(threads), figure(seconds), f"{megabytes / (320e-6 * cells):.1f}"]


def _esmda():
    from iterative_ensemble_smoother import LocalizedESMDA

    random = np.random.default_rng(0)
    places, members = (
        np.indices((250, 200)).reshape(2, -1).T * 1.0,
        random.standard_normal((100, 50_000)),
    )
    seen, values = random.permutation(50_000)[:2000], random.standard_normal(2000)

    def ours():
        method = {"iterations": 1, "localization": {"half_width": 10, "taper": "gaussian"}}
        dacore.invert(
            lambda x: x[:, seen],
            members,
            values,
            {"std": 1},
            method,
            places,
            places[seen],
            progress=lambda *_: None,
        )

    def theirs():
        from scipy.spatial.distance import cdist

        X, peer = members.T.copy(), LocalizedESMDA(np.ones(2000), values, alpha=1)
        peer.prepare_assimilation(Y=X[seen], truncation=1.0)
        for rows in (slice(first, first + 250) for first in range(0, len(X), 250)):
            taper = np.exp(cdist(places[rows], places[seen], "sqeuclidean") / -60)
            X[rows] = peer.assimilate_batch(X=X[rows], localization_callback=taper.__mul__)

    yield ["one localised step of ES-MDA", "seconds", "MB added, with the new ensemble's 40"]
    with threadpool_limits(1):
        for name, work in {"dalab": ours, "iterative_ensemble_smoother": theirs}.items():
            work()
            yield [name, *map(figure, _measured(work))]


def measure():
    yield from map(list, (_sphere(), _esmda()))
