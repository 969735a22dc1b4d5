"""A model, its observations and its unknowns: from a point to a likelihood, and to a path."""

from typing import NamedTuple

import numpy as np

from dacore.compiler.callbacks import NO_CALLBACK, Callback
from dacore.datasets.states import equally_weighted
from dacore.kernels.arrays import Array, Matrix, Random, Stack, Vector
from dacore.methods.base import Assimilator, Method, RunContext
from dacore.methods.mcmc.target import Target, trace_paths
from dacore.methods.record import Record
from dacore.models import Model
from dacore.models.augmented import Augmented
from dacore.observing.batch import Observations
from dacore.observing.laws import COLUMNS, KIND, NO_LAWS, PERIOD, RELATIVE, SIDE, STD
from dacore.observing.operator import DIRECT
from dacore.spec.covariance import per_element


class Paths(NamedTuple):
    """Each is (draw, cycle, element). A filter's are drawn cycle by cycle from its mean and spread,
    except for the last analysis, which is one of its members."""

    background: Stack
    analysis: Stack
    predictions: Stack  # of the background, for each observation


def root_of_start(covariance: Matrix) -> Matrix:
    """With a column for each direction in which the start is uncertain."""
    deviations = np.sqrt(covariance.diagonal())
    free = np.flatnonzero(deviations)
    correlation = covariance[np.ix_(free, free)] / np.outer(deviations[free], deviations[free])
    variances, directions = np.linalg.eigh(correlation)
    root = np.zeros((len(covariance), len(free)))
    root[free] = deviations[free, None] * directions * np.sqrt(np.abs(variances))
    return np.ascontiguousarray(root[:, variances > 1e-10])


class Fit:
    """The model is met without parameters in its state, as each point sets them."""

    def __init__(self, setting: RunContext, block: Observations, filter: Method | None) -> None:
        assert setting.unknowns and setting.first_covariance
        working, self.setting, self.filter = setting.model, setting, filter
        self.model: Model = working.model if isinstance(working, Augmented) else working
        self.unknowns, self.size = setting.unknowns, self.model.layout().size
        self.priors, self.start = self.unknowns.priors, setting.mean[: self.size].copy()
        self.covariance = setting.first_covariance()[: self.size, : self.size].copy()
        self.root = root_of_start(self.covariance)
        self.first_row = self.size if self.unknowns.quantities else 0
        shift = self.size - len(setting.mean) if self.unknowns.quantities else 0
        self.block = block._replace(left=block.left + shift, right=block.right + shift)
        self.elements = np.maximum(self.block.left - self.first_row, 0)
        self.is_normal = not block.laws[..., [KIND, RELATIVE, PERIOD, SIDE]].any()

    def target(self) -> Target:
        names, quantities = list(self.model.named_parameters()), self.unknowns.quantities
        priors = [
            (*prior.uncut(), *prior.ends(), prior.positive, usual)
            for prior, usual in zip(self.priors.values(), self.unknowns.usual, strict=True)
        ]
        of_operator = quantities.names if quantities else ()
        slots = [
            (
                self.model.slot_of(name) if name in names else -1,
                of_operator.index(name) if name in of_operator else -1,
            )
            for name in self.priors
        ]
        powers = self.unknowns.error_powers
        return Target(
            priors=np.array(priors, np.float64).reshape(-1, 6),
            slots=np.array(slots, np.int64).reshape(-1, 2),
            start=self.model.held(self.start.copy()),
            root=self.root[:, :0].copy() if self.filter else self.root,
            model=self.model.dynamics(noisy=False),
            block=self.block._replace(operator=quantities.compiled() if quantities else DIRECT),
            error_powers=powers if powers.any() else powers[:0],
            by_filter=Callback(self._likelihood) if self.filter else NO_CALLBACK,
            values=np.zeros(len(priors)),
            x=np.zeros((self.size, 1)),
            law=np.zeros(COLUMNS),
            error_factors=np.ones(powers.shape[1:] if powers.any() else (0, COLUMNS)),
        )

    def values_at(self, points: Array) -> Array:
        """Those of the entries of `estimate`, along the last axis."""
        values = points[..., : len(self.priors)].copy()
        for k, prior in enumerate(self.priors.values()):
            centre, std = prior.uncut()
            values[..., k] = prior.from_state(centre + std * values[..., k])
        return values

    def starts_at(self, points: Array) -> Array:
        return np.asarray(self.start + points[..., len(self.priors) :] @ self.root.T)

    def _factors(self, values: Vector, powers: Array) -> Array:
        factors = np.ones(powers.shape[1:])
        for value, usual, power in zip(values, self.unknowns.usual, powers, strict=True):
            if power.any():
                factors *= (value / usual) ** power
        return factors

    def noise_factors(self, values: Vector) -> Vector:
        """By how much each element's noise exceeds that of the specification."""
        return self._factors(values, self.unknowns.noise_powers)

    def laws_at(self, values: Vector) -> Stack:
        if not self.unknowns.error_powers.any():
            return self.block.laws.copy()
        factors = self._factors(values, self.unknowns.error_powers)
        return np.asarray(self.block.laws * factors[self.elements])

    def _model_at(self, values: Vector) -> Model:
        known, given = self.model.named_parameters(), zip(self.priors, values.tolist(), strict=True)
        model = self.model.with_parameters({name: v for name, v in given if name in known})
        if model.noise and self.unknowns.noise_powers.any():
            scale = per_element(model.noise.scale, model.layout().blocks)
            scale = scale * self.noise_factors(values) ** 2
            model.noise = model.noise.model_copy(update={"scale": scale.tolist()})
        return model

    def _block_at(self, values: Vector) -> Observations:
        """A copy, as a filter writes into it."""
        block = self.block
        if not self.is_normal:
            own = {name: getattr(block, name).copy() for name in ("value", "weight", "network")}
            return block._replace(**own, laws=self.laws_at(values))
        if self.unknowns.error_powers.any():
            block = block._replace(weight=1 / self.laws_at(values)[..., STD])
        return block._replace(laws=NO_LAWS)

    def _filtered(self, values: Vector, random: Random) -> tuple[Record, Assimilator]:
        """After an overflow, its log-likelihood is NaN."""
        assert self.filter
        model, block, quantities = self._model_at(values), self._block_at(values), None
        if usual := self.unknowns.quantities:
            given = dict(zip(self.priors, values.tolist(), strict=True))
            quantities = usual._replace(
                parameters=tuple(map(given.get, usual.names, usual.parameters))
            )
        draws = random.standard_normal((self.root.shape[1], max(self.filter.ensemble_size, 1)))
        context = self.setting._replace(
            model=model,
            mean=self.start,
            ensemble=model.held(self.start[:, None] + self.root @ draws),
            random=random,
            quantities=quantities,
            first_covariance=self.covariance.copy,
            is_watched=False,
            threads=1,
        )
        assimilator = self.filter.start(context)
        factors = 0 if assimilator.inflation is None else len(assimilator.inflation)
        record = Record.blank(
            self.filter.outputs()._replace(inflation_factors=factors),
            np.append(0, block.elapsed[:-1]),
            self.size,
            predicted=quantities.layout.size if quantities else 0,
            members=0,
            revised_steps=None,
        )
        block = block._replace(operator=quantities.compiled() if quantities else DIRECT)
        if assimilator.cycle(block, record) < len(block.steps):
            record.log_likelihood[:] = np.nan
        return record, assimilator

    def _likelihood(self, _: Vector, values: Vector, random: Random) -> float:
        return float(self._filtered(values, random)[0].log_likelihood.sum())

    def _filtered_path(self, values: Vector, random: Random) -> tuple[Matrix, Matrix, Matrix]:
        record, assimilator = self._filtered(values, random)

        def drawn(mean: Matrix, variance: Matrix) -> Matrix:
            return np.asarray(mean + np.sqrt(variance) * random.standard_normal(mean.shape))

        if np.isnan(record.log_likelihood).any():
            record.analysis[:] = np.nan
        background = drawn(record.background, record.background_variance)
        analysis = drawn(record.analysis, record.analysis_variance)
        if assimilator.members is not None:
            members = assimilator.members
            if assimilator.weights is not None:
                members = equally_weighted(members, assimilator.weights)
            analysis[-1] = members[:, random.integers(members.shape[1])]
        elif assimilator.covariance is not None and np.isfinite(assimilator.covariance).all():
            root = root_of_start(assimilator.covariance * (1 + 1e-12 * np.eye(self.size)))
            analysis[-1] = record.analysis[-1] + root @ random.standard_normal(root.shape[1])
        seen = drawn(*record.predicted.transpose(1, 0, 2)) if self.first_row else background
        left, share = np.take_along_axis(seen, self.elements[:-1], 1), self.block.fraction[:-1]
        right = np.take_along_axis(seen, np.maximum(self.block.right[:-1] - self.first_row, 0), 1)
        return background, analysis, np.where(share > 0, left + share * (right - left), left)

    def paths(self, points: Matrix, random: Random) -> Paths:
        if self.filter:
            each = (self._filtered_path(values, random) for values in self.values_at(points))
            return Paths(*map(np.array, zip(*each, strict=True)))
        cycles, most = len(self.block.steps), self.block.left.shape[1]
        states, predictions = (np.zeros((len(points), cycles, n)) for n in (self.size, most))
        trace_paths(self.target(), np.ascontiguousarray(points), states, predictions)
        return Paths(states, states, predictions)
