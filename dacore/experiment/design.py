"""The keys that make many runs of one specification."""

from typing import Annotated, Any, Literal

from pydantic import Field

from dacore.spec.base import Integer, Section, Text

Sweep = Annotated[dict[Text, Annotated[list[Any], Field(min_length=1)]], Field(max_length=20)]


Score = Literal["rmse_analysis", "rmse_background", "rmse_window_end", "rmse_trajectory", "crps"]


class Design(Section):
    """The keys that make many runs of one specification."""

    cases: list[dict[str, Any]] = Field(
        [], description="Partial specifications over the base, each with a `label` and a `sweep`."
    )
    sweep: Sweep = Field({}, description="A grid over dotted paths, for every case.")
    repeats: Integer = Field(1, ge=1, description="Independent truths and observations.")
    first_repeat: Integer = Field(0, ge=0, le=10**9, description="Number of the first repeat.")
    best_over: list[Text] = Field([], description="Swept paths of which only the best is kept.")
    rank_by: Score = Field("rmse_analysis", description="The score that decides which is best.")


DESIGN_KEYS = frozenset(Design.model_fields)
