"""The run that assimilates nothing."""

from typing import ClassVar, Literal

from dacore.compiler.jit import kernel
from dacore.kernels.arrays import Matrix
from dacore.kernels.linalg import copy, is_finite
from dacore.methods.base import Assimilator, Method, RunContext
from dacore.methods.record import Record, forecast_recorded
from dacore.models.dynamics import Dynamics, set_clock
from dacore.observing.batch import Observations


@kernel
def _run(model: Dynamics, x: Matrix, block: Observations, record: Record) -> int:
    set_clock(model.stepping, block.elapsed[-1])
    for cycle in range(len(block.steps)):
        forecast_recorded(model, x, block.steps[cycle], record, cycle)
        if not is_finite(x):
            return cycle
        copy(x, record.background[cycle])
        copy(x, record.analysis[cycle])
    return len(block.steps)


class FreeRun(Method):
    """No assimilation: the model runs on from the first estimate. The score to beat."""

    assimilates: ClassVar[bool] = False
    applies_operators: ClassVar[bool] = True
    sets_clock: ClassVar[bool] = True

    name: Literal["free_run"] = "free_run"

    def start(self, setting: RunContext) -> Assimilator:
        model, x = setting.model.dynamics(noisy=False), setting.mean[:, None].copy()
        return Assimilator({"state": x}, lambda block, record: _run(model, x, block, record))
