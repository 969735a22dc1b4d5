"""The specification that all ensemble filters share, alone or inside a hybrid."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from dacore.errors import SpecError, within
from dacore.kernels.arrays import Array
from dacore.methods.base import METHODS, Assimilator, Method, Setting, Situation
from dacore.methods.parts.ensemble import Analyse, Ensemble, filter_block
from dacore.methods.parts.inflation import Inflation
from dacore.methods.parts.localization import Localization, no_taper
from dacore.models import Model
from dacore.spec.base import Integer
from dacore.spec.layout import Layout


class Filter(Method):
    """A subclass gives its `analysis`; inflation, rotation and cycling come with the class."""

    localises_correlated_errors: ClassVar[bool] = False

    members: Integer | None = Field(None, ge=2, description="Size of the ensemble.")
    inflation: Inflation = Field(default_factory=Inflation)
    localization: Localization | None = None
    rotate: bool = Field(False, description="Rotate the anomalies at random after each update.")

    def analysis(self, setting: Setting) -> Analyse:
        raise NotImplementedError

    @property
    def ensemble_size(self) -> int:
        return self.members or 0

    def complete(self, situation: Situation) -> None:
        given = situation.given_members
        self.members = self.members or given or situation.model.defaults.members
        if self.members < 2 or self.members != (given or self.members):
            raise SpecError("members", f"must be at least 2 and match the {given} initial.members")
        if self.localization:
            with within("localization"):
                self.localization.check(situation.model)
                if situation.correlated_errors and not self.localises_correlated_errors:
                    problem = f"{self.name} cannot localise correlated observation errors"
                    raise SpecError("", f"{problem}; use enkf or denkf, or independent errors")

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        members, rows = self.ensemble_size, layout.size * (1 + interval * self.smooths)
        smaller = min(members, observed)
        return members * (12 * layout.size + 3 * rows + 6 * observed) + 6 * smaller * smaller

    def ensemble(self, setting: Setting) -> Ensemble:
        layout, members = setting.model.layout(), setting.ensemble
        return Ensemble(
            members,
            setting.model.dynamics(members.shape[1]),
            self.analysis(setting),
            self.localization.compiled(layout) if self.localization else no_taper(layout),
            self.inflation.compiled(layout.cells),
            self.rotate,
            self.smooths,
            setting.mean.copy(),
            members - np.mean(members, axis=1, keepdims=True),
        )

    def start(self, setting: Setting) -> Assimilator:
        ensemble = self.ensemble(setting)
        return Assimilator(
            state_of(ensemble),
            lambda block, record: filter_block(ensemble, None, block, record, setting.random),
        )


def state_of(ensemble: Ensemble) -> dict[str, Array]:
    return {
        "members": ensemble.members,
        "inflation": ensemble.inflation.adaptive,
        "prior_mean": ensemble.prior_mean,
        "prior": ensemble.prior,
    }


class Hybrid(Method):
    """A method that runs a filter beside its own analysis."""

    filter: Annotated[Method, METHODS] = Field(
        "etkf", validate_default=True, description="The ensemble filter: a whole method spec."
    )

    @field_validator("filter", mode="before")
    @classmethod
    def _etkf_unless_named(cls, given: Any) -> Any:
        return {"name": "etkf", **given} if isinstance(given, dict) else given

    @property
    def companion(self) -> Filter:
        if not isinstance(self.filter, Filter) or self.filter.smooths:
            kinds = METHODS.classes.items()
            names = [name for name, kind in kinds if issubclass(kind, Filter) and not kind.smooths]
            raise SpecError("filter.name", f"must be a filter; choose from {', '.join(names)}")
        return self.filter

    @property
    def ensemble_size(self) -> int:
        return self.filter.ensemble_size

    def complete(self, situation: Situation) -> None:
        super().complete(situation)
        companion = self.companion
        with within("filter"):
            companion.complete(situation)

    def shares_work(self, model: Model) -> bool:
        return self.filter.shares_work(model)

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        sizes = layout, observed, window, interval
        return super().workspace(*sizes) + self.filter.workspace(*sizes)
