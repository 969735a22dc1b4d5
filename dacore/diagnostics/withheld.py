"""The error of the estimates at observations that the method was not given."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.verifying import Verifying, add_rows, by_part
from dacore.diagnostics.watcher import Cycles
from dacore.kernels.arrays import Array
from dacore.output.fields import Chunk, Field

if TYPE_CHECKING:
    from dacore.experiment.setup import Setup
    from dacore.experiment.spec import Spec

COUNT, A, AA, BB = range(4)  # sums of a = y - H analysis and b = y - H background


class Withheld(Diagnostic, is_optional=False):
    """observations that were not assimilated"""

    name = "withheld"
    fields: ClassVar = {
        "withheld": Field(
            "observations", ("time", "state"), "observations that were withheld", True
        ),
        "withheld_rms": Field("scores", ("time",), "RMS of withheld observation minus analysis"),
        "withheld_background_rms": Field("scores", ("time",), "the same for the background"),
    }

    def __init__(self, spec: "Spec") -> None:
        super().__init__(spec, 4)
        self.counts, self.squares = np.zeros((2, spec.observable.size))

    @classmethod
    def is_implied_by(cls, spec: "Setup") -> bool:
        return bool(spec.observations.withhold)

    @classmethod
    def block_numbers(cls, spec: "Spec") -> int:
        return (
            6 * spec.observable.size
            + (24 + 40 * spec.has_laws + 80 * spec.has_coordinates) * spec.capacity
        )

    def state(self) -> dict[str, Array]:
        return super().state() | {"withheld.places": self.counts, "withheld.squares": self.squares}

    def add(self, cycles: Cycles) -> Chunk:
        assert cycles.withheld and cycles.working
        observations = Verifying.of(cycles.withheld, cycles.length, cycles.withheld.operator)
        estimates = np.stack([cycles.working.analysis, cycles.working.background], axis=-1)
        errors = np.nan_to_num(
            observations.errors(estimates), nan=np.inf, posinf=np.inf
        )  # h was undefined
        a, b = np.where(observations.is_there, -errors.transpose(2, 0, 1), 0.0)
        sums = np.column_stack(
            [part.sum(axis=1) for part in (observations.is_there, a, a * a, b * b)]
        )
        self.batches.add(cycles.done - self.burn_in, sums)
        counts, squares, values = (
            observations.on_grid(part, len(self.counts))
            for part in (np.ones(a.shape), a * a, observations.value)
        )
        scored = slice(max(self.burn_in - cycles.done, 0), None)
        add_rows(self.counts, counts[scored])
        add_rows(self.squares, squares[scored])
        return {
            "withheld": values / counts,
            "withheld_rms": np.sqrt(sums[:, AA] / sums[:, COUNT]),
            "withheld_background_rms": np.sqrt(sums[:, BB] / sums[:, COUNT]),
        }

    def summary(self) -> dict[str, Any]:
        spec, sums = self.spec, self.batches.sums.sum(axis=0)
        each = sums / sums[COUNT]
        found = {"count": int(sums[COUNT]), "mean": each[A], "rms": np.sqrt(each[AA])}
        counts, squares = (by_part(spec, one, spec.withheld) for one in (self.counts, self.squares))
        parts = {
            kind: {name: np.sqrt(np.divide(squares[kind][name], n)) for name, n in named.items()}
            for kind, named in counts.items()
        }
        return {self.name: found | {"background_rms": np.sqrt(each[BB])} | parts}
