"""Where a method only approximates the answer, and this run is a case for which that matters."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dacore.experiment.spec import Spec
from dacore.methods.base import filter_of, localization_of
from dacore.methods.ensemble.filter import EnsembleMethod
from dacore.observing import laws
from dacore.recommended.sampling import can_sample
from dacore.spec.hint import Change, Hint

_FEW = 5  # counts
_MOST_SAMPLING_LOSS = 0.5  # of the logarithm of a parameter's variance


def _to_mcmc(spec: Spec) -> Change | None:
    return {"method": {"name": "mcmc"}} if can_sample(spec.problem()) and spec.estimate else None


def _far_from_normal(spec: Spec, summary: dict[str, Any]) -> str | None:
    error = spec.observations.error
    if not (error and error.distribution):
        return None
    elements = spec.observations.elements(spec.layout, spec.timeline)
    table = np.zeros((spec.observable.size, laws.COLUMNS))
    table[elements] = error.table(spec.observable.blocks_of(elements))
    kind, shape = table[:, laws.KIND], table[:, laws.SHAPE]
    if (kind >= laws.POISSON).any():
        if spec.record and not spec.record.is_network:
            counts = spec.record.value[kind[spec.record.left] >= laws.POISSON]
            is_few = bool(np.mean(counts < _FEW) > 0.2)
        else:
            is_few = (summary["innovation"]["observation_error"] or _FEW) ** 2 < _FEW
        if is_few:
            return f"counts below {_FEW}"
    if ((kind == laws.NEGATIVE_BINOMIAL) & (shape < 3)).any():
        return "counts with a dispersion below 3"
    if ((kind == laws.LOGNORMAL) & (table[:, laws.STD] > 0.5)).any():
        return "log-normal errors with a std above 0.5"
    return "tails this heavy" if ((kind == laws.STUDENT_T) & (shape <= 4)).any() else None


def _of_stand_ins(spec: Spec, summary: dict[str, Any]) -> Iterator[Hint]:
    own = filter_of(spec.method)
    is_exact = (own.weighs or own.uses_density) and (own is spec.method or spec.method.samples)
    if spec.method.assimilates and not is_exact and (kind := _far_from_normal(spec, summary)):
        yield Hint(
            f"{own.name} takes the errors as normal, which is a poor stand-in for {kind}, so its "
            "estimates may be biased. mcmc, particle and rhf use the true distribution.",
            None if spec.method.samples else _to_mcmc(spec),
        )


def _of_sampling_noise(spec: Spec, summary: dict[str, Any]) -> Iterator[Hint]:
    """With model noise, each observation has a chance correlation of 1 / sqrt(N) with a parameter.
    That takes the share s / N from its variance, where s is H P H' / (H P H' + r)."""
    own, innovation = filter_of(spec.method), summary["innovation"]
    fixed = [name for name, prior in spec.model_priors.items() if not prior.drift]
    is_kalman = isinstance(own, EnsembleMethod) and not own.weighs and not spec.method.samples
    if not (fixed and is_kalman and spec.model.noise and innovation["consistency"]):
        return
    if localization_of(spec.method):  # each cell then meets only some of the observations
        return
    share = 1 - innovation["consistency"] / innovation["normalised_variance"]
    cycles = spec.cycles_before + spec.length
    count = innovation["count"] * cycles / (spec.length - (spec.burn_in or 0))
    if (loss := share * count / own.ensemble_size) > _MOST_SAMPLING_LOSS:
        members = int(np.ceil(5 * loss)) * own.ensemble_size
        yield Hint(
            f"The interval of {', '.join(fixed)} is probably too narrow: over {cycles:,} cycles, "
            f"chance correlations among {own.ensemble_size:,} members have shrunk it. Use mcmc, or "
            f"about {members:,} members.",
            _to_mcmc(spec),
        )


def _of_sums(spec: Spec) -> Iterator[Hint]:
    """As in a file of daily rows with a weekly count."""
    if spec.timeline is None or spec.quantities:
        return
    timeline = spec.timeline
    for name in spec.model.accumulated():
        records = np.flatnonzero(
            timeline.left // spec.layout.cells == spec.layout.variables.index(name)
        )
        rows = len(np.unique(np.searchsorted(timeline.starts, records, "right")))
        if 0 < rows <= timeline.cycles / 2:
            yield Hint(
                f"{name} starts again at each of the file's {timeline.cycles:,} times, but has a "
                f"value at only {rows:,}. If those count since the last value, remove the other "
                "rows, and give any inputs a file of their own."
            )


def remarks_on_method(spec: Spec, summary: dict[str, Any]) -> Iterator[Hint]:
    yield from _of_sums(spec)
    yield from _of_stand_ins(spec, summary)
    yield from _of_sampling_noise(spec, summary)
    if (failed := summary.get("failed_members")) and not spec.has_programs:
        yield Hint(
            f"{failed:,} members overflowed, and {spec.method.name} went on with copies of the "
            "others. A narrower prior, `bounds` or a shorter model.dt would avoid that."
        )
