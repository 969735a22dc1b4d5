"""The specification that all hybrids share."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field, field_validator

from dacore.errors import SpecError, within
from dacore.methods.base import METHODS, Method, Ranges, ValidationContext
from dacore.methods.ensemble.filter import Filter
from dacore.models import Model
from dacore.observing.localization import ModalLocalization
from dacore.spec.layout import Layout


class Hybrid(Method):
    """A method that runs a filter beside its own analysis."""

    filter: Annotated[Method, METHODS] = Field(
        "etkf", validate_default=True, description="The ensemble filter: a whole method spec."
    )

    def tuning_ranges(self, model: Model) -> Ranges:
        own = {f"filter.{path}": ends for path, ends in self.filter.tuning_ranges(model).items()}
        return own | super().tuning_ranges(model)

    @field_validator("filter", mode="wrap")
    @classmethod
    def _etkf_unless_named(cls, given: Any, parse: Callable[[Any], Method]) -> Method:
        if not isinstance(given, dict) or "name" in given:
            return parse(given)
        unnamed = parse({"name": "etkf", **given})
        unnamed.model_fields_set.remove("name")  # so that `recommended` may choose another
        return unnamed

    def wants_recommendation(self, model: Model) -> bool:
        taper = vars(self).get("localization")
        lacks_modes = isinstance(taper, ModalLocalization) and taper.lacks_modes(model.layout())
        return self.recommended or lacks_modes or self.filter.wants_recommendation(model)

    @property
    def companion(self) -> Filter:
        if not isinstance(self.filter, Filter) or self.filter.smooths:
            kinds = METHODS.classes.items()
            names = [name for name, kind in kinds if issubclass(kind, Filter) and not kind.smooths]
            raise SpecError("filter.name", f"must be a filter; choose from {', '.join(names)}")
        return self.filter

    @property
    def ensemble_size(self) -> int:
        return self.filter.ensemble_size

    def complete(self, situation: ValidationContext) -> None:
        super().complete(situation)
        companion = self.companion
        with within("filter"):
            companion.check_support(situation)
            companion.complete(situation)

    def shaping_keys(self) -> dict[str, Any]:
        return {f"filter.{path}": value for path, value in self.filter.shaping_keys().items()}

    def shares_work(self, model: Model) -> bool:
        return self.filter.shares_work(model)

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        sizes = layout, observed, window, interval
        return super().workspace(*sizes) + self.filter.workspace(*sizes)
