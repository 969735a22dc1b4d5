"""Expanding cases and sweeps into points, each a whole validated specification."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from pydantic import Field

from dacore.errors import Fault, PointError, SpecError, quoted, suggest, within
from dacore.experiment.context import LOCAL, Context
from dacore.experiment.design import DESIGN_KEYS, DIAGNOSTIC_FOR, Design, Sweep, Tune, Tuning
from dacore.experiment.footprint import given_numbers, output_bytes
from dacore.experiment.plan import Plan, Point
from dacore.experiment.spec import IndependentKeys, Spec, parse_spec
from dacore.machine import collector_paused
from dacore.spec.base import Section, Text, validate
from dacore.spec.limits import check_limit
from dacore.spec.merging import Document, assign, merge
from dacore.study.cautions import cautions
from dacore.study.each import with_each_group
from dacore.study.ranges import search_of
from dacore.waits import log, report, waiting

KEEPS_OUTPUT_UP_TO = 50  # runs, unless `output.fields` says otherwise
_MOST_REMEMBERED = 1000
MOST_HELD = 500_000  # given numbers, in the specifications that are in memory at once
_INDEPENDENT_KEYS = frozenset(IndependentKeys.model_fields)


class _Case(Section):
    label: Text | None = None
    group: Text | None = None
    sweep: Sweep = Field({})
    tune: Tuning = None


def _split(document: Document, keys: frozenset[str]) -> tuple[Document, Document]:
    """The entries with these keys, and the others."""
    chosen = {key: value for key, value in document.items() if key in keys}
    return chosen, {key: value for key, value in document.items() if key not in keys}


def _paths(key: str) -> list[str]:
    return [path.strip() for path in key.split(",")]


def _axis(key: str, values: list[Any]) -> list[dict[str, Any]]:
    """The settings at each tick. Paths joined by commas move together, and take lists."""
    paths = _paths(key)
    if len(paths) == 1:
        return [{paths[0]: value} for value in values]
    if not all(isinstance(value, list) and len(value) == len(paths) for value in values):
        raise SpecError(
            f"sweep.{key}", f"joins {len(paths)} paths; give lists of {len(paths)} values"
        )
    return [dict(zip(paths, value, strict=True)) for value in values]


def _grid(base: Document, sweep: dict[str, list[Any]]) -> Iterator[tuple[dict[str, Any], Document]]:
    """Each combination, the last path changing fastest, with the document that it makes."""
    # A path goes in before those that lie inside it, or it would overwrite them.
    paths = sorted(
        (path for key in sweep for path in _paths(key)), key=lambda path: path.count(".")
    )
    for path in (path for path in paths if paths.count(path) > 1):
        raise SpecError(f"sweep.{path}", "is swept twice; sweep it once")
    named = [_paths(key)[0] for key in sweep]
    for ticks in itertools.product(*itertools.starmap(_axis, sweep.items())):
        settings, document = {path: value for tick in ticks for path, value in tick.items()}, base
        for path in paths:
            try:
                document = assign(document, path, settings[path])
            except SpecError as error:
                raise SpecError(f"sweep.{path}", error.faults[0].message) from None
        yield {path: settings[path] for path in named}, document


def _keys_set_by(sweep: dict[str, list[Any]]) -> set[str]:
    """The innermost paths. A whole method is where a search starts, and fixes none of its keys."""

    def leaves(path: str, value: Any) -> Iterator[str]:
        if path in ("method", "method.filter"):
            return
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from leaves(f"{path}.{key}", inner)
        else:
            yield path

    ticks = (tick for axis in itertools.starmap(_axis, sweep.items()) for tick in axis)
    return {leaf for tick in ticks for pair in tick.items() for leaf in leaves(*pair)}


def _locate(error: SpecError, case: int | None, name: str, parameters: dict[str, Any]) -> SpecError:
    settings = [f"{path} = {quoted(value)}" for path, value in parameters.items()]
    if not (place := ", ".join([name] * (case is not None) + settings)):
        return error
    first, *more = (Fault(field, f"{message} (at {place})") for field, message in error.faults)
    located = PointError(*first, more)
    located.case, located.parameters, located.own_faults = case, parameters, error.faults
    return located


def _inherited(case: _Case, design: Design) -> Tune | None:
    """A case's `tune` changes the study's key by key, and null turns it off."""
    if "tune" not in case.model_fields_set:
        return design.tune
    if case.tune and design.tune:
        return design.tune.model_copy(
            update=case.tune.model_dump(exclude_unset=True) or {"over": None}
        )
    return case.tune


def _cases(base: Document, design: Design) -> list[tuple[_Case, Document]]:
    cases = []
    for number, given in enumerate(design.cases or [{}]):
        with within(f"cases.{number}" if design.cases else ""):
            case_keys, changes = _split(given, frozenset(_Case.model_fields))
            case = validate(_Case, case_keys)
            case.sweep = {**design.sweep, **case.sweep}
            case.tune = _inherited(case, design)
            for path in [
                *changes,
                *(f"sweep.{path}" for key in case.sweep for path in _paths(key)),
            ]:
                if path.removeprefix("sweep.").split(".")[0] in DESIGN_KEYS:
                    raise SpecError(path, "holds for the whole study; set it once, at the top")
        cases.append((case, merge(base, changes)))
    swept = list(dict.fromkeys(_paths(key)[0] for case, _ in cases for key in case.sweep))
    for path in design.best_over:
        if path not in swept:
            advice = suggest(path, swept) if swept else "add it to `sweep`"
            raise SpecError("best_over", f"{quoted(path)} is not swept; {advice}")
    return cases


def _check_ranking(spec: Spec, design: Design, is_tuned: bool) -> None:
    score = design.rank_by
    if score == "withheld_rms":
        if not spec.observations.withhold:
            raise SpecError("rank_by", f"{score} needs observations.withhold; give some indices")
        return
    if score in ("log_likelihood", "innovation_rms"):
        if spec.observations.outlier_threshold:
            problem = f"{score} would favour the run that leaves out the most observations"
            raise SpecError("rank_by", f"{problem}; remove observations.outlier_threshold")
        if score == "log_likelihood" and not spec.method.has_likelihood:
            raise SpecError("rank_by", f"{spec.method.name} gives no {score}; use innovation_rms")
        return
    scored = spec.simulates_truth if score == "rmse_trajectory" else spec.has_truth
    if not scored and (design.best_over or is_tuned or score != "rmse_analysis"):
        field = "best_over" if design.best_over else "rank_by"
        remedy = "add one, or set rank_by to log_likelihood or innovation_rms"
        raise SpecError(field, f"there is no truth to give {score}; {remedy}")
    needed = DIAGNOSTIC_FOR.get(score)
    if needed and needed not in spec.diagnostics:
        raise SpecError("rank_by", f"{score} needs the {needed} diagnostic; add it")


def _weight(value: Any) -> int:
    """About how many values a document holds."""
    if isinstance(value, dict):
        return sum(map(_weight, value.values()))
    return len(value) * _weight(value[0]) if isinstance(value, list) and value else 1


class Parser:
    """Most points of a large grid differ only in their method or seed, and share the rest."""

    def __init__(self, context: Context) -> None:
        self.context, self.known, self.held = context, dict[str, Spec](), 0
        self.tables: dict[int, list[Any]] = {}

    def __call__(self, document: Document) -> Spec:
        independent, rest = _split(document, _INDEPENDENT_KEYS)
        method = independent.get("method")
        given = rest.get("observations")
        if isinstance(given, dict) and isinstance(values := given.get("values"), list):
            # Writing out a long table would take longer than the run. It is kept, and so is its id.
            rest, self.tables[id(values)] = (
                rest | {"observations": given | {"values": id(values)}},
                values,
            )
        key = repr([rest, method.get("name") if isinstance(method, dict) else method])
        if key in self.known:
            return self.known[key].with_choice(validate(IndependentKeys, independent), self.context)
        spec = parse_spec(document, self.context)
        if self.held > MOST_HELD:
            self.known, self.held = {}, 0
        if len(self.known) < _MOST_REMEMBERED:
            self.known[key], self.held = spec, self.held + given_numbers(spec)
        return spec


class Expansion:
    """A study's points, validated one at a time, so that a caller need not hold them all."""

    def __init__(self, document: Document, context: Context) -> None:
        design_keys, self.base = _split(with_each_group(document, context), DESIGN_KEYS)
        self.design = design = validate(Design, design_keys)
        self.limits, self.parse = context.limits, Parser(context)
        most, remedy = self.limits.runs, "split the study"
        check_limit("cases", "the number of cases", len(design.cases), most, remedy)
        self.cases = _cases(self.base, design)
        sizes = [math.prod(map(len, case.sweep.values())) for case, _ in self.cases]
        self.runs, self.output_bytes = sum(sizes) * design.repeats, 0
        field = "repeats" if design.repeats > sum(sizes) else "sweep"
        check_limit(field, "the number of runs", self.runs, most, remedy)
        values = trials = 0
        for size, (case, merged) in zip(sizes, self.cases, strict=True):
            values += size * _weight(merged)
            if tune := case.tune:
                trials += size * (tune.trials + tune.most_retrials) * (tune.repeats or 2)
        remedy = "use fewer trials, or split the study"
        check_limit("tune", "the runs, with the trials',", self.runs + trials, most, remedy)
        remedy = "upload long tables as a dataset"
        check_limit("sweep", "the values in all points", values, self.limits.study_values, remedy)

    def _point(
        self,
        number: int,
        case: _Case,
        parameters: dict[str, Any],
        document: Document,
        swept: set[str],
    ) -> tuple[Point, list[Spec]]:
        design, found = self.design, None
        if document.get("resume") is not None and (case.tune or design.repeats > 1):
            problem = "a continued run has one truth and one set of random streams"
            remedy = "remove it, and give the tuned values" if case.tune else "remove it"
            raise SpecError("tune" if case.tune else "repeats", f"{problem}; {remedy}")
        if case.tune:
            found = search_of(document, case.tune, design.rank_by, swept, self.parse)
        search, specs = found or (None, [self.parse(document)])
        _check_ranking(specs[0], design, search is not None)
        self.output_bytes += design.repeats * max(map(output_bytes, specs))
        label = case.label or specs[0].method.name
        return Point(number, label, parameters, specs[0], search, case.group), specs[1:]

    def __iter__(self) -> Iterator[tuple[Point, list[Spec]]]:
        """Each point, with its specifications at the ends of any tuned ranges."""
        is_tuned, done = False, 0
        for number, (case, merged) in enumerate(self.cases):
            if self.runs > 1:
                merged = merge({"output": {"state": False}}, merged)
            if self.runs > KEEPS_OUTPUT_UP_TO:
                merged = merge({"output": {"fields": []}}, merged)
            name = f"cases.{number} {quoted(case.label or '')}".removesuffix(" ''")
            swept = _keys_set_by(case.sweep) if case.tune else set()
            for parameters, document in _grid(merged, case.sweep):
                try:
                    point, ends = self._point(number, case, parameters, document, swept)
                except SpecError as error:
                    place = number if self.design.cases else None
                    raise _locate(error, place, name, parameters) from None
                is_tuned |= point.search is not None
                done += self.design.repeats
                report(done / self.runs)
                yield point, ends
        if not is_tuned and any(case.tune for case, _ in self.cases):
            raise SpecError("tune", "the method has no key left to tune; name some in tune.over")
        remedy, most = "set output.every or output.fields to keep less", self.limits.output_bytes
        check_limit("output", "the output in bytes", self.output_bytes, most, remedy)


@waiting("Checking every case and grid point of the specification.")
@collector_paused()
def plan(document: Document, context: Context = LOCAL) -> Plan:
    """Validate every point. Nothing is run."""
    expansion = Expansion(document, context)
    points = [point for point, _ in expansion]
    for caution in cautions(document):
        log.warning("warning: %s", caution)
    return Plan(expansion.base, expansion.design, points, expansion.output_bytes)
