"""The clustering degree."""

from typing import TYPE_CHECKING

import numpy as np

from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.watcher import Cycles
from dacore.errors import SpecError
from dacore.kernels.arrays import Array

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec


class Clustering(Diagnostic):
    """The ensemble's variance without its farthest member, as a share (Amezcua et al. 2012)."""

    name = "clustering"
    needs_equal_weights = reads_members = True

    @classmethod
    def check(cls, spec: "Spec") -> None:
        super().check(spec)
        if spec.method.ensemble_size < 3:
            raise SpecError("diagnostics", "clustering needs at least 3 members")

    def measure(self, cycles: Cycles) -> Array:
        members = cycles.record.members
        count = members.shape[-1]
        distances = ((members - members.mean(axis=-1, keepdims=True)) ** 2).sum(axis=1)
        total = distances.sum(axis=-1)
        rest = total - distances.max(axis=-1) * count / (count - 1)
        return np.asarray(rest / (count - 2) / (total / (count - 1)))
