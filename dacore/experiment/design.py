"""The keys that make many runs of one specification."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dacore.errors import SpecError
from dacore.spec.base import AS_LIST, Integer, Section, Text

_LAST_REPEAT = 2**31 - 1  # that a database's column holds
Sweep = Annotated[dict[Text, Annotated[list[Any], Field(min_length=1)]], Field(max_length=20)]


Score = Literal[
    "rmse_analysis",
    "rmse_background",
    "rmse_window_end",
    "rmse_trajectory",
    "crps",
    "log_likelihood",
    "innovation_rms",
    "withheld_rms",
]
DIAGNOSTIC_FOR = {"rmse_trajectory": "trajectory", "crps": "crps"}


def _check_range(ends: list[float]) -> list[float]:
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise SpecError("", "must be [low, high]; to try a list of values, use `sweep`")
    return ends


def _is_range(given: Any) -> Any:
    if not (isinstance(given, list) and all(type(end) in (int, float) for end in given)):
        raise SpecError("", "must be two numbers, [low, high]; to try other values, use `sweep`")
    return given


Range = Annotated[list[int | float], BeforeValidator(_is_range), AfterValidator(_check_range)]


class Tune(Section):
    """A search for the best settings, on truths of its own. `auto` stands for all the defaults."""

    over: dict[Text, Range] | None = Field(
        None,
        min_length=1,
        max_length=12,
        description="[low, high] for each dotted path. Default: those that the method names.",
    )
    trials: Integer = Field(48, ge=2, le=1000, description="Settings to try.")
    repeats: Integer | None = Field(
        None, ge=1, le=1000, description="Truths for each trial. Default 2, or 1 on given data."
    )
    cycles: Integer | None = Field(None, ge=1, description="Length of a trial. Default: a run's.")
    retrials: Integer | None = Field(
        None,
        ge=0,
        le=1000,
        exclude_if=lambda retrials: retrials is None,
        description="The most further trials of the best settings on new truths, where chance "
        "decides between them. Default: two thirds of `trials`, up to 64.",
    )

    @property
    def most_retrials(self) -> int:
        """In a twin experiment. Given observations have no other truths."""
        usual = min(2 * self.trials // 3, 64) if self.trials >= 12 else 0
        return usual if self.retrials is None else self.retrials


def _expand_auto(given: Any) -> Any:
    if isinstance(given, str | bool | list) and given != "auto":
        raise SpecError("", "must be `auto`, or such as {over: {method.inflation.prior: [1, 1.3]}}")
    if isinstance(given, dict) and given.get("over") == "auto":
        return given | {"over": None}
    return {} if given == "auto" else given


Tuning = Annotated[
    Tune | None, BeforeValidator(_expand_auto, json_schema_input_type=Tune | Literal["auto"] | None)
]


def _is_case(given: Any) -> Any:
    if isinstance(given, str):
        raise SpecError("", f"is a name alone; for a method, write {{method: {given[:40]}}}")
    return given


class Design(Section):
    """The keys that make many runs of one specification."""

    cases: list[Annotated[dict[str, Any], BeforeValidator(_is_case)]] = Field(
        [], description="Partial specifications over the base, each with a `label` and a `sweep`."
    )
    sweep: Sweep = Field({}, description="A grid over dotted paths, for every case.")
    repeats: Integer = Field(1, ge=1, description="Independent truths and observations.")
    first_repeat: Integer = Field(
        0, ge=0, le=_LAST_REPEAT, description="Number of the first repeat."
    )
    best_over: Annotated[list[Text], AS_LIST] = Field(
        [], description="Swept paths of which only the best is kept."
    )
    tune: Tuning = Field(
        None,
        exclude_if=lambda tune: tune is None,
        description="Search for the best settings at every grid point.",
    )
    rank_by: Score = Field("rmse_analysis", description="The score that decides which is best.")

    @model_validator(mode="after")
    def _check_repeats(self) -> Self:
        if self.first_repeat and self.first_repeat + self.repeats - 1 > _LAST_REPEAT:
            raise SpecError("first_repeat", f"the last repeat would pass {_LAST_REPEAT}; lower it")
        return self


DESIGN_KEYS = frozenset(Design.model_fields)
