"""A run again, a cycle at a time, with what its output does not keep: the forecast members."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from dacore.datasets.interpolation import cells_around
from dacore.driver.blas import one_blas_thread
from dacore.driver.chunks import predicted_by
from dacore.driver.forecasts import members_ahead
from dacore.driver.memory import ESTIMATES, Estimates
from dacore.driver.run import Run
from dacore.errors import SpecError
from dacore.experiment.sections import OutputSpec
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Array, Matrix, Vector
from dacore.kernels.roots import as_matrix
from dacore.methods.base import localization_of
from dacore.observing.tapers import weights_around
from dacore.output.fields import Chunk
from dacore.output.frames import Frame, Influence
from dacore.spec.mesh import as_mesh
from dacore.waits import report, waiting

_KEPT_CHECKPOINTS = 16
_CHECKPOINT_BYTES = 2**23
_DENSE_UP_TO = 3000  # elements, for a static B
_WORTH_SKIPPING = 100  # cycles

# waypoints(after, until) gives the latest state that is known between these cycles, with its own
Waypoints = Callable[[int, int], tuple[int, Chunk] | None]


class _Observed(NamedTuple):
    position: Vector  # in the state or, with an operator, in its quantities
    value: Vector
    std: Vector


def _observed(chunk: Chunk, row: int) -> _Observed:
    if "observation_position" in chunk:
        own = chunk["observation_time"] == chunk["time"][row]
        return _Observed(*(chunk[f"observation_{k}"][own] for k in ("position", "value", "error")))
    at = np.flatnonzero(~np.isnan(chunk["observations"][row]))
    return _Observed(
        at.astype(float), chunk["observations"][row, at], chunk["observation_std"][row, at]
    )


def refuse_programs(spec: Spec) -> None:
    if spec.has_programs:
        problem = "is shown by running the experiment again, which would launch its program"
        raise SpecError("cycle", f"{problem}; keep its members with `diagnostics: [members]`")
    if spec.method.samples:
        problem = f"{spec.method.name} takes the whole record at once, and has no cycles to show"
        raise SpecError("cycle", f"{problem}; see the figures of its posterior")


class Replay:
    """It keeps a few checkpoints in memory, so that going back is quick."""

    def __init__(
        self,
        spec: Spec,
        repeat: int = 0,
        estimates: Estimates = ESTIMATES,
        waypoints: Waypoints | None = None,
    ) -> None:
        refuse_programs(spec)
        self.spec = spec.model_copy(
            update={"output": OutputSpec(state=False), "diagnostics": [], "network": None}
        )
        if spec.method.smooths:
            self.spec.diagnostics = ["trajectory"]
        self.run, self.layout = Run(self.spec, repeat, estimates=estimates), spec.layout
        self.saved, self.waypoints = {0: self.run.checkpoint()}, waypoints

    @contextmanager
    def _undone_if_interrupted(self) -> Iterator[None]:
        """The method's arrays would otherwise be ahead of the run's count of cycles."""
        try:
            yield
        except BaseException:
            self.run.restore(self.saved[0])
            raise

    @waiting("Running the experiment again, up to that cycle.")
    def _go_to(self, done: int) -> None:
        run, nearest = self.run, max(saved for saved in self.saved if saved <= done)
        if not nearest <= run.done <= done or run.overflowed:
            run.restore(self.saved[nearest])
        is_far = done - run.done > _WORTH_SKIPPING
        if is_far and self.waypoints and (found := self.waypoints(run.done, done)):
            run.assimilation.done = found[0]
            run.assimilation.restore(found[1])
        start = run.done
        while run.done < done and not run.finished:
            report((run.done - start) / (done - start))
            next(run.blocks(min(done - run.done, run.largest_block)))
        checkpoint = run.checkpoint()
        if sum(array.nbytes for array in checkpoint.values()) < _CHECKPOINT_BYTES:
            self.saved[run.done] = checkpoint
        if len(self.saved) > _KEPT_CHECKPOINTS:
            del self.saved[list(self.saved)[1]]

    def _predicted(self, step: int, states: Matrix, position: Vector) -> Matrix:
        """(observation, column) from (working state, column)."""
        if operator := self.run.observer.operator:
            steps = np.full(states.shape[1], step)
            states = predicted_by(operator, steps, np.ascontiguousarray(states.T)).T
        left, cells = position.astype(int), self.layout.cells
        right, share = left - left % cells + (left + 1) % cells, (position - left)[:, None]
        between = (1 - share) * states[left] + share * states[right]
        return np.asarray(np.where(share > 0, between, states[left]))

    def _among_cells(self, chunk: Chunk, row: int, states: Matrix) -> Matrix:
        """The same, for observations that have coordinates."""
        own, cells = chunk["observation_time"] == chunk["time"][row], self.layout.cells
        mesh, firsts = (
            as_mesh(self.layout.grid),
            chunk["observation_position"][own] // cells * cells,
        )
        around = cells_around(mesh, chunk["observation_coordinates"][own])
        rows = firsts.astype(int)[:, None] + around.cells
        return np.asarray(np.einsum("ok,okm->om", around.weights, states[rows]))

    def _window(self) -> Iterator[Frame]:
        """A method with a window shows its members at the window's end, where it holds them."""
        run, method, size = self.run, self.run.assimilator, self.layout.size
        forecast, weights = None, None if method.weights is None else method.weights.copy()
        if method.members is not None and not (method.prior or self.spec.method.takes_whole_record):
            steps = self.spec.steps_at(run.done, run.done + 2)
            forecast = members_ahead(self.spec, method.members, steps, run.streams.method)
        chunk = next(filter(None, run.blocks(1)))  # a pass has no output
        if method.prior:
            forecast = method.prior.anomalies + method.prior.mean[:, None]
        for row, cycle in enumerate(chunk["cycle"].tolist()):
            observed, truth = (
                _observed(chunk, row),
                chunk["truth"][row] if "truth" in chunk else None,
            )
            estimates = chunk["background"][row], chunk["analysis"][row]
            frame = Frame(cycle, *estimates, truth, *observed)
            if "outliers" in chunk:
                left_out = ~np.isnan(chunk["outliers"][row, observed.position.astype(int)])
                frame = frame._replace(left_out=left_out)
            is_last = cycle == self.spec.cycles_before + run.done and not run.overflowed
            if forecast is not None and method.members is not None and is_last:
                if self.spec.has_coordinates:
                    predicted = self._among_cells(chunk, row, forecast)
                else:
                    predicted = self._predicted(chunk["step"][row], forecast, observed.position)
                frame = frame._replace(
                    forecast=forecast[:size],
                    members=method.members[:size].copy(),
                    predicted=predicted,
                    weights=weights,
                )
            yield frame

    def frames(self, first: int, count: int = 1) -> list[Frame]:
        """From cycle `first`, as far as the run goes."""
        before, last = self.spec.cycles_before, self.spec.cycles_before + self.spec.length
        if not before < first <= last:
            remedy = (
                f"give one from {before + 1} to {last}" if last > before else "this run has none"
            )
            raise SpecError("cycle", f"is {first}; {remedy}")
        window, frames = self.spec.method.window_length, list[Frame]()
        with self._undone_if_interrupted(), one_blas_thread(), np.errstate(all="ignore"):
            self._go_to((first - before - 1) // window * window)
            while not self.run.finished and before + self.run.done < first + count - 1:
                frames += (one for one in self._window() if first <= one.cycle < first + count)
        if not frames:
            raise SpecError("cycle", f"the run overflowed; give one up to {before + self.run.done}")
        return frames

    def _taper(self, position: float) -> Array | None:
        method = self.spec.method
        local = vars(method).get("localization") or localization_of(method)
        if not local:
            return None
        taper, row = local.compiled(self.layout, self.spec.quantities), int(position)
        width = row // self.layout.cells if len(taper.half_widths) > 1 else 0
        weights = weights_around(taper, width, row, position - row)
        return np.outer(taper.updated[: len(self.layout.variables)], weights).ravel()

    def influence(self, frame: Frame, observation: int) -> Influence:
        """The background's covariance between one of the frame's observations and the state."""
        if not 0 <= observation < len(frame.value):
            count = f"cycle {frame.cycle} has {len(frame.value)} observations"
            raise SpecError("observation", f"{count}; give the number of one, from 0")
        position, static = (
            float(frame.position[observation]),
            vars(self.spec.method).get("background"),
        )
        if frame.forecast is not None and frame.predicted is not None:
            count = frame.forecast.shape[1]
            weights = np.full(count, 1 / count) if frame.weights is None else frame.weights
            y = frame.predicted[observation] - frame.predicted[observation] @ weights
            covariance = frame.forecast @ (weights * y) * count / (count - 1)
            taper = self._taper(position)
            return Influence(position, covariance, None if taper is None else taper * covariance)
        if static and not self.spec.quantities and self.layout.size <= _DENSE_UP_TO:
            root = as_matrix(self.run.root_of(static))
            seen = self._predicted(0, root, np.array([position]))[0]
            return Influence(position, root @ seen, None, "static B")
        problem = f"{self.spec.method.name} has no covariance to show at cycle {frame.cycle}"
        raise SpecError("observation", f"{problem}; it takes an ensemble, at a window's end")
