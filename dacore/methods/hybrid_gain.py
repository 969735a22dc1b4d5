"""The hybrid gain (Penny 2014): 3D-Var corrects the mean that a filter has just analysed."""

from typing import Literal

from pydantic import Field

from dacore.methods.base import Assimilator, Setting
from dacore.methods.filter import Hybrid, state_of
from dacore.methods.parts.ensemble import filter_block
from dacore.methods.var3d import WithBackground


class HybridGain(Hybrid, WithBackground):
    """A filter, then 3D-Var from its analysis. The ensemble moves to a blend of the two."""

    name: Literal["hybrid_gain"] = "hybrid_gain"
    ensemble_weight: float = Field(0.5, ge=0, le=1, description="The filter's share of the blend.")

    def start(self, setting: Setting) -> Assimilator:
        ensemble = self.companion.ensemble(setting)
        static = self.gain(setting, 1.0 - self.ensemble_weight)
        return Assimilator(
            state_of(ensemble),
            lambda block, record: filter_block(ensemble, static, block, record, setting.random),
        )
