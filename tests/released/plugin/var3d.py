"""Methods that carry one state: the free run, and 3D-Var."""

from typing import ClassVar, Literal

from pydantic import Field

from dacore.kernels.arrays import Matrix
from dacore.kernels.jit import kernel
from dacore.kernels.linalg import copy, is_finite
from dacore.kernels.observations import Observations
from dacore.methods.base import Assimilator, Method, Setting, Situation
from dacore.methods.parts.gain import StaticGain, apply_static_gain, static_gain
from dacore.methods.parts.record import Record, forecast_recorded
from dacore.models.dynamics import Dynamics, clip
from dacore.spec.covariance import Covariance


@kernel
def _assimilate(
    model: Dynamics, x: Matrix, static: StaticGain | None, block: Observations, record: Record
) -> int:
    state = x.reshape(len(x))
    for cycle in range(len(block.steps)):
        forecast_recorded(model, x, block.steps[cycle], record, cycle)
        if not is_finite(x):
            return cycle
        copy(state, record.background[cycle])
        if static is not None:
            apply_static_gain(static, block, cycle, state)
            clip(model, x)
        copy(state, record.analysis[cycle])
        if not is_finite(x):
            return cycle
    return len(block.steps)


def _start(setting: Setting, static: StaticGain | None) -> Assimilator:
    model, x = setting.model.dynamics(noisy=False), setting.mean[:, None].copy()
    return Assimilator(
        {"state": x}, lambda block, record: _assimilate(model, x, static, block, record)
    )


class FreeRun(Method):
    """No assimilation: the model runs on from the first estimate. The score to beat."""

    assimilates: ClassVar[bool] = False

    name: Literal["free_run"] = "free_run"

    def start(self, setting: Setting) -> Assimilator:
        return _start(setting, None)


class WithBackground(Method):
    """A method with a static background covariance."""

    background: Covariance | None = Field(None, description="B, the static error covariance.")

    def complete(self, situation: Situation) -> None:
        super().complete(situation)
        self.background = self.background or Covariance(std=situation.model.defaults.background_std)

    def gain(self, setting: Setting, share: float) -> StaticGain:
        assert self.background
        return static_gain(setting.root_of(self.background), share, setting.most_observations)


class ThreeDVar(WithBackground):
    """3D-Var: the exact minimum of |x - xb|^2 / B + |y - H x|^2 / R at each observation time."""

    name: Literal["3dvar"] = "3dvar"

    def start(self, setting: Setting) -> Assimilator:
        return _start(setting, self.gain(setting, 1.0))
