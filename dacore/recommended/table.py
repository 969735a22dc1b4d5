"""The settings that the tuner has found for each built-in model, with its default experiment."""

import functools
import json
from pathlib import Path
from typing import Any

from dacore.recommended.problem import Problem
from dacore.spec.merging import Document

_NEAR = 1.25  # the most by which a size, an interval or an error may differ, as a factor
_MAY_DIFFER = "size", "every", "std", "variance"


@functools.cache
def table() -> dict[str, dict[str, Document]]:
    """By model: its `problem`, and for a method `settings` and `rmse`, or `lost_with` members."""
    return dict(json.loads(Path(__file__).with_name("table.json").read_bytes()))


def entries_for(problem: Problem) -> dict[str, Document]:
    """Empty for a model that is not ours, whatever its name."""
    is_ours = type(problem.model).__module__.startswith("dacore.")
    return table().get(problem.model.name, {}) if is_ours else {}


def _is_near(given: Any, usual: Any, key: str = "") -> bool:
    if isinstance(given, dict) and isinstance(usual, dict):
        inner = key if key in _MAY_DIFFER else ""
        return all(_is_near(given.get(k), usual.get(k), inner or k) for k in given.keys() | usual)
    if key in _MAY_DIFFER and all(type(one) in (int, float) for one in (given, usual)):
        return bool(usual / _NEAR <= given <= usual * _NEAR)
    return bool(given == usual)


def has_usual_size(problem: Problem) -> bool:
    if usual := entries_for(problem).get("problem"):
        return _is_near(vars(problem.model).get("size"), usual["model"].get("size"), "size")
    return False


def is_in_table(problem: Problem) -> bool:
    """Whether it is close to the experiment for which the table was tuned."""
    usual, sections = entries_for(problem).get("problem"), problem.sections
    if not usual or problem.has_given_data or problem.estimated or sections["truth"]["model"]:
        return False
    own = {"model": problem.model.model_dump(mode="json"), "observations": problem.observations}
    return _is_near(own | {"initial": sections["initial"]}, usual)
