"""The estimate between the observation times."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.batch_means import BatchMeans
from dacore.diagnostics.watcher import Cycles, rms
from dacore.kernels.arrays import Array, Indices, Matrix

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec


def _stop_of(spec: "Spec", cycle: int) -> int:
    return int(spec.stops_at(cycle, cycle + 1)[0])


class Trajectory(Diagnostic):
    """The estimate at every model step. A smoother's last steps are held back while it may still
    revise them, and lead the next record.

    It counts steps by `Spec.stops_at`, and so for a program counts observation times.
    """

    name = "trajectory"
    reads_trajectory = True

    def __init__(self, spec: "Spec") -> None:
        self.unscored = _stop_of(spec, spec.burn_in or 0)
        self.spec, self.batches = spec, BatchMeans(_stop_of(spec, spec.length) - self.unscored, 1)
        self.held = np.full((2, spec.revised_steps, spec.layout.size), np.nan)
        self.end = np.array(_stop_of(spec, 0))  # the last step that has been added
        self.known_after = self.end.copy()  # nothing is held of this step or before
        self.unmasked: Indices | slice = slice(None)
        # For a program, the model steps of the held states
        self.held_steps = np.zeros(spec.revised_steps * spec.model.takes_whole_intervals, np.int64)

    @classmethod
    def output_numbers(cls, spec: "Spec") -> int:
        return 2 * spec.layout.size * spec.most_stops

    def state(self) -> dict[str, Array]:
        return super().state() | self.carried() | {"trajectory.end": self.end}

    def carried(self) -> dict[str, Array]:
        steps = {"trajectory.held_steps": self.held_steps} if self.held_steps.size else {}
        return {"trajectory.held": self.held, "trajectory.known_after": self.known_after} | steps

    def carry_on(self, saved: Mapping[str, Array]) -> None:
        """The held steps are put out again, as revised. A longer interval now holds more."""
        if self.held.size and (old := saved.get("trajectory.held")) is not None:
            count = old.shape[1]
            self.held[:, self.held.shape[1] - count :] = old
            self.known_after[...] = max(saved["trajectory.known_after"], self.end - count)
            self.held_steps[:] = saved.get("trajectory.held_steps", 0)

    def _emit(self, after: int, path: Matrix, truth: Matrix, steps: Indices) -> dict[str, Array]:
        """The states that follow step `after`. `steps` are their model steps, for a program."""
        if not self.spec.model.takes_whole_intervals:
            steps = after + 1 + np.arange(len(path))
        unknown = max(int(self.known_after) - after, 0)
        path, truth, after = path[unknown:], truth[unknown:], after + unknown
        if self.spec.method.smooths and self.spec.model.bounds:
            self.spec.model.held(path.T)
        arrays = {"model_step": steps[unknown:], "trajectory": path}
        if self.spec.simulates_truth:
            arrays["truth_trajectory"] = truth
            self.batches.add(after - self.unscored, rms((path - truth)[:, self.unmasked])[:, None])
        return arrays

    def add(self, cycles: Cycles) -> dict[str, Array]:
        stops = self.spec.stops_at(cycles.done, cycles.done + cycles.length + 1)
        start, ends, self.unmasked = int(stops[0]), stops[1:] - stops[0], cycles.unmasked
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
        steps = np.append(self.held_steps, cycles.steps[1:][ends > 0])
        self.held_steps[:] = steps[len(steps) - len(self.held_steps) :]
        return self._emit(start - len(estimates), path[:count], truth[:count], steps[:count])

    def finish(self) -> dict[str, Array]:
        if not (waiting := self.held.shape[1]):
            return {}
        path, truth = self.held.copy()
        return self._emit(int(self.end) - waiting, path, truth, self.held_steps.copy())

    def summary(self) -> dict[str, Any]:
        mean, error = self.batches.means()[0], self.batches.standard_errors()[0]
        return {"rmse_trajectory": mean, "rmse_trajectory_se": error}
