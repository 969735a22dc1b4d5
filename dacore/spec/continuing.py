"""From a run's own specification to that of its continuation."""

from typing import Any

from dacore.errors import SpecError
from dacore.spec.merging import Document, merge

_SOURCES = "file", "dataset", "table", "values"
_OF_ONE_PART = "cycles", "burn_in", "resume"


def continued(spec: Document, changes: Document, resume: Any) -> Document:
    """`changes` are laid over it. New data take the place of the old, under whatever key."""
    if "resume" in changes:
        raise SpecError("resume", "is the run that is being continued; remove it")
    if "initial" in changes:
        raise SpecError("initial", "has no effect, as the saved state is the start; remove it")
    base = {key: value for key, value in spec.items() if key not in _OF_ONE_PART}
    for name in ("observations", "truth"):
        change = changes.get(name)
        if isinstance(change, dict) and any(change.get(key) is not None for key in _SOURCES):
            base[name] = {key: one for key, one in base[name].items() if key not in _SOURCES}
    # So that a study's run leaves a state too, unless this is a study again.
    base["output"] = {key: value for key, value in base["output"].items() if key != "state"}
    return merge(base, changes) | {"resume": resume}
