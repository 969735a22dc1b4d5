"""What in the specification or the data has spoilt a run, where no tuning would help."""

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dacore.diagnostics.watcher import Cycles, Watcher, rms
from dacore.driver.stability import is_in_doubt, shorter_step
from dacore.errors import SpecError
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Array, Matrix, Random, Vector, unknown
from dacore.output.fields import Chunk
from dacore.spec.hint import Change, Hint
from dacore.spec.rounding import rounded

_FAR, _HOPELESS = 10, 100  # standard deviations between the first observations and the start
_OTHER_UNIT = 5  # times larger or smaller
_PERIODS = 2 * math.pi, 24.0, 360.0
_MEMBERS_TRIED, _NUMBERS_TRIED = 8, 2**19  # of the start


class _First(NamedTuple):
    """Of one variable, in the first cycle that observes it. Each is a root mean square."""

    value: float
    background: float
    departure: float
    spread: float
    error: float


def _given(spec: Spec) -> Iterator[tuple[int, Array, Array]]:
    """For each variable or quantity: its number, its given values, and their lines or rows."""
    cells, timeline = spec.layout.cells, spec.record
    if timeline is None or timeline.is_network:
        return
    used = slice(timeline.starts[spec.length + 1])
    owners, values, places = timeline.left[used] // cells, timeline.value[used], timeline.line[used]
    for owner in np.unique(owners):
        yield owner, values[owners == owner], places[owners == owner]


def _is_poor(summary: dict[str, Any]) -> bool:
    innovation = summary["innovation"]
    if summary["diverged"] or not innovation["count"]:
        return True
    if innovation["consistency"] is None:
        return bool(innovation["analysis_rms"] > 2 * innovation["observation_error"])
    return not 0.5 < innovation["consistency"] < 2


def _multiplied(every: int | dict[str, int] | None, factor: int) -> int | dict[str, int] | None:
    if isinstance(every, dict):
        return {name: steps * factor for name, steps in every.items()}
    return every and every * factor


class Causes(Watcher):
    def __init__(self, spec: Spec, members: Matrix, covariance: Matrix | None = None) -> None:
        self.spec, self.names = spec, spec.observable.variables
        self.first = unknown(len(self.names), len(_First._fields))
        self.start = members[:, : min(_MEMBERS_TRIED, 1 + _NUMBERS_TRIED // len(members))].copy()
        differences = members != members[:, :1] if covariance is None else covariance
        self.are_identical = spec.method.has_spread and not (
            spec.method.samples or differences.any()
        )

    def state(self) -> dict[str, Array]:
        return {"first_innovations": self.first}

    def add(self, cycles: Cycles) -> Chunk:
        spec = self.spec
        if (spec.initial.start == "truth" and not spec.origin) or not spec.method.assimilates:
            return {}
        waiting = [
            k
            for k, name in enumerate(self.names)
            if np.isnan(self.first[k, 0]) and name in spec.observed_names
        ]
        if not waiting:
            return {}
        observed = cycles.observations()
        owners = observed.element // spec.layout.cells
        parts = observed.value, observed.background, observed.background_variance, observed.std
        for k in waiting:
            own = (owners == k) & ~np.isnan(observed.value)
            for cycle in np.flatnonzero(own.any(axis=1))[:1]:
                y, b, s, std = (part[cycle][own[cycle]] for part in parts)
                spread = np.sqrt(s.mean()) if spec.method.has_spread else self._static_spread()
                self.first[k] = rms(y), rms(b), rms(y - b), spread, rms(std)
                self._refuse_hopeless_start(k, float(b.mean()))
        return {}

    @property
    def _starts_on_attractor(self) -> bool:
        return self.spec.initial.start == "attractor" and not self.spec.origin

    def _static_spread(self) -> float:
        background = vars(self.spec.method).get("background")
        if not background or background.estimate or self.spec.observations.operator:
            return np.inf
        return float(background.deviations(self.spec.layout.blocks).max())

    def _refuse_hopeless_start(self, k: int, background: float) -> None:
        """Only the default start, and only if more than one stray value says so."""
        first = _First(*self.first[k])
        limit = max(_HOPELESS * first.spread, 5 * first.error)
        for owner, values, _ in _given(self.spec) if self._starts_on_attractor else ():
            typical = float(np.median(values[: 3 * self.spec.observed]))
            if owner == k and first.departure > limit and abs(typical - background) > limit:
                found = f"the first observations of {self.names[k]} are near {typical:.4g}"
                start = f"the model's free run gives {background:.3g}, spread {first.spread:.2g}"
                remedy = "give `initial.mean` and `initial.covariance`, or check the data's unit"
                raise SpecError("initial", f"{found}, but {start}; {remedy}")

    def _stray_values(self) -> Iterator[Hint]:
        error = np.nan_to_num(self.first[:, _First._fields.index("error")])
        for k, values, places in _given(self.spec):
            distinct = np.unique(values)
            for stray, others in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
                if len(others) > 1 and np.abs(others - stray).min() > 5 * (
                    np.ptp(others) + error[k]
                ):
                    place = places[np.argmax(values == stray)]
                    where = f"line {place}" if self.spec.timeline else f"row {place} of the values"
                    remedy = (
                        "list it in observations.missing" if self.spec.timeline else "write null"
                    )
                    yield Hint(
                        f"{self.names[k]} is {stray:.7g} in {where}, far from its other values. "
                        f"If that stands for a missing one, {remedy}; "
                        "else try observations.outlier_threshold.",
                        self._without(float(stray)),
                    )

    def _angles(self) -> Iterator[Hint]:
        """Values that fill one turn, and jump between its ends."""
        error = self.spec.observations.error
        for k, values, _ in _given(self.spec) if error is None or not error.period else ():
            jumps = np.abs(np.diff(values))
            for period in _PERIODS if self.spec.layout.cells == 1 and len(values) > 4 else ():
                is_turn = values.min() >= -period / 2 and np.ptp(values) <= period >= values.max()
                if is_turn and jumps.max() > 0.75 * period > 4 * np.median(jumps):
                    name, can_wrap = self.names[k], error is not None and error.is_diagonal
                    yield Hint(
                        f"{name} jumps by almost {period:g} from one value to the next. If it is "
                        f"an angle, give observations.error.period: {period:g}.",
                        {"observations.error.period": {name: period}} if can_wrap else None,
                    )
                    break

    def _without(self, stray: float) -> Change | None:
        network = self.spec.observations
        if self.spec.timeline:
            return {"observations.missing": [*(network.missing or ()), stray]}
        is_independent = network.error is None or network.error.is_diagonal
        return {"observations.outlier_threshold": 5} if is_independent else None

    def _wider_start(self, std: float) -> Change | None:
        initial = self.spec.initial
        is_drawn = initial.covariance is not None and not self.spec.origin
        return {"initial.covariance": {"std": rounded(std), "scale": 1.0}} if is_drawn else None

    def _other_units(self) -> Iterator[Hint]:
        """A free run's states show how large each variable is."""
        spec, layout = self.spec, self.spec.layout
        is_typical = self._starts_on_attractor and not spec.observations.operator
        for k, values, _ in _given(spec) if is_typical else ():
            theirs, ours = (
                rms(values),
                rms(self.start[layout.select(None, [self.names[k]])].ravel()),
            )
            if not ours / _OTHER_UNIT < theirs < ours * _OTHER_UNIT and len(values) > 2:
                yield Hint(
                    f"The observations of {self.names[k]} are of size {theirs:.3g}, and the "
                    f"model's values of size {ours:.3g}: check their unit, or give initial.mean."
                )

    def _bad_starts(self, limit: float) -> Iterator[Hint]:
        for name, row in zip(self.names, self.first.tolist(), strict=True):
            if math.isnan((first := _First(*row)).value):
                continue
            if (distance := first.departure / np.hypot(first.spread, first.error)) > limit:
                found = (
                    f"The first observations of {name} (size {first.value:.3g}) lie {distance:.0f} "
                    f"standard deviations from the start's forecast (size {first.background:.3g})"
                )
                unit = "check their unit, or else " if self.spec.observations.are_given else ""
                remedy = "correct initial.mean, or widen initial.covariance"
                if self.spec.origin:
                    remedy = "allow for the model's errors with model.noise or inflation"
                widest = np.nanmax(self.first[:, _First._fields.index("departure")])
                is_of_state = not self.spec.observations.operator
                change = self._wider_start(widest) if is_of_state else None
                yield Hint(f"{found}: {unit}{remedy}.", change)

    def _long_step(self, analysis: Vector | None, random: Random) -> Iterator[Hint]:
        spec = self.spec
        if not is_in_doubt(spec.model):
            return
        if spec.method.samples and analysis is not None:  # what the prior allows is rejected
            self.start[spec.layout.size :] = analysis[spec.layout.size :, None]
        divisor = shorter_step(spec, self.start, spec.first_step, random)
        if divisor is None and analysis is not None:
            divisor = shorter_step(spec, analysis[:, None], spec.last_step, random)
        if divisor:
            every = _multiplied(spec.observations.every, divisor)
            same_times = f", with observations.every: {json.dumps(every)}" if every else ""
            change = {"model.dt": spec.model.dt / divisor}
            yield Hint(
                f"model.dt ({spec.model.dt:g}) is too long for the model's rates: one step and two "
                "half steps disagree, so the forecasts are wrong. "
                f"Use {spec.model.dt / divisor:g}{same_times}.",
                change | ({"observations.every": every} if every else {}),
            )

    def found(self, summary: dict[str, Any], analysis: Vector, random: Random) -> list[Hint]:
        """A later kind may only be the effect of an earlier one, and so is not sought beside it."""
        spec, is_poor = self.spec, _is_poor(summary)
        if spec.origin and not summary["innovation"]["count"] and not summary["diverged"]:
            return []  # nothing was new
        causes = []
        spread = summary["spread_analysis"] or 0  # which the method's own noise may have made
        if self.are_identical and not (spec.model.noise or spread > 1e-9 * rms(analysis)):
            text = (
                "The start has no spread, so no observation has any effect: "
                "give initial.covariance a spread, or add model.noise."
            )
            causes.append(Hint(text, self._wider_start(summary["innovation"]["rms"] or 1.0)))
        elif is_poor and spec.method.assimilates:
            stray = [] if spec.observations.outlier_threshold else list(self._stray_values())
            causes = list(self._angles()) or stray or list(self._other_units())
        long_step = list(self._long_step(None if summary["diverged"] else analysis, random))
        bad_start = [] if causes else list(self._bad_starts(_FAR / 2 if is_poor else _FAR))
        return (long_step + causes if long_step else causes + bad_start)[:3]


def remarks_on_inputs(spec: Spec) -> Iterator[str]:
    start = spec.first_step * spec.model.dt
    end = (spec.last_step + spec.forecast_steps) * spec.model.dt
    for name, one in spec.model.named_inputs().items():
        first, last = (one.times or [0.0])[0], (one.times or [0.0])[-1]
        known_until = last
        if one.between == "hold" and one.times and len(one.times) > 1:
            known_until += last - one.times[-2]  # the last value has its own interval
        is_short = first > start + spec.model.dt / 2 or known_until < end - spec.model.dt / 2
        if is_short and one.between != "pulse":
            yield (
                f"The input {name} is known from model time {first:g} to {last:g}, and the run "
                f"lasts from {start:g} to {end:g}: beyond its ends it was held constant."
            )
