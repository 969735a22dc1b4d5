"""Ready-made studies from the papers, each with the published results as data."""

import functools
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from dacore.errors import SpecError, quoted, suggest
from dacore.presets.checks import Check
from dacore.presets.leaderboard import leaderboard
from dacore.spec.base import Section, validate
from dacore.spec.merging import Document, merge
from dacore.spec.reading import parse_document

Size = Literal["quick", "full"]


@functools.cache
def causes() -> Document:
    """Why published results differ, by the names that checks give."""
    return parse_document(Path(__file__).with_name("causes.yml").read_bytes())


class Preset(Section):
    name: str
    title: str
    citation: str
    description: str
    spec: dict[str, Any] = Field(description="The full size.")
    quick: dict[str, Any] = Field({}, description="What differs at the quick size.")
    checks: list[Check] = Field([], description="Published values and claims.")
    single_run: bool = Field(False, description="For all its checks.")
    windows: int | None = Field(None, description="At each point of the full size.")
    window_steps: int = Field(1, description="What a window is to a filter, in model steps.")

    @model_validator(mode="after")
    def _complete_checks(self) -> Self:
        for check in self.checks:
            check.single_run |= self.single_run
            check.cause = causes().get(check.cause, check.cause)
        return self

    def brief(self) -> dict[str, Any]:
        about = self.model_dump(include={"name", "title", "citation", "description"})
        return about | {"has_full_size": bool(self.quick)}

    def _with_cycles(self, case: Document, windows: int) -> Document:
        """The cycles move with the swept window or, for a filter, with the period."""
        sweep = {}
        for key, ticks in case["sweep"].items():
            if key.endswith("method.window"):
                rows = [tick if isinstance(tick, list) else [tick] for tick in ticks]
                sweep[f"{key}, cycles"] = [[*row, windows * row[-1]] for row in rows]
            elif key == "observations.every":
                sweep[f"{key}, cycles"] = [[n, windows * self.window_steps // n] for n in ticks]
            else:
                sweep[key] = ticks
        return case | {"sweep": sweep}

    def document(self, size: Size) -> Document:
        titled = {"name": f"{self.title} ({size})" if self.quick else self.title, **self.spec}
        if size == "quick":
            return merge(titled, self.quick)
        if self.windows:
            titled["cases"] = [self._with_cycles(case, self.windows) for case in titled["cases"]]
        return titled


@functools.cache
def presets() -> dict[str, Preset]:
    paths = sorted(Path(__file__).parent.glob("*.yaml"), key=lambda path: path.stem)
    documents = (
        {"name": path.stem, **parse_document(path.read_bytes(), max_aliases=1000)} for path in paths
    )
    every = sorted([*documents, leaderboard()], key=lambda document: document["name"])
    return {document["name"]: validate(Preset, document) for document in every}


def family(prefix: str) -> list[Preset]:
    """The preset of that name, and the others of its paper."""
    found = [preset for name, preset in presets().items() if f"{name}_".startswith(f"{prefix}_")]
    if not found:
        raise SpecError("", f"there is no preset {quoted(prefix)}; {suggest(prefix, presets())}")
    return found
