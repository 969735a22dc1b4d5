"""Choosing where to observe, one site at a time, from the ensemble's covariances.

For a site with anomalies y and error variance r, an observation would remove from the state F

    the sum over F's rows of (taper * cov(F_row, y))^2 / (var(y) + r).

The best site, on average over many cycles, is picked. Its update is applied to the anomalies, as
in the serial square-root filter, so that the next pick allows for it (Bishop et al. 2001).
"""

import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dacore.compiler.jit import kernel
from dacore.compiler.pulses import pulse
from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.gain import freeze_unchanged, taper_in
from dacore.diagnostics.sites import comparison, rivals_of, why_unchecked
from dacore.diagnostics.verifying import assimilated, observable_in, operator_of
from dacore.diagnostics.watcher import Cycles
from dacore.errors import SpecError, within
from dacore.kernels.allocation import zeros
from dacore.kernels.arrays import Array, Matrix, Vector
from dacore.kernels.lanes import WIDTH, load, total
from dacore.kernels.linalg import add_scaled, dot
from dacore.kernels.roots import NO_ROOT
from dacore.methods.base import localization_of
from dacore.methods.ensemble.tiles import add_outer, covariance_with, from_tiles, to_tiles
from dacore.models.free import advanced
from dacore.observing.batch import Batch
from dacore.observing.neighbours import everywhere, tiled_space, tiles_in, tiles_reached
from dacore.observing.tapers import Taper, weight_on_observation
from dacore.output.fields import Chunk, Field
from dacore.spec.hint import Hint
from dacore.spec.limits import check_limit

if TYPE_CHECKING:
    from dacore.experiment.setup import Setup
    from dacore.experiment.spec import Spec

_MOST_SAMPLES, _FEWEST_SAMPLES = 200, 5  # cycles
_SAMPLE_NUMBERS = 2**22
_MOST_WORK = 2 * 10**12  # multiplications, which take several minutes
_MOST_NAMED = 12


@kernel
def _add_gains(taper: Taper, sites: Batch, F: Matrix, Y: Matrix, gains: Vector) -> None:
    """F F' is the covariance of the state, and Y Y' that of the sites over their errors'."""
    space = tiled_space(taper, len(F))
    tiles, found = to_tiles(space, zeros(len(F)), F), everywhere(space)
    for i in range(len(Y)):
        pulse(0, 1)
        y, removed = Y[i], 0.0
        for k in range(tiles_reached(taper, sites, i, found)):
            for tile in range(found.numbers[k], len(tiles), tiles_in(space)):
                covariance = load(found.weights, k * WIDTH) * covariance_with(tiles[tile], y)
                removed += total(covariance * covariance)
        gains[i] += removed / (1.0 + dot(y, y))


@kernel
def _observe(taper: Taper, sites: Batch, i: int, F: Matrix, Y: Matrix) -> None:
    y, mean, space = Y[i].copy(), zeros(len(F)), tiled_space(taper, len(F))
    variance = 1.0 + dot(y, y)
    shrink = -1.0 / (variance + math.sqrt(variance))
    tiles, found = to_tiles(space, mean, F), everywhere(space)
    for k in range(tiles_reached(taper, sites, i, found)):
        for tile in range(found.numbers[k], len(tiles), tiles_in(space)):
            weights = shrink * load(found.weights, k * WIDTH)
            add_outer(tiles[tile], weights * covariance_with(tiles[tile], y), y)
    from_tiles(space, tiles, mean, F)
    for j in range(len(Y)):
        add_scaled(Y[j], shrink * weight_on_observation(taper, sites, i, j) * dot(Y[j], y), y)


def _sizes(spec: "Spec") -> tuple[int, int]:
    """The cycles that are sampled, and the numbers of each."""
    assert spec.network
    each = (spec.layout.size + len(spec.network.sites(spec))) * spec.method.ensemble_size
    most = min(max(_SAMPLE_NUMBERS // each, _FEWEST_SAMPLES), _MOST_SAMPLES)
    return min(most, spec.length - (spec.burn_in or 0)), each


class NetworkChoice(Diagnostic, is_optional=False):
    """The sites that would remove the most variance."""

    name = "network"
    reads_members = True
    fields: ClassVar = {
        "site_gain": Field(
            "extras", ("state",), "variance that a site would remove by itself", True
        )
    }

    def __init__(self, spec: "Spec") -> None:
        assert spec.network
        self.spec, self.network, self.operator = spec, spec.network, operator_of(spec)
        self.sites, self.std = self.network.sites(spec), self.network.deviations(spec)
        count, N, scored = (
            _sizes(spec)[0],
            spec.method.ensemble_size,
            spec.length - (spec.burn_in or 0),
        )
        self.sampled = spec.length - 1 - np.arange(count) * scored // max(count, 1)
        self.F, self.Y = (
            np.zeros((count, spec.layout.size, N)),
            np.zeros((count, len(self.sites), N)),
        )
        self.is_taken = np.zeros(count, bool)

    @classmethod
    def is_implied_by(cls, spec: "Setup") -> bool:
        return spec.network is not None

    @classmethod
    def check(cls, spec: "Spec") -> None:
        assert spec.network
        method, layout = spec.method, spec.layout
        if not method.ensemble_size or method.samples:
            raise SpecError(
                "network", f"needs an ensemble, and {method.name} has none; use etkf or letkf"
            )
        with within("network"):
            spec.network.check(spec)
        reach = float(layout.size)
        if local := localization_of(method):
            reach *= layout.grid.share_within(2 * local.largest_half_width)
        pairs = spec.network.count * len(spec.network.sites(spec))
        work = int(pairs * reach * method.ensemble_size * _sizes(spec)[0])
        remedy = "give fewer `candidates`, such as {step: 4}, or a lower `count`"
        check_limit("network", "the work of the choice", work, _MOST_WORK, remedy)

    @classmethod
    def forecasts(cls, spec: "Spec") -> int:
        assert spec.network
        return _sizes(spec)[0] * spec.network.lead * spec.method.ensemble_size

    @classmethod
    def held_numbers(cls, spec: "Spec") -> int:
        return math.prod(_sizes(spec))

    def state(self) -> dict[str, Array]:
        return {"network.F": self.F, "network.Y": self.Y, "network.is_taken": self.is_taken}

    def _sample(self, cycles: Cycles, row: int) -> tuple[Matrix, Matrix]:
        spec, record, step = self.spec, cycles.working, int(cycles.steps[row + 1])
        assert record
        members, N = freeze_unchanged(spec, record.members[row : row + 1]), record.members.shape[-1]
        seen, later = members, members[0].T
        if self.operator:
            is_site = np.isin(np.arange(spec.observable.size), self.sites)[None]
            seen = observable_in(self.operator, np.array([step]), members, is_site)
        for lead in range(self.network.lead):
            later = advanced(
                spec.working_model, later, spec.usual_interval, step + lead * spec.usual_interval
            )
        weights = record.weights[row] if len(record.weights) else np.full(N, 1 / N)
        F, Y = np.zeros((spec.layout.size, N)), seen[0, self.sites] / self.std[:, None]
        F[cycles.unmasked] = later.T[: len(F)][cycles.unmasked]
        F, Y = (
            (one - (one * weights).sum(axis=1, keepdims=True)) * np.sqrt(weights * N / (N - 1))
            for one in (F, Y)
        )
        return F, np.nan_to_num(Y)  # a site at which h is undefined tells nothing

    def add(self, cycles: Cycles) -> Chunk:
        rows = self.sampled - cycles.done
        for k in np.flatnonzero((rows >= 0) & (rows < cycles.length)):
            self.F[k], self.Y[k] = self._sample(cycles, int(rows[k]))
            self.is_taken[k] = True
        return {}

    @functools.cached_property
    def _choice(self) -> tuple[list[int], list[float], float, Vector] | None:
        """The picks, what each removes, the variance before them, and each site's first gain."""
        F, Y, taper = self.F[self.is_taken], self.Y[self.is_taken], taper_in(self.spec)
        if not (len(F) and np.isfinite(F).all()):
            return None
        rows, blank = (
            self.sites + (self.operator.size if self.operator else 0),
            np.zeros(len(self.sites)),
        )
        sites, variance = (
            Batch(rows, rows, blank, blank, blank + 1, NO_ROOT),
            float((F * F).sum() / len(F)),
        )
        picks, rounds = list[int](), list[Vector]()
        for _ in range(self.network.count):
            gains = np.zeros(len(rows))
            for own in zip(F, Y, strict=True):
                if picks:
                    _observe(taper, sites, picks[-1], *own)
                _add_gains(taper, sites, *own, gains)
            gains[picks] = -np.inf
            picks.append(int(gains.argmax()))
            rounds.append(gains / len(F) if len(picks) == 1 else gains[picks[-1:]] / len(F))
        return self.sites[picks].tolist(), [float(one.max()) for one in rounds], variance, rounds[0]

    def finish(self) -> Chunk:
        gains = np.full(self.spec.observable.size, np.nan)
        gains[self.sites] = self._choice[3] if self._choice else np.nan
        return {"site_gain": gains}

    def summary(self) -> dict[str, Any]:
        if self._choice is None:
            return {self.name: None}
        chosen, removed, variance, _ = self._choice
        labels = [self.spec.observable.label(site) for site in chosen]
        found = {"sites": chosen, "labels": labels, "removed": removed, "variance": variance}
        return {self.name: found | rivals_of(self.spec)}

    def remarks(self) -> Iterator[Hint]:
        if (found := self.summary()[self.name]) is None:
            if self.is_taken.any():
                yield Hint(
                    "A forecast overflowed, so no sites are chosen. Try a shorter network.lead."
                )
            return
        labels, lead = found["labels"], self.network.lead
        named = ", ".join(labels[:_MOST_NAMED]) + " and more" * (len(labels) > _MOST_NAMED)
        share = sum(found["removed"]) / (found["variance"] or np.inf)
        if not self.spec.observations.moves and len(
            np.intersect1d(self.sites, assimilated(self.spec))
        ):
            withheld = np.union1d(
                self.spec.withheld, np.intersect1d(self.sites, self.spec.observed_elements)
            )
            yield Hint(
                "Some candidates were assimilated in this run, so their rank says where a second "
                "instrument would help. To choose a network in their place, withhold them.",
                {"observations.withhold": withheld.tolist()},
            )
        advice = "Check this choice against an even and a random network, on other truths."
        if reason := why_unchecked(self.spec):
            advice = f"This choice cannot be checked against other networks, as {reason}."
        best = "site is" if len(labels) == 1 else "sites, in their order, are"
        yield Hint(
            f"The best {best} {named}. Observing there once would remove "
            f"{share:.0%} of the variance of the {'forecast' if lead else 'analysis'}. {advice}",
            comparison(self.spec, found),
        )
