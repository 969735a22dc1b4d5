"""Error models: how a list of observations is distributed about the values predicted for them.

Normal errors of a known size are a weight for each observation, which is the fast path. All others
are a table of `dacore.observing.laws`.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Indices, Matrix, Random, Vector
from dacore.kernels.roots import NO_ROOT, Root, colour, factorise, places_of
from dacore.observing.laws import COLUMNS, RELATIVE, STD, VALUE, draw_observations


class ErrorModel:
    """The errors of a list of observations. Its arrays have those along their last axis."""

    is_independent = True
    needs_laws = False

    def std_at(self, values: Array) -> Array:
        """The deviation of each of these observed values, if it needs no laws."""
        raise NotImplementedError

    def draw(self, predicted: Array, random: Random) -> Array:
        """Observations of these values. Each takes its draws, even where it is NaN."""
        raise NotImplementedError

    def laws_of(self, values: Array) -> Array:
        """Those of these observed values, along a further axis."""
        laws = np.zeros((*values.shape, COLUMNS))
        laws[..., VALUE], laws[..., STD] = values, self.std_at(values)
        return laws

    def of(self, chosen: Any) -> Self:
        """For these of the observations, which are independent."""
        raise NotImplementedError

    def correlation_roots(self, missing: Array) -> tuple[Indices, Matrix, Indices]:
        """For rows of true or false, the Cholesky factors of the correlation of what is present:
        their `starts`, a row of `entries` for each distinct pattern, and each row's pattern."""
        return NO_ROOT.starts, np.zeros((1, 0)), np.zeros(len(missing), np.int64)


@dataclass
class Gaussian(ErrorModel):
    """Independent normal errors, of variance std^2 + (relative * value)^2."""

    std: Vector
    relative: Vector | None = None

    def std_at(self, values: Array) -> Array:
        if self.relative is None:
            return self.std
        std: Array = np.hypot(self.std, self.relative * values)
        if (std < 1e-100).any():
            raise SpecError("relative", "a value of 0 would have no error; give a `std` beside it")
        return std

    def draw(self, predicted: Array, random: Random) -> Array:
        values = random.standard_normal(predicted.shape)
        values *= self.std_at(predicted)
        values += predicted
        return values

    def of(self, chosen: Any) -> Self:
        relative = None if self.relative is None else self.relative[chosen]
        return replace(self, std=self.std[chosen], relative=relative)


@dataclass
class Distributed(ErrorModel):
    """Independent errors, each with a law of its own."""

    needs_laws = True

    laws: Matrix
    follows_observed: Array  # where `relative` multiplies the observed value

    def std_at(self, values: Array) -> Array:
        """Only a prediction can tell it."""
        return np.ones(len(self.laws))

    def draw(self, predicted: Array, random: Random) -> Array:
        rows = np.ascontiguousarray(np.atleast_2d(predicted))
        return draw_observations(self.laws, rows, random).reshape(predicted.shape)

    def laws_of(self, values: Array) -> Array:
        laws = np.broadcast_to(self.laws, (*values.shape, COLUMNS)).copy()
        laws[..., VALUE] = values
        shares = self.laws[:, RELATIVE] * self.follows_observed
        laws[..., STD] = np.hypot(laws[..., STD], shares * np.nan_to_num(values))
        laws[..., RELATIVE] -= shares
        return laws

    def of(self, chosen: Any) -> Self:
        return replace(self, laws=self.laws[chosen], follows_observed=self.follows_observed[chosen])


@dataclass
class CorrelatedGaussian(ErrorModel):
    """Normal errors with the covariance R."""

    is_independent = False

    std: Vector
    covariance: Root  # the entries of R
    root: Root  # R^1/2

    def std_at(self, values: Array) -> Array:
        return self.std

    def draw(self, predicted: Array, random: Random) -> Array:
        return np.asarray(colour(self.root, random.standard_normal(predicted.shape)) + predicted)

    def correlation_roots(self, missing: Array) -> tuple[Indices, Matrix, Indices]:
        starts, covariances = self.covariance
        patterns, pattern_of = np.unique(missing, axis=0, return_inverse=True)
        rows, columns = places_of(self.covariance)
        factors = ~patterns / np.sqrt(covariances[rows == columns])
        entries = np.ascontiguousarray(covariances * factors[:, rows] * factors[:, columns])
        entries[:, rows == columns] = 1.0
        for row in entries:
            factorise(Root(starts, row))
        return starts, entries, pattern_of.ravel()
