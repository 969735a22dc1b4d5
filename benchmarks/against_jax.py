"""A Lorenz-96 ETKF written by hand in JAX, against the whole of dacore.run."""

from functools import partial

from benchmarks.filters import COLUMNS, NEAR, compared, ensemble
from benchmarks.peers import peer

SIZES = (40, 24, 10_000), (400, 100, 1000), (400, 400, 100), (4000, 100, 300)  # and the cycles


def spec_of(size, members, cycles):
    model, method = {"name": "lorenz96", "size": size}, ensemble("etkf", members, 1.02)
    return {"model": model, "method": method, "cycles": cycles, "burn_in": cycles // 2, **NEAR}


def measure():
    rows = []
    with peer("jax") as ask:
        for sizes in SIZES:
            _, (root, version), cells = compared(spec_of(*sizes), partial(ask, list(sizes)))
            rows.append([f"{sizes[0]:,} x {sizes[1]}", root.removeprefix("by_"), *cells])
    yield [["variables x members", "its root", f"JAX {version}, µs", *COLUMNS], *rows]
