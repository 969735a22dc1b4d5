"""History matching: parameters from one forward run for each member, with no cycle."""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from dacore.errors import SpecError, within
from dacore.experiment.observation_error import ObservationError
from dacore.kernels.arrays import Array, Indices, Matrix, Random, Vector
from dacore.kernels.roots import as_matrix
from dacore.methods.ensemble.inverting import ByCorrelation, Observed, Subspace, centred
from dacore.observing.localization import Localization
from dacore.offline.given import (
    array_of,
    count_of,
    ensemble_of,
    error_and_seed,
    errors_of,
    finite,
    values_of,
)
from dacore.offline.labelled import unlabelled_members, unlabelled_observations
from dacore.offline.places import Located
from dacore.offline.smoothers import ByDistance, esmda_step
from dacore.spec.base import Integer, Positive, Section, refuse_given, validate
from dacore.spec.reading import plain
from dacore.waits import log

_QUIET_SECONDS = 2.0
_POOR_MISFIT = 5.0  # a posterior's is at most about 2
_LEAST_SPREAD = 0.02  # of the prior's


class Inversion(NamedTuple):
    """What `invert` has found. Members that failed are not in it."""

    members: Any
    """(member, parameter), or labelled as the prior was."""
    predicted: Matrix
    """What `forward` gave for them."""
    misfit: Vector
    """The mean squared departure, in units of the errors: before each iteration, and after all."""
    kept: Indices
    """Each member's number in the prior."""


class _Taper(Section):
    short_for: ClassVar[str | None] = "half_width"

    by: Literal["distance", "correlation"] = "distance"
    half_width: Positive | None = None
    taper: Literal["gaspari_cohn", "gaussian", "step"] | None = None
    threshold: float | None = Field(None, ge=0, lt=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        unused = ("threshold",) if self.by == "distance" else ("half_width", "taper")
        refuse_given(self, unused, f"by {self.by}")
        if self.by == "distance" and not self.half_width:
            raise SpecError("half_width", "is required; or write {'by': 'correlation'}")
        return self


class _Method(Section):
    name: Literal["esmda", "ies"] = "esmda"
    iterations: Integer | None = Field(None, ge=1, le=1000)
    step: float | None = Field(None, gt=0, le=1)
    localization: _Taper | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.name == "esmda":
            refuse_given(self, ("step",), "on esmda")
        elif self.localization:
            raise SpecError("localization", "would leave the subspace of ies; use esmda")
        return self

    @property
    def passes(self) -> int:
        return self.iterations or (4 if self.name == "esmda" else 8)


class _Forward:
    """Runs members, and keeps the misfits."""

    def __init__(
        self,
        function: Callable[..., Any],
        present: Array,
        workers: int | None,
        passes: int,
        progress: Callable[[int, float], None] | None,
    ) -> None:
        self.function, self.present, self.workers = function, present, workers
        self.passes, self.progress = passes, progress
        self.misfits: list[float] = []
        self.started = time.monotonic()

    def _call(self, members: Matrix) -> Matrix:
        """It gets a copy, which it may change, and may use its answer's memory again."""
        shape, answer = (len(members), len(self.present)), self.function(members.copy())
        return np.array(array_of("forward", answer, shape, "back (member, observation)"))

    def __call__(self, members: Matrix) -> tuple[Matrix, Array]:
        """The predictions, and which members are sound."""
        if self.workers is None:
            predicted = self._call(members)
        else:
            pool = ThreadPoolExecutor(self.workers)
            try:
                predicted = np.concatenate(list(pool.map(self._call, members[:, None])))
            finally:
                pool.shutdown(cancel_futures=True)
        return predicted, np.asarray(np.isfinite(predicted[:, self.present]).all(axis=1))

    def survivors(self, members: Matrix) -> tuple[Matrix, Array]:
        predicted, sound = self(members)
        if sound.sum() < 2:
            when = f"after iteration {len(self.misfits)}" if self.misfits else "in the prior"
            problem = f"gave finite predictions for {sound.sum()} of {len(sound)} members {when}"
            raise SpecError("forward", f"{problem}; narrow the prior, or transform the parameters")
        return predicted[sound], sound

    def note(self, misfit: float, members: int) -> None:
        done = len(self.misfits)
        self.misfits.append(misfit)
        if self.progress:
            self.progress(done, misfit)
        elif time.monotonic() - self.started > _QUIET_SECONDS:
            said = "After %d of %d iterations the misfit is %.4g, with %d members."
            log.warning(said, done, self.passes, misfit, members)


_Found = tuple[Matrix, Matrix, Indices]  # the members, their predictions, and their numbers


def _esmda(
    members: Matrix,
    run: _Forward,
    observed: Observed,
    random: Random,
    localiser: ByDistance | ByCorrelation | None,
) -> _Found:
    kept, members = np.arange(len(members)), members.copy()
    for done in range(run.passes + 1):
        predicted, sound = run.survivors(members)
        if not sound.all():
            members, kept = members[sound], kept[sound]
        run.note(observed.misfit(predicted[:, run.present]), len(kept))
        if done < run.passes:
            esmda_step(members, predicted[:, run.present], observed, run.passes, random, localiser)
    return members, predicted, kept


def _ies(prior: Matrix, run: _Forward, observed: Observed, random: Random, step: float) -> _Found:
    """A step that raises the cost, or loses a fifth of the members, is taken back and halved."""
    predicted, sound = run.survivors(prior)
    members, numbers, seen = prior[sound], np.flatnonzero(sound), run.present
    errors = centred(random.standard_normal(predicted[:, seen].shape))
    space, rows = Subspace(members, observed, errors), np.arange(len(numbers))
    run.note(observed.misfit(predicted[:, seen]), len(rows))
    for _ in range(run.passes):
        W = space.W[rows] + step * space.direction(rows, predicted[:, seen])
        tried, sound = run(moved := space.members(W, rows))
        before, after = predicted[sound][:, seen], tried[sound][:, seen]
        has_enough = sound.sum() >= max(0.8 * len(rows), 2)
        if has_enough and space.improves(W[sound], rows[sound], before, after):
            space.W[rows] = W
            members, predicted, rows = moved[sound], tried[sound], rows[sound]
        else:
            step /= 2
        run.note(observed.misfit(predicted[:, seen]), len(rows))
    return members, predicted, numbers[rows]


def _observed(error: ObservationError, values: Vector, present: Array) -> Observed:
    if not present.any():
        raise SpecError("values", "are all missing; give one at least")
    with within("error"):
        if not error.is_simple:
            raise SpecError("", "must be a plain covariance here; give `std` or `matrix` alone")
        std, correlation, _ = errors_of(error, values, present)
    return Observed(values[present], std, None if error.is_diagonal else as_matrix(correlation))


def _localiser(
    keys: _Taper | None, located: Located, size: int, present: Array
) -> ByDistance | ByCorrelation | None:
    located.check_use(bool(keys and keys.half_width))
    if keys is None or keys.half_width is None:
        return ByCorrelation(keys.threshold) if keys else None
    local = Localization(half_width=keys.half_width, taper=keys.taper or "gaspari_cohn")
    return ByDistance(located.taper(local, np.ones(size, bool), present))


def _warn(
    prior: Matrix, members: Matrix, misfit: float, is_localised: bool, observations: int
) -> None:
    def say(text: str) -> None:
        warnings.warn(text, stacklevel=4)

    if lost := len(prior) - len(members):
        say(f"{lost} of {len(prior)} members failed, and were dropped; `kept` numbers the others")
    remedy = "use more members" + ", or localise" * (not is_localised)
    if misfit > _POOR_MISFIT:
        problem = f"the misfit ends at {misfit:.3g}, where 1 or 2 is right"
        say(f"{problem}; check the errors and the prior, iterate more, or {remedy}")
    elif min(prior.shape[1], observations) >= len(members):
        some = np.flatnonzero(np.ptp(prior, axis=0))
        some = some[:: len(some) // 1000 + 1]
        if (
            len(some)
            and np.median(members[:, some].std(axis=0) / prior[:, some].std(axis=0)) < _LEAST_SPREAD
        ):
            say(f"the ensemble has collapsed, so its spread is no measure of uncertainty; {remedy}")


def invert(
    forward: Callable[[Matrix], Any],
    members: Any,
    values: Any,
    error: Any,
    method: Any = "esmda",
    positions: Any = None,
    observation_positions: Any = None,
    seed: int = 0,
    *,
    periods: Any = None,
    geometry: Literal["plane", "sphere"] | None = None,
    level_half_width: float | None = None,
    workers: int | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Inversion:
    """Condition the prior `members`, (member, parameter), on `values`, by `esmda` or `ies`.

    `forward` maps (member, parameter) to (member, observation), and marks a failed member with NaN.
    With `workers`, that many threads call it, each with one member at a time. `progress` is given
    the iterations done and the misfit. The other arguments are those of `analyse`.
    """
    if not callable(forward):
        raise SpecError(
            "forward", "must be a function, from (member, parameter) to (member, observation)"
        )
    located = Located(positions, observation_positions, periods, geometry, level_half_width)
    _, values, located = unlabelled_observations(None, None, values, located)
    members, located, relabel = unlabelled_members(members, located)
    prior, values = finite("members", ensemble_of(members, "parameter")), values_of(values)
    (error, seed), present = error_and_seed(error, seed), ~np.isnan(values)
    with within("method"):
        keys = validate(_Method, {"name": method} if isinstance(method, str) else plain(method))
    observed, random = _observed(error, values, present), np.random.default_rng(seed)
    localiser = _localiser(keys.localization, located, prior.shape[1], present)
    run = _Forward(forward, present, count_of("workers", workers), keys.passes, progress)
    if keys.name == "esmda":
        found, predicted, kept = _esmda(prior, run, observed, random, localiser)
    else:
        found, predicted, kept = _ies(prior, run, observed, random, keys.step or 1.0)
    _warn(prior, found, run.misfits[-1], localiser is not None, int(present.sum()))
    return Inversion(relabel(found, kept), predicted, np.array(run.misfits), kept)
