"""The diagnostics that only ask for more of the ensemble in the output."""

from typing import TYPE_CHECKING, Any

from dacore.diagnostics.base import Diagnostic
from dacore.diagnostics.watcher import Cycles
from dacore.errors import SpecError
from dacore.output.fields import Chunk

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec


class Members(Diagnostic):
    """Every analysis member."""

    name = "members"
    reads_members = True

    @classmethod
    def output_numbers(cls, spec: "Spec") -> int:
        return (spec.layout.size + 1) * spec.method.ensemble_size

    def add(self, cycles: Cycles) -> Chunk:
        if self.spec.method.carries_weights:
            return {"members": cycles.record.members, "weights": cycles.record.weights}
        return {"members": cycles.record.members}

    def summary(self) -> dict[str, Any]:
        return {}


class EnsembleForecast(Diagnostic):
    """Quantiles of the members' forecasts, which the driver makes after the last cycle."""

    name = "ensemble_forecast"
    needs_ensemble = True

    @classmethod
    def check(cls, spec: "Spec") -> None:
        super().check(spec)
        if not spec.forecast_steps:
            raise SpecError("diagnostics", "ensemble_forecast needs `forecast_steps`; give some")

    def add(self, cycles: Cycles) -> Chunk:
        return {}

    def summary(self) -> dict[str, Any]:
        return {}
