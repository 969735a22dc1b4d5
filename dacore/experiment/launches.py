"""How many launches of a program a run or a study takes, if none fails."""

from typing import NamedTuple

import numpy as np

from dacore.experiment.programs import truth_lineage
from dacore.experiment.search import Search
from dacore.experiment.spec import Spec
from dacore.models.program import Program


class Launches(NamedTuple):
    cycles: int = 0  # of the method, between the observation times
    spin_up: int = 0  # of its first estimate
    forecasts: int = 0  # after the last cycle, and for diagnostics
    truth: int = 0
    climatology: int = 0

    @property
    def counted(self) -> int:
        """Those by which a run's progress is told. It may find a climatology ready."""
        return sum(self) - self.climatology


_FOR = {
    "cycles": "for the cycles",
    "spin_up": "to spin up the first estimate",
    "forecasts": "for forecasts",
    "truth": "for the truth",
    "climatology": "for a climatology",
}


def _climatology(spec: Spec) -> int:
    assert isinstance(spec.model, Program)
    first = None if spec.origin else spec.initial.covariance
    wanted = {
        (one.samples or 0, one.every)
        for one in (first, vars(spec.method).get("background"))
        if one and one.estimate
    }
    return sum(samples + (not spec.model.first_files) for samples, _ in wanted)


def launches_of(spec: Spec) -> Launches:
    if not spec.has_programs:
        return Launches()
    starts_at_once = spec.length > 0 and not np.diff(spec.steps_at(0, 2))[0]
    intervals, leads = spec.length - starts_at_once, len(spec.forecast_leads_in_steps) - 1
    truth, members = 0, spec.method.ensemble_size
    if isinstance(spec.nature, Program):
        truth = spec.last_step - spec.first_step if spec.truth_at_every_step else intervals
        truth += leads + bool(spec.truth.spinup_steps and not spec.origin)
    if not isinstance(spec.model, Program):
        return Launches(truth=truth)
    spin_up = 0
    if spec.initial.start == "attractor" and not spec.origin:
        spin_up = 1 if spec.initial.covariance else max(members, 1)
    has_quantiles = spec.forecasts_ensemble and "extras" in spec.output.fields
    of_diagnostics = sum(kind.forecasts(spec) for kind in spec.diagnostic_kinds)
    return Launches(
        cycles=spec.method.forecasts(intervals),
        spin_up=spin_up,
        forecasts=leads * (1 + members * has_quantiles) + of_diagnostics,
        truth=truth,
        climatology=_climatology(spec),
    )


class LaunchTally:
    """Of a study, whose runs share their truths and climatologies."""

    def __init__(self) -> None:
        self.parts, self.is_exact = dict.fromkeys(Launches._fields, 0), True
        self._counted: set[object] = set()

    def _add(self, spec: Spec, runs: int, truths: int, share: float = 1.0) -> None:
        counts = launches_of(spec)._asdict()
        for part in ("cycles", "spin_up", "forecasts"):
            self.parts[part] += round(runs * share * counts[part])
        if (
            counts["truth"]
            and (lineage := (truth_lineage(spec), runs > truths)) not in self._counted
        ):
            self._counted.add(lineage)
            self.parts["truth"] += round(truths * share * counts["truth"])
        climate = spec.seed, counts["climatology"], repr(spec.model)
        if climate not in self._counted:
            self._counted.add(climate)
            self.parts["climatology"] += counts["climatology"]

    def add(self, spec: Spec, repeats: int, search: Search | None) -> None:
        if not spec.has_programs:
            return
        self._add(spec, repeats, repeats)
        self.is_exact &= not (search or spec.method.is_windowed)
        if search:
            share = search.shortened.get("cycles", spec.length) / spec.length
            self._add(spec, search.most_runs, search.most_truths, share)

    @property
    def total(self) -> int:
        return sum(self.parts.values())

    def sentences(self) -> list[str]:
        parts = ", ".join(f"{count:,} {_FOR[part]}" for part, count in self.parts.items() if count)
        about, noun = "" if self.is_exact else "about ", "launch" if self.total == 1 else "launches"
        return [f"It takes {about}{self.total:,} {noun} of the program: {parts}."] if parts else []
