"""The search for one grid point's best settings, as plain data."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from dacore.spec.merging import Document, assign, merge

Values = dict[str, float]  # by dotted path
FIRST_TRUTH = 2**31 + 1  # of a search: a repeat that no experiment can have
_OFFSETS = {"log": 0.0, "inflation": 0.99}  # 1.01 is as far from 1.03 as 1.1 is from 1.2
_RESOLUTION = 1e-3  # of a range


class Dimension(NamedTuple):
    """A tuned key. A place runs from 0 at `low` to 1 at `high`."""

    path: str
    low: float
    high: float
    scale: Literal["linear", "log", "inflation"]
    is_integer: bool

    def _warped(self, value: float) -> float:
        return value if self.scale == "linear" else math.log(value - _OFFSETS[self.scale])

    def _exact(self, place: float) -> float:
        warped = (1 - place) * self._warped(self.low) + place * self._warped(self.high)
        return warped if self.scale == "linear" else math.exp(warped) + _OFFSETS[self.scale]

    def place(self, value: float) -> float:
        low, high = self._warped(self.low), self._warped(self.high)
        return (self._warped(value) - low) / (high - low)

    def value(self, place: float) -> float:
        """Rounded, so that what is printed is what was run."""
        exact = self._exact(place)
        step = (self._exact(place + _RESOLUTION) - exact) or 1e-300
        rounded = round(exact) if self.is_integer else round(exact, -math.floor(math.log10(step)))
        return min(max(rounded, self.low), self.high)


class Trial(NamedTuple):
    values: Values
    score: float | None  # the mean over the search's truths; None if one of them gave none
    diverged: int  # on this many of them
    error: str | None = None
    scores: Sequence[float | None] = ()  # on each truth

    @property
    def holds(self) -> bool:
        return self.score is not None and not self.diverged


class Search(NamedTuple):
    document: Document  # of the point, as it was given
    shortened: Document  # what differs in a trial
    dimensions: list[Dimension]
    start: Values  # the first trial
    trials: int
    repeats: int
    score: str
    seed: int
    sees_scored_data: bool
    retrials: int = 0  # the most further trials, in which the best settings meet new truths

    @classmethod
    def loaded(cls, stored: dict[str, Any]) -> "Search":
        return cls(**stored)._replace(dimensions=list(map(Dimension._make, stored["dimensions"])))

    @property
    def most_runs(self) -> int:
        return (self.trials + self.retrials) * self.repeats

    @property
    def most_truths(self) -> int:
        """About how many it meets, if chance decides between its best trials to the end."""
        return (1 + self.retrials // 5) * self.repeats

    def first_truths(self, ended: Sequence[Trial], asked: Sequence[Values]) -> list[int]:
        """For each of a batch. Settings that are tried again go on to the next truths."""
        if len(ended) < self.trials:
            return [0] * len(asked)
        again = [*(trial.values for trial in ended[self.trials :]), *asked]
        places = range(len(again) - len(asked), len(again))
        return [self.repeats * again[: place + 1].count(again[place]) for place in places]

    def ends(self) -> list[Values]:
        """With every key at the low end of its range, and at the high end."""
        return [
            {one.path: one.low for one in self.dimensions},
            {one.path: one.high for one in self.dimensions},
        ]

    def tuned_document(self, values: Values) -> Document:
        return with_values(self.document, values)

    def trial_document(self, values: Values) -> Document:
        return merge(self.tuned_document(values), self.shortened)


class Searched(NamedTuple):
    """What a search has found so far."""

    search: Search
    trials: list[Trial]
    tuned: Values | None  # once it has ended
    retrials: Sequence[Trial] = ()

    @classmethod
    def of(cls, search: Search, ended: list[Trial], tuned: Values | None) -> "Searched":
        """`ended` holds the trials, and then the retrials."""
        return cls(search, ended[: search.trials], tuned, ended[search.trials :])

    def retrials_of(self, trial: Trial) -> list[Trial]:
        return [one for one in self.retrials if one.values == trial.values]

    @property
    def chosen(self) -> Trial | None:
        return next((trial for trial in self.trials if trial.values == self.tuned), None)


def with_values(document: Document, values: Values) -> Document:
    for path, value in values.items():
        document = assign(document, path, value)
    return document
