"""The settings that the tuner has found for each built-in model, with its default experiment."""

import functools
import json
from pathlib import Path
from typing import Any

from dacore.recommended.problem import Problem
from dacore.spec.merging import Document
from dacore.spec.registry import is_built_in


@functools.cache
def table() -> dict[str, dict[str, Document]]:
    """By model: its `problem`, and for a method `settings` and `rmse`, or `lost_with` members."""
    return dict(json.loads(Path(__file__).with_name("table.json").read_bytes()))


def entries_for(problem: Problem) -> dict[str, Document]:
    """Empty for a model that is not ours, whatever its name."""
    return table().get(problem.model.name, {}) if is_built_in(type(problem.model)) else {}


def _is_same(given: Any, usual: Any) -> bool:
    """A key that is absent equals one that is null."""
    if given != usual and isinstance(given, dict) and isinstance(usual, dict):
        return all(_is_same(given.get(key), usual.get(key)) for key in given.keys() | usual)
    return bool(given == usual)


def has_usual_size(problem: Problem) -> bool:
    usual = entries_for(problem).get("problem")
    return usual is not None and vars(problem.model).get("size") == usual["model"].get("size")


def is_in_table(problem: Problem) -> bool:
    """Whether it is the very experiment that was tuned, as a slightly harder one may be lost."""
    usual, sections = entries_for(problem).get("problem"), problem.sections
    if not usual or problem.has_given_data or problem.estimated:
        return False
    if sections["truth"]["model"] or sections["truth"].get("observations"):
        return False
    own = {"model": problem.model.model_dump(mode="json"), "observations": problem.observations}
    return _is_same(own | {"initial": sections["initial"]}, usual)
