"""The error of forecasts from every analysis, by their lead."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dacore.compiler.jit import kernel
from dacore.compiler.pulses import pulse
from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.verifying import Verifying, operator_of
from dacore.diagnostics.watcher import Cycles, take_up
from dacore.kernels.arrays import Array, Indices, Matrix, Random, Stack
from dacore.kernels.linalg import copy
from dacore.methods.ensemble.parameters import drift
from dacore.models.dynamics import Dynamics, forecast, set_clock, simulate
from dacore.spec.hint import Hint

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

_MOST_MEMBERS = 200
_MOST_NUMBERS = 2**23  # in the members' forecasts under way
_SCORES = "forecast_skill", "forecast_persistence", "forecast_spread", "forecast_crps"


@kernel
def _turn(
    model: Dynamics,
    ring: Matrix,
    begun: int,
    steps: Indices,
    starts: Stack,
    random: Random,
    is_noisy: bool,
) -> Stack:
    """Take the ring through the cycles. Returns (cycle, state, column), the shortest lead first."""
    cycles, size, width = starts.shape
    leads, arrived = ring.shape[1] // width, np.empty((cycles, size, ring.shape[1]))
    for cycle in range(cycles):
        pulse(0, 1)
        set_clock(model.stepping, steps[cycle])
        interval = steps[cycle + 1] - steps[cycle]
        if is_noisy and interval > 0:
            drift(model, ring, random)
            simulate(model, ring, interval, random)
        else:
            forecast(model, ring, interval)
        for i in range(size):
            for lead in range(leads):
                at = (begun + cycle - lead - 1) % leads * width
                copy(ring[i, at : at + width], arrived[cycle, i, lead * width :])
            copy(starts[cycle, i], ring[i, (begun + cycle) % leads * width :])
    return arrived


class _Ring:
    """Forecasts under way, `width` from each cycle. Place k % leads holds those from cycle k."""

    def __init__(self, name: str, size: int, leads: int, width: int) -> None:
        self.name, self.leads = name, leads
        self.states, self.begun = np.full((size, leads * width), np.nan), np.zeros((), np.int64)

    def carried(self) -> dict[str, Array]:
        return {f"{self.name}.ring": self.states, f"{self.name}.begun": self.begun}

    def turn(
        self, model: Dynamics, steps: Indices, starts: Stack, random: Random, is_noisy: bool = False
    ) -> tuple[Stack, Array]:
        """With whether each (cycle, lead) has a forecast yet."""
        begun, starts = int(self.begun), np.ascontiguousarray(starts)
        arrived = _turn(model, self.states, begun, steps, starts, random, is_noisy)
        self.begun += len(starts)
        return arrived, np.arange(self.leads) < begun + np.arange(len(starts))[:, None]


def _member_count(spec: "Spec") -> int:
    """Those that are forecast. Each would be a launch of a program."""
    count = min(spec.method.ensemble_size, _MOST_MEMBERS)
    is_too_large = count * spec.working_layout.size * (spec.forecast_leads or 1) > _MOST_NUMBERS
    return 0 if is_too_large or spec.model.takes_whole_intervals else count


def _equally_weighted(members: Stack, weights: Matrix, count: int) -> Stack:
    if not len(weights):
        return members[..., :count]
    places = (np.arange(count) + 0.5) / count
    chosen = np.array([np.searchsorted(row.cumsum(), places) for row in weights])
    return np.take_along_axis(members, chosen.clip(max=weights.shape[1] - 1)[:, None], -1)


class ForecastSkill(Diagnostic):
    """The RMSE of free forecasts from every analysis, 1, 2, ... cycles ahead.

    Without a truth they are verified by the later observations, all of which count alike.
    """

    name = "forecast_skill"
    keys = ("forecast_leads",)

    def __init__(self, spec: "Spec") -> None:
        self.leads = leads = spec.forecast_leads or 1
        super().__init__(spec, 2 * len(_SCORES) * leads)
        size, self.count = spec.working_layout.size, _member_count(spec)
        self.model = spec.working_model.dynamics(leads, noisy=False)
        self.means = _Ring("forecast_skill", size, leads, 1)
        self.persisting = _Ring("forecast_persistence", size, leads, 1)
        self.members = _Ring("forecast_members", size, leads, self.count)
        self.noisy_model = spec.working_model.dynamics(leads * self.count) if self.count else None
        self.operator = None if spec.has_truth else operator_of(spec)

    @classmethod
    def check(cls, spec: "Spec") -> None:
        spec.forecast_leads = spec.forecast_leads or 20

    @classmethod
    def wants_members(cls, spec: "Spec") -> bool:
        return _member_count(spec) > 0

    @classmethod
    def forecasts(cls, spec: "Spec") -> int:
        leads = range(1, (spec.forecast_leads or 0) + 1)
        return (1 + _member_count(spec)) * sum(max(spec.length - lead, 0) for lead in leads)

    @classmethod
    def held_numbers(cls, spec: "Spec") -> int:
        columns = 2 + 3 * _member_count(spec) // 2  # with a share for the model's stages
        return spec.working_layout.size * (spec.forecast_leads or 0) * columns

    @classmethod
    def block_numbers(cls, spec: "Spec") -> int:
        rows = spec.working_layout.size + (
            0 if spec.has_truth else spec.observable.size + spec.capacity
        )
        return (3 * rows * (1 + _member_count(spec)) + 24) * (spec.forecast_leads or 0)

    def state(self) -> dict[str, Array]:
        return super().state() | self.carried()

    def carried(self) -> dict[str, Array]:
        rings = self.means, self.persisting, *([self.members] if self.count else [])
        return {name: array for ring in rings for name, array in ring.carried().items()}

    def carry_on(self, saved: Mapping[str, Array]) -> None:
        """Each ring by itself, as an earlier release saved only the first."""
        for ring in (self.means, self.persisting, self.members):
            take_up(ring.carried(), saved)

    def _errors(self, cycles: Cycles, states: Stack) -> tuple[Array, Array]:
        """As (cycle, verified number, lead, member), and whether each of the numbers is there."""
        if self.spec.has_truth:
            errors = states[:, : self.spec.layout.size] - cycles.truth[..., None]
            errors = errors[:, cycles.unmasked]
            is_there = np.ones(errors.shape[:2], bool)
        else:
            observations = Verifying.assimilated(cycles, self.operator)
            is_there = observations.is_there
            errors = np.where(is_there[..., None], observations.errors(states), 0.0)
        return np.ascontiguousarray(errors).reshape(*errors.shape[:2], self.leads, -1), is_there

    def _sums(
        self, values: Array, is_there: Array, is_begun: Array, is_squared: bool = True
    ) -> Stack:
        """Of (cycle, verified number, lead), with their counts. Beside a truth, a cycle is one."""
        sums, counts = values.sum(axis=1), is_there.sum(axis=1, keepdims=True) * is_begun
        if self.spec.has_truth:
            sums, counts = np.sqrt(sums / counts) if is_squared else sums / counts, is_begun
        sums = np.where(np.isnan(sums), np.inf, sums)  # after an overflow
        return np.where(is_begun, [sums, counts], 0.0)

    def _of_members(self, cycles: Cycles) -> list[Stack]:
        """The spread, and the CRPS as in `Crps`."""
        record, N = cycles.working, self.count
        assert record and cycles.random and self.noisy_model
        starts = _equally_weighted(record.members, record.weights, N)
        arrived, is_begun = self.members.turn(
            self.noisy_model, cycles.steps, starts, cycles.random, is_noisy=True
        )
        errors, is_there = self._errors(cycles, arrived)
        errors.sort()
        pairs = np.einsum("...m,m", errors, (2 * np.arange(N) - N + 1) / N)
        crps = (np.einsum("...m->...", np.abs(errors)) - pairs) / N
        errors -= np.einsum("...m->...", errors)[..., None] / N
        variance = np.einsum("...m,...m", errors, errors) / (N - 1)
        return [
            self._sums(variance, is_there, is_begun),
            self._sums(crps, is_there, is_begun, is_squared=False),
        ]

    def measure(self, cycles: Cycles) -> Array:
        assert cycles.working and cycles.random
        starts, scores = cycles.working.analysis[..., None], []
        for ring, steps in ((self.means, cycles.steps), (self.persisting, 0 * cycles.steps)):
            arrived, is_begun = ring.turn(self.model, steps, starts, cycles.random)
            errors, is_there = self._errors(cycles, arrived)
            scores.append(self._sums(errors[..., 0] ** 2, is_there, is_begun))
        scores += self._of_members(cycles) if self.count else [np.zeros_like(scores[0])] * 2
        return np.ascontiguousarray(np.transpose(scores, (2, 0, 1, 3))).reshape(cycles.length, -1)

    def summary(self) -> dict[str, Any]:
        sums = self.batches.sums.sum(axis=0).reshape(len(_SCORES), 2, self.leads)
        means = sums[:, 0] / sums[:, 1]
        if not self.spec.has_truth:
            means[:-1] = np.sqrt(means[:-1])
        return dict(zip(_SCORES[: 4 if self.count else 2], means.tolist(), strict=False))

    def remarks(self) -> Iterator[Hint]:
        spec = self.spec
        if spec.method.ensemble_size and not (self.count or spec.model.takes_whole_intervals):
            leads = _MOST_NUMBERS // (
                min(spec.method.ensemble_size, _MOST_MEMBERS) * spec.working_layout.size
            )
            yield Hint(
                "forecast_skill gives no spread and CRPS here, as the members' forecasts would "
                "take too much memory."
                + f" They would fit with forecast_leads: {leads}."
                * (leads > 0),
                {"forecast_leads": leads} if leads else None,
            )
