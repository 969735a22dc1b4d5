"""The optional diagnostics. Each sees every block, and adds to the output and the summary."""

from typing import Any, NamedTuple

import numpy as np

from dacore.compiler.jit import kernel
from dacore.driver.batch_means import BatchMeans
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Array, Indices, Matrix
from dacore.methods.record import Record
from dacore.models.dynamics import Dynamics, forecast, set_clock

_COLLAPSED = 2  # effective members


class Cycles(NamedTuple):
    """Assimilated cycles: `steps` has one entry more than they, for the cycle before."""

    done: int  # cycles before these
    steps: Indices
    record: Record
    truth: Matrix
    truth_path: Matrix | None
    working: Record | None = None  # `record`, with the rows of estimated parameters


def rms(differences: Array) -> Array:
    return np.asarray(np.sqrt((differences**2).mean(axis=-1)))


class Diagnostic:
    """By default, the time mean of one number per cycle."""

    name: str

    def __init__(self, spec: Spec, columns: int = 1) -> None:
        self.spec, self.burn_in = spec, spec.burn_in or 0
        self.batches = BatchMeans(spec.length - self.burn_in, columns)

    def measure(self, cycles: Cycles) -> Array:
        raise NotImplementedError

    def state(self) -> dict[str, Array]:
        return self.batches.state(self.name)

    def add(self, cycles: Cycles) -> dict[str, Array]:
        values = self.measure(cycles)
        self.batches.add(cycles.done - self.burn_in, values.reshape(len(values), -1))
        return {self.name: values} if values.ndim == 1 else {}

    def finish(self) -> dict[str, Array]:
        """Any output that it has held back."""
        return {}

    def summary(self) -> dict[str, Any]:
        mean, error = self.batches.means()[0], self.batches.standard_errors()[0]
        return {self.name: mean, f"{self.name}_se": error}


class Crps(Diagnostic):
    """E|x - truth| - E|x - x'| / 2 over the analysis members, averaged over the state."""

    name = "crps"

    def measure(self, cycles: Cycles) -> Array:
        errors = cycles.record.members - cycles.truth[..., None]
        if self.spec.method.carries_weights:
            order = np.argsort(errors)
            errors = np.take_along_axis(errors, order, -1)
            weights = np.take_along_axis(cycles.record.weights[:, None], order, -1)
            ranks = 2 * weights.cumsum(axis=-1) - weights - 1
            return np.asarray(
                (weights * (np.abs(errors) - ranks * errors)).sum(axis=-1).mean(axis=-1)
            )
        errors, count = np.sort(errors), errors.shape[-1]
        ranks = (2 * np.arange(count) - count + 1) / count
        return np.asarray((np.abs(errors) - ranks * errors).mean(axis=-1).mean(axis=-1))


class Clustering(Diagnostic):
    """The ensemble's variance without its farthest member, as a share (Amezcua et al. 2012)."""

    name = "clustering"

    def measure(self, cycles: Cycles) -> Array:
        members = cycles.record.members
        count = members.shape[-1]
        distances = ((members - members.mean(axis=-1, keepdims=True)) ** 2).sum(axis=1)
        total = distances.sum(axis=-1)
        rest = total - distances.max(axis=-1) * count / (count - 1)
        return np.asarray(rest / (count - 2) / (total / (count - 1)))


class EffectiveSize(Diagnostic):
    """1 / sum of w^2 at each analysis; for a local filter, its mean over the cells."""

    name = "effective_size"

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec, 2)
        self.least = np.full((), np.nan)  # of all cycles, as a collapse may come early, and last

    def state(self) -> dict[str, Array]:
        return {**super().state(), "effective_size.least": self.least}

    def add(self, cycles: Cycles) -> dict[str, Array]:
        sizes = cycles.record.effective_size
        collapsed = np.where(np.isnan(sizes), np.nan, sizes < _COLLAPSED)
        self.batches.add(cycles.done - self.burn_in, np.column_stack([sizes, collapsed]))
        self.least[...] = np.fmin.reduce(sizes, initial=float(self.least))
        return {self.name: sizes}

    def summary(self) -> dict[str, Any]:
        mean, share = self.batches.means()
        return {self.name: mean, "effective_size_min": float(self.least), "collapsed_share": share}


class RankHistogram(Diagnostic):
    """How often the truth has 0, 1, ... analysis members below it."""

    name = "rank_histogram"

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec, spec.method.ensemble_size + 1)

    def measure(self, cycles: Cycles) -> Array:
        members, truth = cycles.record.members, cycles.truth[..., None]
        rows, size, bins = *members.shape[:2], members.shape[2] + 1
        turn = np.arange(cycles.done, cycles.done + rows)[:, None] + np.arange(size)
        ranks = (members < truth).sum(axis=-1) + turn % ((members == truth).sum(axis=-1) + 1)
        counts = np.bincount(
            (ranks + bins * np.arange(rows)[:, None]).ravel(), minlength=rows * bins
        )
        return counts.astype(np.float64).reshape(rows, bins)

    def summary(self) -> dict[str, Any]:
        return {self.name: self.batches.sums.sum(axis=0).astype(int).tolist()}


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

    def __init__(self, spec: Spec) -> None:
        leads = spec.forecast_leads or 1
        super().__init__(spec, leads)
        self.model = spec.working_model.dynamics(leads, noisy=False)
        self.ring = np.full((spec.working_model.layout().size, leads), np.nan)

    def state(self) -> dict[str, Array]:
        return {**super().state(), "forecasts": self.ring}

    def measure(self, cycles: Cycles) -> Array:
        out = np.empty((len(cycles.truth), self.ring.shape[1]))
        _verify(
            self.model,
            self.ring,
            cycles.done,
            cycles.steps,
            (cycles.working or cycles.record).analysis,
            cycles.truth,
            out,
        )
        return out

    def summary(self) -> dict[str, Any]:
        return {self.name: self.batches.means().tolist()}


class Trajectory(Diagnostic):
    """The estimate at every model step. A smoother's last steps are held back while it may still
    revise them, and lead the next record."""

    name = "trajectory"

    def __init__(self, spec: Spec) -> None:
        self.unscored = int(spec.steps_at(spec.burn_in or 0, (spec.burn_in or 0) + 1)[0])
        self.spec, self.batches = spec, BatchMeans(spec.last_step - self.unscored, 1)
        self.held = np.full((2, spec.revised_steps, spec.model.layout().size), np.nan)
        self.end = np.zeros((), np.int64)  # the last step that has been added

    def state(self) -> dict[str, Array]:
        return {**super().state(), "trajectory.held": self.held, "trajectory.end": self.end}

    def _emit(self, after: int, path: Matrix, truth: Matrix) -> dict[str, Array]:
        """The steps that follow step `after`."""
        path, truth, after = path[max(-after, 0) :], truth[max(-after, 0) :], max(after, 0)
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


DIAGNOSTICS = {
    kind.name: kind for kind in (Trajectory, Crps, Clustering, RankHistogram, ForecastSkill)
}
