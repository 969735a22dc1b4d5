"""Models typed as equations against the built-in ones."""

from benchmarks.timing import per_cycle
from tests import typed

MODELS = [("lorenz63", typed.LORENZ63, 8), ("lorenz96", typed.lorenz96(40), 2)]
METHODS = [
    {"name": "etkf", "members": 24, "inflation": {"posterior": 1.04}},
    {"name": "4dvar", "background": {"std": 0.7}},
]


def measure():
    table = [["work", "built in, µs", "typed, µs", "ratio"]]
    for name, equations, every in MODELS:
        for method in METHODS:
            spec = {
                "cycles": 5000,
                "observations": {"every": every, "error": {"std": 1}},
                "method": method,
            }
            built, own = (per_cycle({**spec, "model": model})[0] for model in (name, equations))
            table.append(
                [f"{name}, {method['name']}", f"{built:.1f}", f"{own:.1f}", f"{own / built:.2f}"]
            )
    yield table
