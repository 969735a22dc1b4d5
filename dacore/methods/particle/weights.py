"""Members' weights, for the whole state or for each cell, and resampling by them."""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Indices, Matrix, Vector
from dacore.kernels.linalg import add_scaled, dot, fill, scale, sum_of
from dacore.observing.batch import (
    Batch,
    innovation,
    interpolated_columns,
    observed,
    observed_columns,
)
from dacore.observing.laws import log_probability
from dacore.observing.neighbours import (
    ObservationIndex,
    Reach,
    index_of,
    observations_reaching,
    room_for,
    tile_of,
)
from dacore.observing.tapers import Taper


@routine(apart=True)
def _log_densities(laws: Matrix, batch: Batch, mean: Vector, X: Matrix) -> Matrix:
    terms = interpolated_columns(batch, X)
    for i in range(len(terms)):
        centre = observed(batch, i, mean)
        for j in range(terms.shape[1]):
            terms[i, j] = log_probability(laws[i], centre + terms[i, j])
    return terms


@routine
def log_likelihoods(
    laws: Matrix, batch: Batch, mean: Vector, X: Matrix, error_factor: float
) -> Matrix:
    """Of each observation for each member, divided by error_factor^2.

    Without laws that is -d^2 / 2, where d is the whitened departure, and so lacks a constant.
    """
    if len(laws) > 0:
        terms = _log_densities(laws, batch, mean, X)
        scale(terms, error_factor**-2)
        return terms
    terms, d = observed_columns(batch, X, 1.0), innovation(batch, mean).array
    for i in range(len(terms)):
        for j in range(terms.shape[1]):
            terms[i, j] = -0.5 * ((d[i] - terms[i, j]) / error_factor) ** 2
    return terms


@routine(allocates=False)
def normalise(w: Vector) -> float:
    """From logarithms to weights that sum to 1. Returns the logarithm of their sum before."""
    largest = -math.inf
    for value in w:
        largest = max(largest, value)
    for j in range(len(w)):
        w[j] = math.exp(w[j] - largest)
    total = sum_of(w)
    scale(w, 1.0 / total)
    return largest + math.log(total)


@routine(allocates=False)
def weigh(terms: Matrix, log_w: Vector) -> float:
    """Add every observation's term to the logarithms, and normalise."""
    for i in range(len(terms)):
        add_scaled(log_w, 1.0, terms[i])
    return normalise(log_w)


@routine(inline=True)
def effective_size(w: Vector) -> float:
    return 1.0 / dot(w, w)


@routine(allocates=False)
def count_children(w: Vector, u: float, children: Indices) -> None:
    """Systematic resampling: child i's parent is the first whose sum reaches (u + i) / N."""
    parent, total = 0, w[0]
    fill(children, 0)
    for i in range(len(w)):
        while total < (u + i) / len(w) and parent < len(w) - 1:
            parent, total = parent + 1, total + w[parent + 1]
        children[parent] += 1


class LocalWeights(NamedTuple):
    terms: Matrix
    taper: Taper
    index: ObservationIndex  # type: ignore[assignment]
    found: Reach
    listed: Indices  # the tile whose observations are in `found`, and their number


@routine
def _with_room(terms: Matrix, taper: Taper, index: ObservationIndex) -> LocalWeights:
    listed = np.empty(2, np.int64)
    fill(listed, -1)
    return LocalWeights(terms, taper, index, room_for(index.most), listed)


@routine
def local_weights(terms: Matrix, batch: Batch, taper: Taper) -> LocalWeights:
    return _with_room(terms, taper, index_of(taper, batch))


@routine
def with_own_room(local: LocalWeights) -> LocalWeights:
    """For another thread."""
    return _with_room(local.terms, local.taper, local.index)


@routine(allocates=False)
def mean_where_reached(sizes: Vector) -> float:
    """Of the cells' effective sizes, which are zero where no observation reaches."""
    reached = 0.0
    for size in sizes:
        reached += size != 0.0
    return sum_of(sizes) / reached


@routine(allocates=False)
def weigh_cell(local: LocalWeights, cell: int, w: Vector) -> bool:
    """Each observation's term counts by its taper there. False if none reaches the cell."""
    tile, lane = tile_of(local.taper.space, cell)
    if local.listed[0] != tile:
        count = observations_reaching(local.taper, local.index, tile, local.found)
        local.listed[0], local.listed[1] = tile, count
    fill(w, 0.0)
    is_reached = False
    for k in range(local.listed[1]):
        taper = local.found.weights[k, lane]
        if taper > 0.0:
            add_scaled(w, taper, local.terms[local.found.numbers[k]])
            is_reached = True
    normalise(w)
    return is_reached
