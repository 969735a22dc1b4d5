"""Whether Markov chains agree, and how many independent draws they are worth.

These are the rank-normalised R-hat and bulk effective size of Vehtari, Gelman, Simpson, Carpenter
and Bürkner (2021). Each takes the draws of one number, as (chain, draw).
"""

import numpy as np
import scipy

from dacore.kernels.arrays import Matrix


def _halves(draws: Matrix) -> Matrix:
    """So that a chain which drifts disagrees with itself."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Matrix) -> Matrix:
    _, which, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[which].reshape(draws.shape)
    return np.asarray(scipy.special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4)))


def _variances(chains: Matrix) -> tuple[float, float]:
    """Within a chain, and of all together."""
    length, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def r_hat(draws: Matrix) -> float:
    """The larger of that for the centre and that for the spread."""
    halves = _halves(draws)
    pairs = (_variances(_normal_scores(one)) for one in (halves, abs(halves - np.median(halves))))
    return float(np.max([np.sqrt(total / within) for within, total in pairs]))


def effective_size(draws: Matrix) -> float:
    chains = _normal_scores(_halves(draws))
    length, (within, total) = chains.shape[1], _variances(chains)
    spectra = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectra.mean(axis=0))[:length] / length
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / total)
    # Geyer (1992): sums of neighbours are positive and fall, until noise takes over.
    pairs = correlations[: 2 * ((length - 1) // 2)].reshape(-1, 2).sum(axis=1)
    count = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    time = 2 * np.minimum.accumulate(pairs[:count]).sum() - 1 + max(correlations[2 * count], 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
