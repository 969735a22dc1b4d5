"""One analysis on arrays, for a model that runs elsewhere."""

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, NamedTuple

import numpy as np

from dacore.compiler.jit import kernel
from dacore.compiler.sharing import on_threads
from dacore.driver.blas import one_blas_thread
from dacore.errors import SpecError, within
from dacore.experiment.observation_error import ObservationError
from dacore.kernels.arrays import Array, Matrix, Random, Vector
from dacore.kernels.roots import Root
from dacore.machine import cores
from dacore.methods import METHODS, RunContext, ValidationContext
from dacore.methods.ensemble.analysis import Analysis, AnalysisContext, Configured, run_analysis
from dacore.methods.ensemble.filter import Filter
from dacore.methods.ensemble.function import FunctionFilter
from dacore.methods.ensemble.inflation import InflationFactors, relax, rotate
from dacore.methods.ensemble.innovations import innovations_of
from dacore.models.function import FunctionModel
from dacore.observing.batch import Batch
from dacore.observing.laws import stand_ins
from dacore.observing.tapers import Taper, no_taper
from dacore.offline.given import (
    array_of,
    count_of,
    ensemble_of,
    error_and_seed,
    errors_of,
    values_of,
)
from dacore.offline.labelled import unlabelled_members, unlabelled_observations
from dacore.offline.places import Located
from dacore.spec.reading import plain

_ROWS_AT_ONCE = 4096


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
    if not found.inflation.is_uniform:
        raise SpecError("inflation", "arrays have no variables; give one number for each kind")
    local = found.localization
    if local and (local.variables or isinstance(local.half_width, dict)):
        raise SpecError("localization", "arrays have no variables; give one `half_width` alone")
    if local and local.level_half_width:
        raise SpecError("localization.level_half_width", "is an argument here; give it as one")
    model = FunctionModel(step=np.copy, size=max(members.shape[1], 2), boundary="zero")
    found.complete(ValidationContext(model, is_correlated, len(members)))
    return found, model


class _Usable(NamedTuple):
    members: Array
    elements: Array
    observations: Array


def _usable(members: Matrix, predicted: Matrix, values: Vector) -> _Usable:
    """What no member has, such as land, is masked. A member that lacks anything else has failed."""
    has_element, has_prediction = np.isfinite(members), np.isfinite(predicted)
    elements, observed = has_element.any(axis=0), ~np.isnan(values)
    present = observed & has_prediction.any(axis=0)
    sound = (has_element.sum(axis=1) == elements.sum()) & has_prediction[:, present].all(axis=1)
    if sound.sum() < 2 or not elements.any():
        problem = f"only {sound.sum() * elements.any()} are finite, with their predictions"
        raise SpecError("members", f"{problem}; give 2 or more")
    for wrong, told in (
        (~sound, "members are not finite, and stay NaN"),
        (observed & ~present, "observations are predicted by no member, and are left out"),
    ):
        if wrong.any():
            first = f"the first is number {np.argmax(wrong)}"
            warnings.warn(f"{wrong.sum()} of {len(wrong)} {told}; {first}", stacklevel=4)
    return _Usable(sound, np.asarray(elements), present)


def _no_root(covariance: Any) -> Root:
    raise SpecError("method", "asks for a covariance, which needs the model; use another")


def _in_pieces(work: Callable[[slice], None], rows: int, threads: int) -> None:
    """So that sorting an ensemble takes no copy of it."""
    pieces = [slice(at, min(at + _ROWS_AT_ONCE, rows)) for at in range(0, rows, _ROWS_AT_ONCE)]
    if len(pieces) == 1:
        return work(pieces[0])
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, pieces))
    return None


def _analysed(
    members: Matrix,
    predicted: Matrix,
    values: Vector,
    error: ObservationError,
    method: Any,
    located: Located,
    seed: int,
    threads: int,
) -> Matrix:
    with within("method"):
        chosen, model = _filter(method, members, not error.is_diagonal)
    located.check_use(bool(chosen.localization))
    sound, known, present = _usable(members, predicted, values)
    order = np.flatnonzero(known)
    if not present.any():
        return np.where(sound[:, None] & known, members, np.nan)
    chosen.members, size = int(sound.sum()), len(order)
    with within("error"):
        std, correlation, laws = errors_of(error, values, present)
    taper, rows = no_taper(model.layout()), size + np.arange(len(std))
    if chosen.localization:
        taper, order, rows = located.taper(chosen.localization, known, present)
    x = np.empty((size + len(rows), chosen.members))
    mean, random = np.empty(len(x)), np.random.default_rng(seed)
    x[rows] = predicted[np.ix_(sound, present)].T

    def centre(piece: slice) -> None:
        mean[piece] = x[piece].mean(axis=1)
        x[piece] -= mean[piece, None]
        x[piece] *= chosen.inflation.prior

    def gather(piece: slice) -> None:
        x[piece] = members.take(order[piece], axis=1)[sound].T
        centre(piece)

    def scatter(piece: slice) -> None:
        result[np.ix_(sound, order[piece])] = (x[piece] + mean[piece, None]).T

    _in_pieces(gather, size, threads)
    centre(slice(size, None))
    setting = RunContext(model, mean[:size], x[:size], random, _no_root, len(rows), 0, 1)
    factors = chosen.inflation.compiled(0)
    update = _Update(*chosen.analyses(setting), taper, factors, chosen.rotate, laws)
    values = values[present]
    if len(laws):
        values, std = stand_ins(laws, mean[rows], x[rows].var(axis=1, ddof=1))
    batch = Batch(rows, rows, np.zeros(len(rows)), values, 1 / std, correlation)
    prior = x[:size].copy() if factors.rtpp or factors.rtps else x[:size]
    _update(update, mean, x, prior, batch, random)
    result = np.empty(members.shape)
    result[~sound] = result[:, ~known] = np.nan
    _in_pieces(scatter, size, threads)
    return result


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
    *,
    geometry: Literal["plane", "sphere"] | None = None,
    level_half_width: float | None = None,
    threads: int | None = None,
) -> Any:
    """The analysis of `members`, (member, state), as a new array, or labelled as they were.

    `predicted`, (member, observation), is what each member says of `values`, in which NaN is
    missing. `error` and `method` are as in a specification. A localised method needs positions,
    (count, axes), in the unit of its `half_width`; `periods` gives each axis's length, or None
    where it does not wrap. On a sphere they are (latitude, longitude), and the unit is the km. With
    `level_half_width` the last axis is a level. A member with NaN is left out, and stays NaN.
    A method that draws random numbers needs a new `seed` in every cycle.
    """
    located = Located(positions, observation_positions, periods, geometry, level_half_width)
    predicted, values, located = unlabelled_observations(members, predicted, values, located)
    members, located, relabel = unlabelled_members(members, located)
    members, values = ensemble_of(members, "state"), values_of(values)
    predicted = array_of(
        "predicted", predicted, (len(members), len(values)), "(member, observation)"
    )
    error, seed = error_and_seed(error, seed)
    threads = count_of("threads", threads) or cores()
    with one_blas_thread(), on_threads(threads):
        result = _analysed(members, predicted, values, error, method, located, seed, threads)
    return relabel(result, slice(None))
