"""The matrix of a taper's weights between all cells, and its leading eigenvectors."""

import numpy as np

from dacore.kernels.arrays import Array, Matrix
from dacore.observing.tapers import Taper, weights_around

DENSE_UP_TO = 1024  # cells


def weights_by_offset(taper: Taper) -> Array:
    """A periodic stencil, (line, column). An axis that does not wrap is padded instead."""
    space, lines = taper.space, taper.table.shape[1]
    lengths = [n if wraps else 2 * n - 1 for n, wraps in zip(space[:2], space[2:], strict=True)]
    down, across = (np.minimum(np.arange(n), n - np.arange(n)) for n in lengths)
    weights = taper.table[0][np.minimum(down, lines - 1)][:, space.columns + across]
    return np.asarray(weights * (down < lines)[:, None])


def taper_matrix(taper: Taper) -> Matrix:
    if len(taper.scatter.order):
        return np.array([weights_around(taper, 0, cell, 0.0) for cell in range(taper.cells)])
    line, column = np.divmod(np.arange(taper.cells), taper.space.columns)
    return np.asarray(weights_by_offset(taper)[line[:, None] - line, column[:, None] - column])


def _on_a_ring(taper: Taper, count: int | None) -> tuple[Array, Array]:
    """The matrix is circulant, so its eigenvectors are sines and cosines."""
    cells = taper.cells
    waves = np.minimum(np.arange(cells), cells - np.arange(cells))
    values = np.fft.fft(weights_by_offset(taper)[0]).real[waves]
    kept = np.argsort(-values, kind="stable")[:count]
    angles = 2 * np.pi / cells * np.outer(waves[kept], np.arange(cells))
    return values[kept], np.where((kept > cells / 2)[:, None], np.sin(angles), np.cos(angles))


def _by_lanczos(taper: Taper, count: int) -> tuple[Array, Array]:
    """On a grid the matrix is never formed, as its product with a field is a convolution."""
    from scipy.fft import irfft2, rfft2
    from scipy.sparse.linalg import LinearOperator, eigsh

    start = np.random.default_rng(0).standard_normal(taper.cells)
    if len(taper.scatter.order):
        return eigsh(taper_matrix(taper), count, which="LA", v0=start)  # type: ignore[no-any-return]
    stencil, (lines, columns) = weights_by_offset(taper), taper.space[:2]
    spectrum = rfft2(stencil)

    def convolve(field: Array) -> Array:
        waves = spectrum * rfft2(field.reshape(lines, columns), stencil.shape)
        return np.asarray(irfft2(waves, stencil.shape)[:lines, :columns].ravel())

    matrix = LinearOperator((taper.cells, taper.cells), convolve, dtype=np.float64)
    values, vectors = eigsh(matrix, count, which="LA", v0=start)
    return values, vectors


def leading_modes(taper: Taper, count: int | None) -> Matrix:
    """S', (mode, cell), where S S' is the matrix cut to its leading positive modes."""
    if taper.space.lines == 1 and taper.space.wraps_columns:
        values, vectors = _on_a_ring(taper, count)
    else:
        if count is None or taper.cells <= max(DENSE_UP_TO, 2 * count):
            values, vectors = np.linalg.eigh(taper_matrix(taper))
        else:
            values, vectors = _by_lanczos(taper, count)
        values, vectors = values[::-1][:count], vectors.T[::-1][:count]
    positive = values > 1e-14 * values.max()
    values, vectors = values[positive], vectors[positive]
    return np.ascontiguousarray(vectors * np.sqrt(values / (vectors**2).sum(axis=1))[:, None])
