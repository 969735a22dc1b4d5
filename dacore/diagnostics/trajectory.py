"""The estimate between the observation times."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.batch_means import BatchMeans
from dacore.diagnostics.watcher import Cycles, rms
from dacore.kernels.arrays import Array, Matrix

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec


class Trajectory(Diagnostic):
    """The estimate at every model step. A smoother's last steps are held back while it may still
    revise them, and lead the next record."""

    name = "trajectory"
    reads_trajectory = True

    def __init__(self, spec: "Spec") -> None:
        self.unscored = int(spec.steps_at(spec.burn_in or 0, (spec.burn_in or 0) + 1)[0])
        self.spec, self.batches = spec, BatchMeans(spec.last_step - self.unscored, 1)
        self.held = np.full((2, spec.revised_steps, spec.layout.size), np.nan)
        self.end = np.array(spec.first_step)  # the last step that has been added
        self.known_after = np.array(spec.first_step)  # nothing is held of this step or before

    @classmethod
    def output_numbers(cls, spec: "Spec") -> int:
        return 2 * spec.layout.size * spec.longest_interval

    def state(self) -> dict[str, Array]:
        return super().state() | self.carried() | {"trajectory.end": self.end}

    def carried(self) -> dict[str, Array]:
        return {"trajectory.held": self.held, "trajectory.known_after": self.known_after}

    def carry_on(self, saved: Mapping[str, Array]) -> None:
        """The held steps are put out again, as revised. A longer interval now holds more."""
        if self.held.size and (old := saved.get("trajectory.held")) is not None:
            count = old.shape[1]
            self.held[:, self.held.shape[1] - count :] = old
            self.known_after[...] = max(saved["trajectory.known_after"], self.end - count)

    def _emit(self, after: int, path: Matrix, truth: Matrix) -> dict[str, Array]:
        """The steps that follow step `after`."""
        unknown = max(int(self.known_after) - after, 0)
        path, truth, after = path[unknown:], truth[unknown:], after + unknown
        if self.spec.method.smooths and self.spec.model.bounds:
            self.spec.model.held(path.T)
        arrays = {"model_step": after + 1 + np.arange(len(path)), "trajectory": path}
        if self.spec.simulates_truth:
            arrays["truth_trajectory"] = truth
            self.batches.add(after - self.unscored, rms(path - truth)[:, None])
        return arrays

    def add(self, cycles: Cycles) -> dict[str, Array]:
        start, ends = int(cycles.steps[0]), cycles.steps[1:] - cycles.steps[0]
        (estimates, truths), count = self.held, ends[-1]
        path = cycles.record.trajectory[: len(estimates) + count]
        truth = path if cycles.truth_path is None else cycles.truth_path[:count]
        if len(estimates):
            np.copyto(path[: len(estimates)], estimates, where=np.isnan(path[: len(estimates)]))
            truth = np.concatenate([truths, truth[-count:] if count else truth[:0]])
            self.held[:] = path[count:], truth[count:]
        else:
            path[ends[ends > 0] - 1] = cycles.record.analysis[ends > 0]
        self.end[...] = start + count
        return self._emit(start - len(estimates), path[:count], truth[:count])

    def finish(self) -> dict[str, Array]:
        waiting = self.held.shape[1]
        return self._emit(int(self.end) - waiting, *self.held.copy()) if waiting else {}

    def summary(self) -> dict[str, Any]:
        mean, error = self.batches.means()[0], self.batches.standard_errors()[0]
        return {"rmse_trajectory": mean, "rmse_trajectory_se": error}
