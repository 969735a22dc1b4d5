"""A square root S of a Gaussian correlation on a grid, applied one axis after the other.

Along an axis S is a convolution with exp(-d^2 / L^2), so that S S' is exp(-d^2 / 2 L^2).
"""

import math
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import routine
from dacore.kernels.arrays import IndexRows, Matrix, Vector
from dacore.kernels.linalg import add_scaled, fill, transpose

_REACH = 4.0  # lengths, beyond which a weight is below 1e-7


class Correlation(NamedTuple):
    """A row for each line of the grid, and then for each column. None, for no correlation."""

    places: IndexRows  # that each is made from
    weights: Matrix
    lines: int
    work: Matrix  # (2, cells)


UNCORRELATED = Correlation(np.zeros((0, 0), np.int64), np.zeros((0, 0)), 0, np.zeros((2, 0)))


def _along_axis(size: int, length: float, wraps: bool, vanishes: bool) -> tuple[IndexRows, Matrix]:
    reach = math.ceil(_REACH * length)
    offsets = np.arange(-reach, reach + 1)
    bell, cell = np.exp(-((offsets / length) ** 2)), np.arange(size)[:, None]
    places, weights = cell + offsets, np.tile(bell / np.linalg.norm(bell), (size, 1))
    if wraps:
        places %= size
    elif vanishes:  # continued oddly beyond both ends
        places %= 2 * (size - 1)
        weights *= np.sign(size - 1 - places) * (places > 0)
        places = np.minimum(places, 2 * (size - 1) - places)
    else:
        weights *= (places >= 0) & (places < size)
        places = places.clip(0, size - 1)
    if len(offsets) > size:  # so that no place comes twice
        whole = np.zeros((size, size))
        np.add.at(whole, (cell, places), weights)
        places, weights = np.tile(np.arange(size), (size, 1)), whole
    return places, weights if vanishes else weights / np.linalg.norm(weights, axis=1, keepdims=True)


def width_of(shape: tuple[int, ...], length: float) -> int:
    """The most cells that one is made from, along an axis."""
    return min(2 * math.ceil(_REACH * length) + 1, max(shape))


def correlation_of(
    shape: tuple[int, ...], wraps: tuple[bool, ...], length: float, vanishes: bool = False
) -> Correlation:
    """Its diagonal is 1, unless it `vanishes` towards the edges."""
    width = width_of(shape, length)
    axes = [_along_axis(*axis, vanishes) for axis in zip(shape, [length] * 2, wraps, strict=False)]
    if len(axes) == 1:
        axes.insert(0, (np.zeros((1, 1), np.int64), np.ones((1, 1))))
    places, weights = (
        np.vstack([np.pad(one, ((0, 0), (0, width - one.shape[1]))) for one in parts])
        for parts in zip(*axes, strict=True)
    )
    return Correlation(places, weights, len(axes[0][0]), np.zeros((2, math.prod(shape))))


@routine(allocates=False)
def _mix_rows(
    places: IndexRows, weights: Matrix, is_transposed: bool, x: Matrix, out: Matrix
) -> None:
    fill(out, 0.0)
    for i in range(len(out)):
        for k in range(places.shape[1]):
            source, target = (i, places[i, k]) if is_transposed else (places[i, k], i)
            if out.shape[1] == 1:
                out[target, 0] += weights[i, k] * x[source, 0]
            elif weights[i, k] != 0.0:
                add_scaled(out[target], weights[i, k], x[source])


@routine(apart=True)
def _correlate(S: Correlation, x: Vector, is_transposed: bool) -> None:
    lines, cells = S.lines, S.work.shape[1]
    columns = cells // lines
    for first in range(0, len(x), cells):
        field, mixed = x[first : first + cells].reshape(lines, columns), S.work[0]
        turned = S.work[1].reshape(columns, lines)
        _mix_rows(
            S.places[:lines], S.weights[:lines], is_transposed, field, mixed.reshape(lines, columns)
        )
        transpose(mixed.reshape(lines, columns), turned, lines, columns)
        _mix_rows(
            S.places[lines:],
            S.weights[lines:],
            is_transposed,
            turned,
            mixed.reshape(columns, lines),
        )
        transpose(mixed.reshape(columns, lines), field, columns, lines)


@routine(inline=True)
def correlate(S: Correlation, x: Vector, is_transposed: bool) -> None:
    """x = S x, or S' x, for each variable's field."""
    if S.lines > 0:
        _correlate(S, x, is_transposed)


def correlation_matrix(S: Correlation) -> Matrix:
    """S S' between all cells."""
    factors = []
    for rows in (slice(S.lines), slice(S.lines, None)):
        factor = np.zeros((len(S.places[rows]),) * 2)
        np.add.at(factor, (np.arange(len(factor))[:, None], S.places[rows]), S.weights[rows])
        factors.append(factor @ factor.T)
    return np.asarray(np.kron(*factors))
