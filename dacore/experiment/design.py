"""The keys that make many runs of one specification."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from dacore.errors import SpecError
from dacore.spec.base import Integer, Section, Text

_LAST_REPEAT = 2**31 - 1  # that a database's column holds
Sweep = Annotated[dict[Text, Annotated[list[Any], Field(min_length=1)]], Field(max_length=20)]


Score = Literal["rmse_analysis", "rmse_background", "rmse_window_end", "rmse_trajectory", "crps"]


class Design(Section):
    """The keys that make many runs of one specification."""

    cases: list[dict[str, Any]] = Field(
        [], description="Partial specifications over the base, each with a `label` and a `sweep`."
    )
    sweep: Sweep = Field({}, description="A grid over dotted paths, for every case.")
    repeats: Integer = Field(1, ge=1, description="Independent truths and observations.")
    first_repeat: Integer = Field(
        0, ge=0, le=_LAST_REPEAT, description="Number of the first repeat."
    )
    best_over: list[Text] = Field([], description="Swept paths of which only the best is kept.")
    rank_by: Score = Field("rmse_analysis", description="The score that decides which is best.")

    @model_validator(mode="after")
    def _check_repeats(self) -> Self:
        if self.first_repeat and self.first_repeat + self.repeats - 1 > _LAST_REPEAT:
            raise SpecError("first_repeat", f"the last repeat would pass {_LAST_REPEAT}; lower it")
        return self


DESIGN_KEYS = frozenset(Design.model_fields)
