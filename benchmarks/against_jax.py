"""A Lorenz-96 ETKF written by hand in JAX, against the whole of dacore.run."""

import json

from benchmarks.filters import COLUMNS, NEAR, compared, ensemble
from benchmarks.peers import peer

SIZES = (40, 24, 10_000), (400, 100, 400), (400, 400, 60), (4000, 100, 100)  # and the cycles


def spec_of(size, members, cycles):
    model, method = {"name": "lorenz96", "size": size}, ensemble("etkf", members, 1.02)
    return {"model": model, "method": method, "cycles": cycles, "burn_in": cycles // 2, **NEAR}


def measure():
    rows = []
    with peer("jax") as ask:
        for sizes in SIZES:
            theirs, error, root, version = ask(json.dumps(sizes))
            cells = compared(spec_of(*sizes), theirs, error, 1.5)[1]
            rows.append([f"{sizes[0]:,} x {sizes[1]}", root.removeprefix("by_"), *cells])
    yield [["variables x members", "its root", f"JAX {version}, µs", *COLUMNS], *rows]
