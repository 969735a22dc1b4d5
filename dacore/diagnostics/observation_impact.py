"""What each observation did to a forecast's error (Kalnay et al. 2012).

    e1'e1 - e0'e0  is about  d' R^-1 (taper o Y F') (e1 + e0) / (N - 1)

e1 and e0 are the errors of the forecasts from the analysis and from the background, and F is the
analysis anomalies' forecast. The right side is a sum with a term for each observation.
"""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from dacore.compiler.jit import kernel, routine
from dacore.compiler.pulses import pulse
from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.gain import (
    Gain,
    is_ensemble_filter,
    refuse_method,
    taper_in,
    times_precision,
)
from dacore.diagnostics.verifying import (
    add_rows,
    assimilated,
    by_part,
    operator_of,
    summed_by_element,
)
from dacore.diagnostics.watcher import Cycles
from dacore.errors import SpecError
from dacore.kernels.allocation import empty, zeros
from dacore.kernels.arrays import Array, IndexRows, Indices, Matrix, Stack, Vector
from dacore.kernels.lanes import WIDTH, load, total
from dacore.kernels.linalg import add_scaled, dot, fill, shift
from dacore.kernels.roots import Root
from dacore.methods.ensemble.tiles import covariance_with, to_tiles
from dacore.models.dynamics import Dynamics, forecast, set_clock
from dacore.observing.batch import Batch
from dacore.observing.neighbours import everywhere, tiles_reached
from dacore.observing.tapers import Taper, is_localised
from dacore.output.fields import Chunk, Field
from dacore.spec.hint import Hint

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

ESTIMATED, ACTUAL, HELPED, COUNT = range(4)


class _Analyses(NamedTuple):
    """Cycles that wait for their verification, with a row for each."""

    steps: Indices  # -1 before the first
    members: Stack
    means: Stack  # the analysis and the background, as two columns
    shares: Matrix  # of the members in a covariance
    forces: Stack  # (R^-1 d)_i Y_i, as (observation, member)
    is_there: Matrix  # 1 or 0; this and the rest are those of a `Batch`
    left: IndexRows
    right: IndexRows
    fraction: Matrix

    def part(self, rows: slice) -> "_Analyses":
        return _Analyses._make(one[rows] for one in self)


@routine
def _share_out(taper: Taper, batch: Batch, forces: Matrix, G: Matrix, out: Vector) -> None:
    """out_i = the sum over the cells of taper * forces_i . G_cell"""
    if not is_localised(taper):
        for i in range(len(out)):
            out[i] = dot(forces[i], G[0])
        return
    tiles, found = to_tiles(taper.space, zeros(len(G)), G), everywhere(taper.space)
    for i in range(len(out)):
        for k in range(tiles_reached(taper, batch, i, found) if batch.weight[i] > 0.0 else 0):
            weights = load(found.weights, k * WIDTH)
            out[i] += total(weights * covariance_with(tiles[found.numbers[k]], forces[i]))


@kernel
def _attribute(
    model: Dynamics,
    taper: Taper,
    analyses: _Analyses,
    later_steps: IndexRows,
    truth: Matrix,
    scored: Indices,
    impacts: Matrix,
    actual: Vector,
) -> None:
    """Each of the `analyses` is forecast through its `later_steps`, where `truth` verifies it."""
    count, size, N = analyses.members.shape
    x, G = empty((size, N + 2)), empty((taper.cells if is_localised(taper) else 1, N))
    independent, anomalies = Root(scored[:0], actual[:0]), empty(N)
    for k in range(count):
        pulse(0, 1)
        now = analyses.steps[k]
        if now < 0:
            continue
        for i in range(size):
            shift(analyses.members[k, i], 0.0, x[i])
            x[i, N], x[i, N + 1] = analyses.means[k, i, 0], analyses.means[k, i, 1]
        set_clock(model.stepping, now)
        for lead in range(later_steps.shape[1]):
            forecast(model, x, later_steps[k, lead] - now)
            now = later_steps[k, lead]
        fill(G, 0.0)
        actual[k] = 0.0
        for i in scored:
            e1, e0 = x[i, N] - truth[k, i], x[i, N + 1] - truth[k, i]
            actual[k] += (e1 - e0) * (e1 + e0)
            shift(x[i][:N], -x[i, N], anomalies)
            add_scaled(G[i % len(G)], e1 + e0, anomalies)
        for cell in range(len(G)):
            for member in range(N):
                G[cell, member] *= analyses.shares[k, member]
        place = analyses.left[k], analyses.right[k], analyses.fraction[k]
        batch = Batch(*place, impacts[k], analyses.is_there[k], independent)
        _share_out(taper, batch, analyses.forces[k], G, impacts[k])


def _late(group: str, dims: tuple[str, ...], about: str) -> Field:
    return Field(group, dims, about, of_observations=True, is_late=True)


class ObservationImpact(Diagnostic):
    """Each observation's share in the change of a forecast's squared error. Negative is good."""

    name = "observation_impact"
    keys = ("impact_lead",)
    reads_gain = True
    fields: ClassVar = {
        "impact": _late("extras", ("time", "state"), "estimated impact of each observation"),
        "impact_estimated": _late("scores", ("time",), "estimated impact of all observations"),
        "impact_actual": _late("scores", ("time",), "change of the forecast's squared error"),
        "impact_mean": Field("extras", ("state",), "estimated impact, per cycle", True),
    }

    def __init__(self, spec: "Spec") -> None:
        super().__init__(spec, 4)
        self.operator, self.taper = operator_of(spec), taper_in(spec)
        lead, size, N = self.lag(spec), spec.working_layout.size, spec.method.ensemble_size
        self.model = spec.working_model.dynamics(N + 2, noisy=False)
        places, corners, shares = spec.capacity, *spec.stencil_widths
        self.waiting = _Analyses(
            steps=np.full(lead, -1),
            members=np.zeros((lead, size, N)),
            means=np.zeros((lead, size, 2)),
            shares=np.zeros((lead, N)),
            forces=np.zeros((lead, places, N)),
            is_there=np.zeros((lead, places)),
            left=np.zeros((lead, places), np.int64),
            right=np.zeros((lead, places * corners), np.int64),
            fraction=np.zeros((lead, places * shares)),
        )
        self.sums = np.zeros(spec.observable.size)
        self.first_row = self.operator.size if self.operator else 0  # of what is observed

    @classmethod
    def check(cls, spec: "Spec") -> None:
        if not is_ensemble_filter(spec.method):
            refuse_method(cls.name, spec.method, "an ensemble filter")
        spec.impact_lead = lead = 1 if spec.impact_lead is None else spec.impact_lead
        if lead == 0 and not spec.has_truth:
            raise SpecError("impact_lead", "would verify the analysis by itself; use 1 or more")
        if lead >= spec.length - (spec.burn_in or 0) and not (spec.origin or spec.record):
            raise SpecError("impact_lead", "leaves no cycle to verify; lower it, or add cycles")

    @classmethod
    def lag(cls, spec: "Spec") -> int:
        return spec.impact_lead or 0

    @classmethod
    def forecasts(cls, spec: "Spec") -> int:
        verified = spec.length if spec.origin else max(spec.length - cls.lag(spec), 0)
        return (spec.method.ensemble_size + 2) * cls.lag(spec) * verified

    @classmethod
    def held_numbers(cls, spec: "Spec") -> int:
        rows = spec.working_layout.size + spec.capacity
        return (2 * cls.lag(spec) + 1) * rows * (spec.method.ensemble_size + 12)

    @classmethod
    def block_numbers(cls, spec: "Spec") -> int:
        return Gain.numbers(spec) + 8 * spec.working_layout.size + 16 * spec.capacity

    def state(self) -> dict[str, Array]:
        return super().state() | self.carried() | {"impact.places": self.sums}

    def carried(self) -> dict[str, Array]:
        return {f"impact.{name}": one for name, one in self.waiting._asdict().items()}

    def carry_on(self, saved: Mapping[str, Array]) -> None:
        """Compiled code trusts its indices, and the operator may have changed."""
        super().carry_on(saved)
        spec, waiting = self.spec, self.waiting
        elements = waiting.left[waiting.is_there > 0] - self.first_row
        intervals = np.diff(
            waiting.steps[np.argmax(np.append(waiting.steps >= 0, True)) :], append=spec.first_step
        )
        is_sound = ((elements >= 0) & (elements < len(self.sums))).all()
        is_sound &= ((intervals >= 0) & (intervals <= spec.longest_interval)).all()
        is_sound &= np.isfinite(waiting.fraction).all()
        if not is_sound or (
            spec.origin and spec.origin.facts.observable != [*spec.observable.variables]
        ):
            waiting.steps[:], waiting.is_there[:] = -1, 0

    def _analyses(self, cycles: Cycles) -> _Analyses:
        assert cycles.predictions and cycles.working
        gain = Gain.of(self.spec, cycles, self.operator)
        block, own = cycles.predictions.block, slice(cycles.length)
        cycle, background = np.arange(cycles.length)[:, None], cycles.predictions.background
        predicted = gain.observations.stencils.applied(lambda rows: background[cycle, rows])
        d = np.where(gain.observations.is_there, block.value[own] - predicted, 0.0)
        return _Analyses(
            steps=cycles.steps[1:],
            members=gain.members,
            means=np.stack([cycles.working.analysis, cycles.working.background], axis=-1),
            shares=gain.shares,
            forces=gain.observed_anomalies(times_precision(block, d[..., None])[..., 0]),
            is_there=1.0 * gain.observations.is_there,
            left=block.left[own] + self.first_row,
            right=block.right[own],
            fraction=block.fraction[own],
        )

    def _verify(self, cycles: Cycles, due: tuple[_Analyses, ...]) -> tuple[Matrix, Vector]:
        """The impacts and the actual change, for the analyses that these cycles verify."""
        spec, count, start = self.spec, cycles.length, 0
        truth = np.ascontiguousarray(cycles.truth if spec.has_truth else cycles.record.analysis)
        steps = np.append(self.waiting.steps, cycles.steps[1:])
        later = steps[np.add.outer(np.arange(count), np.arange(self.lag(spec))) + 1]
        impacts, actual = np.zeros((count, spec.capacity)), np.full(count, np.nan)
        scored = np.arange(spec.layout.size)[cycles.unmasked]
        for analyses in due:
            own = slice(start, start := start + len(analyses.steps))
            _attribute(
                self.model,
                self.taper,
                analyses,
                later[own],
                truth[own],
                scored,
                impacts[own],
                actual[own],
            )
        return impacts, actual

    def add(self, cycles: Cycles) -> Chunk:
        count, new = cycles.length, self._analyses(cycles)
        ripe = max(count - self.lag(self.spec), 0)  # of the new ones
        due = self.waiting.part(slice(count)), new.part(slice(ripe))  # joining them would be slow
        impacts, actual = self._verify(cycles, due)
        steps, is_there, left = (
            np.concatenate([getattr(one, name) for one in due])
            for name in ("steps", "is_there", "left")
        )
        for held, fresh in zip(self.waiting, new, strict=True):
            held[...] = np.concatenate([held[count:], fresh[ripe:]])
        is_known = np.isfinite(actual) & np.isfinite(impacts).all(axis=1)
        is_there = (is_there > 0) & is_known[:, None]
        places = summed_by_element(impacts, left - self.first_row, is_there, len(self.sums))
        helped = (is_there & (impacts < 0)).sum(axis=1)
        rows: Array = np.column_stack([impacts.sum(axis=1), actual, helped, is_there.sum(axis=1)])
        rows[~is_known] = np.nan
        series = {
            "impact_estimated": rows[:, ESTIMATED].copy(),
            "impact_actual": rows[:, ACTUAL].copy(),
        }
        self._score(cycles.done, rows, places, ~is_known & (steps >= 0))
        return {"impact": places, **series}

    def _score(self, done: int, rows: Matrix, places: Matrix, overflowed: Array) -> None:
        """Without a burn-in, the last cycles of the run that this continues count too."""
        first = max(self.burn_in + self.lag(self.spec) - done, 0) if self.burn_in else 0
        rows[overflowed] = np.inf
        rows[:first] = np.nan
        self.batches.add(done - self.burn_in, rows)
        add_rows(self.sums, places[first:])

    @property
    def _means(self) -> Array:
        is_sound = np.isfinite(self.batches.sums).all()
        return np.asarray(self.sums / (self.batches.counts[:, 0].sum() if is_sound else np.nan))

    def finish(self) -> Chunk:
        return {"impact_mean": np.where(self.sums == 0, np.nan, self._means)}

    def summary(self) -> dict[str, Any]:
        spec, means, errors = self.spec, self.batches.means(), self.batches.standard_errors()
        found = {
            "estimated": means[ESTIMATED],
            "actual": means[ACTUAL],
            "estimated_error": errors[ESTIMATED],
            "actual_error": errors[ACTUAL],
            "helped_share": means[HELPED] / means[COUNT],
        }
        used = assimilated(spec)
        return {self.name: found | by_part(spec, self._means, used)}

    def remarks(self) -> Iterator[Hint]:
        (estimated, actual), errors = self.batches.means()[:2], self.batches.standard_errors()[:2]
        if np.isinf(actual):
            yield Hint("A forecast of observation_impact overflowed. Try a shorter impact_lead.")
        elif abs(estimated - actual) > max(0.3 * abs(actual), 3 * np.hypot(*errors)):
            shorter = " A shorter impact_lead would help." * (self.lag(self.spec) > 1)
            yield Hint(
                f"The observations' impacts add up to {estimated:.3g}, but the forecasts' squared "
                f"error changed by {actual:.3g}, so take them as a rough guide. The estimate needs "
                f"errors that grow linearly, and stay within the localisation.{shorter}"
            )
