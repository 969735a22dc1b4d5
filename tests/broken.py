"""Experiments with a known fault. `python -m benchmarks hints` follows the first hint of each."""

from typing import NamedTuple

import numpy as np

import dacore
from dacore.spec.merging import assign, merge
from dacore.spec.reading import load_document, parse_value
from tests.problems import OUTBREAK, RING, ROESSLER
from tests.test_inputs import INPUTS

LOCAL = {"localization": 4, "inflation": {"posterior": 1.05}}
HALF = {"observations": {"indices": {"step": 2}, "every": 2}}
RARE = {"observations": {"every": 25}}
WRONG = {"truth": {"model": {"forcing": 10}}}


def case(model, name, more=None, **keys):
    return {"model": model, "cycles": 400, "method": {"name": name, **keys}} | (more or {})


def l63(name, more=None, **keys):
    return case("lorenz63", name, more, **keys)


def l96(name, more=None, **keys):
    return case("lorenz96", name, more, **keys)


def given(change=lambda values: values, method="enkf_n", **more):
    """A record of Lorenz-63, without its truth."""
    twin = dacore.run({"model": "lorenz63", "method": "enkf_n", "cycles": 201}).arrays
    start = {"mean": twin["truth"][0].tolist()}
    values = {"values": change(twin["observations"][1:]).tolist()}
    spec = {"model": "lorenz63", "method": method, "observations": values, "initial": start}
    return merge(spec, more)


def with_sentinel(values):
    values[20, 2] = -555
    return values


def noisier(values):
    return values + 4 * np.random.default_rng(0).standard_normal(values.shape)


def broken():
    """By name: the specification, and words that name its true cause."""
    posterior = {"inflation": {"posterior": 1.02}}
    return {
        "ETKF, no inflation": (l96("etkf", {"cycles": 2000}, members=24), "no inflation"),
        "ETKF, 2 members": (l96("etkf", members=2), "2 members"),
        "ETKF, 10 members": (l96("etkf", members=10, **posterior), "10 members"),
        "ETKF, inflation of 3": (l96("etkf", inflation={"posterior": 3}), "posterior inflation 3"),
        "ETKF, a grid of 300": (case({"name": "lorenz96", "size": 300}, "etkf"), "not localise"),
        "ETKF, Lorenz-63, 2 members": (l63("etkf", members=2), "2 members"),
        "ETKF, Lorenz-63, rare observations": (l63("etkf", RARE, members=3), "3 members"),
        "ETKF, Model III": ({"model": "lorenz05", "method": "etkf", "cycles": 80}, "members"),
        "ETKF, the wrong forcing": (l96("etkf", WRONG, **posterior), "inflation"),
        "ETKF, a typed ring": (case(RING, "etkf", {"observations": {"every": 1}}), "20 members"),
        "ETKS, Ikeda, 2 members": (case("ikeda", "etks", members=2), "2 members"),
        "EnKF, defaults": (l96("enkf"), "no inflation"),
        "EnKF, Kuramoto-Sivashinsky": (case("kuramoto_sivashinsky", "enkf", members=10), "no localisation"),
        "EnKF, Rössler, 2 members": (case(ROESSLER, "enkf", members=2), "2 members"),
        "DEnKF, no localisation": (l96("denkf", members=10, **posterior), "no localisation"),
        "EAKF, half observed, no localisation": (l96("eakf", HALF, members=15), "no localisation"),
        "EnSRF, deflated": (l96("ensrf", localization=4, inflation={"prior": 0.9}), "prior inflation 0.9"),
        "EnSRF, relaxed too far": (l96("ensrf", localization=4, inflation={"rtps": 1.5}), "rtps 1.5"),
        "LETKF, 3 members": (l96("letkf", members=3, **LOCAL), "3 members"),
        "LETKF, too wide": (l96("letkf", members=8, **LOCAL | {"localization": 20}), "half-width of 20"),
        "LETKF, too narrow": (l96("letkf", HALF, members=20, **LOCAL | {"localization": 0.3}), "half-width of 0.3"),
        "LETKF, the wrong forcing": (l96("letkf", WRONG, members=20, **LOCAL), "inflation"),
        "LETKF, rare observations": (l96("letkf", {"observations": {"every": 10}}, members=8, **LOCAL), "inflation"),
        "LETKF, inflation of 1.8": (l96("letkf", members=20, localization=4, inflation={"posterior": 1.8}), "inflation"),
        "EnKF-N, 8 members": (l96("enkf_n", members=8), "8 members"),
        "EnKF-N, too certain": (l96("enkf_n", {"cycles": 1500}, members=20, certainty=200), "certainty"),
        "RHF, defaults": (l96("rhf"), "no localisation"),
        "EKF, no inflation": (l96("ekf", {"cycles": 1000}), "no inflation"),
        "EKF, Lorenz-63, no inflation": (l63("ekf", {"cycles": 2000}), "no inflation"),
        "IEnKS, 8 members": (l96("ienks", members=8, iterations=3), "8 members"),
        "ES-MDA, a long chaotic record": (l63("esmda"), "one trajectory"),
        "particles, 10 of them": (l63("particle", members=10), "10 members"),
        "particles, no jitter": (l63("particle", members=500, jitter=0), "jitter"),
        "particles, a grid": (l96("particle", members=100), "too many members"),
        "local particles, no jitter": (l96("local_particle", localization=3, jitter_std=0.01), "jitter_std"),
        "LNETF, defaults": (l96("lnetf"), "no localisation"),
        "3D-Var, a tiny B": (l96("3dvar", background={"std": 0.05}), "a B of"),
        "3D-Var, Lorenz-63, a tiny B": (l63("3dvar", background={"std": 0.1}), "a B of"),
        "3D-Var, Rössler, a tiny B": (case(ROESSLER, "3dvar", {"cycles": 1500}, background={"std": 0.005}), "a B of"),
        "4D-Var, a long window": (l63("4dvar", window=40), "window of 40"),
        "4D-Var, a tiny B": (l96("4dvar", background={"std": 0.02}), "a B of"),
        "4D-Var, 2 iterations": (l96("4dvar", max_iterations=2), "iterations"),
        "4DEnVar, 5 members": (l96("4denvar", filter={"members": 5}), "5 members"),
        "hybrid gain, all weight on 4 members": (l96("hybrid_gain", filter={"members": 4}, ensemble_weight=1), "4 members"),
        "tuned in too narrow a range": (l96("letkf", WRONG | {"tune": {"trials": 16, "over": {"method.inflation.posterior": [1, 1.05]}}}, members=10, localization=4), "high end"),
        "a step that is too long": (load_document(INPUTS / "stiff.yaml"), "model.dt"),
        "a start without spread": (load_document(INPUTS / "no_spread.yaml"), "no spread"),
        "a bad start": (given(initial={"mean": [40, 40, 60], "covariance": {"std": 0.1}}), "initial.mean"),
        "a sentinel": (given(with_sentinel), "-555"),
        "a wrong unit": (given(lambda values: values * [1, 1, 10]), "unit"),
        "errors said to be too small": (given(noisier), "observations.error"),
        "errors said to be too large": (given(observations={"error": {"std": 6}}), "observations.error"),
        "4D-Var, errors said to be too small": (given(noisier, "4dvar"), "observations.error"),
        "a harsh threshold": (given(observations={"outlier_threshold": 1}), "outlier_threshold"),
        "a fit with a stray value": (merge(OUTBREAK, {"method": "auto", "observations": {"outlier_threshold": None}}), "stray"),
        "too few cycles": (l63("enkf_n", {"cycles": 30}), "more cycles"),
    }  # fmt: skip


class Followed(NamedTuple):
    hint: str
    is_cured: bool  # the changed experiment has no fault that a hint could mend
    names_cause: bool
    after: list[str]


def is_healthy(row):
    """A score may remain uncertain, or above the error of sparse observations."""
    harmless = "uncertain by more", "That is normal", "lies at the", "say little about", "cautious"
    return not row["diverged"] and all(any(w in hint for w in harmless) for hint in row["hints"])


def follow(spec, cause):
    """As a user of the command line does."""
    first = dacore.run_study(spec).rows[0]["advice"][0]
    for word in first["set"]:
        path, _, value = word.partition("=")
        spec = assign(spec, path, parse_value(value))
    (row,) = dacore.run_study(spec).rows
    is_cured = bool(first["set"]) and is_healthy(row) and first["text"] not in row["hints"]
    return Followed(first["text"], is_cured, cause in first["text"], row["hints"])
