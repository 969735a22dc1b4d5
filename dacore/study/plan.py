"""Expanding cases and sweeps into points, each a whole validated specification."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from pydantic import Field

from dacore.errors import Fault, SpecError, quoted, suggest, within
from dacore.experiment.context import LOCAL, Context
from dacore.experiment.design import DESIGN_KEYS, Design, Sweep
from dacore.experiment.footprint import output_bytes
from dacore.experiment.plan import Plan, Point
from dacore.experiment.spec import IndependentKeys, Spec, parse_spec
from dacore.machine import collector_paused
from dacore.spec.base import Section, Text, validate
from dacore.spec.limits import check_limit
from dacore.spec.merging import Document, assign, merge

KEEPS_OUTPUT_UP_TO = 50  # runs, unless `output.fields` says otherwise
_INDEPENDENT_KEYS = frozenset(IndependentKeys.model_fields)


class _Case(Section):
    label: Text | None = None
    sweep: Sweep = Field({})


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


def _locate(error: SpecError, case: str, parameters: dict[str, Any]) -> SpecError:
    settings = [f"{path} = {quoted(value)}" for path, value in parameters.items()]
    place = ", ".join(filter(None, [case, *settings]))
    suffix = f" (at {place})" if place else ""
    return SpecError.of(Fault(field, message + suffix) for field, message in error.faults)


def _cases(base: Document, design: Design) -> list[tuple[_Case, Document]]:
    cases = []
    for number, given in enumerate(design.cases or [{}]):
        with within(f"cases.{number}" if design.cases else ""):
            case_keys, changes = _split(given, frozenset(_Case.model_fields))
            case = validate(_Case, case_keys)
            case.sweep = {**design.sweep, **case.sweep}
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


def _check_ranking(spec: Spec, design: Design) -> None:
    score = design.rank_by
    scored = spec.simulates_truth if score == "rmse_trajectory" else spec.has_truth
    if not scored and (design.best_over or score != "rmse_analysis"):
        field = "best_over" if design.best_over else "rank_by"
        raise SpecError(field, f"there is no truth to give {score}; add one, or remove this key")
    needed = {"rmse_trajectory": "trajectory", "crps": "crps"}.get(score)
    if needed and needed not in spec.diagnostics:
        raise SpecError("rank_by", f"{score} needs the {needed} diagnostic; add it")


def _weight(value: Any) -> int:
    """About how many values a document holds."""
    if isinstance(value, dict):
        return sum(map(_weight, value.values()))
    return len(value) * _weight(value[0]) if isinstance(value, list) and value else 1


class _Parser:
    """Most points of a large grid differ only in their method or seed, and share the rest."""

    def __init__(self, context: Context) -> None:
        self.context, self.known = context, dict[str, Spec]()

    def __call__(self, document: Document) -> Spec:
        independent, rest = _split(document, _INDEPENDENT_KEYS)
        method = independent.get("method")
        key = repr([rest, method.get("name") if isinstance(method, dict) else method])
        if key in self.known:
            return self.known[key].with_choice(validate(IndependentKeys, independent), self.context)
        self.known[key] = parse_spec(document, self.context)
        return self.known[key]


@collector_paused()
def plan(document: Document, context: Context = LOCAL) -> Plan:
    """Validate every point. Nothing is run."""
    design_keys, base = _split(document, DESIGN_KEYS)
    design, limits = validate(Design, design_keys), context.limits
    check_limit("cases", "the number of cases", len(design.cases), limits.runs, "split the study")
    cases = _cases(base, design)
    sizes = [math.prod(map(len, case.sweep.values())) for case, _ in cases]
    runs = sum(sizes) * design.repeats
    field = "repeats" if design.repeats > sum(sizes) else "sweep"
    check_limit(field, "the number of runs", runs, limits.runs, "split the study")
    values = sum(size * _weight(merged) for size, (_, merged) in zip(sizes, cases, strict=True))
    remedy = "upload long tables as a dataset"
    check_limit("sweep", "the values in all points", values, limits.study_values, remedy)
    points, parse = [], _Parser(context)
    for number, (case, merged) in enumerate(cases):
        if runs > KEEPS_OUTPUT_UP_TO:
            merged = merge({"output": {"fields": []}}, merged)
        name = f"cases.{number} {quoted(case.label or '')}".removesuffix(" ''") * bool(design.cases)
        for parameters, point in _grid(merged, case.sweep):
            try:
                spec = parse(point)
                _check_ranking(spec, design)
            except SpecError as error:
                raise _locate(error, name, parameters) from None
            points.append(Point(number, case.label or spec.method.name, parameters, spec))
    output = design.repeats * sum(output_bytes(point.spec) for point in points)
    remedy = "set output.every or output.fields to keep less"
    check_limit("output", "the output in bytes", output, limits.output_bytes, remedy)
    return Plan(base, design, points, output)
