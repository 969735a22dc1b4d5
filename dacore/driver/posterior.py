"""A sampler's draws: their summary, their output, and whether they can be trusted."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from dacore.diagnostics.convergence import effective_size, r_hat
from dacore.diagnostics.watcher import Cycles, Watcher
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Matrix
from dacore.methods.assimilator import Posterior, Sampler
from dacore.observing.laws import KIND, NORMAL, POISSON, VALUE
from dacore.output.fields import Chunk
from dacore.spec.hint import Hint

_WORST_R_HAT, _FEWEST_DRAWS = 1.01, 400  # as Vehtari et al. (2021) advise
_DISAGREEING = 1.1
_STRAY = 5  # deviations
_NOISIEST = 1.7  # log-likelihood, beyond which a chain sticks (Doucet et al. 2015)


def _described(draws: Matrix) -> dict[str, Any]:
    return {
        "mean": float(draws.mean()),
        "std": float(draws.std(ddof=1)),
        "interval": np.quantile(draws, [0.025, 0.975]).tolist(),
        "r_hat": min(float(np.nan_to_num(r_hat(draws), nan=np.inf)), 1e6),
        "ess": float(np.nan_to_num(effective_size(draws))),
    }


def _strays(spec: Spec, cycles: Cycles) -> Iterator[Hint]:
    """A value of a file that fits far worse than all others. It is not left out, and pulls."""
    if spec.timeline is None or spec.timeline.is_network:
        return
    assert cycles.predictions
    seen, kinds = cycles.observations(), cycles.predictions.block.laws[: cycles.length, :, KIND]
    is_near_normal = (kinds == NORMAL) | ((kinds == POISSON) & (seen.background > 10))
    misses = np.abs(seen.value - seen.background) / np.sqrt(seen.std**2 + seen.background_variance)
    misses = np.where(is_near_normal, np.nan_to_num(misses), 0.0)
    cycle, place = np.unravel_index(misses.argmax(), misses.shape)
    if misses.max() > _STRAY and (misses > misses.max() / 2).sum() <= 1 + misses.size // 50:
        value = float(cycles.predictions.block.laws[cycle, place, VALUE])
        records = slice(*spec.timeline.starts[cycle + 1 : cycle + 3])
        line = spec.timeline.line[records][spec.timeline.value[records] == value][0]
        is_alone, missing = (spec.timeline.value == value).sum() == 1, spec.observations.missing
        yield Hint(
            f"The value {value:.7g} in line {line} lies {misses.max():.0f} deviations from the "
            "fit, and pulls it. If it is a mistake, correct it or list it in observations.missing.",
            {"observations.missing": [*(missing or ()), value]} if is_alone else None,
        )


class Draws(Watcher):
    def __init__(self, spec: Spec, sampler: Sampler) -> None:
        self.spec, self.sampler, self.priors = spec, sampler, spec.estimate or {}
        self.strays: list[Hint] = []

    @functools.cached_property
    def posterior(self) -> Posterior:
        return self.sampler.posterior()

    @functools.cached_property
    def estimates(self) -> dict[str, dict[str, Any]]:
        return {
            name: _described(self.posterior.values[..., k]) for k, name in enumerate(self.priors)
        }

    @functools.cached_property
    def starts(self) -> dict[str, dict[str, Any]]:
        """Of the elements that are uncertain."""
        if (starts := self.posterior.starts) is None:
            return {}
        each = zip(self.spec.layout.labels(), np.moveaxis(starts, -1, 0), strict=True)
        return {label: _described(draws) for label, draws in each if np.ptp(draws) > 0}

    def add(self, cycles: Cycles) -> Chunk:
        ends = self.sampler.predictions()
        if not (ends.size and cycles.length):
            return {}
        observed, size = cycles.observations(), self.spec.observable.size
        self.strays = list(_strays(self.spec, cycles))
        low, high = (np.where(np.isnan(observed.value), np.nan, one) for one in ends)
        return {
            "prediction_low": observed.on_grid(low, size),
            "prediction_high": observed.on_grid(high, size),
        }

    def finish(self) -> Chunk:
        values, starts, _ = self.posterior
        chunk = {"posterior": values} if self.priors else {}
        if starts is not None and self.starts:
            chunk["posterior_start"] = starts
            chunk["initial_mean"] = starts.mean(axis=(0, 1))
            chunk["initial_std"] = starts.std(axis=(0, 1), ddof=1)
        return chunk

    def summary(self) -> dict[str, Any]:
        every = [*self.estimates.values(), *self.starts.values()]
        worst = {
            "r_hat": max((one["r_hat"] for one in every), default=1e6),
            "ess": min((one["ess"] for one in every), default=0.0),
        }
        whole = {} if not self.spec.burn_in else {"log_likelihood": None}  # it has no parts
        return {
            "estimates": self.estimates,
            "start": self.starts,
            "sampler": worst | self.posterior.work,
            **whole,
        }

    def warnings(self) -> Iterator[Hint]:
        """Reasons not to trust the intervals."""
        found, method = self.summary()["sampler"], vars(self.spec.method)
        noise, seen = found["likelihood_noise"], f"R-hat is {found['r_hat']:.3f}"
        if noise is not None and not noise <= _NOISIEST:
            members = method["filter"].ensemble_size
            more = int(np.nan_to_num(np.clip(noise**2, 2, 10), nan=10)) * members
            yield Hint(
                f"Do not trust these intervals: with {members:,} members the log-likelihood varies "
                f"by {noise:.2g} from call to call, where about 1 is needed. Use more members, and "
                "check that model.noise and the errors can explain the data.",
                {"method.filter.members": more},
            )
        elif found["r_hat"] > _DISAGREEING:
            yield Hint(
                f"Do not trust these intervals: the chains disagree ({seen}). The posterior may "
                "have several modes, as it has for a chaotic model without noise. Narrow the "
                "priors, add model.noise, or use a filter such as enkf_n."
            )
        elif found["r_hat"] > _WORST_R_HAT or found["ess"] < _FEWEST_DRAWS:
            yield Hint(
                f"Do not trust these intervals yet: {seen} and the draws are worth "
                f"{found['ess']:.0f} independent ones, where {_WORST_R_HAT} and {_FEWEST_DRAWS} "
                "are needed. Take more draws.",
                {"method.draws": min(max(4 * method["draws"], 1000), 10**6)},
            )

    def remarks(self) -> Iterator[Hint]:
        yield from self.strays
        work = self.posterior.work
        chains, draws, _ = self.posterior.values.shape
        late = work["overflows_after_warm_up"]
        if late > 0.02 * chains * draws * work["steps_per_draw"]:
            yield Hint(
                f"{late:,} proposals near the posterior overflowed, and were rejected. If the true "
                "equations stay finite there, that cuts the posterior off: shorten model.dt."
            )
        if lost := work["restarted_chains"]:
            yield Hint(
                f"The warm-up of {lost} of the chains found a far poorer mode, so they started "
                "from the best one's. A still better mode may exist: check with more chains.",
                {"method.chains": min(2 * len(self.posterior.values), 64)},
            )
        for k, (name, prior) in enumerate(self.priors.items()):
            values = self.posterior.values[..., k]
            held, (centre, std) = np.log(values) if prior.positive else values, prior.in_state()
            if abs(held.mean() - centre) > 3 * std:
                yield Hint(
                    f"The data put {name} at {values.mean():.4g}, far outside its prior, which "
                    "therefore still pulls it back. Correct or widen that prior."
                )
            elif held.std() > 0.9 * std and abs(held.mean() - centre) < std:
                yield Hint(
                    f"The data say little about {name}: it is no better known than its prior."
                )
