"""The experiments behind the causes that docs/reproductions.md gives."""

import numba
import numpy as np
import scipy.optimize

import dacore
from dacore.driver.run import Run
from dacore.kernels.roots import as_matrix
from dacore.presets import presets
from dacore.spec.merging import merge

PERIOD, WINDOWS = 12, 2000


@numba.njit
def _rate(x):
    return np.array([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])


@numba.njit
def _path(x, steps):
    path = np.empty((steps, 3), x.dtype)
    for step in range(steps):
        a = _rate(x)
        b = _rate(x + 0.005 * a)
        c = _rate(x + 0.005 * b)
        path[step] = x = x + 0.01 / 6 * (a + 2 * b + 2 * c + _rate(x + 0.01 * c))
    return path


@numba.njit
def _gradient(x, background, precision, values):
    """Of the 4D-Var cost, by a complex step in each direction."""
    gradient = precision @ (x - background)
    for k in range(3):
        seen = _path(x + 1e-20j * np.eye(3)[k], PERIOD * len(values))[PERIOD - 1 :: PERIOD]
        gradient[k] += ((seen.real - values) * seen.imag).sum() * 1e20
    return gradient


def _by_root_finder(result, window, is_quasi_static):
    """Goodliff 2015 solves for a zero of the gradient, on dalab's observations and B."""
    root, arrays = as_matrix(Run(result.spec).root_of(result.spec.method.background)), result.arrays
    precision, paths = np.linalg.inv(root @ root.T), []
    x = result.spec.truth.initial_state + np.ones(3)
    for values in arrays["observations"].reshape(-1, window, 3):
        background = x
        for used in range(1 if is_quasi_static else window, window + 1):
            given = background, precision, values[:used]
            x = scipy.optimize.fsolve(_gradient, x, given, full_output=True)[0]
        paths.append(_path(x, PERIOD * window))
        x = paths[-1][-1]
    errors = np.sqrt(((np.vstack(paths) - arrays["truth_trajectory"]) ** 2).mean(axis=1))
    return errors[len(errors) // 10 :].mean()


def _case(preset, label, **changes):
    """One case of a preset, as a specification of its own."""
    spec = dict(presets()[preset].spec)
    case = next(case for case in spec.pop("cases") if case["label"] == label)
    own = {key: value for key, value in case.items() if key not in ("label", "sweep")}
    return merge(merge({k: v for k, v in spec.items() if k != "sweep"}, own), changes)


def _row(spec):
    return dacore.run_study({**spec, "output": {"fields": []}}).rows[0]


def _root_finder():
    table = [["window, steps", "dalab's minimiser", "root finder", "root finder, quasi-static"]]
    for window in (1, 2, 3, 4):
        spec = _case("goodliff2015_window_length", "period 12", method={"window": window})
        result = dacore.run({**spec, "cycles": WINDOWS * window})
        errors = [_by_root_finder(result, window, quasi_static) for quasi_static in (False, True)]
        table.append(
            [PERIOD * window, *(f"{e:.3f}" for e in (result.summary["rmse_trajectory"], *errors))]
        )
    return table


def _zhang():
    table = [["F 8.5, 10 members, tuned", "iterations", "error", "spread", "unconverged"]]
    for reading in ("", " end"):
        for most in (200, 3000):
            spec = _case(
                "zhang2007",
                f"F 8.5 E4DVAR m10 R4 a0.7 b0.3{reading}",
                method={"max_iterations": most},
            )
            row = _row({**spec, "cycles": 1460, "repeats": 2})
            numbers = row["rmse_window_end"], row["spread_analysis"], row["unconverged_share"]
            table.append(
                [f"window_{reading.strip() or 'start'}", most, *(f"{x:.2f}" for x in numbers)]
            )
    return table


def _goodliff2017():
    every_step = {"observations": {"every": 1}, "cycles": 1200, "burn_in": 200}
    fixed = {"method": {"inflation": {"adaptive": False}}, "tune": "auto"}
    table = [["median error", "as in the paper", "tuned"]]
    for name, spec, tuning in (
        ("LETKS, all observed", _case("goodliff2017", "LETKS", **every_step), fixed),
        ("LETKS, on land", _case("goodliff2017_land_sea", "LETKS"), fixed),
        ("WC4DVar, on land", _case("goodliff2017_land_sea", "WC4DVar"), {"tune": "auto"}),
    ):
        rows = (_row(one) for one in (spec, merge(spec, tuning)))
        parts = (row["regions"].get("observed", row) for row in rows)
        table.append([name, *(f"{part['rmse_analysis_quartiles'][1]:.2f}" for part in parts)])
    return table


def measure():
    yield from (_root_finder(), _zhang(), _goodliff2017())
