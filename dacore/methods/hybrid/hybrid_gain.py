"""The hybrid gain (Penny 2014): 3D-Var corrects the mean that a filter has just analysed."""

from typing import ClassVar, Literal

from pydantic import Field

from dacore.compiler.jit import kernel
from dacore.kernels.arrays import Random
from dacore.methods.base import Assimilator, Ranges, RunContext
from dacore.methods.ensemble.cycle import (
    Ensemble,
    forecast_and_analyse,
    join_members,
    record_cycle,
    working_rows,
)
from dacore.methods.ensemble.filter import assimilator_of
from dacore.methods.hybrid.base import Hybrid
from dacore.methods.record import Record
from dacore.methods.variational.background import WithBackground
from dacore.methods.variational.static_gain import StaticGain, apply_static_gain
from dacore.models import Model
from dacore.observing.batch import Observations


@kernel
def _assimilate(
    ensemble: Ensemble, static: StaticGain, block: Observations, record: Record, random: Random
) -> int:
    for cycle in range(len(block.steps)):
        mean, x, updated = forecast_and_analyse(ensemble, block, cycle, record, random)
        if updated:
            apply_static_gain(static, block, cycle, mean[working_rows(ensemble, block).state])
            join_members(ensemble, mean, x)
        if not record_cycle(ensemble, mean, x, record, cycle):
            return cycle
    return len(block.steps)


class HybridGain(Hybrid, WithBackground):
    """A filter, then 3D-Var from its analysis. The ensemble moves to a blend of the two."""

    applies_operators: ClassVar[bool] = True
    sets_clock: ClassVar[bool] = True
    learns_parameters: ClassVar[bool] = True
    leaves_out_outliers: ClassVar[bool] = True

    name: Literal["hybrid_gain"] = "hybrid_gain"
    ensemble_weight: float = Field(0.5, ge=0, le=1, description="The filter's share of the blend.")

    def tuning_ranges(self, model: Model) -> Ranges:
        return super().tuning_ranges(model) | {"ensemble_weight": (0.0, 1.0)}

    def start(self, setting: RunContext) -> Assimilator:
        ensemble = self.companion.ensemble(setting)
        static = self.gain(setting, 1.0 - self.ensemble_weight)
        return assimilator_of(
            ensemble,
            lambda block, record: _assimilate(ensemble, static, block, record, setting.random),
        )
