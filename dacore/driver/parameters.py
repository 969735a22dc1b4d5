"""The estimated parameters, in their own units."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dacore.diagnostics.watcher import Cycles, Watcher
from dacore.experiment.spec import Spec
from dacore.expressions.parser import names_in
from dacore.kernels.arrays import Array
from dacore.methods.ekf import EKF
from dacore.methods.ensemble.filter import Filter
from dacore.models.priors import Belief, Prior
from dacore.output.fields import Chunk
from dacore.spec.hint import Change, Hint
from dacore.spec.rounding import rounded

_TOO_FAR = 4  # of its own standard deviations, for an estimate to move
_COLLAPSED = 1e-4  # of the prior's


def _true_values(spec: Spec) -> dict[str, float]:
    """Beside a bias, the operator's parameters stand in for that too, and have no true value."""
    assert spec.nature
    network, real = spec.observations, spec.truth.observations
    known = spec.nature.named_parameters() | (network.parameters or {})
    for formula in network.formulas if real and real.bias else ():
        known |= dict.fromkeys(names_in(formula), np.nan)
    return known


class Parameters(Watcher):
    def __init__(self, spec: Spec) -> None:
        self.priors = {k: one for k, one in spec.model_priors.items() if k not in spec.field_priors}
        self.cycles, layout = spec.length, spec.layout
        self.rows = layout.size + layout.cells * np.flatnonzero(
            np.isin([*spec.model_priors], [*self.priors])
        )
        self.halfway, self.latest = np.full((2, len(self.priors), len(Belief._fields)), np.nan)
        self.can_drift = isinstance(spec.method, Filter | EKF)
        self.truth = None
        if spec.simulates_truth:
            known = _true_values(spec)
            self.truth = [known.get(name, np.nan) for name in self.priors]

    def state(self) -> dict[str, Array]:
        return {"parameters": self.latest, "parameters_halfway": self.halfway}

    def carried(self) -> dict[str, Array]:
        """For the summary of a run that finds nothing new."""
        return {"parameters": self.latest}

    def add(self, cycles: Cycles) -> Chunk:
        done, record = cycles.done, cycles.working
        assert record
        means, variances = (a.T[self.rows] for a in (record.analysis, record.analysis_variance))
        by_prior = map(Prior.belief, self.priors.values(), means, variances)
        beliefs = np.array(list(by_prior)).transpose(2, 0, 1)  # (cycle, parameter, field)
        if done < self.cycles // 2 <= done + len(beliefs):
            self.halfway[:] = beliefs[self.cycles // 2 - done - 1]
        if len(beliefs):
            self.latest[:] = beliefs[-1]
        arrays = {f"parameter_{n}": beliefs[..., k].copy() for k, n in enumerate(Belief._fields)}
        if self.truth:
            arrays["parameter_truth"] = np.tile(self.truth, (len(beliefs), 1))
        return arrays

    def summary(self) -> dict[str, Any]:
        estimates = {
            name: {"mean": mean, "std": std, "interval": [low, high]}
            for name, (mean, std, low, high) in zip(self.priors, self.latest.tolist(), strict=True)
        }
        return {"estimates": estimates}

    def _drift(self, name: str, drift: float | Array) -> Change | None:
        prior = self.priors[name].model_dump(exclude_defaults=True) | {
            "drift": rounded(float(drift))
        }
        return {f"estimate.{name}": prior} if self.can_drift else None

    def remarks(self) -> Iterator[Hint]:
        """An honest estimate moves by no more than its own error bar."""
        for (name, prior), early, late in zip(
            self.priors.items(), self.halfway, self.latest, strict=True
        ):
            then, now = Belief(*early), Belief(*late)
            allowed = math.hypot(then.std, prior.drift * math.sqrt(self.cycles / 2))
            growth = now.mean / (prior.mean or 1) if prior.positive else 1
            if abs(now.mean - then.mean) > _TOO_FAR * allowed:
                yield Hint(
                    f"In the run's second half {name} moved from {then.mean:.4g} to {now.mean:.4g}"
                    f", though its std was {then.std:.2g}, so its interval is too narrow: give it "
                    "a `drift`, or add model.noise.",
                    self._drift(name, abs(now.mean - then.mean) / math.sqrt(self.cycles / 2)),
                )
            elif now.std < _COLLAPSED * prior.std * growth:
                yield Hint(
                    f"The std of {name} has fallen from {prior.std:.2g} to {now.std:.2g}. Unless "
                    "the data are that precise, its spread has collapsed: give it a `drift`.",
                    self._drift(name, 0.1 * prior.std / math.sqrt(self.cycles)),
                )
            elif now.std > 0.9 * prior.std * growth and not prior.drift:
                yield Hint(
                    f"The data say little about {name}: it is no better known than its prior."
                )
