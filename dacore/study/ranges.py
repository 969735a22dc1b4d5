"""From `tune` to a point's search: its keys, their scales, and whether they can be tuned fairly."""

import math
import re
from collections.abc import Callable, Collection
from typing import Any

from dacore.diagnostics.base import DIAGNOSTICS
from dacore.errors import Fault, SpecError, quoted, within
from dacore.experiment.design import DIAGNOSTIC_FOR, Tune
from dacore.experiment.search import Dimension, Search, Values, with_values
from dacore.experiment.spec import Spec
from dacore.methods import METHODS
from dacore.methods.base import Ranges, filter_of
from dacore.models import MODELS
from dacore.models.program import Program
from dacore.spec.merging import Document
from dacore.spec.paths import overlap
from dacore.spec.rounding import rounded

Parse = Callable[[Document], Spec]
_SHARES = "rtpp", "rtps", "ensemble_weight", "resample_below", "mean"
_FACTORS = "inflation.prior", "inflation.posterior", "error_inflation"
_BY_VARIABLE = r"\binflation\.\w+\.\w+$"
_TUNABLE = "method.", "model.", "estimate.", "observations.error.", "observations.outlier_threshold"


def _at(document: Any, path: str) -> Any:
    for key in path.split("."):
        if isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            is_mapping = isinstance(document, dict)
            document = document.get(key) if is_mapping else getattr(document, key, None)
    return document


def _own_ranges(document: Document, swept: Collection[str]) -> Ranges:
    """The method's choice, but for what the study sweeps."""
    with within("model"):
        model = MODELS.parse(document.get("model"))
    with within("method"):
        own = METHODS.parse(document.get("method")).tuning_ranges(model)
    return {
        f"method.{path}": (rounded(low, 3), rounded(high, 3))
        for path, (low, high) in own.items()
        if not any(overlap(f"method.{path}", other) for other in swept)
    }


def _given_ranges(over: dict[str, list[float]], swept: Collection[str]) -> Ranges:
    for path in over:
        if not path.startswith((*_TUNABLE, "initial.")):
            problem = "sets the problem, not its solution"
            raise SpecError(
                f"tune.over.{path}", f"{problem}; use `sweep`, or tune a key of `method`"
            )
        if any(overlap(path, other) for other in (*swept, *over.keys() - {path})):
            raise SpecError(f"tune.over.{path}", "is swept or tuned already; do one of the two")
    return {path: (low, high) for path, (low, high) in over.items()}


def _corner(document: Document, values: Values, parse: Parse) -> Spec:
    try:
        return parse(with_values(document, values))
    except SpecError as error:
        faults = []
        for field, message in error.faults:
            path = next((path for path in values if field and overlap(path, field)), None)
            at = f" (at {quoted(values[path])}, in tune)" if path else ""
            faults.append(Fault(field, message + at))
        raise SpecError.of(faults) from None


def _check_same_problem(paths: Collection[str], low: Spec, high: Spec) -> None:
    """A trial that changed the truth or its observations would win by making its task easier."""
    real = low.truth.observations
    is_belief = low.observations.are_given or bool(real and real.error)
    for path in paths:
        field = f"tune.over.{path}"
        if path.startswith("observations.error") and not is_belief:
            problem = "also sets the errors of the simulated observations"
            raise SpecError(field, f"{problem}; give those as truth.observations.error")
        if path.startswith("initial.") and low.simulates_truth:
            problem = "sets how far from the simulated truth the run starts"
            raise SpecError(field, f"{problem}; tune it on given observations, or use `sweep`")
        if path.startswith("model.") and low.simulates_truth:
            key = path.removeprefix("model.")
            first, last = (_at(spec.truth.nature(spec.model), key) for spec in (low, high))
            if first != last:
                problem = "would change the simulated truth too"
                raise SpecError(field, f"{problem}; give nature its own as truth.model.{key}")


def _dimension(path: str, low: float, high: float, is_integer: bool) -> Dimension:
    key = path.rpartition(".")[0] if re.search(_BY_VARIABLE, path) else path
    if key.endswith(_FACTORS) and low >= 1:
        scale: Any = "inflation"
    else:
        scale = "log" if low > 0 and not key.endswith(_SHARES) else "linear"
    kind = int if is_integer else float
    return Dimension(path, kind(low), kind(high), scale, is_integer)


def _start(document: Document, dimension: Dimension) -> float:
    """The specification's own value, if it has one in range."""
    given = _at(document, dimension.path)
    is_usable = type(given) in (int, float) and dimension.low <= given <= dimension.high
    return given if is_usable else dimension.value(0.5)


def _shortened(tune: Tune, spec: Spec, score: str) -> Document:
    needed = [DIAGNOSTIC_FOR[score]] if score in DIAGNOSTIC_FOR else []
    changes = {"diagnostics": needed, "forecast_steps": 0, "network": None}
    changes |= {key: None for kind in DIAGNOSTICS.values() for key in kind.keys}
    changes |= {"output": {"fields": [], "state": False}}
    if tune.cycles is None:
        return changes
    if tune.cycles > spec.length:
        raise SpecError("tune.cycles", f"exceeds the run's; use at most {spec.length}")
    burn_in = spec.burn_in or 0
    kept = burn_in if burn_in <= tune.cycles // 2 else tune.cycles // 10
    return changes | {"cycles": tune.cycles, "burn_in": kept}


def _with_registrations(document: Document, spec: Spec) -> Document:
    """A trial is validated by a worker, which may not know the registered programs."""
    if isinstance(spec.model, Program) and spec.model.program:
        document = document | {"model": spec.model.model_dump(mode="json")}
    if isinstance(spec.nature, Program) and spec.nature.program and spec.truth.model:
        document = document | {"truth": document["truth"] | {"model": spec.truth.model}}
    return document


def _with_recommendation(document: Document, parse: Parse) -> Document:
    """A search starts from the recommended settings, and keeps those that it does not tune."""
    with within("method"):
        method = METHODS.parse(document.get("method"))
    if not (method.recommended or filter_of(method).recommended):
        return document
    return document | {"method": parse(document).method.model_dump(mode="json")}


def search_of(
    document: Document, tune: Tune, score: str, swept: Collection[str], parse: Parse
) -> tuple[Search, list[Spec]] | None:
    """With the point at its first trial and at both ends. None if there is nothing to tune."""
    document = _with_recommendation(document, parse)
    ranges = _given_ranges(tune.over, swept) if tune.over else _own_ranges(document, swept)
    if not ranges:
        return None
    low, high = (
        _corner(document, {path: ends[side] for path, ends in ranges.items()}, parse)
        for side in (0, 1)
    )
    _check_same_problem(ranges, low, high)
    dimensions = []
    for path, ends in ranges.items():
        is_integer = all(type(_at(spec, path) or 0) is int for spec in (low, high))
        dimensions.append(_dimension(path, *ends, is_integer))
    start = {dimension.path: _start(document, dimension) for dimension in dimensions}
    spec = _corner(document, start, parse)
    choices = math.prod(d.high - d.low + 1 if d.is_integer else math.inf for d in dimensions)
    is_given = spec.observations.are_given and not (spec.timeline and spec.timeline.is_network)
    repeats = tune.repeats or (1 if is_given else 2)
    has_truths = spec.simulates_truth and not is_given
    if tune.retrials and not (has_truths and repeats > 1):
        needs = "a twin experiment, and tune.repeats of at least 2"
        raise SpecError("tune.retrials", f"needs {needs}; remove it")
    search = Search(
        _with_registrations(document, spec),
        _shortened(tune, spec, score),
        dimensions,
        start,
        int(min(tune.trials, choices)),
        repeats,
        score,
        spec.seed,
        not has_truths,
        tune.most_retrials if has_truths and repeats > 1 else 0,
    )
    if tune.cycles:  # which other keys, such as gaps, may not allow
        try:
            parse(search.trial_document(start))
        except SpecError as error:
            raise SpecError(
                "tune.cycles", f"is too short for a trial ({error}); raise it"
            ) from None
    if tune.cycles and tune.cycles <= (spec.burn_in or 0):
        search = search._replace(sees_scored_data=False)
    return search, [spec, low, high]
