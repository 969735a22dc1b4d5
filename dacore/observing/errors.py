"""Error models: how an observation is distributed about the value that is predicted for it.

One object draws a twin's observations, gives Kalman filters their deviations, and gives particle
filters their density. A new distribution is a subclass of `ErrorModel`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from dacore.compiler.jit import pointer, routine
from dacore.errors import SpecError
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Array, Indices, Matrix, Random, Vector
from dacore.kernels.roots import NO_ROOT, Root, colour, factorise, places_of

LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)

# log_density(row, value, predicted, std, parameters), for one observation of a row of the working
# state, whose deviation `ErrorModel.std_at` has given
LogDensity = Callable[[int, float, float, float, Vector], float]


class Likelihood(NamedTuple):
    """An error model's density, as kernels meet it."""

    log_density: LogDensity
    parameters: Vector
    is_gaussian: bool  # then methods whiten the departures, and never call `log_density`


def _normal(row: int, value: float, predicted: float, std: float, parameters: Vector) -> float:
    return -0.5 * ((value - predicted) / std) ** 2 - math.log(std) - LOG_ROOT_2_PI


_NORMAL: LogDensity = pointer(_normal).published()  # type: ignore[attr-defined]
GAUSSIAN = Likelihood(_NORMAL, np.zeros(0), True)


@routine
def gaussian() -> Likelihood:
    """`GAUSSIAN`, in compiled code."""
    return Likelihood(_NORMAL, empty(0), True)


class ErrorModel:
    """The errors of a list of observations. Its arrays have those along their last axis."""

    is_independent = True

    def std_at(self, predicted: Array) -> Array:
        """The root of each observation's variance, where these values are predicted."""
        raise NotImplementedError

    def draw(self, predicted: Array, random: Random) -> Array:
        """Observations of these values. Each takes its draws, even where it is NaN."""
        raise NotImplementedError

    def likelihood(self) -> Likelihood:
        raise NotImplementedError

    def of(self, chosen: Any) -> Self:
        """For these of the observations, which are independent."""
        raise NotImplementedError

    def correlation_roots(self, missing: Array) -> tuple[Indices, Matrix, Indices]:
        """For rows of true or false, the Cholesky factors of the correlation of what is present:
        their `starts`, a row of `entries` for each distinct pattern, and each row's pattern."""
        return NO_ROOT.starts, np.zeros((1, 0)), np.zeros(len(missing), np.int64)


@dataclass
class Gaussian(ErrorModel):
    """Independent normal errors, of variance std^2 + (relative * predicted)^2."""

    std: Vector
    relative: Vector | None = None

    def std_at(self, predicted: Array) -> Array:
        if self.relative is None:
            return self.std
        std: Array = np.hypot(self.std, self.relative * predicted)
        if (std < 1e-100).any():
            raise SpecError("relative", "a value of 0 would have no error; give a `std` beside it")
        return std

    def draw(self, predicted: Array, random: Random) -> Array:
        values = random.standard_normal(predicted.shape)
        values *= self.std_at(predicted)
        values += predicted
        return values

    def likelihood(self) -> Likelihood:
        return GAUSSIAN

    def of(self, chosen: Any) -> Self:
        relative = None if self.relative is None else self.relative[chosen]
        return replace(self, std=self.std[chosen], relative=relative)


@dataclass
class CorrelatedGaussian(ErrorModel):
    """Normal errors with the covariance R."""

    is_independent = False

    std: Vector
    covariance: Root  # the entries of R
    root: Root  # R^1/2

    def std_at(self, predicted: Array) -> Array:
        return self.std

    def draw(self, predicted: Array, random: Random) -> Array:
        return np.asarray(colour(self.root, random.standard_normal(predicted.shape)) + predicted)

    def likelihood(self) -> Likelihood:
        return GAUSSIAN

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
