"""The iterative ensemble smoother in the ensemble's subspace (Evensen et al. 2019)."""

from typing import Literal

import numpy as np
from pydantic import Field

from dacore.kernels.arrays import Array, Matrix, Vector
from dacore.methods.base import Assimilator, RunContext
from dacore.methods.ensemble.inverting import Observed, Subspace, centred
from dacore.methods.ensemble.passes import WholePasses, WholeRecord
from dacore.observing.batch import Observations
from dacore.spec.base import Integer


class _Passes(WholePasses):
    """Each pass tries a step. One that raises the cost is taken back, and halved."""

    def __init__(self, method: "IES", setting: RunContext) -> None:
        super().__init__(method.ensemble(setting), setting, method.iterations + 1)
        self.first_step = method.step

    def _begin(self, predicted: Matrix) -> None:
        count, errors = len(predicted), self.setting.random.standard_normal(predicted.shape)
        self.memory.update(
            prior=self.start.T.copy(),
            errors=centred(errors),
            W=np.zeros((count, count)),
            tried=np.zeros((count, count)),
            seen=predicted,
            step=np.array(self.first_step),
        )

    def update(self, block: Observations, y: Matrix, d: Vector, replaced: Array) -> None:
        predicted, held = (y - d[:, None]).T.copy(), self.memory  # less the observed values
        if not self.done:
            self._begin(predicted)
        space = Subspace(held["prior"], Observed(0 * d, np.ones(len(d)), None), held["errors"])
        space.W, tried, rows = held["W"], held["tried"], np.arange(len(predicted))
        if replaced.any():
            moves = self.start.T[replaced] - space.prior[replaced]
            scales = np.abs(space.A).max(axis=0) + 1e-300
            tried[replaced] = np.linalg.lstsq((space.A / scales).T, (moves / scales).T, 1e-10)[0].T
        sound = rows[~replaced]
        has_enough = len(sound) >= 0.8 * len(rows)
        # Stand-ins for other errors change from pass to pass, and then no two costs compare.
        is_better = block.laws.size or space.improves(
            tried[sound], sound, held["seen"][sound], predicted[sound]
        )
        if has_enough and is_better:
            space.W[:], held["seen"] = tried, predicted
        elif self.done:
            held["step"] = held["step"] / 2
            self._misfits[self.done] = self._misfits[self.done - 1]
        held["tried"] = space.W.copy()
        if self.done < self.total - 1:
            held["tried"] += held["step"] * space.direction(rows, held["seen"])
        self.start[:] = space.members(held["tried"], rows).T

    @property
    def misfits(self) -> Vector:
        """The last pass only repeats the last step that was kept."""
        return super().misfits[: self.total]


class IES(WholeRecord):
    """Iterative ensemble smoother: Gauss-Newton steps on the start and parameters, all at once."""

    name: Literal["ies"] = "ies"
    iterations: Integer = Field(8, ge=1, le=1000, description="Steps that are tried.")
    step: float = Field(1.0, gt=0, le=1, description="Length of the first, of a whole one.")

    def forecasts(self, intervals: int) -> int:
        return super().forecasts(intervals) * (self.iterations + 2) // (self.iterations + 1)

    def start(self, setting: RunContext) -> Assimilator:
        return _Passes(self, setting).assimilator()
