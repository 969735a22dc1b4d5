"""One run. Its result does not depend on where the blocks fall, so it can stop and resume."""

import functools
import math
import platform
import time
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
import scipy

from dacore.datasets.states import equally_weighted
from dacore.driver.causes import Causes, remarks_on_inputs
from dacore.driver.chunks import chunk_of, judged, predicted_by
from dacore.driver.diagnostics import DIAGNOSTICS, Cycles, EffectiveSize
from dacore.driver.estimates import estimated_root
from dacore.driver.forecasts import forecast_of_mean, forecast_of_members
from dacore.driver.initial import first_covariance, first_estimate
from dacore.driver.memory import ESTIMATES, Estimates
from dacore.driver.nature import Nature
from dacore.driver.observer import Observer
from dacore.driver.parameters import Parameters
from dacore.driver.predictions import predictions_of
from dacore.driver.scores import Scores
from dacore.driver.streams import ESTIMATION, Streams
from dacore.errors import SpecError
from dacore.experiment.footprint import numbers_per_cycle
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Array, Indices
from dacore.kernels.roots import Root
from dacore.methods import RunContext
from dacore.methods.record import Record
from dacore.models.augmented import Augmented
from dacore.observing.operator import DIRECT
from dacore.output.fields import Chunk
from dacore.spec.covariance import Covariance
from dacore.version import __version__

_BLOCK_SECONDS = 0.2
_BLOCK_NUMBERS = 2**20
_FIRST_BLOCK_WORK = 10**7  # elements times members times steps
_OF_MEMBERS = {"crps", "rank_histogram", "clustering", "members"}
VERSIONS = {
    "dalab": __version__,
    "python": platform.python_version(),
    "numpy": np.__version__,
    "scipy": scipy.__version__,
    "numba": numba.__version__,
}


def _for_json(value: Any, blank: bool = False) -> Any:
    """Plain numbers, with None for what is not finite, or for everything if `blank`."""
    if isinstance(value, dict):
        return {key: _for_json(item, blank) for key, item in value.items()}
    if isinstance(value, list) and not blank:
        return [_for_json(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) and not blank else None
    return None if blank else value


class Run:
    def __init__(
        self,
        spec: Spec,
        repeat: int = 0,
        *,
        estimates: Estimates = ESTIMATES,
        threads: int = 1,
        background: Root | None = None,
        is_watched: bool = True,
    ) -> None:
        started = time.perf_counter()
        self.spec, self.repeat, self.streams = spec, repeat, Streams.of(spec.seed, repeat)
        layout, method = spec.model.layout(), spec.method

        def root_of(covariance: Covariance) -> Root:
            if background and covariance is not spec.initial.covariance:
                return background
            if covariance.estimate:
                return estimated_root(spec, covariance, estimates, _cycle_twin)
            return covariance.root(layout.blocks)

        def working_root_of(covariance: Covariance) -> Root:
            root, model = root_of(covariance), spec.working_model
            return model.extended(root) if isinstance(model, Augmented) else root

        self.root_of = root_of
        self.nature = Nature(spec, self.streams.truth, estimates)
        self.observer = Observer(spec, self.streams.observations, self.streams.network)
        mean, members = first_estimate(spec, self.nature, root_of, self.streams.initial, estimates)
        window_steps = min(method.window_length * spec.longest_interval, spec.last_step)
        capacity, random = self.observer.capacity, self.streams.method
        self.assimilator = method.start(
            RunContext(
                spec.working_model,
                mean,
                members,
                random,
                working_root_of,
                capacity,
                window_steps,
                threads,
                spec.working_quantities,
                spec.observations.outlier_threshold or math.inf,
                functools.partial(first_covariance, spec, root_of, self.streams.initial, estimates),
                is_watched,
            )
        )
        self.causes = Causes(spec, members, self.assimilator.state.get("covariance"))
        self.scores, self.parameters = Scores(spec), Parameters(spec)
        kinds = [kind for name, kind in DIAGNOSTICS.items() if name in spec.diagnostics]
        self.diagnostics = [kind(spec) for kind in kinds + [EffectiveSize] * method.weighs]
        self.analysis, self.minimiser = mean.copy(), np.zeros(3, np.int64)
        self.done, self.overflowed, self.outliers = 0, False, np.zeros(1, np.int64)
        self.outside_domain: str | None = None  # the quantity that ended the run, if one did
        self.largest_block = _BLOCK_NUMBERS // numbers_per_cycle(spec)
        columns = method.ensemble_size + 1 + 50 * method.is_windowed
        work = layout.size * columns * (spec.longest_interval + method.ensemble_size)
        self._block = _FIRST_BLOCK_WORK // (work + 1)
        self.seconds = time.perf_counter() - started

    @property
    def finished(self) -> bool:
        return self.overflowed or self.done == self.spec.length

    def blocks(self, length: int | None = None) -> Iterator[Chunk]:
        """Assimilate what remains, yielding each block's output. `length` fixes the blocks."""
        window = self.spec.method.window_length
        while not self.finished:
            wanted = max((length or min(self._block, self.largest_block)) // window, 1) * window
            count, started = min(wanted, self.spec.length - self.done), time.perf_counter()
            with np.errstate(all="ignore"):
                chunk = self._advance(count)
            spent = time.perf_counter() - started
            self.seconds += spent
            self._block = int(count * min(_BLOCK_SECONDS / spent, 8))
            yield chunk

    def _record(self, steps: Indices) -> Record:
        spec, method, count, size = self.spec, self.spec.method, len(steps) - 1, len(self.analysis)
        factors = len(self.assimilator.state.get("inflation", ()))
        predicted = spec.quantities.layout.size if spec.quantities else 0
        estimates = np.full((2, count, size), np.nan) if predicted else np.empty((2, count, size))
        with_members = count * any(name in _OF_MEMBERS for name in spec.diagnostics)
        path = spec.revised_steps + steps[-1] - steps[0] if "trajectory" in spec.diagnostics else 0
        return Record(
            estimates[0],
            estimates[1],
            np.empty((count * method.has_spread, size)),
            np.empty((count if method.has_spread or spec.estimate else 0, size)),
            np.empty((with_members, size, method.ensemble_size)),
            np.empty((count if factors else 0, factors)),
            np.full((path, size), np.nan),
            spec.revised_steps + steps[:-1] - steps[0],
            self.minimiser,
            np.zeros((count, 2, predicted)),
            np.full(count, np.nan),
            np.full(count * method.weighs, np.nan),
            np.empty((with_members * method.carries_weights, method.ensemble_size)),
        )

    def _advance(self, count: int) -> Chunk:
        spec, steps = self.spec, self.spec.steps_at(self.done, self.done + count + 1)
        truth, path = self.nature.advance(steps, "trajectory" in spec.diagnostics)
        block, working = self.observer.block(self.done + 1, steps, truth), self._record(steps)
        offered = block.sizes.copy()  # as the method moves outliers past the end of their batch
        good = self.assimilator.cycle(block._replace(operator=block.operator or DIRECT), working)
        predictions, undefined = predictions_of(spec, block, working, good)
        if undefined:
            window, self.outside_domain = spec.method.window_length, undefined.quantity
            good = min(good, undefined.cycle // window * window)
        if good < count:
            self.overflowed, working = True, working.cut(good)
        record = self._of_state(working)
        cycles = Cycles(self.done, steps[: good + 1], record, truth[:good], path, working)
        measured = self.scores.add(self.done, good, block, record, cycles.truth, predictions)
        for diagnostic in self.diagnostics if good else ():
            measured |= diagnostic.add(cycles)
        of_all = predictions._replace(block=predictions.block._replace(sizes=offered))
        self.causes.note(of_all, good)
        self.outliers += (offered - block.sizes)[:good].sum()
        self.analysis[:] = working.analysis[-1] if good else np.nan
        measured |= self.parameters.add(self.done, working)
        measured |= judged(spec, of_all, block.sizes, good)
        self.done += good
        return chunk_of(spec, cycles, of_all.block, measured | self._predicted(cycles, working))

    def _of_state(self, working: Record) -> Record:
        """Without the estimated parameters, which alone have a variance if there is no ensemble."""
        if not self.spec.estimate:
            return working
        record = working.of_first(self.spec.model.layout().size)
        return record._replace(
            analysis_variance=record.analysis_variance[: len(record.background_variance)]
        )

    def _predicted(self, cycles: Cycles, working: Record) -> Chunk:
        ours, true, steps = self.observer.operator, self.observer.true_operator, cycles.steps[1:]
        if not (ours and true and "observations" in self.spec.output.fields):
            return {}
        arrays = {"predicted_analysis": predicted_by(ours, steps, working.analysis)}
        if self.spec.has_truth:
            arrays["predicted_truth"] = predicted_by(true, steps, cycles.truth)
        return arrays

    def conclude(self) -> tuple[dict[str, Any], Chunk]:
        """The summary, and the output that follows the last cycle."""
        started, spec = time.perf_counter(), self.spec
        with np.errstate(all="ignore"):
            scores, (lost, share, recovered) = self.scores.summary(), self.scores.tracking()
            chunk = self._smoothed_start()
            for diagnostic in self.diagnostics:
                chunk |= diagnostic.finish()
            for part in (*self.diagnostics, self.parameters):
                scores |= part.summary()
            if spec.forecast_steps and not self.overflowed:
                scores["forecast"], ahead = self._forecast()
                chunk |= ahead
        if spec.method.is_windowed and not self.overflowed:
            names = "windows", "iterations", "unconverged"
            scores["minimiser"] = dict(zip(names, self.minimiser.tolist(), strict=True))
        if spec.observations.outlier_threshold and spec.method.assimilates:
            scores["outliers"] = int(self.outliers[0])
        summary = {
            **_for_json(scores, blank=self.overflowed),
            "diverged": self.overflowed or lost is not None,
            "diverged_cycle": self.done + 1 if self.overflowed else lost,
            "diverged_reason": "overflow" if self.overflowed else lost and "lost_track",
            "lost_share": None if self.overflowed else share,
            "recovered_from": list(recovered) if recovered and not self.overflowed else None,
            **({"outside_domain": self.outside_domain} if spec.quantities else {}),
            "cycles": self.done,
        }
        with np.errstate(all="ignore"):
            summary["causes"] = self.causes.found(summary, self.analysis, self.streams.method)
            of_parameters = [] if self.overflowed else list(self.parameters.remarks())
        summary |= {
            "remarks": [*remarks_on_inputs(spec), *of_parameters],
            "compute_seconds": self.seconds + time.perf_counter() - started,
            "versions": dict(VERSIONS),
        }
        return summary, chunk if "extras" in spec.output.fields else {}

    def _smoothed_start(self) -> Chunk:
        if (start := self.assimilator.state.get("smoothed_start")) is None or self.overflowed:
            return {}
        start = start[: self.spec.model.layout().size]
        return {"initial_mean": start.mean(axis=1), "initial_std": start.std(axis=1, ddof=1)}

    def _forecast(self) -> tuple[dict[str, Any], Chunk]:
        spec, random = self.spec, self.streams.method
        scores, chunk = forecast_of_mean(spec, self.analysis, self.nature, random)
        members = self.assimilator.state.get("members")
        if spec.forecasts_ensemble and members is not None and "extras" in spec.output.fields:
            if spec.method.carries_weights:
                members = equally_weighted(members, self.assimilator.state["weights"])
            chunk |= forecast_of_members(spec, members, random)
        elif "ensemble_forecast" in spec.diagnostics and members is None:
            problem = f"{spec.method.name} keeps no `members` in its state"
            raise SpecError("diagnostics", f"{problem}; remove ensemble_forecast")
        return scores, chunk

    @functools.cached_property
    def _arrays(self) -> dict[str, Array]:
        arrays = {f"method.{name}": array for name, array in self.assimilator.state.items()}
        for part in (self.scores, self.causes, self.parameters, *self.diagnostics):
            arrays |= part.state()
        arrays |= {
            "analysis": self.analysis,
            "minimiser": self.minimiser,
            "outliers": self.outliers,
        }
        return {**arrays, "truth": self.nature.x, "observed": self.observer.previous}

    def checkpoint(self) -> dict[str, Array]:
        """Between blocks: all that a new Run of the same spec needs in order to go on."""
        counters = np.array([self.done, self.overflowed, self.seconds])
        saved = {name: array.copy() for name, array in self._arrays.items()}
        saved["outside_domain"] = np.array(self.outside_domain or "")
        return {**saved, "counters": counters, "streams": self.streams.save()}

    def restore(self, saved: dict[str, Array]) -> None:
        for name, array in self._arrays.items():
            if array.size > 0:
                array[...] = saved[name]
        self.streams.restore(saved["streams"])
        done, overflowed, self.seconds = saved["counters"].tolist()
        self.done, self.overflowed = int(done), bool(overflowed)
        self.outside_domain = str(saved["outside_domain"]) or None


def _cycle_twin(twin: Spec, background: Root | None) -> Iterator[Chunk]:
    # Fixed blocks, as the sums behind an estimate must keep their order.
    length = max(_BLOCK_NUMBERS // numbers_per_cycle(twin), 1)
    return Run(twin, ESTIMATION, background=background).blocks(length)
