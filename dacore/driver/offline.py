"""One analysis on arrays, for a model that runs elsewhere."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from dacore.compiler.jit import kernel
from dacore.driver.blas import one_blas_thread
from dacore.errors import SpecError, within
from dacore.experiment.observation_error import Errors, ObservationError, refuse_impossible_values
from dacore.kernels.arrays import Array, Matrix, Random, Vector
from dacore.kernels.roots import NO_ROOT, Root, as_matrix, dense_skyline, factorise
from dacore.methods import METHODS, RunContext, ValidationContext
from dacore.methods.ensemble.analysis import Analysis, AnalysisContext, Configured, run_analysis
from dacore.methods.ensemble.filter import Filter
from dacore.methods.ensemble.function import FunctionFilter
from dacore.methods.ensemble.inflation import InflationFactors, relax, rotate
from dacore.methods.ensemble.innovations import innovations_of
from dacore.models.function import FunctionModel
from dacore.observing.batch import Batch
from dacore.observing.laws import NO_LAWS, stand_ins
from dacore.observing.scatter import scattered
from dacore.observing.tapers import Taper, no_taper
from dacore.spec.base import Index, Section, validate
from dacore.spec.reading import plain


class _Keys(Section):
    error: Errors
    seed: Index


class _Update(NamedTuple):
    analyse: Analysis
    configured: Configured
    taper: Taper
    inflation: InflationFactors
    rotates: bool
    laws: Matrix


@kernel
def _update(
    update: _Update, mean: Vector, x: Matrix, prior: Matrix, batch: Batch, random: Random
) -> None:
    innovations, settings = innovations_of(batch, mean, x), update.configured.settings
    context = AnalysisContext(settings, 1, len(prior), 0, innovations, update.laws)
    run_analysis(update.analyse, update.configured, mean, x, batch, update.taper, random, context)
    relax(update.inflation, x[: len(prior)], prior)
    if update.rotates:
        rotate(x[: len(prior)], random)


def _array(name: str, given: Any, shape: tuple[int | None, ...], meaning: str) -> Array:
    """Masked entries become NaN."""
    try:
        array = np.ma.filled(np.ma.asarray(given, np.float64), np.nan)
    except (TypeError, ValueError):
        raise SpecError(name, f"must be an array of numbers: {meaning}") from None
    if name.endswith("positions") and array.ndim == 1:
        array = array[:, None]
    if len(shape) != array.ndim or any(
        n not in (None, m) for n, m in zip(shape, array.shape, strict=True)
    ):
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        raise SpecError(name, f"has shape {array.shape}; give {meaning}, here ({wanted})")
    return np.asarray(array)


def _finite(name: str, array: Array) -> Array:
    for place in np.argwhere(~np.isfinite(array))[:1].tolist():
        raise SpecError(name, f"entry {place} is {array[tuple(place)]}; give finite numbers")
    return array


def _filter(method: Any, members: Matrix, is_correlated: bool) -> tuple[Filter, FunctionModel]:
    """With a stand-in for the model, on which nothing may assume a ring."""
    found = METHODS.parse(plain(method))
    if found.recommended:
        raise SpecError("recommended", "needs the model; name a filter, and give its settings")
    if isinstance(found, FunctionFilter) and found.lag is not None:
        raise SpecError("lag", "needs earlier cycles, and `analyse` has only one; remove it")
    if not isinstance(found, Filter) or found.smooths:
        names = (
            n
            for n, kind in METHODS.classes.items()
            if issubclass(kind, Filter) and kind.smooths is not True
        )
        raise SpecError("name", f"{found.name} needs the model; choose from {', '.join(names)}")
    if found.members not in (None, len(members)):
        raise SpecError("members", f"is {found.members}, but {len(members)} are given; remove it")
    if found.inflation.adaptive:
        raise SpecError("inflation.adaptive", "learns from cycle to cycle; use a fixed factor")
    local = found.localization
    if local and (local.variables or isinstance(local.half_width, dict)):
        raise SpecError("localization", "arrays have no variables; give one `half_width` alone")
    model = FunctionModel(step=np.copy, size=max(members.shape[1], 2), boundary="zero")
    found.complete(ValidationContext(model, is_correlated, len(members)))
    return found, model


def _errors(error: ObservationError, values: Vector, present: Array) -> tuple[Vector, Root, Matrix]:
    """Of the observations that are present: the deviations, the correlation's root, any laws."""
    blocks = [("observation", len(values))]
    if error.estimate:
        raise SpecError("estimate", "observation errors cannot be estimated; give their size")
    error.check(blocks, ["observation"])
    model = error.model(blocks)
    std, laws = model.std_at(values)[present], NO_LAWS[0]
    if model.needs_laws:
        laws = model.laws_of(values)[present]
        refuse_impossible_values(laws, "entry {} of `values`", np.flatnonzero(present))
    if model.is_independent:
        return std, NO_ROOT, laws
    root = as_matrix(error.root(blocks))[present] / std[:, None]
    factorise(correlation := dense_skyline(root @ root.T))
    return std, correlation, laws


def _periods(given: Any, axes: int) -> Vector:
    lengths = [None] * axes if given is None else np.atleast_1d(np.array(given, object))
    numbers = [np.inf if length is None else length for length in lengths]
    periods = _array("periods", numbers, (axes,), "each axis's length, or None")
    if not (periods > 0).all():
        raise SpecError("periods", "must be positive, or None where an axis does not wrap")
    return periods


def analyse(
    members: Any,
    predicted: Any,
    values: Any,
    error: Any,
    method: Any,
    positions: Any = None,
    observation_positions: Any = None,
    periods: Any = None,
    seed: int = 0,
) -> Matrix:
    """The analysis of `members`, (member, state), as a new array.

    `predicted`, (member, observation), is what each member says of `values`, in which NaN is
    missing. `error` and `method` are as in a specification. A localised method needs positions,
    (count, axes), in the unit of its `half_width`; `periods` gives each axis's length, or None
    where it does not wrap. A method that draws random numbers needs a new `seed` in every cycle.
    """
    members = _finite("members", _array("members", members, (None, None), "(member, state)"))
    (count, size), values = members.shape, _array("values", values, (None,), "one number for each")
    if count < 2 or size < 1:
        raise SpecError("members", f"has shape {members.shape}; give a row for each of 2 or more")
    predicted = _array("predicted", predicted, (count, len(values)), "(member, observation)")
    present = ~np.isnan(values)
    _finite("values", np.where(present, values, 0.0))
    _finite("predicted", np.where(present, predicted, 0.0))
    keys = validate(_Keys, plain({"error": error, "seed": seed}))
    if keys.error is None:
        raise SpecError("error", "is required; give one such as {'std': 0.5}")
    with within("method"):
        chosen, model = _filter(method, members, not keys.error.is_diagonal)
    places = {"positions": positions, "observation_positions": observation_positions}
    for name, given in (places if chosen.localization else places | {"periods": periods}).items():
        if (given is None) == bool(chosen.localization):
            unused = "has no effect without method.localization; remove it, or localise"
            raise SpecError(name, "is required to localise" if given is None else unused)
    if not present.any():
        return np.array(members)
    with within("error"):
        std, correlation, laws = _errors(keys.error, values, present)
    taper, order, rows = no_taper(model.layout()), np.arange(size), size + np.arange(len(std))
    if chosen.localization:
        taper, order = _taper(chosen, size, present, positions, observation_positions, periods)
        rows = taper.scatter.rows
    working = np.empty((size + len(rows), count))
    working[:size], working[rows] = members.T[order], predicted.T[present]
    mean, random = working.mean(axis=1), np.random.default_rng(keys.seed)
    x = (working - mean[:, None]) * chosen.inflation.prior
    setting = RunContext(model, mean[:size], working[:size], random, _no_root, len(rows), 0, 1)
    factors = chosen.inflation.compiled(0)
    update = _Update(*chosen.analyses(setting), taper, factors, chosen.rotate, laws)
    values = values[present]
    if len(laws):
        values, std = stand_ins(laws, mean[rows], x[rows].var(axis=1, ddof=1))
    batch = Batch(rows, rows, np.zeros(len(rows)), values, 1 / std, correlation)
    with one_blas_thread():
        _update(update, mean, x, x[:size].copy(), batch, random)
    result = np.empty(members.shape)
    result[:, order] = (mean[:size, None] + x[:size]).T
    return result


def _no_root(covariance: Any) -> Root:
    raise SpecError("method", "asks for a covariance, which needs the model; use another")


def _taper(
    chosen: Filter, size: int, present: Array, positions: Any, observed_at: Any, periods: Any
) -> tuple[Taper, Array]:
    assert chosen.localization
    positions = _finite("positions", _array("positions", positions, (size, None), "(state, axes)"))
    if not 1 <= (axes := positions.shape[1]) <= 3:
        raise SpecError("positions", f"has {axes} axes; give 1, 2 or 3")
    name = "observation_positions"
    observed_at = _array(name, observed_at, (len(present), axes), "(observation, axes)")
    _finite(name, np.where(present[:, None], observed_at, 0.0))
    found = scattered(chosen.localization, positions, observed_at[present], _periods(periods, axes))
    if len(found.unreached):
        numbers = np.flatnonzero(present)[found.unreached]
        warnings.warn(
            f"{len(numbers)} of {present.sum()} observations reach no state element, the first "
            f"being number {numbers[0]}; check the positions' unit, and half_width",
            stacklevel=3,
        )
    return found.taper, found.order
