"""Plain-language advice, from a row's scores, its method's settings, and what its runs found."""

import math
from collections.abc import Iterator
from typing import Any

_FEWEST_CYCLES = 20  # of a continued run, for its scores to say anything of the settings
_REMEDIES = {
    "ekf": "try inflation (prior 1.05 to 2), or model.noise",
    "enkf_n": "try more members, a smaller certainty or, on a grid, letkf",
    "ienks": "try inflation (posterior 1.02 to 1.1), certainty: 1, or a shorter window",
    "esmda": "try more iterations or members, a shorter record or, on a chaotic model, ienks",
    "particle": "try more members, more jitter or, on a grid, local_particle",
    "local_particle": "try more members, a larger jitter_std or a smaller half_width",
    "lnetf": "try error_inflation above 1, rotate, more members or a smaller half_width",
}


def _remedy(method: dict[str, Any]) -> str:
    if method["name"] == "4dvar":
        return "try a shorter window, quasi_static, or a larger background covariance"
    if method["name"] in _REMEDIES:
        return _REMEDIES[method["name"]]
    if "members" not in method.get("filter", method):
        return "try a larger background covariance, or more observations"
    return "try inflation (posterior 1.02 to 1.1), more members or, on a grid, localization"


def _inflates(method: dict[str, Any]) -> bool:
    factors = method.get("filter", method).get("inflation", {})
    return any(value != (key in ("prior", "posterior")) for key, value in factors.items())


def _calibration(row: dict[str, Any], method: dict[str, Any]) -> Iterator[str]:
    error, spread = row["rmse_analysis"], row["spread_analysis"]
    innovation = row.get("innovation") or {}
    consistency, chance = innovation.get("consistency"), innovation.get("consistency_se") or 0
    if method["name"] == "esmda":  # whose background has seen no observation
        consistency = None
    residual, count = innovation.get("normalised_residual") or 0, innovation.get("count") or 1
    if error and spread is not None:
        figures = f"The spread ({spread:.3g}) is far {{}} the error ({error:.3g})"
        if spread < 0.6 * error:
            remedy = _REMEDIES.get(method["name"], "try inflation")
            yield figures.format("below") + f": the ensemble is too sure of itself, so {remedy}."
        elif spread > 1.7 * error:
            yield figures.format("above") + ": try less inflation, or less model noise."
    elif consistency and not 0.01 < consistency < 100:
        yield (
            f"The innovations' variance is {consistency:.2g} times what the filter expects: check "
            "that observations.error, the data and the model's rates are in the same units."
        )
    elif consistency and abs(math.log(consistency)) > max(0.35, 2.5 * chance):
        advice = "more inflation, or larger" if consistency > 1 else "less inflation, or smaller"
        if chance and consistency < 1 and not _inflates(method):
            advice = "narrower priors, less model noise, or smaller"
        yield (
            f"The innovations' variance is {consistency:.2g} times what the filter expects: "
            f"try {advice} observation errors."
        )
    elif not (error or consistency) and residual > max(1.5, 1 + 3 * math.sqrt(2 / count)):
        yield (
            f"The analysis misses the data by {math.sqrt(residual):.2g} times their errors, so any "
            "interval is too narrow: look for stray values, or enlarge observations.error."
        )


def _collapse(row: dict[str, Any]) -> str | None:
    """Copies of one member have equal weights, so a past collapse shows only in the spread."""
    if row["collapsed_share"] > 0.1:
        return f"the effective size was below 2 in {row['collapsed_share']:.0%} of the cycles"
    error = row["rmse_analysis"] or row["innovation"]["rms"]
    if row["diverged"] and row["spread_analysis"] < 0.2 * error:
        fell = f"the effective size fell to {row['effective_size_min']:.2g}"
        return f"{fell}, and the spread to {row['spread_analysis']:.2g}"
    return None


def hints(row: dict[str, Any], method: dict[str, Any]) -> Iterator[str]:
    if names := ", ".join(row.get("outside_domain", ())):
        yield (
            f"The operator's {names} was undefined or infinite at the truth or at an estimate, "
            f"in cycle {row['diverged_cycle']}: guard its argument, as in sqrt(max(x, 0))."
        )
        return
    yield from row.get("remarks", ())
    yield from row.get("causes", ())
    if row.get("causes") or method["name"] == "free_run" or not row["succeeded"]:
        return
    if (left_out := row.get("outliers")) and left_out > 0.1 * (row["innovation"]["count"] or 0) + 2:
        yield (
            f"{left_out:.0f} observations were left out as outliers, so the estimate may have "
            "drifted from good data: raise observations.outlier_threshold, or add model.noise."
        )
    if row.get("effective_size") and (collapse := _collapse(row)):
        yield f"The particles collapsed: {collapse}; {_remedy(method)}."
        return
    share = f" in {row['diverged_count']} of {row['succeeded']} repeats" * (row["succeeded"] > 1)
    if row["overflowed"]:
        yield f"The estimate diverged{share} and overflowed: try less inflation, or a shorter dt."
    elif row["diverged"]:
        yield f"It lost track{share}, from cycle {row['diverged_cycle']}: {_remedy(method)}."
    if row["diverged"] or (row.get("resume") and row["cycles"] < _FEWEST_CYCLES):
        return
    if spell := row.get("recovered_from"):
        yield (
            f"{'A repeat' if row['succeeded'] > 1 else 'It'} lost track in cycles {spell[0]} to "
            f"{spell[1]}, and recovered. The scores include that stretch; unless observations "
            f"were missing there, {_remedy(method)}."
        )
    else:
        yield from _calibration(row, method)
    error, noise = row["rmse_analysis"], row["innovation"]["observation_error"]
    if error and noise and error > noise and "outside_domain" not in row:  # in the same units
        yield (
            f"The error ({error:.3g}) exceeds the observations' own ({noise:.3g}). That is normal "
            f"where little is observed; otherwise {_remedy(method)}."
        )
    if (work := row.get("minimiser")) and work["unconverged"] > 0.1 * work["windows"]:
        yield (
            f"{work['unconverged'] / work['windows']:.0%} of the windows did not converge: "
            "try quasi_static, a shorter window or more max_iterations."
        )
    if error and (row["rmse_analysis_se"] or 0) > 0.15 * error:
        yield "The score is uncertain by more than 15%: use more cycles or repeats."
