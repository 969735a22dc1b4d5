"""The rank histogram."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.watcher import Cycles
from dacore.kernels.arrays import Array

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec


class RankHistogram(Diagnostic):
    """How often the truth has 0, 1, ... analysis members below it."""

    name = "rank_histogram"
    needs_truth = needs_equal_weights = reads_members = True

    def __init__(self, spec: "Spec") -> None:
        super().__init__(spec, spec.method.ensemble_size + 1)

    def measure(self, cycles: Cycles) -> Array:
        members = cycles.record.members[:, cycles.unmasked]
        truth = cycles.truth[:, cycles.unmasked, None]
        rows, size, bins = *members.shape[:2], members.shape[2] + 1
        turn = (cycles.first - 1 + np.arange(rows))[:, None] + np.arange(size)
        ranks = (members < truth).sum(axis=-1) + turn % ((members == truth).sum(axis=-1) + 1)
        counts = np.bincount(
            (ranks + bins * np.arange(rows)[:, None]).ravel(), minlength=rows * bins
        )
        return counts.astype(np.float64).reshape(rows, bins)

    def summary(self) -> dict[str, Any]:
        return {self.name: self.batches.sums.sum(axis=0).astype(int).tolist()}
