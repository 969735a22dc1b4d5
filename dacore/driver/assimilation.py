"""The assimilation itself: the truth, its observations and the method, a block at a time.

It scores nothing, and its state has one size however long the run is.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from dacore.diagnostics.watcher import Cycles
from dacore.driver.initial import first_covariance, first_estimate
from dacore.driver.launching import Launching
from dacore.driver.memory import Estimates
from dacore.driver.nature import Nature
from dacore.driver.observer import Observer
from dacore.driver.predictions import predictions_of, settle_for_scores
from dacore.driver.streams import Streams
from dacore.errors import SpecError
from dacore.experiment.duration import share_of_truth
from dacore.experiment.spec import Spec
from dacore.experiment.unknowns import unknowns_of
from dacore.kernels.arrays import Array, Indices, Matrix
from dacore.kernels.roots import Root
from dacore.methods import RunContext
from dacore.methods.base import filter_of
from dacore.methods.record import Record
from dacore.models.augmented import Augmented
from dacore.models.base import DOUBLE_ROUNDING
from dacore.observing.batch import Observations, Stencils
from dacore.observing.operator import DIRECT, Operator
from dacore.spec.covariance import Covariance
from dacore.waits import part

_METHOD, _AHEAD, _WITHHELD = "method.", "ahead.", "withheld."


class _Given(NamedTuple):
    """What nature and the instruments give for a block."""

    truth: Matrix
    path: Matrix | None
    block: Observations
    offered: Indices  # the block's sizes, before the method moves any outliers
    withheld: Observations | None

    def arrays(self) -> dict[str, Array]:
        parts = {**self.block._asdict(), **self._asdict()}
        if self.withheld:
            parts |= {_WITHHELD + name: one for name, one in self.withheld._asdict().items()}
        return {name: one for name, one in parts.items() if isinstance(one, np.ndarray)}

    @classmethod
    def of(cls, arrays: Mapping[str, Array], operator: Operator | None) -> "_Given":
        def block(prefix: str) -> Observations | None:
            names = (name for name in Observations._fields if prefix + name in arrays)
            own: Any = {name: arrays[prefix + name] for name in names}
            return Observations(**own, operator=operator) if own else None

        used = block("")
        assert used
        return cls(arrays["truth"], arrays.get("path"), used, arrays["offered"], block(_WITHHELD))


class Assimilation:
    """`root_of` gives a covariance of the model's state. With `keeps_prior`, the method does."""

    def __init__(
        self,
        spec: Spec,
        repeat: int,
        root_of: Callable[[Covariance], Root],
        estimates: Estimates,
        *,
        threads: int,
        keeps_prior: bool,
        launching: Launching | None = None,
    ) -> None:
        spec = launching.spec_for("members") if launching else spec
        self.spec, self.streams, self.launching = spec, Streams.of(spec.seed, repeat), launching
        self.done, self.overflowed = 0, False
        self.outside_domain: str | None = None  # the quantity that ended the run, if one did
        self.nature = Nature(
            spec, self.streams.truth, estimates, launching.truth if launching else None
        )
        self.observer = Observer(spec, self.streams.observations, self.streams.network)
        track = launching.members if launching else None
        mean, members = first_estimate(
            spec, self.nature, root_of, self.streams.initial, estimates, track
        )
        if launching and not spec.origin:
            launching.start_members()
        self.analysis, self.first_members = mean.copy(), members
        covariance = functools.partial(
            first_covariance, spec, root_of, self.streams.initial, estimates
        )

        def working_root_of(covariance: Covariance) -> Root:
            root, model = root_of(covariance), spec.working_model
            return model.extended(root) if isinstance(model, Augmented) else root

        self.rounding = DOUBLE_ROUNDING
        if spec.method.linearises or filter_of(spec.method).linearises:
            with np.errstate(all="ignore"):
                self.rounding = spec.model.rounding_at(mean[: spec.layout.size], spec.first_step)
        context = RunContext(
            model=spec.working_model,
            mean=mean,
            ensemble=members,
            random=self.streams.method,
            root_of=working_root_of,
            most_observations=self.observer.capacity,
            window_steps=_window_steps(spec),
            threads=threads,
            quantities=spec.working_quantities,
            outlier_threshold=spec.observations.outlier_threshold or math.inf,
            first_covariance=covariance,
            is_watched=keeps_prior,
            unknowns=unknowns_of(spec) if spec.method.samples else None,
            whole_record=self._whole_record,
            rounding=self.rounding,
            has_coordinates=spec.has_coordinates,
        )
        self.assimilator = spec.method.start(context)
        inflation = self.assimilator.inflation
        self.outputs = spec.method.outputs()._replace(
            parameter_variance=bool(spec.model_priors),
            inflation_factors=0 if inflation is None else len(inflation),
        )
        self.keeps_members = any(kind.wants_members(spec) for kind in spec.diagnostic_kinds)
        self.keeps_gain = any(kind.reads_gain for kind in spec.diagnostic_kinds)
        self.keeps_trajectory = any(kind.reads_trajectory for kind in spec.diagnostic_kinds)
        self._ahead: dict[str, Array] = {}  # the truth and the block, between a method's passes
        self._is_shared = spec.correspondence.is_shared
        self._share_of_truth = share_of_truth(spec)
        self._forecasts_once = not (spec.method.is_windowed or "iterations" in vars(spec.method))
        if spec.origin:
            self.restore(spec.origin.arrays)
            self._check_past_steps()

    def _whole_record(self) -> Observations:
        """Ahead of the run, which will make the same truth and observations again."""
        streams, x, previous = (
            self.streams.save(),
            self.nature.x.copy(),
            self.observer.previous.copy(),
        )
        steps = self.spec.steps_at(0, self.spec.length + 1)
        block = self.observer.block(1, steps, self.nature.advance(steps, every_step=False)[0])
        self.streams.restore(streams)
        self.nature.x[:], self.observer.previous[:] = x, previous
        return block

    def state(self) -> dict[str, Array]:
        """A copy of all that the next cycle depends on. Its names are part of a saved state."""
        return {
            **{_METHOD + name: array for name, array in self.assimilator.saved().items()},
            **self.observer.saved(),
            "analysis": self.analysis.copy(),
            "truth": self.nature.x.copy(),
            "streams": self.streams.save(),
            **{_AHEAD + name: array.copy() for name, array in self._ahead.items()},
            **(self.launching.state() if self.launching else {}),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        own = (name for name in state if name.startswith(_METHOD))
        self.assimilator.restore({name.removeprefix(_METHOD): state[name] for name in own})
        ahead = (name for name in state if name.startswith(_AHEAD))
        self._ahead = {name.removeprefix(_AHEAD): state[name].copy() for name in ahead}
        self.observer.restore(state)
        self.analysis[:] = state["analysis"]
        if self.nature.x.size:
            self.nature.x[:] = state["truth"]
        self.streams.restore(state["streams"])
        if self.launching:
            self.launching.restore(state)

    @property
    def unmasked(self) -> Indices | slice:
        """The elements of the state that nature has, and that a program's files do not mask."""
        is_scored = (
            self._is_shared & self.launching.is_scored if self.launching else self._is_shared
        )
        return slice(None) if is_scored.all() else np.flatnonzero(is_scored)

    def _check_past_steps(self) -> None:
        """Compiled code takes them as indices."""
        spec, steps = self.spec, self.assimilator.past_steps
        if steps is not None:
            intervals = np.diff(steps, append=spec.first_step)
            if not ((intervals >= 0) & (intervals <= spec.longest_interval)).all() or intervals[-1]:
                raise SpecError("resume", "its state is damaged; save or download it again")

    def _observed(self, steps: Indices) -> _Given:
        if self._ahead:
            return _Given.of(self._ahead, self.observer.operator)
        own_steps = steps * self.spec.correspondence.substeps
        with part(0, self._share_of_truth), self._naming_cycle(own_steps, "the truth of "):
            truth, path = self._truth(steps)
        masked = self.launching.masked_by_now() if self.launching else None
        block, withheld = self.observer.observe(self.done + 1, steps, truth, masked)
        return _Given(truth, path, block, block.sizes.copy(), withheld)

    def make_pass(self) -> None:
        """One of those that a method makes over the whole record, before `advance`."""
        assert self.assimilator.passes
        steps, stops = (
            at(0, self.spec.length + 1) for at in (self.spec.steps_at, self.spec.stops_at)
        )
        given = self._observed(steps)
        block, self._ahead = given.block, given.arrays()
        with self._naming_cycle(steps):
            block = block._replace(operator=block.operator or DIRECT)
            self.assimilator.passes.advance(block, self._blank_record(stops))

    def advance(self, count: int) -> Cycles:
        """Assimilate that many cycles, in whole windows. Returns those before any overflow."""
        spec, steps = self.spec, self.spec.steps_at(self.done, self.done + count + 1)
        (truth, truth_path, block, offered, withheld), self._ahead = self._observed(steps), {}
        masked = self.launching.course.masked if self.launching else None
        record = self._blank_record(spec.stops_at(self.done, self.done + count + 1))
        with_operator = block._replace(operator=block.operator or DIRECT)
        with (
            part(self._share_of_truth, 1, is_one_forecast=count == 1 and self._forecasts_once),
            self._naming_cycle(steps),
        ):
            good = self.assimilator.cycle(with_operator, record) if count else 0
        if masked is not None and self.done == 0 and good == count:
            self._refuse_masked_observations(block, offered, masked)
        predictions, undefined = predictions_of(spec, block, record, good)
        if undefined:
            self.outside_domain = undefined.quantity
            good = min(good, undefined.cycle - undefined.cycle % spec.method.window_length)
        if spec.has_laws:
            settle_for_scores(predictions, offered, good)
        if good < count:
            self.overflowed, record = True, record.cut(good)
        if count:
            self.analysis[:] = record.analysis[-1] if good else np.nan
        cycles = Cycles(
            done=self.done,
            steps=steps[: good + 1],
            record=self._without_parameters(record),
            truth=truth[:good],
            truth_path=truth_path,
            working=record,
            predictions=predictions,
            offered=offered,
            first=block.first,
            unmasked=self.unmasked,
            withheld=withheld,
            random=self.streams.forecasts,
        )
        self.done += good
        return cycles

    @contextmanager
    def _naming_cycle(self, steps: Indices, whose: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if (step := vars(error).pop("model_step", None)) is not None:
                own = max(int(np.searchsorted(steps, step, "right")), 1)
                cycle = self.spec.cycles_before + self.done + own
                error.add_note(f"That was in {whose}cycle {cycle}, from model step {step}.")
            raise

    def _truth(self, steps: Indices) -> tuple[Matrix, Matrix | None]:
        """At these observation times after the first, and at the stops of a kept trajectory."""
        spec, every_step = self.spec, self.keeps_trajectory and self.spec.truth_at_every_step
        truth, path = self.nature.advance(steps, every_step)
        if self.keeps_trajectory and not every_step and spec.simulates_truth:
            path = truth[np.diff(steps) > 0]
        if (
            self.nature.track
            and not every_step
            and (last := self.done + len(steps) - 1) < spec.length
        ):
            start, end = spec.steps_at(last, last + 2).tolist()
            self.nature.look_ahead(start, end - start)
        return truth, path

    def _refuse_masked_observations(
        self, block: Observations, sizes: Indices, masked: Array
    ) -> None:
        """Of a mask that the first launches have only now shown."""
        are_used = (np.arange(block.left.shape[1]) < sizes[:, None]) & (block.weight > 0)
        stencils = Stencils.of(block.left, block.right, block.fraction).only(are_used)
        if self.observer.touches(masked, stencils).any():
            problem = "some lie on cells that the program masks"
            remedy = "give model.restart, whose mask lets dalab leave them out"
            raise SpecError("observations", f"{problem}; {remedy}")

    def _blank_record(self, steps: Indices) -> Record:
        spec = self.spec
        return Record.blank(
            self.outputs,
            steps,
            len(self.analysis),
            predicted=spec.quantities.layout.size if spec.quantities else 0,
            members=spec.method.ensemble_size if self.keeps_members else 0,
            revised_steps=spec.revised_steps if self.keeps_trajectory else None,
            updated=spec.method.ensemble_size if self.keeps_gain else 0,
            influence=spec.capacity if self.keeps_gain and not spec.method.ensemble_size else 0,
        )

    def _without_parameters(self, working: Record) -> Record:
        """Without an ensemble, only they have a variance."""
        if not self.spec.model_priors:
            return working
        record = working.of_first(self.spec.layout.size)
        if self.outputs.variance:
            return record
        return record._replace(analysis_variance=record.analysis_variance[:0])


def _window_steps(spec: Spec) -> int:
    """The most in one window. In a chain, a smoother's saved steps must still fit."""
    most = min(spec.method.window_length, max(spec.length, 1)) * spec.longest_interval
    return most if spec.origin else min(most, spec.last_step)
