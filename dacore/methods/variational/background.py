"""The specification that methods with a static B share."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from dacore.methods.base import Method, Ranges, RunContext, ValidationContext
from dacore.methods.variational.static_gain import StaticGain, static_gain
from dacore.models import Model
from dacore.spec.covariance import Covariance, as_document
from dacore.spec.merging import COVARIANCE_KINDS


class Background(Covariance):
    """Give one of std, variance, matrix, circulant and estimate, or only `scale` the default."""

    def _check_kinds(self, given: list[str]) -> None:
        if given:
            super()._check_kinds(given)


class WithBackground(Method):
    """A method with a static background covariance."""

    background: Annotated[Background | None, BeforeValidator(as_document)] = Field(
        None, description="B, the static error covariance."
    )

    def complete(self, situation: ValidationContext) -> None:
        super().complete(situation)
        given = self.background or Background()
        if all(getattr(given, kind) is None for kind in COVARIANCE_KINDS):
            usual = situation.model.defaults.background_std
            self.background = Background(std=usual, scale=given.scale)

    def tuning_ranges(self, model: Model) -> Ranges:
        given = self.background or Background()
        if not isinstance(given.scale, float):
            return {}
        if given.estimate == "climatology":
            return {"background.scale": (0.001, 2.0)}
        return {"background.scale": (given.scale / 100, given.scale * 30)}

    def gain(self, setting: RunContext, share: float) -> StaticGain:
        """What `apply_static_gain` takes, to add this share of the 3D-Var increment."""
        assert self.background
        return static_gain(setting.root_of(self.background), share, setting.most_observations)
