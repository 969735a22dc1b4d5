"""A plan as documents: what all points share, and what each adds, with every default filled in."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from dacore.experiment.design import DESIGN_KEYS
from dacore.experiment.plan import Plan
from dacore.machine import collector_paused
from dacore.spec.merging import COVARIANCE_KINDS, Document

_ORDERED = "equations", "operator"  # the order of the state, and of a row of observations
_SECTIONS = {"model", "truth", "observations", "initial", "method", "filter", "inflation", "output"}


class Stored(NamedTuple):
    spec: Document  # posted again, it gives the same study
    shared: Document
    own: list[Document]  # for each point; see `overlay`


def _alike(key: str, values: list[Document]) -> bool:
    """Equal, and with their formulas in the same order, which `==` overlooks."""
    orders = {
        tuple(tuple(value.get(k) or ()) for k in _ORDERED) for value in values if key in _SECTIONS
    }
    return values.count(values[0]) == len(values) and len(orders) <= 1


def _common(documents: list[Document]) -> Document:
    common = {}
    for key, first in documents[0].items():
        values = [document[key] for document in documents if key in document]
        if len(values) < len(documents):
            continue
        if isinstance(first, dict) and all(isinstance(value, dict) for value in values):
            if key in _ORDERED and all(isinstance(text, str) for text in first.values()):
                if len({tuple(value.items()) for value in values}) == 1:
                    common[key] = first
            elif key == "estimate" and len(set(map(tuple, values))) > 1:
                continue  # its order is that of the draws
            elif _alike(key, values):
                common[key] = first
            else:
                common[key] = _common(values)
        elif values.count(first) == len(values):
            common[key] = first
    return common


def _beyond(document: Document, shared: Document) -> Document:
    own = {}
    for key, value in document.items():
        if key not in shared:
            own[key] = value
        elif value != shared[key]:
            own[key] = _beyond(value, shared[key])
    return own


def overlay(shared: Document, own: Document) -> Document:
    """A point's whole specification."""
    inner = {key: overlay(shared[key], value) for key, value in own.items() if key in shared}
    return {**shared, **own, **inner}


def _with_defaults(given: Any, shared: Any) -> Any:
    """What was given, with the defaults on which all points agree."""
    if isinstance(given, str) and isinstance(shared, dict):
        given = {"name": given}
    if not (isinstance(given, dict) and isinstance(shared, dict)):
        return given
    kinds = (*COVARIANCE_KINDS, "relative") if "scale" in shared else ()
    other_kind = any(key in given and key not in shared for key in kinds)
    if other_kind or given.get("name", shared.get("name")) != shared.get("name", given.get("name")):
        return given
    filled = {key: _with_defaults(value, shared.get(key)) for key, value in given.items()}
    return {**shared, **filled}


def _documents(plan: Plan) -> Iterator[Document]:
    """Points that share their sections share the dumps of them, which then compare at once."""
    known: dict[int, Document] = {}
    for spec in (point.spec for point in plan.points):
        if (setup := known.get(id(spec.observations))) is None:
            setup = known[id(spec.observations)] = spec.model_dump(
                mode="json", exclude=set(DESIGN_KEYS)
            )
        method = spec.method.model_dump(mode="json")
        yield setup | {"name": spec.name, "seed": spec.seed, "method": method}


@collector_paused()
def stored(plan: Plan) -> Stored:
    documents = list(_documents(plan))
    shared = _common(documents)
    whole = len(documents) == 1 and not plan.design.cases and not plan.design.sweep
    spec = dict(shared) if whole else _with_defaults(plan.base, _whole_parts(shared, documents))
    own = [_beyond(document, shared) for document in documents]
    return Stored({**spec, **plan.design.model_dump(mode="json")}, shared, own)


def _whole_parts(shared: Document, documents: list[Document]) -> Document:
    """Leave out what makes no sense in part: half a covariance, or a method without its name."""
    parts = {}
    for key, value in shared.items():
        inner = [document[key] for document in documents]
        if (
            key in _SECTIONS
            and isinstance(value, dict)
            and ("name" in value or "name" not in inner[0])
        ):
            parts[key] = _whole_parts(value, inner)
        elif inner.count(value) == len(inner):
            parts[key] = value
    return parts
