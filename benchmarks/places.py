"""Analyses and inversions of large arrays: time, and the memory that they add."""

import tempfile
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import dacore
from benchmarks.limits import flops_a_microsecond
from benchmarks.peers import environment_with, peer
from benchmarks.timing import figure, timed, with_spread

_PARTS = "members", "places", "seen", "values"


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


def _plane(side, share):
    random, places = np.random.default_rng(0), np.indices((side, side)).reshape(2, -1).T * 1.0
    seen = random.permutation(side**2)[: round(share * side**2)]
    return random.standard_normal((40, side**2)), places, seen, random.standard_normal(len(seen))


def _analysing(name, members, places, seen, values):
    method, predicted = {"name": name, "localization": 5}, members[:, seen]
    given = members, predicted, values, {"std": 1}, method, places, places[seen]
    return lambda: dacore.analyse(*given, threads=1)


def _against_nedas():
    """The limit is the flops of a Gram matrix and its Cholesky factor for each cell."""
    yield ["cells", "observed", "NEDAS, s", "dalab, s", "ratio", "difference", "times the limit"]
    with (
        peer("nedas", environment_with("NEDAS", "nedas==1.3.2", "numba")) as ask,
        tempfile.TemporaryDirectory() as folder,
    ):
        for side, share in ((256, 0.05), (128, 0.5)):
            problem = _plane(side, share)
            spent, analysis = timed(_analysing("letkf", *problem))
            np.savez(
                path := f"{folder}/problem.npz",
                **dict(zip(_PARTS, problem, strict=True)),
                half_width=5,
                analysis=analysis,
            )
            theirs, difference, _ = ask(path)
            limit = (
                side**2 * (np.pi * 100 * share * 40**2 + 40**3 / 3) / flops_a_microsecond() / 1e6
            )
            times = figure(theirs), with_spread(spent), figure(theirs / min(spent))
            yield [
                f"{side} x {side}",
                f"{share:.0%}",
                *times,
                f"{difference:.0e}",
                f"{min(spent) / limit:.1f}",
            ]


def _gain():
    _analysing("denkf", *_plane(100, 0.25))()
    yield ["observations of a localised denkf", "seconds", "MB added"]
    for side in (141, 447):
        problem = _plane(side, 0.25)
        yield [f"{len(problem[2]):,}", *map(figure, _measured(_analysing("denkf", *problem)))]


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

        X, other = members.T.copy(), LocalizedESMDA(np.ones(2000), values, alpha=1)
        other.prepare_assimilation(Y=X[seen], truncation=1.0)
        for rows in (slice(first, first + 250) for first in range(0, len(X), 250)):
            taper = np.exp(cdist(places[rows], places[seen], "sqeuclidean") / -60)
            X[rows] = other.assimilate_batch(X=X[rows], localization_callback=taper.__mul__)

    yield ["one localised step of ES-MDA", "seconds", "MB added, with the new ensemble's 40"]
    with threadpool_limits(1):
        for name, work in {"dalab": ours, "iterative_ensemble_smoother": theirs}.items():
            work()
            yield [name, *map(figure, _measured(work))]


def measure():
    yield from map(list, (_against_nedas(), _sphere(), _gain(), _esmda()))
