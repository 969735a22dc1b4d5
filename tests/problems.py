"""Problems that the table of recommended settings does not know."""

from pathlib import Path

from dacore.methods import METHODS
from tests.typed import SHEET

# mcmc has no cycle, and is tested by itself.
CYCLED = [name for name, kind in METHODS.classes.items() if not kind.samples]
ROESSLER = {
    "name": "equations",
    "dt": 0.05,
    "parameters": {"a": 0.2, "b": 0.2, "c": 5.7},
    "equations": {"x": "-y - z", "y": "x + a * y", "z": "b + z * (x - c)"},
}
RING = {
    "name": "equations",
    "size": 60,
    "dt": 0.05,
    "parameters": {"F": 8},
    "equations": {"x": "(x[i+1] - x[i-2]) * x[i-1] - x[i] + F"},
}
OUTBREAK = {
    "model": {
        "name": "equations",
        "dt": 0.1,
        "parameters": {"beta": 0.7, "gamma": 0.2, "N": 1200},
        "terms": {"infection": "beta * S * I / N"},
        "equations": {"S": "-infection", "I": "infection - gamma * I", "R": "gamma * I"},
        "bounds": {"S": [0, None], "I": [0, None]},
    },
    "observations": {
        "file": str(Path(__file__).parents[1] / "examples" / "outbreak.csv"),
        "columns": {"I": "Ill"},
        "clock": {"start": "2025-01-26", "unit": "day"},
        "missing": [-999],
        "error": {"std": 2, "relative": 0.06},
        "outlier_threshold": 4,
    },
    "initial": {"mean": {"S": 1195, "I": 5, "R": 0}, "covariance": {"std": {"S": 0, "I": 1.5, "R": 0}}},
    "estimate": {"beta": {"std": 0.25, "positive": True}, "gamma": {"std": 0.08, "positive": True}},
}  # fmt: skip
UNKNOWN = {
    "Rössler, typed": {"model": ROESSLER},
    "Rössler, every step of 0.01": {"model": ROESSLER | {"dt": 0.01}},
    "a typed ring of 60": {"model": RING, "observations": {"every": 1}},
    "that ring, every 5 steps": {"model": RING},
    "a typed sheet of 6 by 24": {"model": SHEET | {"size": [6, 24]}, "observations": {"every": 1}},
    "Lorenz-63, every 25 steps": {"model": "lorenz63", "observations": {"every": 25}},
    "Lorenz-63, x alone": {"model": "lorenz63", "observations": {"variables": ["x"]}},
    "Lorenz-63, learning rho": {"model": "lorenz63", "estimate": {"rho": {"mean": 25, "std": 3}}},
    "Lorenz-96 of 8": {"model": {"name": "lorenz96", "size": 8}},
    "Lorenz-96 of 200": {"model": {"name": "lorenz96", "size": 200}},
    "Lorenz-96, half observed, every 3 steps": {
        "model": "lorenz96",
        "observations": {"every": 3, "indices": {"step": 2}},
    },
    "Lorenz-96, with the wrong forcing": {"model": "lorenz96", "truth": {"model": {"forcing": 9}}},
    "Lorenz-96, from no knowledge": {"model": "lorenz96", "initial": {"start": "attractor"}},
}
