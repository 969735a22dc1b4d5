"""The error of free forecasts, by their lead."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dacore.compiler.jit import kernel
from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.watcher import Cycles
from dacore.kernels.arrays import Array, Indices, Matrix
from dacore.models.dynamics import Dynamics, forecast, set_clock

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec


@kernel
def _verify(
    model: Dynamics,
    ring: Matrix,
    done: int,
    steps: Indices,
    analysis: Matrix,
    truth: Matrix,
    out: Matrix,
) -> None:
    """Column k % leads of the ring holds the forecast from cycle k."""
    leads = ring.shape[1]
    for cycle in range(len(out)):
        set_clock(model.stepping, steps[cycle])
        forecast(model, ring, steps[cycle + 1] - steps[cycle])
        for lead in range(1, leads + 1):
            column, squares = (done + cycle - lead) % leads, 0.0
            for i in range(truth.shape[1]):
                squares += (ring[i, column] - truth[cycle, i]) ** 2
            error = np.sqrt(squares / truth.shape[1]) if squares == squares else np.inf
            out[cycle, lead - 1] = error if lead <= done + cycle else np.nan
        for i in range(len(ring)):
            ring[i, (done + cycle) % leads] = analysis[cycle, i]


class ForecastSkill(Diagnostic):
    """The RMSE of free forecasts from every analysis, 1, 2, ... cycles ahead."""

    name = "forecast_skill"
    needs_truth = True

    def __init__(self, spec: "Spec") -> None:
        leads = spec.forecast_leads or 1
        super().__init__(spec, leads)
        self.model = spec.working_model.dynamics(leads, noisy=False)
        self.ring = np.full((spec.working_layout.size, leads), np.nan)
        self.begun = np.zeros((), np.int64)  # forecasts so far

    def state(self) -> dict[str, Array]:
        return super().state() | self.carried()

    def carried(self) -> dict[str, Array]:
        return {"forecast_skill.ring": self.ring, "forecast_skill.begun": self.begun}

    def measure(self, cycles: Cycles) -> Array:
        out = np.empty((len(cycles.truth), self.ring.shape[1]))
        _verify(
            self.model,
            self.ring,
            int(self.begun),
            cycles.steps,
            (cycles.working or cycles.record).analysis,
            cycles.truth,
            out,
        )
        self.begun += cycles.length
        return out

    def summary(self) -> dict[str, Any]:
        return {self.name: self.batches.means().tolist()}
