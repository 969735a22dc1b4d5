"""The specification that methods with a static B share."""

from pydantic import Field

from dacore.methods.base import Method, RunContext, ValidationContext
from dacore.methods.variational.static_gain import StaticGain, static_gain
from dacore.spec.covariance import Covariance


class WithBackground(Method):
    """A method with a static background covariance."""

    background: Covariance | None = Field(None, description="B, the static error covariance.")

    def complete(self, situation: ValidationContext) -> None:
        super().complete(situation)
        self.background = self.background or Covariance(std=situation.model.defaults.background_std)

    def gain(self, setting: RunContext, share: float) -> StaticGain:
        assert self.background
        return static_gain(setting.root_of(self.background), share, setting.most_observations)
