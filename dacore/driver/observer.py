"""Observations, simulated or given, packed a block at a time for the kernels."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import kernel
from dacore.datasets.timeline import Timeline
from dacore.driver.networks import visited
from dacore.errors import within
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Array, IndexRows, Indices, Matrix, Random, Stack, Vector, unknown
from dacore.observing.batch import Observations, Stencils, widths_of
from dacore.observing.errors import ErrorModel, Gaussian
from dacore.observing.laws import COLUMNS, NO_LAWS, SIDE
from dacore.observing.operator import predict_states
from dacore.spec.layout import indices_of

_EVERYWHERE = np.zeros((1, 1))
_OF_A_FILE = Gaussian(np.zeros(0))  # its errors are independent and normal


class _Slots(NamedTuple):
    """H and R for each column of a table of values: a row per cycle, or one row for all."""

    left: IndexRows
    right: IndexRows
    fraction: Matrix
    weight: Matrix


class _Table(NamedTuple):
    slots: _Slots
    values: Matrix
    laws: Stack | None


@kernel
def _pack(
    slots: _Slots, values: Matrix, first: int, keep_places: bool, block: Observations
) -> None:
    """Leave out missing values, or with `keep_places` give them no weight."""
    corners, shares = widths_of(block)
    for cycle in range(-1, len(values) - 1):
        row, count, present, changed = min(cycle + 1, len(slots.left) - 1), 0, 0, cycle <= 0
        for slot, value in enumerate(values[cycle + 1]):
            known = value == value
            if not (known or keep_places):
                continue
            left, weight = slots.left[row, slot], slots.weight[row, slot] if known else 0.0
            block.left[cycle, count], block.weight[cycle, count] = left, weight
            block.value[cycle, count] = value if known else 0.0
            changed = changed or (
                count >= block.sizes[cycle - 1]
                or left != block.left[cycle - 1, count]
                or weight != block.weight[cycle - 1, count]
            )
            for k in range(corners):
                block.right[cycle, count * corners + k] = slots.right[row, slot * corners + k]
            for k in range(shares):
                at, fraction = count * shares + k, slots.fraction[row, slot * shares + k]
                if fraction != 0.0:  # zeros that are never written take no memory
                    block.fraction[cycle, at] = fraction
                changed = changed or fraction != block.fraction[cycle - 1, at]
            count, present = count + 1, present + known
        block.sizes[cycle] = count if present else 0
        changed = changed or block.sizes[cycle] != block.sizes[cycle - 1]
        block.network[cycle] = first + cycle if changed else block.network[cycle - 1]


class Observer:
    """Its cycles count from the run's own start, which is cycle 0."""

    def __init__(self, spec: Spec, random: Random, network_random: Random | None = None) -> None:
        state, network = spec.layout, spec.observations
        layout, self.places = spec.observable, network.tracked(state)
        self.network, self.timeline, self.before = network, spec.timeline, spec.cycles_before
        self.cells = state.cells
        self.random, self.network_random = random, network_random or random
        self.record, self.elements = spec.record, network.elements(state, self.timeline)
        self.gaps = [
            (gap.first, gap.last, indices_of(gap.keep, layout.size)) for gap in network.gaps
        ]
        # Of the elements. None if each observation of the file has its own.
        error = network.error_beside(self.timeline)
        self.errors = error.model(layout.blocks_of(self.elements)) if error else None
        self.is_correlated = bool(self.errors and not self.errors.is_independent)
        self.has_laws = spec.has_laws
        self.slot_of = np.zeros(layout.size, np.int64)
        if self.record:
            self.slot_of[self.elements] = np.arange(len(self.elements))
        self.capacity, self.withheld = spec.capacity, spec.withheld
        self.intervals = network.intervals(state)
        real, blocks = spec.truth.observations, layout.blocks_of(self.elements)
        self.real_errors = real.error.model(blocks) if real and real.error else None
        self.biases = real.biases(blocks) if real and real.bias else None
        self.widths = spec.stencil_widths
        # A list has only what a cycle observes. A table has a column for every element.
        self.is_listed = self.timeline is not None and not self.is_correlated
        self.simulates = self.record is None or self.record.is_network
        # The values that were simulated for the last cycle, which a window may use again
        self.previous = unknown(self.capacity if self.is_listed else len(self.elements))
        self.operator = spec.working_quantities and spec.working_quantities.compiled()
        self.true_operator = spec.quantities and spec.quantities.compiled()
        if spec.truth.model and (true := network.quantities(spec.model, spec.nature)):
            self.true_operator = true.compiled()

    def saved(self) -> dict[str, Array]:
        if not self.simulates:
            return {}
        columns = self.elements[:0] if self.is_listed else self.elements
        return {"observed": self.previous.copy(), "observed_elements": columns}

    def restore(self, saved: Mapping[str, Array]) -> None:
        """In a continued run, the network may have changed."""
        if not self.simulates:
            return
        values, elements = saved["observed"], saved["observed_elements"]
        self.previous[:] = np.nan
        if self.is_listed and not len(elements):
            self.previous[: len(values)] = values
        elif not self.is_listed:
            _, ours, theirs = np.intersect1d(self.elements, elements, return_indices=True)
            self.previous[ours] = values[theirs]

    def block(
        self, first: int, steps: Indices, truth: Matrix, masked: Array | None = None
    ) -> Observations:
        """Those of `observe` that are assimilated."""
        return self.observe(first, steps, truth, masked)[0]

    def observe(
        self, first: int, steps: Indices, truth: Matrix, masked: Array | None = None
    ) -> tuple[Observations, Observations | None]:
        """The cycles from `first` on: what is assimilated, and anything that is withheld.

        `steps` starts with that of the cycle before. Observations that touch a `masked` element of
        the state are left out.
        """
        number = self.before + first
        with within("observations.error"):
            pack = self._listed if self.is_listed else self._tabular
            slots, values, laws = pack(first, steps[1:], truth)
        for start, last, keep in self.gaps:
            rows = slice(max(start - number + 1, 0), max(last - number + 2, 0))
            dropped = ~np.isin(np.broadcast_to(slots.left, values.shape)[rows], keep)
            values[rows][dropped] = np.nan
        if masked is not None and masked.any():
            values[np.broadcast_to(self.touches(masked, Stencils.of(*slots[:3])), values.shape)] = (
                np.nan
            )
        if self.intervals is not None:
            values[steps[:, None] % self.intervals[slots.left] > 0] = np.nan
        withheld = None
        if len(self.withheld):
            is_withheld = np.isin(slots.left, self.withheld)
            table = _Table(slots, np.where(is_withheld, values, np.nan), laws)
            withheld = self._packed(table, number, steps, _OF_A_FILE)
            values = np.where(is_withheld, np.nan, values)
        table = _Table(slots, values, laws)
        return self._packed(table, number, steps, self.errors or _OF_A_FILE), withheld

    def _packed(
        self, table: _Table, number: int, steps: Indices, errors: ErrorModel
    ) -> Observations:
        (slots, values, laws), cycles = table, len(steps) - 1
        if self.operator:  # it is observed in rows that follow the state
            slots = slots._replace(
                left=slots.left + self.operator.size, right=slots.right + self.operator.size
            )
        starts, entries, patterns = errors.correlation_roots(np.isnan(values))
        shape = cycles + 1, self.capacity
        block = Observations(
            steps=steps[1:] - steps[:-1],
            sizes=np.zeros(cycles + 1, np.int64),
            left=np.zeros(shape, np.int64),
            right=np.zeros((cycles + 1, self.capacity * self.widths[0]), np.int64),
            fraction=np.zeros((cycles + 1, self.capacity * self.widths[1])),
            value=np.zeros(shape),
            weight=np.zeros(shape),
            network=np.zeros(cycles + 1, np.int64),
            correlation_starts=starts,
            correlation_entries=entries,
            correlation_row=_first_to_end(patterns),
            elapsed=_first_to_end(steps),
            operator=None,
            first=number,
            laws=NO_LAWS if laws is None else _packed_laws(laws, values, self.capacity),
        )
        _pack(slots, values, number, not errors.is_independent, block)
        return block._replace(operator=self.operator) if self.operator else block

    def touches(self, masked: Array, stencils: Stencils) -> Array:
        """For each observation. An operator's is masked where any variable is, at its cell."""
        if self.operator:
            cells = np.asarray(masked.reshape(-1, self.cells).any(axis=0))
            return np.asarray(cells[stencils.left % self.cells])
        return stencils.touch(masked)

    def count_masked(self, masked: Array, cycles: int) -> int:
        """Of the given observations in its first cycles."""
        if (record := self.record) is None:
            return 0
        stencils = Stencils.of(record.left, record.right, record.fraction)
        own = slice(record.starts[1], record.starts[cycles + 1])
        return int(self.touches(masked, stencils.only(own)).sum())

    def most_observed_cell(self, masked: Array) -> int:
        """By the given observations. Figures follow it."""
        assert self.record
        stencils = Stencils.of(self.record.left, self.record.right, self.record.fraction)
        used = stencils.left[~self.touches(masked, stencils)] if masked.any() else stencils.left
        return int(np.bincount(used % self.cells, minlength=1).argmax())

    def _true(self, steps: Indices, truth: Matrix, wanted: Matrix) -> Matrix:
        """What can be observed of the truth. An operator is applied where `wanted` is no NaN."""
        if not self.true_operator:
            return truth
        places = np.full((len(truth), len(self.slot_of)), np.nan)
        places[:, self.elements] = wanted
        return predict_states(self.true_operator, steps, truth, places)

    def _simulate(self, steps: Indices, truth: Matrix) -> Matrix:
        """Every element gets its draw, so that a gap shifts no later observation."""
        assert self.errors
        wanted, count = _EVERYWHERE, len(self.elements)
        if self.network.moves:
            seen = visited(self.network, self.places, count, len(steps), self.network_random)
            wanted = np.where(seen, 0.0, np.nan)
        exact = self._true(steps, truth, wanted)[:, self.elements]
        if self.biases is not None:
            exact += self.biases
        values = (self.real_errors or self.errors).draw(exact, self.random)
        if self.network.moves:
            values[~seen] = np.nan
        return values

    def _drawn(
        self, exact: Vector, usual: ErrorModel, at: tuple[Indices, Indices], cycles: int
    ) -> Vector:
        """For a list of observations, each `at` its cycle and its slot."""
        real, slots = self.real_errors, at[1]
        if self.biases is not None:
            exact = exact + self.biases[slots]
        if real is None or real.is_independent:
            return (real.of(slots) if real else usual).draw(exact, self.random)
        return np.asarray(
            exact + real.draw(np.zeros((cycles, len(self.elements))), self.random)[at]
        )

    def _tabular(self, first: int, steps: Indices, truth: Matrix) -> _Table:
        """The first row of values is that of the cycle before."""
        assert self.errors
        values = np.empty((len(steps) + 1, len(self.elements)))
        if self.simulates:
            values[0], values[1:] = self.previous, self._simulate(steps, truth)
        if self.record:
            records, rows, _ = _records(self.record, first - 1, first + len(steps))
            at = rows, self.slot_of[self.record.left[records]]
            listed = values[at] if self.simulates else self.record.value[records]
            values[:] = np.nan
            values[at] = listed
        self.previous[:] = values[-1]
        left, weight = (
            self.elements,
            (1.0 / self.errors.std_at(values)).reshape(-1, len(self.elements)),
        )
        laws = self.errors.laws_of(values) if self.has_laws else None
        if not (self.is_correlated or self.operator) and (left[1:] < left[:-1]).any():
            order = np.argsort(left)
            left, weight, values = left[order], weight.take(order, 1), values.take(order, 1)
            laws = None if laws is None else laws.take(order, 1)
        rows = left[None].repeat(len(weight), axis=0)
        return _Table(_Slots(rows, rows, np.zeros(weight.shape), weight), values, laws)

    def _listed(self, first: int, steps: Indices, truth: Matrix) -> _Table:
        timeline = self.timeline
        assert timeline
        records, rows, columns = _records(timeline, first - 1, first + len(steps))
        left, right, share, value = (
            part[records]
            for part in (timeline.left, timeline.right, timeline.fraction, timeline.value)
        )
        errors = (
            self.errors.of(self.slot_of[left]) if self.errors else Gaussian(timeline.std[records])
        )

        def table(entries: Array, empty: float) -> Array:
            result = np.full(
                (len(steps) + 1, self.capacity, *entries.shape[1:]), empty, entries.dtype
            )
            result[rows, columns] = entries
            return result

        if self.simulates:
            true, new = self._true(steps, truth, _EVERYWHERE), rows > 0
            exact = (
                Stencils.of(left, right, share)
                .only(new)
                .applied(lambda at: true[rows[new] - 1, at])
            )
            value = self.previous[columns]
            at = rows[new] - 1, self.slot_of[left[new]]
            value[new] = self._drawn(exact, errors.of(new), at, len(steps))
        values, weight = table(value, np.nan), 1.0 / errors.std_at(value)
        self.previous[:] = values[-1]
        slots = _Slots(
            *(table(part, 0).reshape(len(values), -1) for part in (left, right, share, weight))
        )
        if not self.has_laws:
            return _Table(slots, values, None)
        laws = errors.laws_of(value)
        laws[:, SIDE] = timeline.censored[records]
        return _Table(slots, values, table(laws, 0))


def _packed_laws(laws: Stack, values: Matrix, capacity: int) -> Stack:
    """In the places that `_pack` gives their values."""
    is_known, packed = ~np.isnan(values), np.zeros((len(values), capacity, COLUMNS))
    rows, places = np.nonzero(is_known)[0], is_known.cumsum(axis=1)[is_known] - 1
    packed[rows - 1, places] = laws[is_known]
    return packed


def _first_to_end(rows: Indices) -> Indices:
    """A block holds the cycle before it last."""
    return np.concatenate([rows[1:], rows[:1]])


def _records(timeline: Timeline, first: int, stop: int) -> tuple[slice, Indices, Indices]:
    """The records of these cycles, and the row and column of each in a table of them."""
    starts = timeline.starts[first : stop + 1]
    rows = np.repeat(np.arange(stop - first), np.diff(starts))
    return slice(starts[0], starts[-1]), rows, np.arange(starts[0], starts[-1]) - starts[rows]
