"""What `invert` and the methods `esmda` and `ies` share. An ensemble is (member, parameter)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve, solve_triangular

from dacore.kernels.arrays import Array, Indices, Matrix, Vector

BLOCK = 128  # parameters, whose part of the gain stays in the cache
Block = tuple[Indices | slice, Indices | slice, Matrix]  # parameters, observations, and their taper


class Observed(NamedTuple):
    """R = D L L' D, where D holds the `std`."""

    values: Vector
    std: Vector
    root: Matrix | None  # L; None for independent errors

    def whitened(self, rows: Matrix) -> Matrix:
        """R^-1/2 times each row."""
        scaled = rows / self.std
        return scaled if self.root is None else solve_triangular(self.root, scaled.T, lower=True).T

    def departures(self, predicted: Matrix) -> Matrix:
        return self.whitened(self.values - predicted)

    def misfit(self, predicted: Matrix) -> float:
        return float(np.mean(self.departures(predicted) ** 2))


def centred(rows: Matrix) -> Matrix:
    return np.asarray(rows - rows.mean(axis=0))


def gain_weights(Y: Matrix) -> Matrix:
    """(I + Y Y')^-1 Y, solved in the smaller space."""
    if len(Y) <= Y.shape[1]:
        return np.asarray(solve(Y @ Y.T + np.eye(len(Y)), Y, assume_a="pos"))
    return np.asarray(solve(Y.T @ Y + np.eye(Y.shape[1]), Y.T, assume_a="pos").T)


def _standardised(rows: Matrix) -> Matrix:
    anomalies = centred(rows)
    lengths = np.linalg.norm(anomalies, axis=0)
    return np.asarray(anomalies / np.where(lengths > 0, lengths, 1.0))


class ByCorrelation(NamedTuple):
    """A sample correlation r gets the weight r^2 / (r^2 + (1 + r^2) / N) (Furrer and Bengtsson
    2007), and none below the threshold."""

    threshold: float | None

    def blocks(self, members: Matrix, predicted: Matrix) -> Iterator[Block]:
        N, Y = len(members), _standardised(predicted)
        least = min(2 / math.sqrt(N), 0.7) if self.threshold is None else self.threshold
        for first in range(0, members.shape[1], BLOCK):
            own = slice(first, first + BLOCK)
            squares = (Y.T @ _standardised(members[:, own])) ** 2
            taper = squares / (squares + (1 + squares) / N)
            yield own, slice(None), np.where(squares >= least**2, taper, 0.0)


class Subspace:
    """The iterative ensemble smoother of Evensen et al. (2019). Member j is its prior plus W_j A,
    and takes Gauss-Newton steps on |W_j|^2 + |y + e_j - h(member)|^2 in R."""

    def __init__(self, prior: Matrix, observed: Observed, errors: Matrix) -> None:
        """`errors` are the e_j, whitened."""
        self.prior, self.observed, self.errors = prior.copy(), observed, errors
        self.A = centred(prior) / math.sqrt(len(prior) - 1)
        self.W = np.zeros((len(prior), len(prior)))

    def members(self, W: Matrix, rows: Indices) -> Matrix:
        return np.asarray(self.prior[rows] + W @ self.A)

    def cost(self, W: Matrix, rows: Indices, predicted: Matrix) -> Array:
        """Of each member."""
        misfits = self.observed.departures(predicted) + self.errors[rows]
        return np.asarray((W**2).sum(axis=1) + (misfits**2).sum(axis=1))

    def improves(self, W: Matrix, rows: Indices, before: Matrix, after: Matrix) -> bool:
        """Whether these members would cost less at W, given what they predict now and there."""
        now, there = self.cost(self.W[rows], rows, before), self.cost(W, rows, after)
        return bool(there.sum() <= (1 + 1e-9) * now.sum())

    def direction(self, rows: Indices, predicted: Matrix) -> Matrix:
        """For these members' rows of W. S is h's slope along A, by regression on the members."""
        W, (N, size), Y = self.W[rows], self.A.shape, self.observed.whitened(centred(predicted))
        if size < len(rows) - 1:
            scales = np.linalg.norm(self.A, axis=0)
            scales[scales == 0] = 1.0  # so that the parameters' units do not decide the rank
            S = (
                self.A
                / scales
                @ np.linalg.lstsq(centred(self.members(W, rows)) / scales, Y, rcond=1e-10)[0]
            )
        else:
            coefficients = centred(math.sqrt(N - 1) * np.eye(N)[rows] + W)
            S = np.linalg.lstsq(coefficients, Y, rcond=1e-10)[0]
        misfits = self.observed.departures(predicted) + self.errors[rows]
        return np.asarray((misfits + W @ S) @ gain_weights(S).T - W)
