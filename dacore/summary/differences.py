"""How the rows of a study differ: in the problem that they meet, and in their settings."""

import json
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from dacore.methods import METHODS
from dacore.spec.merging import Document, merge
from dacore.spec.paths import chosen_by_in, is_within
from dacore.summary.ranking import OF_OBSERVATIONS

ABSENT: Any = object()
_BELIEFS = "error", "outlier_threshold"  # of given observations: they leave the data as they are
_OF_ESTIMATE = ".samples", ".every", "background.iterations", ".homogeneous"  # too fine to show
_LONGEST = 40  # characters of a value in a label


def differing(values: Sequence[Any], path: str = "") -> Iterator[tuple[str, Sequence[Any]]]:
    """The innermost paths at which those that have a value disagree, with each one's value."""
    present = [value for value in values if value is not ABSENT]
    if all(value is present[0] or value == present[0] for value in present):
        return
    sections = [value for value in present if isinstance(value, dict)]
    if not sections or any(not (value is None or isinstance(value, dict)) for value in present):
        yield path, values
        return
    for key in dict.fromkeys(key for section in sections for key in section):
        inner = [value.get(key, ABSENT) if isinstance(value, dict) else value for value in values]
        yield from differing(inner, f"{path}.{key}" if path else key)


def _problem_in(spec: Document, score: str) -> Document:
    """What fixes the truth, the observations, and the cycles that are scored."""
    observations, truth = spec["observations"], spec["truth"]
    # Against the truth a denial is paired with its control. Other scores are of other observations.
    withheld = observations.get("withhold") or None
    observations = observations | {"withhold": withheld if score in OF_OBSERVATIONS else None}
    problem = {key: spec.get(key) for key in ("cycles", "burn_in", "resume")}
    if truth["spinup_steps"] is None or observations["values"]:
        observations = {key: one for key, one in observations.items() if key not in _BELIEFS}
    else:
        is_belief = (truth.get("observations") or {}).get("error")
        observations = (
            observations | {"outlier_threshold": None} | ({"error": None} if is_belief else {})
        )
        problem["initial"] = spec["initial"]
    if truth["spinup_steps"] is not None:
        nature = merge({"model": spec["model"]}, {"model": truth["model"] or {}})
        problem |= nature | {"seed": spec["seed"]}
    return problem | {"observations": observations, "truth": truth | {"model": None}}


def shown(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(None if value is ABSENT else value)
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."


def _whole(values: Sequence[Any], path: str = "") -> Iterator[tuple[str, Sequence[Any]]]:
    """As `differing`, but a section of another kind is one value, as its keys mean other things."""
    if all(value is values[0] or value == values[0] for value in values):
        return
    if all(isinstance(value, dict) and value.keys() == values[0].keys() for value in values):
        for key in values[0]:
            yield from _whole([value[key] for value in values], f"{path}.{key}" if path else key)
    elif path:
        yield path, values
    else:
        yield from _whole([dict.fromkeys(set().union(*values)) | value for value in values])


def _brief(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return value.get("name") or {key: one for key, one in value.items() if one is not None}


def problems_of(specs: Sequence[Document], best_over: Collection[str], score: str) -> list[str]:
    """A label for each, which is the same for the same problem, and empty if all are the same."""
    ignored = [*best_over, *(path.removeprefix("truth.") for path in best_over)]
    found = sorted(_whole([_problem_in(spec, score) for spec in specs]))
    found = [(path, values) for path, values in found if not is_within(path, ignored)]
    labels: dict[str, str] = {}
    keys = [repr([values[row] for _, values in found]) for row in range(len(specs))]
    for row, key in enumerate(keys):
        if key not in labels:
            label = ", ".join(f"{path}={shown(_brief(values[row]))}" for path, values in found[:3])
            is_taken = label in labels.values() if len(labels) < 1000 else True
            labels[key] = f"{label} (problem {len(labels) + 1})" if is_taken else label
    return [labels[key] for key in keys]


def leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from leaves(inner, f"{path}.{key}")
    else:
        yield path, value


def beyond_defaults(method: Document) -> Document:
    own = METHODS.parse(method).model_dump(exclude_defaults=True, exclude={"chosen_by", "filter"})
    if companion := method.get("filter"):
        own["filter"] = {"name": companion["name"], **beyond_defaults(companion)}
    return own


def settings_of(
    methods: Sequence[Document], shown_apart: Sequence[Collection[str]]
) -> list[Document]:
    """For each method, the keys in which it differs from another that has them, and all that were
    recommended. A hybrid's filter is compared with the filters."""
    alike = [
        {**method, **method.get("filter", {}), "name": "", "filter": None} for method in methods
    ]
    settings: list[Document] = [{} for _ in methods]
    for path, values in differing(alike):
        is_optional = None in values  # then only its numbers say something
        for own, method, value in zip(settings, methods, values, strict=True):
            if value is not ABSENT and (type(value) in (int, float) or not is_optional):
                is_filters = path.partition(".")[0] in method.get("filter", ())
                own[f"method.{'filter.' * is_filters}{path}"] = value
    for number, method in enumerate(methods):
        if chosen_by_in(method):
            own = dict(leaves(beyond_defaults(method), "method"))
            settings[number] = {k: v for k, v in own.items() if not k.endswith(_OF_ESTIMATE)}
    return [
        {k: v for k, v in own.items() if not (is_within(k, apart) or k.endswith("chosen_by"))}
        for own, apart in zip(settings, shown_apart, strict=True)
    ]
