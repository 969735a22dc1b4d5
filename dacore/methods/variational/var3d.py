"""3D-Var (Lorenc 1986): forecast one state, and update it with a static covariance."""

import math
from typing import ClassVar, Literal

from dacore.compiler.jit import kernel
from dacore.kernels.arrays import Matrix
from dacore.kernels.linalg import copy, is_finite
from dacore.methods.base import Assimilator, RunContext
from dacore.methods.record import Record, forecast_recorded, keeps_influence
from dacore.methods.variational.background import WithBackground
from dacore.methods.variational.static_gain import (
    StaticGain,
    apply_static_gain,
    screen_static,
    write_static_influence,
)
from dacore.models.dynamics import Dynamics, clip, set_clock
from dacore.observing.batch import Observations, has_laws
from dacore.observing.settling import settle_for_state


@kernel
def _assimilate(
    model: Dynamics,
    x: Matrix,
    static: StaticGain,
    threshold: float,
    block: Observations,
    record: Record,
) -> int:
    state = x.reshape(len(x))
    set_clock(model.stepping, block.elapsed[-1])
    for cycle in range(len(block.steps)):
        forecast_recorded(model, x, block.steps[cycle], record, cycle)
        if not is_finite(x):
            return cycle
        copy(state, record.background[cycle])
        if has_laws(block):
            settle_for_state(block, cycle, state)
        if threshold < math.inf:
            screen_static(static, block, cycle, state, threshold)
        if keeps_influence(record):
            write_static_influence(static, block, cycle, state, record.influence)
        apply_static_gain(static, block, cycle, state)
        clip(model, x)
        copy(state, record.analysis[cycle])
        if not is_finite(x):
            return cycle
    return len(block.steps)


class ThreeDVar(WithBackground):
    """3D-Var: the minimum of |x - xb|^2 / B + |y - H x|^2 / R at each observation time."""

    applies_operators: ClassVar[bool] = True
    sets_clock: ClassVar[bool] = True
    leaves_out_outliers: ClassVar[bool] = True

    name: Literal["3dvar"] = "3dvar"

    def start(self, setting: RunContext) -> Assimilator:
        model, x = setting.model.dynamics(noisy=False), setting.mean[:, None].copy()
        static, threshold = self.gain(setting, 1.0), setting.outlier_threshold
        return Assimilator(
            {"state": x},
            lambda block, record: _assimilate(model, x, static, threshold, block, record),
        )
