"""One run: an assimilation, and its watchers. No result depends on where the blocks fall."""

import functools
import math
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numba
import numpy as np
import scipy

from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.effective_size import EffectiveSize
from dacore.diagnostics.watcher import Cycles, Watcher
from dacore.driver.assimilation import Assimilation
from dacore.driver.causes import Causes, remarks_on_inputs
from dacore.driver.chunks import output_of
from dacore.driver.counts import MinimiserWork, Outliers
from dacore.driver.divergence import Tracking
from dacore.driver.estimates import estimated_root
from dacore.driver.fields import EstimatedFields
from dacore.driver.forecasts import final_forecast
from dacore.driver.late import HeldBack
from dacore.driver.launching import Launching
from dacore.driver.memory import ESTIMATES, Estimates
from dacore.driver.parameters import Parameters
from dacore.driver.posterior import Draws
from dacore.driver.remarks import remarks_on_method
from dacore.driver.saving import SavingPoint
from dacore.driver.scores import ScoreKeeper
from dacore.driver.streams import ESTIMATION
from dacore.driver.verdict import for_summary, verdict_on
from dacore.errors import LaunchFailed
from dacore.experiment.footprint import numbers_per_cycle
from dacore.experiment.programs import file_names_in
from dacore.experiment.spec import Spec
from dacore.experiment.telling import remarks_on_nature, remarks_on_places, remarks_on_start
from dacore.kernels.arrays import Array
from dacore.kernels.roots import Root
from dacore.methods.assimilator import Passes
from dacore.methods.variational.background import Background
from dacore.methods.variational.window import SINGLE_TOLERANCE
from dacore.models.base import DOUBLE_ROUNDING
from dacore.models.propagator import Pending, holding_pending
from dacore.output.fields import FIELDS, Chunk
from dacore.output.saved import SavedState
from dacore.programs.local import Launchers
from dacore.programs.requests import Launcher
from dacore.spec.calendars import GREGORIAN
from dacore.spec.covariance import Covariance
from dacore.spec.hint import Hint
from dacore.version import __version__
from dacore.waits import waiting

_BLOCK_SECONDS = 0.2
_BLOCK_NUMBERS = 2**20
_FIRST_BLOCK_WORK = 10**7  # elements times members times steps
_LONG_BLOCK_SECONDS = 2.0
_SAVED = "saved."  # in a checkpoint, before the names of the state that is kept for `resume`
_HELD = "held."  # the same for output that is held back
VERSIONS = {
    "dalab": __version__,
    "python": platform.python_version(),
    "numpy": np.__version__,
    "scipy": scipy.__version__,
    "numba": numba.__version__,
}


class Run:
    """`background` stands in for the method's B. With `is_watched`, the method keeps its prior.

    A `launcher` runs any programs. If it raises `Pending` for a spin-up, so does making the run.
    """

    def __init__(
        self,
        spec: Spec,
        repeat: int = 0,
        *,
        estimates: Estimates = ESTIMATES,
        threads: int = 1,
        background: Root | None = None,
        is_watched: bool = True,
        launcher: Launcher | None = None,
    ) -> None:
        started = time.perf_counter()
        self.spec, self.repeat = spec, repeat
        self._saving_point, self._saved = SavingPoint.of(spec), dict[str, Array]()
        self.launching, self.is_cut_short = None, False
        if spec.has_programs:
            launcher = launcher or Launchers(threads).for_run()
            self.launching = Launching(spec, repeat, launcher, self._saving_point)
        self.root_of = functools.partial(_root_of, spec, estimates, background, self.launching)
        with holding_pending() if self.launching else nullcontext():
            self.assimilation = parts = Assimilation(
                spec,
                repeat,
                self.root_of,
                estimates,
                threads=threads,
                keeps_prior=is_watched,
                launching=self.launching,
            )
        self.assimilator, self.nature = parts.assimilator, parts.nature
        self.observer, self.streams = parts.observer, parts.streams
        self.scores, sampler = ScoreKeeper(spec), self.assimilator.sampler
        self.draws = Draws(spec, sampler) if sampler else None
        has_numbers = len(spec.model_priors) > len(spec.field_priors)
        self.parameters = Parameters(spec) if has_numbers and not sampler else None
        self.fields = EstimatedFields(spec, self.assimilator) if spec.field_priors else None
        self.causes = Causes(spec, parts.first_members, self.assimilator.covariance)
        self.watchers: list[Watcher] = [
            self.scores,
            *_asked_for(self.launching.spec_for("diagnostics") if self.launching else spec),
            *filter(None, [self.parameters, self.fields, self.draws]),
            self.causes,
        ]
        if spec.origin:
            for watcher in self.watchers:
                watcher.carry_on(spec.origin.arrays)
        self._held_back = HeldBack(
            max((kind.lag(spec) for kind in spec.diagnostic_kinds), default=0)
        )
        self._save_if_due()
        self.largest_block = _BLOCK_NUMBERS // numbers_per_cycle(spec)
        self._block = _first_block(spec)
        self.seconds = time.perf_counter() - started

    @property
    def done(self) -> int:
        """Its own cycles so far."""
        return self.assimilation.done

    @property
    def overflowed(self) -> bool:
        return self.assimilation.overflowed

    @property
    def analysis(self) -> Array:
        """The latest, with any estimated parameters."""
        return self.assimilation.analysis

    @property
    def finished(self) -> bool:
        return self.overflowed or self.done == self.spec.length

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        if self.launching:
            return self.launching.progress
        if self.assimilator.sampler and not self.finished:
            return 0.95 * self.assimilator.sampler.progress
        if (passes := self.assimilator.passes) and not self.finished:
            return passes.done / (passes.total + 1)
        return self.done / max(self.spec.length, 1)

    def blocks(self, length: int | None = None) -> Iterator[Chunk]:
        """Assimilate what remains, yielding each block's output. `length` fixes the blocks.

        It raises `Pending` while a forecast is computed elsewhere, and can be called again later.
        """
        if self.spec.length == 0:  # nothing is new, but the output still has its arrays
            yield self._advance(0)
        while (sampler := self.assimilator.sampler) and not sampler.is_finished:
            started = time.perf_counter()
            with self._computing("Sampling, with a likelihood that takes long."):
                sampler.advance(_BLOCK_SECONDS)
            self.seconds += time.perf_counter() - started
            yield {}
        while (passes := self.assimilator.passes) and passes.done < passes.total:
            started = time.perf_counter()
            with self._computing(_about_pass(passes)):
                self.assimilation.make_pass()
            self.seconds += time.perf_counter() - started
            yield {}
        while not self.finished:
            count, started = self._next_count(length), time.perf_counter()
            chunk = self._advance(count)
            spent = time.perf_counter() - started
            self.seconds += spent
            self._block = int(count * min(_BLOCK_SECONDS / spent, 8))
            yield chunk

    def _next_count(self, length: int | None) -> int:
        """Whole windows, up to the cycle whose state is saved, and then to the end."""
        spec, point, window = self.spec, self._saving_point, self.spec.method.window_length
        wanted = length or min(self._block, self.largest_block)
        windows = 1 if self._may_stop else max(wanted // window, 1)
        stop = point.cycle if point and self.done < point.cycle else spec.length
        return min(windows * window, stop - self.done)

    @property
    def _may_stop(self) -> bool:
        return self.launching is not None or self.spec.model.forecasts_elsewhere

    @contextmanager
    def _computing(self, reason: str, cycles: int = 0) -> Iterator[None]:
        """Overflow is reported, not warned of. A pending or failed forecast undoes its window."""
        ends = self.progress, max((self.done + cycles) / max(self.spec.length, 1), self.progress)
        if (passes := self.assimilator.passes) and not self.finished:
            ends = self.progress, max((passes.done + 1) / (passes.total + 1), self.progress)
        # A program's launches show their own progress.
        wait = waiting(
            reason, after=math.inf if self._may_stop else _LONG_BLOCK_SECONDS, of_run=ends
        )
        with np.errstate(all="ignore"), wait:
            if not self._may_stop:
                yield
                return
            before = self.checkpoint()
            if self.launching:
                self.launching.begin_window(
                    self.done, file_names_in(self._saved), passes.done if passes else 0
                )
            try:
                with holding_pending():
                    yield
            except (Pending, LaunchFailed):
                self.restore(before)
                raise

    def _advance(self, count: int) -> Chunk:
        with self._computing("Assimilating, with cycles or windows that take long.", count):
            cycles, measured = self.assimilation.advance(count), Chunk()
            for watcher in self.watchers:
                if cycles.length or not isinstance(watcher, Diagnostic):
                    measured |= watcher.add(cycles)
            chunk = self._output_of(cycles, measured)
        if self.launching:
            self.launching.end_window(self.done, self.assimilator.past_steps)
            chunk = self.launching.with_masks(chunk)
        self._save_if_due()
        return chunk

    def _output_of(self, cycles: Cycles, measured: Chunk) -> Chunk:
        spec, held = self.spec, self._held_back
        late = {
            name: measured.pop(name) for name in [*measured] if held.lag and FIELDS[name].is_late
        }
        late = {name: one for name, one in late.items() if FIELDS[name].group in spec.output.fields}
        chunk = output_of(spec, cycles, self.observer, measured)
        return held.passed(chunk, late, spec.cycles_before + self.done, self.finished)

    def _save_if_due(self) -> None:
        if self._saving_point and self.done == self._saving_point.cycle:
            self._saved = self.assimilation.state()
            for watcher in self.watchers:
                self._saved |= {name: one.copy() for name, one in watcher.carried().items()}

    def saved_state(self) -> SavedState | None:
        """Once it has finished: what `resume` goes on from, if there is such a thing."""
        if self._saving_point is None or self.overflowed:
            return None
        state = self._saving_point.saved_state(self.spec, self._saved)
        if self.launching:
            state.files = self.launching.launcher.saved_files(file_names_in(self._saved))
        return state

    def cut_short(self) -> None:
        """End it after a failed forecast. It then has no scores, but a state to go on from."""
        self.is_cut_short = True
        if self._saving_point and self.done < self._saving_point.cycle:
            self._saving_point = SavingPoint(self.done, self.done)
            self._save_if_due()

    def conclude(self) -> tuple[dict[str, Any], Chunk]:
        """The summary, and the output that follows the last cycle."""
        started, spec = time.perf_counter(), self.spec
        with self._computing("Finishing the run, and any forecast."):
            scores, chunk = dict[str, Any](), self._smoothed_start()
            if (failed := self.assimilator.failed_members) is not None:
                scores["failed_members"] = int(failed[0])
            if self.assimilator.passes:
                scores["misfit"] = self.assimilator.passes.misfits.tolist()
            for watcher in self.watchers:
                chunk |= watcher.finish()
                scores |= watcher.summary()
            if spec.forecast_steps and not (self.overflowed or self.is_cut_short):
                scores["forecast"], ahead = final_forecast(self.assimilation)
                chunk |= ahead
            tracking = Tracking() if self.is_cut_short else self.scores.tracking()
            summary = for_summary(scores, self.overflowed, self.is_cut_short)
            summary |= verdict_on(self.assimilation, tracking)
            found = self.causes.found(summary, self.analysis, self.streams.method)
            causes = [] if self.is_cut_short else found
            if self.draws:
                causes = [*self.draws.warnings(), *causes]
            summary["causes"] = [cause.text for cause in causes]
            remarks = [
                *remarks_on_nature(spec),
                *(() if self.overflowed else self._remarks(summary)),
            ]
        if changes := {text: change for text, change in causes + remarks if change}:
            summary["changes"] = changes
        of_programs, mask = [], self.launching.course.masked if self.launching else np.zeros(0)
        masked = self.observer.count_masked(mask, self.done) if mask.any() else 0
        if spec.timeline and (masked or spec.has_coordinates):
            summary["observations_left_out"] = {"outside": spec.timeline.outside, "masked": masked}
            summary["observed_cell"] = self.observer.most_observed_cell(mask)
        if self.launching:
            summary["failed_members"] = self.launching.course.failed_members
            chunk, of_programs = self.launching.with_masks(chunk), [*self.launching.remarks(masked)]
        if spec.clock and spec.clock.dates and spec.clock.calendar != GREGORIAN:
            summary["calendar"] = spec.clock.dates._asdict()
        summary |= {
            "remarks": [
                *remarks_on_start(spec),
                *remarks_on_places(spec),
                *remarks_on_inputs(spec),
                *of_programs,
                *(remark.text for remark in remarks),
            ],
            "compute_seconds": self.seconds + time.perf_counter() - started,
            "versions": dict(VERSIONS),
        }
        return summary, self._held_back.rest() | (chunk if "extras" in spec.output.fields else {})

    def _remarks(self, summary: dict[str, Any]) -> Iterator[Hint]:
        """On the method's estimates."""
        is_lost = summary["diverged"] and self.spec.has_truth
        for watcher in self.watchers:
            yield from () if is_lost and watcher.assumes_tracking else watcher.remarks()
        if self.assimilation.rounding > DOUBLE_ROUNDING and self.spec.method.is_windowed:
            yield Hint(
                f"The model computes in float32, so the tolerance is at least {SINGLE_TOLERANCE:g}."
            )
        yield from remarks_on_method(self.spec, summary)

    def _smoothed_start(self) -> Chunk:
        if (start := self.assimilator.smoothed_start) is None or self.overflowed:
            return {}
        start = start[: self.spec.layout.size]
        return {"initial_mean": start.mean(axis=1), "initial_std": start.std(axis=1, ddof=1)}

    def _watched(self) -> dict[str, Array]:
        return {name: one for watcher in self.watchers for name, one in watcher.state().items()}

    def checkpoint(self) -> dict[str, Array]:
        """Between blocks: all that a new Run of the same spec and code needs in order to go on."""
        return {
            **self.assimilation.state(),
            **{name: array.copy() for name, array in self._watched().items()},
            **{_SAVED + name: array for name, array in self._saved.items()},
            **{_HELD + name: array for name, array in self._held_back.rows.items()},
            "counters": np.array([self.done, self.overflowed, self.seconds]),
            "outside_domain": np.array(self.assimilation.outside_domain or ""),
            **(self.launching.counts() if self.launching else {}),
        }

    def restore(self, saved: dict[str, Array]) -> None:
        self.assimilation.restore(saved)
        for name, array in self._watched().items():
            if array.size > 0:
                array[...] = saved[name]
        self._saved, self._held_back.rows = (
            {
                name.removeprefix(prefix): one
                for name, one in saved.items()
                if name.startswith(prefix)
            }
            for prefix in (_SAVED, _HELD)
        )
        done, overflowed, self.seconds = saved["counters"].tolist()
        self.assimilation.done, self.assimilation.overflowed = int(done), bool(overflowed)
        self.assimilation.outside_domain = str(saved["outside_domain"]) or None
        if self.launching:
            self.launching.restore_counts(saved)


def _about_pass(passes: Passes) -> str:
    so_far = "".join(f" The misfit is {misfit:.4g}." for misfit in passes.misfits[-1:])
    return f"Running the members: pass {passes.done + 1} of {passes.total + 1}.{so_far}"


def _asked_for(spec: Spec) -> Iterator[Watcher]:
    """By the specification, or by what its method puts out."""
    outputs = spec.method.outputs()
    yield from (kind(spec) for kind in spec.diagnostic_kinds)
    if outputs.effective_size:
        yield EffectiveSize(spec)
    if outputs.minimiser:
        yield MinimiserWork()
    if spec.observations.outlier_threshold and spec.method.assimilates:
        yield Outliers()


def _first_block(spec: Spec) -> int:
    """Cycles, before any has been timed."""
    members = spec.method.ensemble_size
    columns = members + (51 if spec.method.is_windowed else 1)
    work = spec.layout.size * columns * (spec.longest_interval + members)
    return _FIRST_BLOCK_WORK // (work + 1)


def _root_of(
    spec: Spec,
    estimates: Estimates,
    background: Root | None,
    launching: Launching | None,
    covariance: Covariance,
) -> Root:
    if background and covariance is not spec.initial.covariance:
        return background
    if covariance.estimate:
        return estimated_root(spec, covariance, estimates, _cycle_twin, launching)
    if isinstance(covariance, Background) and covariance.correlation_length:
        return covariance.dense_root(spec.model)
    return covariance.root(spec.layout.blocks)


def _cycle_twin(twin: Spec, background: Root | None) -> Iterator[Chunk]:
    # Fixed blocks, as the sums behind an estimate must keep their order.
    length = max(_BLOCK_NUMBERS // numbers_per_cycle(twin), 1)
    return Run(twin, ESTIMATION, background=background).blocks(length)
