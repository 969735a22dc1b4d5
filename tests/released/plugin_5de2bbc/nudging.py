"""Any other method cycles for itself, a block of observation times at a call."""

from typing import ClassVar, Literal

from dacore.plugin import (
    Assimilator,
    Dynamics,
    Field,
    Matrix,
    Method,
    Observations,
    Record,
    RunContext,
    batch_at,
    copy,
    forecast_recorded,
    is_finite,
    kernel,
    observed,
    set_clock,
)


@kernel
def nudge(model: Dynamics, x: Matrix, share: float, block: Observations, record: Record) -> int:
    """Returns the number of cycles done before any overflow."""
    set_clock(model.stepping, block.elapsed[-1])
    for cycle in range(len(block.steps)):
        forecast_recorded(model, x, block.steps[cycle], record, cycle)
        if not is_finite(x):
            return cycle
        copy(x, record.background[cycle])
        batch = batch_at(block, cycle)
        for i in range(len(batch.value)):
            if batch.weight[i] > 0.0:  # a missing value among correlated ones has none
                x[batch.left[i], 0] += share * (batch.value[i] - observed(batch, i, x[:, 0]))
        copy(x, record.analysis[cycle])
    return len(block.steps)


class Nudging(Method):
    """Moves each observed element part of the way to its observation."""

    sets_clock: ClassVar[bool] = True

    name: Literal["nudging"] = "nudging"
    share: float = Field(0.5, gt=0, le=1, description="How much of the way.")

    def start(self, setting: RunContext) -> Assimilator:
        model, x = setting.model.dynamics(noisy=False), setting.mean[:, None].copy()
        return Assimilator(
            {"state": x}, lambda block, record: nudge(model, x, self.share, block, record)
        )
