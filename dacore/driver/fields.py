"""The parameters that are estimated as fields."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dacore.diagnostics.watcher import Cycles, Watcher, rms
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Matrix, Stack
from dacore.methods.assimilator import Assimilator
from dacore.models.augmented import Augmented
from dacore.output.fields import Chunk
from dacore.spec.hint import Hint

_COLLAPSED = 0.05  # of the prior's spread


class EstimatedFields(Watcher):
    """Its arrays are in the parameters' own units. Scores are of the logarithm, if `positive`."""

    def __init__(self, spec: Spec, assimilator: Assimilator) -> None:
        assert isinstance(spec.working_model, Augmented) and assimilator.members is not None
        self.priors, self.members = spec.field_priors, assimilator.members
        self.rows = [spec.working_model.rows_of(name) for name in self.priors]
        self.truth: Matrix | None = None
        if spec.nature:
            self.truth = np.array(
                [
                    spec.nature.field_of(name).ravel()[spec.correspondence.cells]
                    for name in self.priors
                ]
            )
        self.is_localised = bool(vars(spec.method).get("localization"))
        self.first = None if spec.origin else (self._centres(), self._scores())

    def _own_units(self) -> Stack:
        pairs = zip(self.priors.values(), self.rows, strict=True)
        return np.array([prior.from_state(self.members[rows]) for prior, rows in pairs])

    def _centres(self) -> Matrix:
        """Geometric means, if `positive`."""
        pairs = zip(self.priors.values(), self.rows, strict=True)
        return np.array(
            [prior.from_state(self.members[rows].mean(axis=1)) for prior, rows in pairs]
        )

    def _scores(self) -> dict[str, dict[str, float]]:
        found = {}
        for k, (name, prior) in enumerate(self.priors.items()):
            held = self.members[self.rows[k]]
            found[name] = {"spread": float(rms(held.std(axis=1, ddof=1)))}
            if self.truth is not None:
                true = np.log(self.truth[k]) if prior.positive else self.truth[k]
                found[name]["rmse"] = float(rms(held.mean(axis=1) - true))
        return found

    def add(self, cycles: Cycles) -> Chunk:
        return {}

    def finish(self) -> Chunk:
        members = self._own_units()
        arrays = {"field_members": members, "field_mean": members.mean(axis=2)}
        arrays["field_std"] = members.std(axis=2, ddof=1)
        arrays |= {"field_prior": self.first[0]} if self.first else {}
        return arrays | ({} if self.truth is None else {"field_truth": self.truth})

    def summary(self) -> dict[str, Any]:
        found = self._scores()
        for name, scores in self.first[1].items() if self.first else ():
            found[name] |= {f"prior_{key}": value for key, value in scores.items()}
        return {"fields": found}

    def remarks(self) -> Iterator[Hint]:
        remedy = "use more members" + ", or localise" * (not self.is_localised)
        for name, scores in self.summary()["fields"].items():
            if scores["spread"] < _COLLAPSED * scores.get("prior_spread", 0):
                yield Hint(
                    f"The spread of {name} has fallen from {scores['prior_spread']:.2g} to "
                    f"{scores['spread']:.2g}, and is probably no measure of its error: {remedy}."
                )
