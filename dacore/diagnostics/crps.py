"""The continuous ranked probability score."""

import numpy as np

from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.watcher import Cycles
from dacore.kernels.arrays import Array


class Crps(Diagnostic):
    """E|x - truth| - E|x - x'| / 2 over the analysis members, averaged over the state."""

    name = "crps"
    needs_truth = reads_members = True

    def measure(self, cycles: Cycles) -> Array:
        errors = (cycles.record.members - cycles.truth[..., None])[:, cycles.unmasked]
        if self.spec.method.carries_weights:
            order = np.argsort(errors)
            errors = np.take_along_axis(errors, order, -1)
            weights = np.take_along_axis(cycles.record.weights[:, None], order, -1)
            ranks = 2 * weights.cumsum(axis=-1) - weights - 1
            return np.asarray(
                (weights * (np.abs(errors) - ranks * errors)).sum(axis=-1).mean(axis=-1)
            )
        errors, count = np.sort(errors), errors.shape[-1]
        ranks = (2 * np.arange(count) - count + 1) / count
        return np.asarray((np.abs(errors) - ranks * errors).mean(axis=-1).mean(axis=-1))
