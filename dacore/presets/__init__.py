"""Ready-made studies from the papers, each with the published results as data."""

import functools
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from dacore.errors import SpecError, quoted, suggest
from dacore.presets.checks import Check
from dacore.spec.base import Section, validate
from dacore.spec.merging import Document, merge
from dacore.spec.reading import parse_document

Size = Literal["quick", "full"]


class Preset(Section):
    name: str
    title: str
    citation: str
    description: str
    spec: dict[str, Any] = Field(description="The full size.")
    quick: dict[str, Any] = Field({}, description="What differs at the quick size.")
    checks: list[Check] = Field([], description="Published values and claims.")

    def brief(self) -> dict[str, Any]:
        return self.model_dump(exclude={"spec", "quick", "checks"}) | {
            "has_full_size": bool(self.quick)
        }

    def document(self, size: Size) -> Document:
        titled = {"name": f"{self.title} ({size})" if self.quick else self.title, **self.spec}
        return merge(titled, self.quick) if size == "quick" else titled


@functools.cache
def presets() -> dict[str, Preset]:
    paths = sorted(Path(__file__).parent.glob("*.yaml"), key=lambda path: path.stem)
    documents = (
        {"name": path.stem, **parse_document(path.read_bytes(), max_aliases=1000)} for path in paths
    )
    return {document["name"]: validate(Preset, document) for document in documents}


def family(prefix: str) -> list[Preset]:
    """The preset of that name, and the others of its paper."""
    found = [preset for name, preset in presets().items() if f"{name}_".startswith(f"{prefix}_")]
    if not found:
        raise SpecError("", f"there is no preset {quoted(prefix)}; {suggest(prefix, presets())}")
    return found
