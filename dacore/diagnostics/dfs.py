"""The degrees of freedom for signal: the diagonal of H K (Cardinali et al. 2004; Liu et al. 2009).

An entry is the share of the analysis at an observation that comes from that observation itself.
"""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.gain import Gain, is_ensemble_filter, refuse_method, times_precision
from dacore.diagnostics.verifying import Verifying, add_rows, assimilated, by_part, operator_of
from dacore.diagnostics.watcher import Cycles
from dacore.kernels.arrays import Array, Matrix
from dacore.methods.ekf import EKF
from dacore.methods.variational.var3d import ThreeDVar
from dacore.output.fields import Chunk, Field

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec


class Dfs(Diagnostic):
    """Degrees of freedom for signal."""

    name = "dfs"
    reads_gain = True
    fields: ClassVar = {
        "dfs": Field("extras", ("time", "state"), "degrees of freedom for signal", True),
        "dfs_total": Field("scores", ("time",), "degrees of freedom for signal: the trace of H K"),
        "dfs_mean": Field("extras", ("state",), "degrees of freedom for signal, per cycle", True),
    }

    def __init__(self, spec: "Spec") -> None:
        super().__init__(spec, 2)
        self.operator, self.sums = operator_of(spec), np.zeros(spec.observable.size)

    @classmethod
    def check(cls, spec: "Spec") -> None:
        if not (is_ensemble_filter(spec.method) or isinstance(spec.method, EKF | ThreeDVar)):
            refuse_method(cls.name, spec.method, "an ensemble filter, ekf or 3dvar")

    @classmethod
    def held_numbers(cls, spec: "Spec") -> int:
        return spec.observable.size + (0 if spec.method.ensemble_size else spec.capacity**2 // 2)

    @classmethod
    def block_numbers(cls, spec: "Spec") -> int:
        return 4 * spec.observable.size + 2 * Gain.numbers(spec)

    def state(self) -> dict[str, Array]:
        return super().state() | {"dfs.places": self.sums}

    def _diagonal(self, cycles: Cycles) -> tuple[Verifying, Matrix]:
        assert cycles.predictions
        if not self.spec.method.ensemble_size:
            return Verifying.assimilated(cycles, self.operator), cycles.record.influence
        gain = Gain.of(self.spec, cycles, self.operator)
        Y = gain.observed_anomalies()
        weighed = times_precision(cycles.predictions.block, Y * gain.shares[:, None])
        return gain.observations, np.einsum("com,com->co", Y, weighed)

    def add(self, cycles: Cycles) -> Chunk:
        observations, diagonal = self._diagonal(cycles)
        places = observations.on_grid(diagonal, len(self.sums))
        total, count = np.nansum(places, axis=1), observations.is_there.sum(axis=1)
        self.batches.add(cycles.done - self.burn_in, np.column_stack([total, count]))
        add_rows(self.sums, places[max(self.burn_in - cycles.done, 0) :])
        return {"dfs": places, "dfs_total": total}

    @property
    def _means(self) -> Array:
        return np.asarray(self.sums / self.batches.counts[:, 0].sum())

    def finish(self) -> Chunk:
        return {"dfs_mean": np.where(self.sums == 0, np.nan, self._means)}

    def summary(self) -> dict[str, Any]:
        (total, count), spec = self.batches.means(), self.spec
        parts = by_part(spec, self._means, assimilated(spec))
        named = {f"dfs_{kind}": sums for kind, sums in parts.items()}
        return super().summary() | {"dfs_per_observation": total / count, **named}
