"""All the chains of a run, and what their draws say of each cycle."""

import contextvars
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from dacore.kernels.arrays import Array, Matrix, Random, Stack
from dacore.methods.assimilator import Posterior, Sampler
from dacore.methods.base import Method, RunContext
from dacore.methods.mcmc.chain import DONE, WARM, Chain, Effort
from dacore.methods.mcmc.fit import Fit, Paths
from dacore.methods.mcmc.moves import ACCEPTED, OVERFLOWED, PROPOSED
from dacore.methods.mcmc.target import evaluate
from dacore.methods.record import Record
from dacore.observing.batch import Observations
from dacore.observing.laws import COLUMNS, draw_observations

T = TypeVar("T")
_NEGLIGIBLE = 10.0  # in log evidence: a mode this far behind holds no share of the posterior
_NOISE_TRIALS = 30


class Chains(Sampler):
    def __init__(
        self,
        setting: RunContext,
        filter: Method | None,
        effort: Effort,
        shape: tuple[int, int],
    ) -> None:
        """`shape` is the number of chains, and of draws in each."""
        assert setting.whole_record
        self.fit = fit = Fit(setting, setting.whole_record(), filter)
        self.seed = int(setting.random.integers(2**63))
        priors, (count, draws) = list(fit.priors.values()), shape
        self.chains = [
            Chain(fit.target(), priors, effort, draws, (self.seed, k)) for k in range(count)
        ]
        self.pool = np.zeros((count * effort.walkers, self.chains[0].walkers.shape[1]))
        self.members = setting.ensemble
        self.noise_factors = np.ones((fit.size * bool(filter), self.members.shape[1]))
        self._predictions = np.zeros((2, 0, 0))
        self.use_threads(setting.threads)

    def use_threads(self, count: int) -> None:
        """A user's Python function may not be safe to call from several."""
        is_compiled = self.chains[0].target.model.stepping.propagator.function is None
        self.threads = min(count, len(self.chains)) if is_compiled else 1

    def state(self) -> dict[str, Array]:
        own = {"pool": self.pool, "members": self.members, "noise_factors": self.noise_factors}
        for number, chain in enumerate(self.chains):
            own |= {f"chain{number}.{name}": array for name, array in chain.state().items()}
        return own

    @property
    def progress(self) -> float:
        return sum(chain.progress for chain in self.chains) / len(self.chains)

    @property
    def is_finished(self) -> bool:
        return all(chain.stage == DONE for chain in self.chains)

    def _for_each(self, task: Callable[[int], T], numbers: Iterable[int]) -> list[T]:
        if self.threads == 1:
            return list(map(task, numbers))
        with ThreadPoolExecutor(self.threads) as pool:  # with this thread's NumPy settings
            jobs = [pool.submit(contextvars.copy_context().run, task, k) for k in numbers]
            return [job.result() for job in jobs]

    def advance(self, seconds: float) -> None:
        if all(chain.stage == WARM for chain in self.chains):
            self._share_populations()
        deadline = time.perf_counter() + seconds

        def work(number: int) -> None:
            chain = self.chains[number]
            chain.take_turn(self.pool)
            while chain.stage[0] not in (WARM, DONE) and time.perf_counter() < deadline:
                chain.take_turn(self.pool)

        waiting = [k for k, chain in enumerate(self.chains) if chain.stage[0] not in (WARM, DONE)]
        self._for_each(work, waiting[: self.threads])

    @property
    def _evidences(self) -> Array:
        return np.array([chain.evidence for chain in self.chains])

    @property
    def _warm_up_lags(self) -> Array:
        """By how much each chain's rough evidence lies behind the best."""
        rough = np.concatenate([chain.rough_evidence for chain in self.chains])
        return np.asarray(rough.max() - rough)

    def _share_populations(self) -> None:
        """A chain that has found only a far poorer mode starts from the best one's."""
        best = self.chains[int(self._warm_up_lags.argmin())]
        for chain, lag in zip(self.chains, self._warm_up_lags, strict=True):
            chain.begin_pilot(best.walkers if lag > _NEGLIGIBLE else chain.walkers)
        self.pool[:] = np.concatenate([chain.walkers for chain in self.chains])

    @property
    def _points(self) -> Stack:
        return np.array([chain.path[1:, :-1] for chain in self.chains])

    def _stream(self, purpose: int) -> Random:
        return np.random.default_rng([self.seed, len(self.chains) + purpose])

    def _member_paths(self) -> tuple[Matrix, Paths]:
        """The values and the paths of evenly spaced draws. A filter may fail on one by chance."""
        points, count = np.concatenate(self._points), self.members.shape[1]
        points = points[np.arange(count) * len(points) // count]
        shares = np.array_split(points, len(self.chains))
        parts = self._for_each(
            lambda k: self.fit.paths(shares[k], self._stream(2 + k)), range(len(shares))
        )
        paths = Paths(*map(np.concatenate, zip(*parts, strict=True)))
        sound = np.flatnonzero(np.isfinite(paths.analysis).all(axis=(1, 2)))
        if 0 < len(sound) < count:
            kept = np.resize(sound, count)
            points, paths = points[kept], Paths(*(one[kept] for one in paths))
        return self.fit.values_at(points), paths

    def record(self, block: Observations, record: Record) -> int:
        """Write the posterior's mean and variance at each cycle, and leave it in the members."""
        fit, (values, paths) = self.fit, self._member_paths()
        size, cells = fit.size, fit.model.layout().cells
        known = fit.setting.model.layout().variables
        held = [
            np.log(values[:, k]) if prior.positive else values[:, k]
            for k, (name, prior) in enumerate(fit.priors.items())
            if name in known
        ]
        self.members[:size] = fit.model.held(paths.analysis[:, -1].T.copy())
        self.members[size:] = np.reshape(held, (-1, len(values))).repeat(cells, axis=0)
        for mean, variance, states in (
            (record.background, record.background_variance, paths.background),
            (record.analysis, record.analysis_variance, paths.analysis),
        ):
            mean[:], variance[:] = self.members.mean(axis=1), self.members.var(axis=1, ddof=1)
            mean[:, :size], variance[:, :size] = states.mean(axis=0), states.var(axis=0, ddof=1)
        at = np.nonzero(np.arange(block.left.shape[1]) < block.sizes[:-1, None])
        predictions = paths.predictions[:, at[0], at[1]]
        if record.predicted.size:
            moments = predictions.mean(axis=0), predictions.var(axis=0, ddof=1)
            record.predicted[at[0], :, fit.elements[at]] = np.transpose(moments)
        if fit.filter:
            self.noise_factors[:] = np.transpose([fit.noise_factors(one) for one in values])
        if block.laws.size:
            self._predict(values, predictions, at)
            block.laws[:] = fit.laws_at(np.median(values, axis=0))  # for the scores
        evidences = self._evidences
        record.log_likelihood[:] = 0.0
        record.log_likelihood[0] = np.logaddexp.reduce(evidences) - np.log(len(evidences))
        return len(block.steps) if np.isfinite(paths.analysis).all() else 0

    def _predict(self, values: Matrix, predictions: Matrix, at: tuple[Array, ...]) -> None:
        """The range of observations that each draw would make."""
        random, made = self._stream(0), np.empty(predictions.shape)
        for k, own in enumerate(values):
            laws = self.fit.laws_at(own)[at].reshape(-1, COLUMNS)
            made[k] = draw_observations(laws, np.ascontiguousarray(predictions[k : k + 1]), random)
        self._predictions = np.full((2, *self.fit.elements[:-1].shape), np.nan)
        self._predictions[:, at[0], at[1]] = np.quantile(made, [0.025, 0.975], axis=0)

    def predictions(self) -> Stack:
        return self._predictions

    def _likelihood_noise(self) -> float | None:
        """The deviation of a filter's log-likelihood, at the posterior's centre."""
        if not (self.fit.filter and self.fit.filter.ensemble_size):
            return None
        centre = np.append(np.median(self._points, axis=(0, 1)), 0.0)
        walkers = np.tile(centre, (_NOISE_TRIALS, 1))
        evaluate(self.chains[0].target, walkers, self._stream(1))
        return float(walkers[:, -1].std(ddof=1))

    def posterior(self) -> Posterior:
        points, evidences = self._points, self._evidences
        counts = sum(chain.counts for chain in self.chains)
        kept = sum(chain.kept_counts for chain in self.chains)
        assert isinstance(counts, np.ndarray) and isinstance(kept, np.ndarray)
        ratios = np.exp(evidences - evidences.max())
        return Posterior(
            values=self.fit.values_at(points),
            starts=None if self.fit.filter else self.fit.starts_at(points),
            work={
                "proposals": int(counts[PROPOSED]),
                "overflows": int(counts[OVERFLOWED]),
                "overflows_after_warm_up": int(kept[OVERFLOWED]),
                "acceptance": float(kept[ACCEPTED] / kept[PROPOSED]),
                "steps_per_draw": float(kept[PROPOSED] / points.shape[0] / points.shape[1]),
                "restarted_chains": int((self._warm_up_lags > _NEGLIGIBLE).sum()),
                "likelihood_noise": self._likelihood_noise(),
                "log_likelihood_se": float(ratios.std(ddof=1) / ratios.mean() / len(ratios) ** 0.5),
            },
        )
