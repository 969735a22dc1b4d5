"""Observations, simulated or given, packed a block at a time for the kernels."""

from typing import Any, NamedTuple

import numpy as np

from dacore.compiler.jit import kernel
from dacore.datasets.timeline import Timeline
from dacore.driver.networks import visited
from dacore.errors import SpecError
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Array, IndexRows, Indices, Matrix, Random
from dacore.kernels.roots import NO_ROOT, Root, colour, factorise, places_of
from dacore.observing.batch import Observations
from dacore.observing.operator import predict_states
from dacore.spec.layout import indices_of


class _Slots(NamedTuple):
    """H and R for each column of a table of values: a row per cycle, or one row for all."""

    left: IndexRows
    right: IndexRows
    fraction: Matrix
    weight: Matrix


@kernel
def _pack(
    slots: _Slots, values: Matrix, first: int, keep_places: bool, block: Observations
) -> None:
    """Leave out missing values, or with `keep_places` give them no weight."""
    for cycle in range(-1, len(values) - 1):
        row, count, present, changed = min(cycle + 1, len(slots.left) - 1), 0, 0, cycle <= 0
        for slot, value in enumerate(values[cycle + 1]):
            known = value == value
            if not (known or keep_places):
                continue
            left, fraction = slots.left[row, slot], slots.fraction[row, slot]
            weight = slots.weight[row, slot] if known else 0.0
            block.left[cycle, count], block.right[cycle, count] = left, slots.right[row, slot]
            block.weight[cycle, count] = weight
            if fraction != 0.0:  # zeros that are never written take no memory
                block.fraction[cycle, count] = fraction
            block.value[cycle, count] = value if known else 0.0
            changed = changed or (
                count >= block.sizes[cycle - 1]
                or left != block.left[cycle - 1, count]
                or fraction != block.fraction[cycle - 1, count]
                or weight != block.weight[cycle - 1, count]
            )
            count, present = count + 1, present + known
        block.sizes[cycle] = count if present else 0
        changed = changed or block.sizes[cycle] != block.sizes[cycle - 1]
        block.network[cycle] = first + cycle if changed else block.network[cycle - 1]


class Observer:
    def __init__(self, spec: Spec, random: Random, network_random: Random | None = None) -> None:
        state, network = spec.model.layout(), spec.observations
        layout, self.places = network.observable(state), network.tracked(state)
        self.network, self.timeline = network, spec.timeline
        self.random, self.network_random = random, network_random or random
        self.elements = network.elements(state, self.timeline)
        self.given = None if network.values is None else np.array(network.values, dtype=np.float64)
        self.gaps = [
            (gap.first, gap.last, indices_of(gap.keep, layout.size)) for gap in network.gaps
        ]
        blocks, error = layout.blocks_of(self.elements), network.error_beside(self.timeline)
        self.std = error.deviations(blocks) if error else None
        self.shares = error.shares(blocks) if error and error.relative is not None else None
        self.correlation = error.skyline(blocks) if error and not error.is_diagonal else None
        self.root = error.root(blocks) if error and self.correlation else NO_ROOT
        self.slot_of = np.zeros(layout.size, np.int64)
        if self.timeline:
            self.slot_of[self.elements] = np.arange(len(self.elements))
        self.capacity = len(self.elements) if self.correlation else spec.observed
        is_listed = self.timeline and not self.correlation
        # The values of the last cycle
        self.previous = np.full(self.capacity if is_listed else len(self.elements), np.nan)
        self.operator = spec.working_quantities and spec.working_quantities.compiled()
        self.true_operator = spec.quantities and spec.quantities.compiled()
        if spec.truth.model and (
            true := network.quantities(spec.model, spec.truth.nature(spec.model))
        ):
            self.true_operator = true.compiled()

    def block(self, first: int, steps: Indices, truth: Matrix) -> Observations:
        """The cycles from `first` on. `steps` starts with that of the cycle before."""
        cycles = len(steps) - 1
        if self.timeline and not self.correlation:
            slots, values = self._listed(self.timeline, first, steps[1:], truth)
        else:
            slots, values = self._tabular(first, steps[1:], truth)
        for start, last, keep in self.gaps:
            rows = slice(max(start - first + 1, 0), max(last - first + 2, 0))
            dropped = ~np.isin(np.broadcast_to(slots.left, values.shape)[rows], keep)
            values[rows][dropped] = np.nan
        if self.operator:  # it is observed in rows that follow the state
            slots = slots._replace(
                left=slots.left + self.operator.size, right=slots.right + self.operator.size
            )
        sizes, network = np.zeros((2, cycles + 1), np.int64)
        left, right = np.zeros((2, cycles + 1, self.capacity), np.int64)
        fraction, value, weight = np.zeros((3, cycles + 1, self.capacity))
        parts = sizes, left, right, fraction, value, weight, network, *self._correlations(values)
        elapsed = np.concatenate([steps[1:], steps[:1]])
        block = Observations(steps[1:] - steps[:-1], *parts, elapsed, self.operator, first)
        _pack(slots, values, first, self.correlation is not None, block._replace(operator=None))
        return block

    def _std(self, slots: Any, values: Array) -> Array:
        """Of observations of these of the elements, which have these values."""
        assert self.std is not None
        if self.shares is None:
            return np.asarray(self.std[slots])
        std: Array = np.hypot(self.std[slots], self.shares[slots] * values)
        if (std < 1e-100).any():
            problem = "a simulated value is 0, and so would have no error"
            raise SpecError("observations.error.relative", f"{problem}; give a `std` beside it")
        return std

    def _true(self, steps: Indices, truth: Matrix, wanted: Matrix) -> Matrix:
        """What can be observed of the truth. An operator is applied where `wanted` is no NaN."""
        if not self.true_operator:
            return truth
        places = np.full((len(truth), len(self.slot_of)), np.nan)
        places[:, self.elements] = wanted
        return predict_states(self.true_operator, steps, truth, places)

    def _simulate(self, steps: Indices, truth: Matrix, out: Matrix) -> None:
        """Every slot gets its draw, so that a gap shifts no later observation."""
        self.random.standard_normal(out=out)
        if self.correlation:
            out[:] = colour(self.root, out)
        if self.network.moves:
            seen = visited(self.network, self.places, out.shape[1], len(out), self.network_random)
            out[~seen] = np.nan
        exact = self._true(steps, truth, out)[:, self.elements]
        if not self.correlation:
            out *= self._std(slice(None), exact)
        out += exact

    def _tabular(self, first: int, steps: Indices, truth: Matrix) -> tuple[_Slots, Matrix]:
        stop = first + len(steps)
        values = np.empty((stop - first + 1, len(self.elements)))
        values[0], new = self.previous, values[1:]
        if self.given is not None:
            new[:] = self.given[first - 1 : stop - 1]
        elif self.timeline is None or self.timeline.is_network:
            self._simulate(steps, truth, new)
        if self.timeline:
            records, rows, _ = _records(self.timeline, first, stop)
            at = rows, self.slot_of[self.timeline.left[records]]
            listed = new[at] if self.timeline.is_network else self.timeline.value[records]
            new[:] = np.nan
            new[at] = listed
        self.previous[:] = values[-1]
        left, weight = self.elements, np.atleast_2d(1.0 / self._std(slice(None), values))
        if not (self.correlation or self.operator) and (left[1:] < left[:-1]).any():
            order = np.argsort(left)
            left, weight, values = left[order], weight.take(order, 1), values.take(order, 1)
        rows = left[None].repeat(len(weight), axis=0)
        return _Slots(rows, rows, np.zeros(weight.shape), weight), values

    def _listed(
        self, timeline: Timeline, first: int, steps: Indices, truth: Matrix
    ) -> tuple[_Slots, Matrix]:
        records, rows, columns = _records(timeline, first - 1, first + len(steps))
        left, right, share, value = (
            part[records]
            for part in (timeline.left, timeline.right, timeline.fraction, timeline.value)
        )

        def std(values: Array) -> Array:
            return (
                timeline.std[records] if self.std is None else self._std(self.slot_of[left], values)
            )

        def table(entries: Array, empty: float) -> Array:
            result = np.full((len(steps) + 1, self.capacity), empty, entries.dtype)
            result[rows, columns] = entries
            return result

        if timeline.is_network:
            true, is_new = self._true(steps, truth, np.zeros((1, 1))), rows > 0
            value = true[rows - 1, left] + np.where(
                share > 0, share * (true[rows - 1, right] - true[rows - 1, left]), 0.0
            )
            value[~is_new] = self.previous[columns[~is_new]]
            value[is_new] += std(value)[is_new] * self.random.standard_normal(int(is_new.sum()))
        values = table(value, np.nan)
        self.previous[:] = values[-1]
        return _Slots(*(table(part, 0) for part in (left, right, share, 1.0 / std(value)))), values

    def _correlations(self, values: Matrix) -> tuple[Indices, Matrix, Indices]:
        """The factor of the errors' correlation, for each pattern of missing values."""
        if self.correlation is None:
            return NO_ROOT.starts, np.zeros((1, 0)), np.zeros(len(values), np.int64)
        starts, covariances = self.correlation
        patterns, pattern_of = np.unique(np.isnan(values), axis=0, return_inverse=True)
        rows, columns = places_of(self.correlation)
        factors = ~patterns / np.sqrt(covariances[rows == columns])
        entries = np.ascontiguousarray(covariances * factors[:, rows] * factors[:, columns])
        entries[:, rows == columns] = 1.0
        for row in entries:
            factorise(Root(starts, row))
        return starts, entries, np.roll(pattern_of.ravel(), -1)


def _records(timeline: Timeline, first: int, stop: int) -> tuple[slice, Indices, Indices]:
    """The records of these cycles, and the row and column of each in a table of them."""
    starts = timeline.starts[first : stop + 1]
    rows = np.repeat(np.arange(stop - first), np.diff(starts))
    return slice(starts[0], starts[-1]), rows, np.arange(starts[0], starts[-1]) - starts[rows]
