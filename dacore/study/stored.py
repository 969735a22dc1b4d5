"""A plan as documents: what all points share, and what each adds, with every default filled in."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from dacore.experiment.context import Context
from dacore.experiment.design import DESIGN_KEYS, Design
from dacore.experiment.duration import (
    estimated_covariances,
    seconds_of_cycles,
    seconds_to_estimate,
    seconds_to_spin_up,
)
from dacore.experiment.footprint import given_numbers, waypoint_bytes
from dacore.experiment.launches import LaunchTally
from dacore.experiment.plan import MOST_SENTENCES, Plan, Point
from dacore.experiment.search import Search
from dacore.experiment.spec import Spec, parse_spec
from dacore.experiment.telling import forecast_end
from dacore.machine import collector_paused
from dacore.spec.merging import COVARIANCE_KINDS, Document
from dacore.study.plan import MOST_HELD, Expansion

_ORDERED = "equations", "operator"  # the order of the state, and of a row of observations
_AT_A_TIME = 200
_SECTIONS = {"model", "truth", "observations", "initial", "method", "filter", "inflation", "output"}
Expanded = tuple[Point, list[Spec]]  # with its specifications at the ends of any tuned ranges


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
            are_sections = isinstance(value, dict) and isinstance(shared[key], dict)
            own[key] = _beyond(value, shared[key]) if are_sections else value
    return own


def overlay(shared: Document, own: Document) -> Document:
    """A point's whole specification."""
    inner = {
        key: overlay(shared[key], value)
        for key, value in own.items()
        if isinstance(shared.get(key), dict) and isinstance(value, dict)
    }
    return {**shared, **own, **inner}


def _with_defaults(given: Any, shared: Any) -> Any:
    """What was given, with the defaults on which all points agree."""
    if isinstance(given, str) and isinstance(shared, dict):
        given = {"name": given}
    if not (isinstance(given, dict) and isinstance(shared, dict)):
        return given
    kinds = (*COVARIANCE_KINDS, "relative", "distribution") if "scale" in shared else ()
    other_kind = any(key in given and key not in shared for key in kinds)
    if other_kind or given.get("name", shared.get("name")) != shared.get("name", given.get("name")):
        return given
    filled = {key: _with_defaults(value, shared.get(key)) for key, value in given.items()}
    return {**shared, **filled}


def whole_documents(specs: Iterable[Spec]) -> Iterator[Document]:
    """Points that share their sections share the dumps of them, which then compare at once."""
    known: dict[int, Document] = {}
    for spec in specs:
        if (setup := known.get(id(spec.observations))) is None:
            setup = known[id(spec.observations)] = spec.model_dump(
                mode="json", exclude=set(DESIGN_KEYS)
            )
        method = spec.method.model_dump(mode="json")
        yield setup | {"name": spec.name, "seed": spec.seed, "method": method}


def _whole_parts(shared: Document, own: list[Document]) -> Document:
    """Leave out what makes no sense in part: half a covariance, or a method without its name."""
    parts = {}
    for key, value in shared.items():
        inner = [document[key] for document in own if key in document]
        if key in _SECTIONS and isinstance(value, dict) and not any("name" in one for one in inner):
            parts[key] = _whole_parts(value, inner)
        elif not inner:
            parts[key] = value
    return parts


def _a_few(points: Iterator[Expanded]) -> list[Expanded]:
    """Each validated specification takes kilobytes, and with a long record megabytes."""
    some, held = [], 0
    for point, ends in points:
        some.append((point, ends))
        if len(some) == 1 or point.spec.observations is not some[-2][0].spec.observations:
            held += given_numbers(point.spec)
        if len(some) == _AT_A_TIME or held > MOST_HELD:
            break
    return some


def _stored(base: Document, design: Design, points: Iterable[Expanded]) -> Stored:
    parts, points, is_tuned = [], iter(points), False
    while some := _a_few(points):
        # With the ends of a tuned range among them, nothing that the search changes is shared.
        specs = [*(point.spec for point, _ in some), *(end for _, ends in some for end in ends)]
        documents, is_tuned = list(whole_documents(specs)), is_tuned or len(specs) > len(some)
        common = _common(documents)
        parts.append((common, [_beyond(document, common) for document in documents[: len(some)]]))
    shared, own = _common([common for common, _ in parts]), []
    for common, differences in parts:
        rest = _beyond(common, shared)
        own += [overlay(rest, difference) for difference in differences] if rest else differences
    whole = not (design.cases or design.sweep or is_tuned)
    spec = dict(shared) if whole else _with_defaults(base, _whole_parts(shared, own))
    return Stored({**spec, **design.model_dump(mode="json")}, shared, own)


@collector_paused()
def stored(plan: Plan) -> Stored:
    def ends(search: Search | None) -> list[Spec]:
        return [parse_spec(search.tuned_document(end)) for end in search.ends()] if search else []

    return _stored(plan.base, plan.design, ((point, ends(point.search)) for point in plan.points))


class Entry(NamedTuple):
    """A point without its specification."""

    case: int
    label: str
    parameters: dict[str, Any]
    search: Search | None


class Outline:
    """A validated study as a server needs it, in little memory however many points it has."""

    @collector_paused()
    def __init__(self, document: Document, context: Context, is_timed: bool = False) -> None:
        expansion, self.name, self.is_timed = Expansion(document, context), "", is_timed
        self.seconds, self._repeats = 0.0, expansion.design.repeats
        self.runs, self.output_bytes = expansion.runs, 0
        self.entries: list[Entry] = []
        self.forecast_end: str | None = None
        self.launches, self._estimated = LaunchTally(), set[int]()
        self.models, self.methods, self._reading = (dict[str, None]() for _ in range(3))
        self.documents = _stored(expansion.base, expansion.design, map(self._noted, expansion))
        self.design = expansion.design
        self.output_bytes += expansion.output_bytes

    def _noted(self, expanded: Expanded) -> Expanded:
        point, spec = expanded[0], expanded[0].spec
        if not self.entries:
            self.name, self.forecast_end = spec.name, forecast_end(spec)
        self.entries.append(Entry(*point[:3], point.search))
        self.models[spec.model.name] = self.methods[spec.method.name] = None
        if self.is_timed:
            self.launches.add(spec, self._repeats, point.search)
            self.seconds += self._seconds_of(point)
            kept = waypoint_bytes(spec, self.runs, seconds_of_cycles(spec))
            self.output_bytes += self._repeats * kept
        if len(self._reading) < MOST_SENTENCES:
            self._reading |= dict.fromkeys(spec.reading)
        return expanded

    def _seconds_of(self, point: Point) -> float:
        spec, search = point.spec, point.search
        seconds = self._repeats * (seconds_to_spin_up(spec) + seconds_of_cycles(spec))
        if search:
            cycles = seconds_of_cycles(spec, search.shortened.get("cycles"))
            seconds += search.most_runs * (seconds_to_spin_up(spec) + cycles)
        for wanted in estimated_covariances(spec):
            key = hash((spec.seed, repr(spec.model), wanted.model_dump_json(exclude={"scale"})))
            if key not in self._estimated:  # as runs share it
                self._estimated.add(key)
                seconds += seconds_to_estimate(spec, wanted)
        return seconds

    @property
    def reading(self) -> list[str]:
        return list(self._reading)[:MOST_SENTENCES] + self.launches.sentences()

    def _first_of_each_case(self) -> list[int]:
        firsts = {entry.case: k for k, entry in reversed(list(enumerate(self.entries)))}
        return sorted(firsts.values())

    def methods_of_cases(self) -> list[Document]:
        shared, own = self.documents.shared, self.documents.own
        return [overlay(shared, own[k])["method"] for k in self._first_of_each_case()]

    def tuned_in_cases(self) -> list[list[str]]:
        searches = (self.entries[k].search for k in self._first_of_each_case())
        return [[one.path for one in search.dimensions] if search else [] for search in searches]

    @property
    def trial_runs(self) -> int:
        return sum(e.search.most_runs for e in self.entries if e.search)
