"""A study, expanded into points that are each a whole specification."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

from dacore.experiment.design import Design
from dacore.experiment.launches import LaunchTally
from dacore.experiment.search import Search
from dacore.experiment.spec import Spec
from dacore.spec.merging import Document

MOST_SENTENCES = 40


class Point(NamedTuple):
    case: int
    label: str
    parameters: dict[str, Any]
    spec: Spec  # with a search, at its first trial's values
    search: Search | None = None
    group: str | None = None


@dataclass
class Plan:
    base: Document  # as given, without the design's keys
    design: Design
    points: list[Point]
    output_bytes: int

    @property
    def repeats(self) -> range:
        return range(self.design.first_repeat, self.design.first_repeat + self.design.repeats)

    @property
    def runs(self) -> int:
        return len(self.points) * self.design.repeats

    @property
    def reading(self) -> list[str]:
        """What was read from files, with each sentence once, and the launches of any program."""
        lines = dict.fromkeys(line for point in self.points for line in point.spec.reading)
        return list(lines)[:MOST_SENTENCES] + self.launches.sentences()

    @property
    def has_programs(self) -> bool:
        return any(point.spec.has_programs for point in self.points)

    @functools.cached_property
    def launches(self) -> LaunchTally:
        tally = LaunchTally()
        for point in self.points:
            tally.add(point.spec, self.design.repeats, point.search)
        return tally
