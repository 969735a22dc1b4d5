"""The effective number of members, of every method that weighs them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.watcher import Cycles
from dacore.kernels.arrays import Array
from dacore.output.fields import Chunk

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

_COLLAPSED = 2  # effective members


class EffectiveSize(Diagnostic, is_optional=False):
    """1 / sum of w^2 at each analysis; for a local filter, its mean over the cells."""

    name = "effective_size"

    def __init__(self, spec: "Spec") -> None:
        super().__init__(spec, 2)
        self.least = np.full((), np.nan)  # of all cycles, as a collapse may come early, and last

    def state(self) -> dict[str, Array]:
        return {**super().state(), "effective_size.least": self.least}

    def add(self, cycles: Cycles) -> Chunk:
        sizes = cycles.record.effective_size
        collapsed = np.where(np.isnan(sizes), np.nan, sizes < _COLLAPSED)
        self.batches.add(cycles.done - self.burn_in, np.column_stack([sizes, collapsed]))
        self.least[...] = np.fmin.reduce(sizes, initial=float(self.least))
        return {self.name: sizes}

    def summary(self) -> dict[str, Any]:
        mean, share = self.batches.means()
        return {self.name: mean, "effective_size_min": float(self.least), "collapsed_share": share}
