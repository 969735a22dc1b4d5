"""DAPPER's `assimilate`, with errors as its only statistic, against the whole of dacore.run."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.limits import flops_a_microsecond, limit
from benchmarks.peers import has_ocean, peer
from benchmarks.timing import cycle_times, figure, with_spread
from dacore.driver.run import Run
from dacore.experiment.spec import parse_spec

NEAR = {"initial": {"covariance": {"variance": 0.001}}}
LORENZ63 = {
    "model": "lorenz63",
    "cycles": 50_000,
    "observations": {"every": 25, "error": {"variance": 2.0}},
}
LORENZ96 = {"model": "lorenz96", "cycles": 10_000, **NEAR}
HALF_SEEN = {
    **NEAR,
    "model": {"name": "lorenz96", "size": 80},
    "cycles": 500,
    "observations": {"every": 2, "indices": {"step": 2}},
}
FLAME = {"model": "kuramoto_sivashinsky", "cycles": 2000, **NEAR}
OCEAN = {"model": "qg", "cycles": 20, "burn_in": 10}
TURNED = {"rotate": True}


def ensemble(name, members, inflation=1.0, half_width=None):
    local = {"localization": {"half_width": half_width}} if half_width else {}
    return {"name": name, "members": members, "inflation": {"posterior": inflation}, **local}


_CLIMATE = {"name": "3dvar", "background": {"estimate": "climatology", "scale": 0.1}}
_PARTICLES = {"name": "particle", "members": 800, "jitter": 0.9, "resample_below": 0.2}
_LNETF = ensemble("lnetf", 80, 1.06, 9.1) | TURNED | {"error_inflation": 1.4}
_SIX = ensemble("letkf", 6, 1.06, 25) | TURNED
_FEWER = LORENZ63 | {"cycles": 5000}
# By their keys in peer_dapper.py: a name, the setup and the method.
FILTERS = {
    "l63_etkf": ("Lorenz-63, ETKF, 10 members", LORENZ63, ensemble("etkf", 10, 1.02)),
    "l63_3dvar": ("Lorenz-63, 3D-Var", LORENZ63, _CLIMATE),
    "l96_letkf": ("Lorenz-96, LETKF, 7", LORENZ96, ensemble("letkf", 7, 1.04, 7.3)),
    "l96_eakf": ("Lorenz-96, local EAKF, 7", LORENZ96, ensemble("eakf", 7, 1.07, 11)),
    "l96_ensrf": ("Lorenz-96, EnSRF, 28", LORENZ96, ensemble("ensrf", 28, 1.02)),
    "l96_etkf": ("Lorenz-96, ETKF, 24", LORENZ96, ensemble("etkf", 24, 1.02)),
    "l96_enkf": ("Lorenz-96, EnKF, 40", LORENZ96, ensemble("enkf", 40, 1.06)),
}
OTHERS = {
    "l63_ekf": ("Lorenz-63, EKF", LORENZ63, {"name": "ekf", "inflation": {"prior": 1.914}}),
    "l63_enkf_n": ("Lorenz-63, EnKF-N, 10", LORENZ63, ensemble("enkf_n", 10) | TURNED),
    "l63_ienks": ("Lorenz-63, IEnKS, 10", _FEWER, ensemble("ienks", 10, 1.02) | TURNED),
    "l63_particle": ("Lorenz-63, 800 particles", _FEWER, _PARTICLES),
    "l96_ekf": ("Lorenz-96, EKF", LORENZ96, {"name": "ekf", "inflation": {"prior": 1.059}}),
    "l96_enkf_n": ("Lorenz-96, EnKF-N, 24", LORENZ96, ensemble("enkf_n", 24) | TURNED),
    "l96_lnetf": ("Lorenz-96 of 80, LNETF, 80", HALF_SEEN, _LNETF),
    "ks_letkf": ("Kuramoto-Sivashinsky, LETKF, 6", FLAME, _SIX),
    "qg_letkf": ("`qg`, LETKF, 25", OCEAN, ensemble("letkf", 25, 1.04, 18.2)),
}
COLUMNS = "dalab, µs", "ratio", "their RMSE", "our RMSE", "times the limit"


def compared(spec, ask, turns=3):
    """The ratio, the peer's last words, and the cells under its own column and COLUMNS. The two
    take turns, as the machine's speed drifts."""
    answers, runs = zip(*((ask(), cycle_times(spec, 3)) for _ in range(turns)), strict=True)
    theirs, their_error, *words = min(answers)
    ours, summary, least = [one for spent, _ in runs for one in spent], runs[0][1], limit(spec)
    times = with_spread([answer[0] for answer in answers]), with_spread(ours)
    errors, ratio = (f"{their_error:.3f}", f"{summary['rmse_analysis']:.3f}"), theirs / min(ours)
    return ratio, words, [*times, figure(ratio), *errors, f"{min(ours) / least:.1f}"]


def _leave_ocean_states(root):
    """DAPPER starts from our truth and members, in place of a spin-up of its own."""
    run = Run(parse_spec({**OCEAN, "method": OTHERS["qg_letkf"][2]}))
    (folder := Path(root, "dpr_data", "samples")).mkdir(parents=True)
    states = np.vstack([run.nature.start(), run.assimilator.state["members"].T])
    np.savez(folder / "QG_samples.npz", sample=states)


def measure():
    cases, rows, ratios = FILTERS | OTHERS, [], []
    with tempfile.TemporaryDirectory() as root:
        if has_ocean():
            _leave_ocean_states(root)
        else:
            print("DAPPER's Fortran model does not build here, so `qg` is left out.")
            del cases["qg_letkf"]
        with peer("dapper", DAPPER_DATA_ROOT=root) as ask:
            for key, (name, setup, method) in cases.items():
                spec, turns = {**setup, "method": method}, 2 if key == "qg_letkf" else 3
                ratio, (version,), cells = compared(spec, partial(ask, key), turns)
                rows.append([name, *cells])
                ratios.append(ratio)
    mean = figure(statistics.geometric_mean(ratios[: len(FILTERS)]))
    rows.insert(len(FILTERS), ["geometric mean of these seven", "", "", mean, *[""] * 3])
    yield [["work", f"DAPPER {version}, µs", *COLUMNS], *rows]
    yield [["dgemm, Gflop/s"], [figure(flops_a_microsecond() / 1000)]]
