"""Advice on a row. Each hint says what was seen, why, and what to change."""

import functools
import math
from collections.abc import Callable, Collection, Iterator
from typing import Any

from dacore.recommended.problem import Problem
from dacore.spec.hint import Change, Hint
from dacore.spec.merging import Document
from dacore.spec.rounding import rounded
from dacore.summary.remedies import (
    TO_CHECK,
    Remedies,
    inflation_in,
    inflation_in_words,
    less_inflation,
)

Row = dict[str, Any]
_FEWEST_CYCLES = 20  # of a continued run, for its scores to say anything of the settings


def _after(seen: str, remedy: Hint) -> Hint:
    return Hint(f"{seen} {remedy.text}", remedy.change)


def _collapse(row: Row) -> str | None:
    """Copies of one member have equal weights, so a past collapse shows only in the spread."""
    if row["collapsed_share"] > 0.1:
        return f"the effective size was below 2 in {row['collapsed_share']:.0%} of the cycles"
    error = row["rmse_analysis"] or row["innovation"]["rms"]
    if row["diverged"] and row["spread_analysis"] < 0.2 * error:
        fell = f"the effective size fell to {row['effective_size_min']:.2g}"
        return f"{fell}, and the spread to {row['spread_analysis']:.2g}"
    return None


def _failure(row: Row) -> str | None:
    share = f" in {row['diverged_count']} of {row['succeeded']} repeats" * (row["succeeded"] > 1)
    if row.get("effective_size") and (collapse := _collapse(row)):
        return f"The particles collapsed: {collapse}."
    if row["overflowed"]:
        return f"The estimate diverged{share} and overflowed."
    return f"It lost track{share}, from cycle {row['diverged_cycle']}." if row["diverged"] else None


class Adviser:
    """For one row. `describe` gives its problem, which is wanted only if something is wrong."""

    def __init__(
        self,
        row: Row,
        method: Document,
        describe: Callable[[], Problem | None],
        tuned: Collection[str],
    ) -> None:
        self.row, self.method, self.describe, self.tuned = row, method, describe, tuned

    @functools.cached_property
    def problem(self) -> Problem | None:
        return self.describe()

    @functools.cached_property
    def remedies(self) -> Remedies:
        return Remedies(self.method, self.problem, self.tuned)

    def _errors_scaled(self, factor: float) -> Change | None:
        """In a twin experiment that would change the observations too."""
        error = self.problem.observations["error"] if self.problem else None
        if not (self.problem and self.problem.has_given_data and error):
            return None
        if not isinstance(error["scale"], float) or error.keys() & {"matrix", "distribution"}:
            return None
        return {"observations.error": error | {"scale": rounded(error["scale"] * factor)}}

    def _overdispersed(self) -> Change | None:
        """Where all errors are Poisson."""
        error = self.problem.observations["error"] or {} if self.problem else {}
        given = error.get("distribution")
        kinds = given.values() if isinstance(given, dict) else [given]
        if {*kinds} != {"poisson"} or error.keys() & {"std", "variance", "relative"}:
            return None
        looser = (
            dict.fromkeys(given, "negative_binomial")
            if isinstance(given, dict)
            else "negative_binomial"
        )
        change: Change = {"observations.error": {"distribution": looser, "dispersion": 10}}
        if self.method["name"] == "mcmc":
            change["estimate"] = {"observations.error.dispersion": {"std": 20, "positive": True}}
        return change

    def _too_wide(self, seen: str) -> Hint:
        truth = self.problem.sections["truth"]["model"] or {} if self.problem else {}
        if self.problem and self.problem.model.noise and "noise" in truth:
            text = f"{seen} The model has other noise than the truth: try the truth's."
            return Hint(text, {"model.noise": truth["noise"]})
        if self.remedies.is_as_recommended() and inflation_in(self.method) and not self.tuned:
            text = "Its settings are cautious, so as to hold on every truth. Tuning may do better."
            return Hint(f"{seen} {text}", None if self.remedies.is_continued else {"tune": "auto"})
        if (change := less_inflation(self.method)) and not self.tuned:
            has = inflation_in_words(inflation_in(self.method))
            return Hint(f"{seen} It has {has}: try less inflation.", change)
        unknown = "The cause is not known. Check model.noise, and that burn_in outlasts the start."
        return _after(seen, self.remedies.found() or Hint(unknown))

    def _of_spread(self, error: float, spread: float) -> Iterator[Hint]:
        seen = f"The spread ({spread:.3g}) is far {{}} the error ({error:.3g})"
        if spread < 0.6 * error:
            too_sure = f"{seen.format('below')}, so the method is too sure of itself."
            yield _after(too_sure, self.remedies.best())
        elif spread > 1.7 * error:
            yield self._too_wide(f"{seen.format('above')}.")

    def _of_innovations(self, innovation: Document) -> Iterator[Hint]:
        consistency, chance = innovation.get("consistency"), innovation.get("consistency_se") or 0
        if self.method["name"] in ("esmda", "ies"):  # whose background has seen no observation
            consistency = None
        residual, count = innovation.get("normalised_residual") or 0, innovation.get("count") or 1
        expects = "the fit expects" if self.method["name"] == "mcmc" else "the filter expects"
        seen = f"The innovations' variance is {consistency or 0:.2g} times what {expects}"
        if consistency and not 0.01 < consistency < 100:
            check = "observations.error, the data and the model's rates are in the same units"
            yield Hint(f"{seen}: check that {check}.", self._errors_scaled(consistency))
        elif consistency and abs(math.log(consistency)) > max(0.35, 2.5 * chance):
            # Desroziers' estimate of R tells its share of the fault from the ensemble's.
            of_errors = max(innovation.get("desroziers") or consistency, consistency / 10)
            less = less_inflation(self.method)
            if consistency > 1 and (looser := self._overdispersed()):
                yield Hint(
                    f"{seen}, so any interval is too narrow. If no value is a mistake, the counts "
                    "scatter more than Poisson's: use negative_binomial errors.",
                    looser,
                )
            elif consistency > 1:
                remedy = "enlarge observations.error or, if the model is at fault, add model.noise"
                yield Hint(
                    f"{seen}: look for stray values, then {remedy}.", self._errors_scaled(of_errors)
                )
            elif less and of_errors > math.sqrt(consistency):
                yield Hint(f"{seen}: try less inflation.", less)
            else:
                remedy = "try a smaller observations.error, narrower priors or less model.noise"
                yield Hint(f"{seen}: {remedy}.", self._errors_scaled(of_errors))
        elif not consistency and residual > max(1.5, 1 + 3 * math.sqrt(2 / count)):
            yield Hint(
                f"The analysis misses the data by {math.sqrt(residual):.2g} times their errors, so "
                "any interval is too narrow: look for stray values, or enlarge observations.error.",
                self._errors_scaled(residual),
            )

    def _of_tracking(self) -> Iterator[Hint]:
        """Of a run that has held."""
        row, innovation = self.row, self.row["innovation"]
        error, spread = row["rmse_analysis"], row["spread_analysis"]
        if spell := row.get("recovered_from"):
            seen = (
                f"{'A repeat' if row['succeeded'] > 1 else 'It'} lost track in cycles {spell[0]} "
                f"to {spell[1]}, and recovered. The scores include that stretch."
            )
            gaps = self.problem.observations["gaps"] if self.problem else []
            is_gap = any(one["first"] <= spell[0] <= one["last"] + 1 for one in gaps)
            in_gap = Hint("Observations were missing there.")
            yield _after(seen, in_gap if is_gap else self.remedies.best())
        elif error and spread is not None:
            yield from self._of_spread(error, spread)
        elif not error:
            yield from self._of_innovations(innovation)

    def _of_error(self) -> Iterator[Hint]:
        error, noise = self.row["rmse_analysis"], self.row["innovation"]["observation_error"]
        if error and noise and error > noise and "outside_domain" not in self.row:  # in one unit
            if self.problem and self.problem.sections["truth"].get("observations"):
                return  # as `noise` is only a belief
            seen = f"The error ({error:.3g}) exceeds the observations' own ({noise:.3g})."
            normal = f"That is normal where little is observed. {TO_CHECK}"
            yield _after(seen, self.remedies.found() or Hint(normal))

    def _of_minimiser(self) -> Iterator[Hint]:
        work, method = self.row.get("minimiser"), self.method
        if not work or work["unconverged"] <= 0.1 * work["windows"]:
            return
        seen = f"{work['unconverged'] / work['windows']:.0%} of the windows did not converge"
        if not {"window", "max_iterations"} <= method.keys():
            yield Hint(f"{seen}.")
        elif method["max_iterations"] >= 200 and method["window"] > 1:
            yield Hint(f"{seen}: try a shorter window.", {"method.window": method["window"] // 2})
        else:
            more = min(max(5 * method["max_iterations"], 200), 10**5)
            yield Hint(f"{seen}: allow more iterations.", {"method.max_iterations": more})

    def _of_outliers(self) -> Iterator[Hint]:
        left_out = self.row.get("outliers")
        if left_out and left_out > 0.1 * (self.row["innovation"]["count"] or 0) + 2:
            threshold = self.problem and self.problem.observations.get("outlier_threshold")
            yield Hint(
                f"{left_out:.0f} observations were left out as outliers, so the estimate may have "
                "drifted from good data: raise observations.outlier_threshold, or add model.noise.",
                {"observations.outlier_threshold": max(2 * threshold, 5)} if threshold else None,
            )

    def _of_sampling(self) -> Iterator[Hint]:
        error = self.row["rmse_analysis"]
        if error and (self.row["rmse_analysis_se"] or 0) > 0.15 * error:
            is_twin = self.problem and not self.problem.has_given_data
            change = (
                {"cycles": max(4 * self.problem.cycles, 100)} if self.problem and is_twin else None
            )
            yield Hint(
                "The score is uncertain by more than 15%: use more cycles or repeats.", change
            )

    def hints(self) -> Iterator[Hint]:
        row = self.row
        if names := ", ".join(row.get("outside_domain", ())):
            yield Hint(
                f"The operator's {names} was undefined or infinite at the truth or at an estimate, "
                f"in cycle {row['diverged_cycle']}: guard its argument, as in sqrt(max(x, 0))."
            )
            return
        changes = row.get("changes", {})
        yield from (Hint(text, changes.get(text)) for text in row.get("causes", ()))
        is_unexplained = not row.get("causes") and row["succeeded"]
        if is_unexplained and self.method["name"] == "mcmc":  # which has no settings to blame
            misfit = "The model cannot follow the data. Check its equations, or add model.noise."
            found = [*self._of_innovations(row["innovation"])]
            yield from [Hint(misfit)] if row["diverged"] and not found else found
        elif is_unexplained and self.method["name"] != "free_run":
            yield from self._of_outliers()
            if seen := _failure(row):
                yield _after(seen, self.remedies.best())
            elif not (row.get("resume") and row["cycles"] < _FEWEST_CYCLES):
                yield from [*self._of_tracking()] or self._of_error()
                yield from self._of_minimiser()
                yield from self._of_sampling()
        yield from (Hint(text, changes.get(text)) for text in row.get("remarks", ()))


def hints(row: Row, method: Document) -> Iterator[str]:
    """The texts alone, as far as they can be told without the specification."""
    return (hint.text for hint in Adviser(row, method, lambda: None, ()).hints())
