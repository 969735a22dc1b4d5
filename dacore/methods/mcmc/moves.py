"""Metropolis-Hastings steps, with proposals that are fitted to a population of points.

Most steps propose an independent point from a mixture of Student's t laws, which crosses the whole
posterior at once. The others are a random walk of random length, which still moves where that
mixture fits badly.
"""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import kernel, routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Indices, Matrix, Random, Stack, Vector
from dacore.kernels.linalg import copy, dot
from dacore.methods.mcmc.target import Target, log_likelihood

PROPOSED, ACCEPTED, OVERFLOWED = range(3)
_INDEPENDENT_SHARE, _DOF = 0.7, 6.0
_WIDE_SHARE, _WIDER = 0.1, 1.5  # of the one component that spans the whole population
_MOST_CLUSTERS, _POINTS_PER_NUMBER = 8, 12


class Proposal(NamedTuple):
    shares: Vector  # of the mixture's components
    centres: Matrix
    roots: Stack
    inverses: Stack  # of the roots
    heights: Vector  # the logarithm of each share over its root's determinant
    stride: Matrix  # the root of the random walk's covariance


def _root_of(points: Matrix) -> Matrix:
    covariance = np.atleast_2d(np.cov(points.T))
    floor = 1e-10 * covariance.diagonal() + 1e-28  # as copies may be all that is left
    return np.asarray(np.linalg.cholesky(covariance + np.diag(floor)), np.float64)


def _log_volume(points: Matrix) -> float:
    return float(len(points) * np.log(_root_of(points).diagonal()).sum())


def _best_halves(points: Matrix, fewest: int) -> list[Matrix]:
    """The cut across one direction after which two normal laws fit best, if they beat one."""
    count, size = points.shape
    white = np.linalg.solve(_root_of(points), (points - points.mean(axis=0)).T).T
    skew = np.linalg.eigh(white.T @ (white * (white**2).sum(axis=1, keepdims=True)))[1]
    best, halves = _log_volume(points) - count * math.log(2) / 2 - size * (size + 3) / 2, [points]
    for along in (*points.T, *(white @ skew[:, [0, -1]]).T):
        is_above = along > along.mean()
        parts = [points[is_above], points[~is_above]]
        if min(map(len, parts)) >= fewest and (volume := sum(map(_log_volume, parts))) < best:
            best, halves = volume, parts
    return halves


def fitted_to(points: Matrix, own: Matrix, *, in_clusters: bool) -> Proposal:
    """The mixture follows `points`, and the random walk follows `own`."""
    size, clusters = points.shape[1], [points]
    while in_clusters and 2 * len(clusters) <= _MOST_CLUSTERS:
        fewest = _POINTS_PER_NUMBER * (size + 1)
        finer = [half for cluster in clusters for half in _best_halves(cluster, fewest)]
        in_clusters, clusters = len(finer) > len(clusters), finer
    shares = np.array([(1 - _WIDE_SHARE) * len(one) / len(points) for one in clusters])
    shares = np.append(shares, _WIDE_SHARE)
    roots = np.array([*map(_root_of, clusters), _WIDER * _root_of(points)])
    return Proposal(
        shares,
        np.array([one.mean(axis=0) for one in (*clusters, points)]),
        roots,
        np.ascontiguousarray(np.linalg.inv(roots)),
        np.log(shares) - np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1),
        _root_of(own) * 2.38 / math.sqrt(size),  # Roberts, Gelman and Gilks (1997)
    )


@routine(allocates=False)
def _log_mixture(proposal: Proposal, z: Vector) -> float:
    """Without the constant of Student's law."""
    largest, total = -math.inf, 0.0
    for k in range(len(proposal.shares)):
        squares = 0.0
        for i in range(len(z)):
            white = 0.0
            for j in range(i + 1):
                white += proposal.inverses[k, i, j] * (z[j] - proposal.centres[k, j])
            squares += white * white
        term = proposal.heights[k] - (_DOF + len(z)) / 2 * math.log1p(squares / _DOF)
        if term > largest:
            largest, total = term, total * math.exp(largest - term) + 1.0
        else:
            total += math.exp(term - largest)
    return largest + math.log(total)


@routine
def _propose(proposal: Proposal, z: Vector, random: Random, white: Vector, new: Vector) -> bool:
    """Whether the new point is independent of z."""
    for i in range(len(z)):
        white[i] = random.standard_normal()
    if random.random() > _INDEPENDENT_SHARE:
        length = math.exp(-3.0 * random.random() ** 2)
        for i in range(len(z)):
            new[i] = z[i] + length * dot(proposal.stride[i], white)
        return False
    k, rest = 0, random.random() - proposal.shares[0]
    while rest > 0.0 and k < len(proposal.shares) - 1:
        k, rest = k + 1, rest - proposal.shares[k + 1]
    length = math.sqrt(_DOF / (2.0 * random.standard_gamma(_DOF / 2)))
    for i in range(len(z)):
        new[i] = proposal.centres[k, i] + length * dot(proposal.roots[k, i], white)
    return True


@kernel
def walk(
    target: Target,
    proposal: Proposal,
    power: float,
    walkers: Matrix,
    steps: int,
    is_chain: bool,
    random: Random,
    counts: Indices,
    weights: Vector,
) -> None:
    """Each walker takes these steps under prior * likelihood^power. In a chain, each but the first
    starts where the one before it has ended. `weights` gains the importance weights of the
    independent proposals: it holds the logarithm of their sum, and their number."""
    white, new = empty(walkers.shape[1] - 1), empty(walkers.shape[1] - 1)
    for k in range(int(is_chain), len(walkers)):
        if is_chain:
            copy(walkers[k - 1], walkers[k])
        z = walkers[k, :-1]
        for _ in range(steps):
            is_independent = _propose(proposal, z, random, white, new)
            ratio, likelihood = (
                0.5 * (dot(z, z) - dot(new, new)),
                log_likelihood(target, new, random),
            )
            if is_independent:
                density = _log_mixture(proposal, new)
                ratio += _log_mixture(proposal, z) - density
                weights[1] += 1
                if math.isfinite(likelihood):
                    weights[0] = np.logaddexp(
                        weights[0], likelihood - 0.5 * dot(new, new) - density
                    )
            counts[PROPOSED] += 1
            counts[OVERFLOWED] += math.isnan(likelihood)
            if math.log(random.random()) < ratio + power * (likelihood - walkers[k, -1]):
                copy(new, z)
                walkers[k, -1] = likelihood
                counts[ACCEPTED] += 1


def log_mean_weight(weights: Vector, size: int) -> float:
    """With the constants of the standard normal and of Student's law, which `walk` leaves out."""
    of_student = math.lgamma((_DOF + size) / 2) - math.lgamma(_DOF / 2)
    return float(weights[0] - np.log(weights[1]) + size / 2 * math.log(_DOF / 2) - of_student)
