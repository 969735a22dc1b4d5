"""R and H B H' as the innovations tell them (Desroziers et al. 2005).

With d = y - H xb and a = y - H xa, the mean of a d' is R and that of (d - a) d' is H B H', if the
gain is right. If it is not, they still lie nearer to the truth than what was assumed.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dacore.compiler.jit import kernel
from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.gain import refuse_method
from dacore.diagnostics.pairs import BINS, Pairs
from dacore.diagnostics.suggested_errors import Diagnosed, suggestions
from dacore.diagnostics.verifying import assimilated
from dacore.diagnostics.watcher import Cycles
from dacore.kernels.arrays import Array, IndexRows, Indices, Matrix, Stack, Vector
from dacore.observing.predictions import observed_in
from dacore.output.fields import Chunk, Field
from dacore.spec.hint import Hint

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

MOST_IN_MATRIX = 500  # observable elements
R, HBH, COUNT, DISTANCE = range(4)
ASSUMED, MEAN = 3, 4  # beside the first three, for each variable
_MATRIX = "state", "other_state"


@kernel
def _add_matrices(elements: IndexRows, a: Matrix, d: Matrix, sums: Stack) -> None:
    """Of two observations of one element, only each one with itself counts."""
    for cycle in range(len(a)):
        for i, row in enumerate(elements[cycle]):
            for j, column in enumerate(elements[cycle]):
                product = a[cycle, i] * d[cycle, j]
                if product == product and (row != column or i == j):
                    sums[R, row, column] += product
                    sums[HBH, row, column] += d[cycle, i] * d[cycle, j] - product
                    sums[COUNT, row, column] += 1.0


@kernel
def _add_pairs(pairs: IndexRows, distances: Vector, a: Matrix, d: Matrix, sums: Matrix) -> None:
    """Each row of `pairs` holds two observations, and their bin."""
    for cycle in range(len(a)):
        for k in range(len(pairs)):
            i, j, at = pairs[k, 0], pairs[k, 1], pairs[k, 2]
            product = a[cycle, i] * d[cycle, j]
            if product == product:
                sums[R, at] += product
                sums[HBH, at] += d[cycle, i] * d[cycle, j] - product
                sums[COUNT, at] += 1.0
                sums[DISTANCE, at] += distances[k]


class Desroziers(Diagnostic):
    """The covariances of the observations' and the background's errors, from the innovations."""

    name = "desroziers"
    assumes_tracking = True
    fields: ClassVar = {
        "desroziers_r": Field("extras", _MATRIX, "mean of a d', which estimates R", True),
        "desroziers_hbh": Field(
            "extras", _MATRIX, "mean of (d - a) d', which estimates H B H'", True
        ),
    }

    def __init__(self, spec: "Spec") -> None:
        layout = spec.observable
        self.used = assimilated(spec)
        self.fields_used = np.unique(self.used // layout.cells)
        self.names = [layout.variables[k] for k in self.fields_used]
        super().__init__(spec, 5 * max(len(self.names), 1))
        size = layout.size * (layout.size <= MOST_IN_MATRIX)
        self.matrices = np.zeros((3, size, size))
        self.pairs = Pairs(spec) if layout.gridded else None
        self.by_distance = np.zeros((4, len(layout.variables) * BINS * layout.gridded))

    @classmethod
    def check(cls, spec: "Spec") -> None:
        if not spec.method.assimilates:
            refuse_method(cls.name, spec.method, "a method that assimilates")

    @classmethod
    def final_numbers(cls, spec: "Spec") -> int:
        return 2 * spec.observable.size**2 * (spec.observable.size <= MOST_IN_MATRIX)

    @classmethod
    def held_numbers(cls, spec: "Spec") -> int:
        return cls.final_numbers(spec) + Pairs.numbers(spec)

    @classmethod
    def block_numbers(cls, spec: "Spec") -> int:
        return 20 * spec.capacity

    def state(self) -> dict[str, Array]:
        own = {"desroziers.matrices": self.matrices, "desroziers.by_distance": self.by_distance}
        return super().state() | own

    def add(self, cycles: Cycles) -> Chunk:
        assert cycles.predictions
        block, first = cycles.predictions.block, max(self.burn_in - cycles.done, 0)
        seen = observed_in(cycles.predictions, block.sizes, cycles.length)
        a, d = seen.value - seen.analysis, seen.value - seen.background
        parts = np.array([a * d, (d - a) * d, np.ones(d.shape), seen.std**2, d])
        is_known, owners = np.isfinite(a * d), seen.element // self.spec.layout.cells
        sums = [
            np.where(is_known & (owners == k), parts, 0.0).sum(axis=-1) for k in self.fields_used
        ]
        if sums:
            self.batches.add(cycles.done - self.burn_in, np.ascontiguousarray(np.vstack(sums).T))
        if self.matrices.size:
            _add_matrices(seen.element[first:], a[first:], d[first:], self.matrices)
        for rows, pairs, distances in (
            self.pairs.of(block, first, cycles.length) if self.pairs else ()
        ):
            _add_pairs(pairs, distances, a[rows], d[rows], self.by_distance)
        return {}

    def finish(self) -> Chunk:
        r, hbh = self.matrices[:COUNT] / self.matrices[COUNT]
        return {"desroziers_r": r, "desroziers_hbh": hbh} if r.size else {}

    def _means(self) -> dict[str, Array]:
        """For each variable, over its observations."""
        rows = self.batches.means().reshape(-1, 5)
        return {name: row / row[COUNT] for name, row in zip(self.names, rows, strict=False)}

    def _profiles(self) -> dict[str, Matrix]:
        """For each variable: its means in each bin of distance, and the number of pairs."""
        sums = self.by_distance.reshape(4, -1, BINS)
        means = sums / sums[COUNT]
        means[COUNT] = sums[COUNT]
        return {
            name: means[:, k]
            for name, k in zip(self.names, self.fields_used, strict=True)
            if self.pairs
        }

    def summary(self) -> dict[str, Any]:
        means, profiles = self._means(), self._profiles()
        found: dict[str, Any] = {
            key: {name: np.sqrt(row[column]) for name, row in means.items()}
            for key, column in (("std", R), ("assumed_std", ASSUMED), ("background_std", HBH))
        }
        found["mean"] = {name: row[MEAN] for name, row in means.items()}
        if profiles:
            columns = {"distance": DISTANCE, "r": R, "hbh": HBH, "pairs": COUNT}
            found["by_distance"] = {
                name: {key: profile[column].tolist() for key, column in columns.items()}
                for name, profile in profiles.items()
            }
        return {self.name: found}

    def _between(self, first: Indices, second: Indices) -> Stack:
        """R, H B H' and the number of pairs. On a grid, those of all pairs at that distance."""
        if self.pairs:
            sums = np.pad(self.by_distance[:DISTANCE], [(0, 0), (0, 1)])
            sums = sums[:, self.pairs.bins_between(first, second)]
            sums /= 1 + (first[:, None] != second)  # as each pair was met both ways
        else:
            sums = (self.matrices + self.matrices.transpose(0, 2, 1))[:, first[:, None], second] / 2
        return np.array([*np.nan_to_num(sums[:COUNT] / sums[COUNT]), sums[COUNT]])

    def remarks(self) -> Iterator[Hint]:
        means, errors = (
            self.batches.means().reshape(-1, 5),
            self.batches.standard_errors().reshape(-1, 5),
        )
        variables = {
            name: Diagnosed._make(np.append(mean[[R, HBH, ASSUMED, MEAN]], error[R]) / mean[COUNT])
            for name, mean, error in zip(self.names, means, errors, strict=False)
        }
        has_pairs = self.pairs or self.matrices.size
        yield from suggestions(self.spec, variables, self._between if has_pairs else None)
