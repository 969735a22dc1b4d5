"""From Desroziers' statistics to the `observations.error` that they suggest."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dacore.kernels.arrays import Indices, Matrix, Stack
from dacore.methods.base import filter_of, localization_of
from dacore.spec.hint import Change, Hint
from dacore.spec.merging import Document
from dacore.spec.rounding import rounded

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

_WORTH_TELLING = 0.1  # a share of the variance, and a correlation
_MOST_NAMED, _MOST_IN_MATRIX = 6, 40
_LEAST_EIGENVALUE = 0.02  # of a correlation that a filter can safely invert

# R, H B H' and the number of pairs, between these elements and those
Between = Callable[[Indices, Indices], Stack]


class Diagnosed(NamedTuple):
    """Of one variable."""

    r: float
    hbh: float
    assumed: float  # r
    mean: float  # of the innovations
    error: float  # of r

    @property
    def is_off(self) -> bool:
        return abs(self.r - self.assumed) > max(3 * self.error, _WORTH_TELLING * self.assumed)


def _listed(values: dict[str, float]) -> str:
    shown = [f"{value:.3g} for {name}" for name, value in values.items()]
    return ", ".join(shown[:_MOST_NAMED]) + " and more" * (len(shown) > _MOST_NAMED)


def _correlations(
    spec: "Spec", variables: dict[str, Diagnosed], between: Between, rows: Indices
) -> Matrix:
    """Of these elements with all that are observed. What chance or a bias could give is 0."""
    layout, elements = spec.observable, spec.observed_elements
    table = np.array([variables.get(name, (np.nan,) * 5) for name in layout.variables])
    ours, theirs = (Diagnosed(*table[one // layout.cells].T) for one in (rows, elements))
    r, _, count = between(rows, elements)
    chance = 4 * np.sqrt(np.outer(ours.r + ours.hbh, theirs.r + theirs.hbh)) / np.sqrt(count)
    scale = np.sqrt(np.outer(ours.r, theirs.r))
    limit = np.maximum(chance + np.abs(np.outer(ours.mean, theirs.mean)), _WORTH_TELLING * scale)
    return np.where(rows[:, None] == elements, 1.0, np.where(np.abs(r) > limit, r / scale, 0.0))


def _is_even_ring(spec: "Spec") -> bool:
    layout, elements = spec.observable, spec.observed_elements
    gaps = np.diff(elements, append=elements[0] + layout.cells)
    return layout.gridded and layout.domain is None and bool((gaps == gaps[0]).all())


def _localises_independent_errors(spec: "Spec") -> bool:
    takes_correlated = getattr(filter_of(spec.method), "localises_correlated_errors", True)
    return bool(localization_of(spec.method)) and not takes_correlated


def _takes_correlations(spec: "Spec") -> bool:
    if _localises_independent_errors(spec):
        return False
    is_tabular = spec.timeline is None or spec.timeline.is_tabular
    return is_tabular and not (spec.observations.outlier_threshold or spec.needs_laws)


def _correlated(
    spec: "Spec", variables: dict[str, Diagnosed], between: Between
) -> tuple[float, Document | None]:
    """The strongest correlation, and the errors with it, where they can be written down."""
    layout, elements = spec.observable, spec.observed_elements
    is_ring = _is_even_ring(spec)
    rows = elements[:1] if is_ring else elements[:: -(-len(elements) // _MOST_IN_MATRIX)]
    C = _correlations(spec, variables, between, rows)
    others = np.append(C[rows[:, None] != elements], 0.0)
    strongest = float(others[np.abs(others).argmax()])
    if not (strongest and _takes_correlations(spec) and len(variables) == len(spec.observed_names)):
        return strongest, None
    std = np.sqrt([variables[layout.variables[k]].r for k in elements // layout.cells])
    if is_ring and np.fft.rfft(C[0]).real.min() > _LEAST_EIGENVALUE:
        band = np.trim_zeros(C[0, : len(elements) // 2 + 1], "b") * std[0] ** 2
        return strongest, {"circulant": [rounded(one, 3) for one in band]}
    if len(rows) == len(elements) and np.linalg.eigvalsh(C)[0] > _LEAST_EIGENVALUE:
        R = C * np.outer(std, std)
        return strongest, {"matrix": [[rounded(one, 4) for one in row] for row in (R + R.T) / 2]}
    return strongest, None


def _is_simulated(spec: "Spec") -> bool:
    return spec.record is None or spec.record.is_network


def _change(spec: "Spec", error: Document | None) -> Change | None:
    """In a twin experiment the instruments must stay as they are."""
    old, real = spec.observations.error, spec.truth.observations
    if error is None or (old and not old.is_simple):
        return None
    change: Change = {"observations.error": error | {"scale": 1.0}}
    if _is_simulated(spec) and not (real and real.error):
        if (old := spec.observations.error_beside(spec.timeline)) is None:
            return None
        change["truth.observations.error"] = old.model_dump()
    return change


def suggestions(
    spec: "Spec", variables: dict[str, Diagnosed], between: Between | None
) -> Iterator[Hint]:
    """None if the assumed errors agree with the innovations."""
    variables = {name: one for name, one in variables.items() if one.r > 0}
    if not variables:
        return
    std = {name: math.sqrt(one.r) for name, one in variables.items()}
    correlation, error = _correlated(spec, variables, between) if between else (0.0, None)
    is_independent = spec.observations.error is None or spec.observations.error.is_diagonal
    if not (any(one.is_off for one in variables.values()) or (correlation and is_independent)):
        return
    if (
        error is None
        and len(std) == len(spec.observed_names)
        and (is_independent or not correlation)
    ):
        error = {"std": {name: rounded(value, 3) for name, value in std.items()}}
    assumed = {name: math.sqrt(one.assumed) for name, one in variables.items()}
    text = f"The innovations suggest errors of std {_listed(std)}. "
    text += f"The method assumed {_listed(assumed)}."
    if correlation:
        text += f" The errors are correlated, by up to {correlation:.2g}."
        if _localises_independent_errors(spec):
            text += " Of the localised filters, only enkf and denkf can allow for that."
    if biases := {
        name: one.mean for name, one in variables.items() if one.mean**2 > _WORTH_TELLING * one.r
    }:
        text += f" That includes a bias, as the mean innovation is {_listed(biases)}."
    advice = "Run it again with those errors, which also refines the suggestion."
    if _is_simulated(spec) and not spec.truth.observations:
        advice = (
            "But these observations were drawn with the assumed errors. So the cause is the "
            "method's spread, or a difference between nature and the model. The suggested errors "
            "may make up for it."
        )
    yield Hint(f"{text} {advice}", _change(spec, error))
