"""Split R-hat and effective sample sizes, on ranks (Vehtari et al. 2021, Bayesian Analysis 16).

Each function takes draws by chain and draw.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft, special

from fracframe.support.validation import Floats


def r_hat(draws: Floats) -> float:
    """Near 1 if the halves of all chains agree, in their middles and in their spreads."""
    halves = _halves(draws)
    return max(_r_hat(_scores(one)) for one in (halves, np.abs(halves - np.median(halves))))


def bulk_size(draws: Floats) -> float:
    """How many independent draws would fix the middle of the distribution as well."""
    return _effective_size(_scores(_halves(draws)))


def tail_size(draws: Floats) -> float:
    """The same for the 5% and the 95% quantile."""
    ends = np.quantile(draws, [0.05, 0.95])
    return min(_effective_size(_halves(draws <= end).astype(float)) for end in ends)


def _halves(draws: np.ndarray) -> Floats:
    length = draws.shape[1] // 2
    return np.vstack([draws[:, :length], draws[:, -length:]])


def _scores(draws: Floats) -> Floats:
    _, which, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[which].reshape(draws.shape)
    return np.asarray(special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4)))


def _variances(draws: Floats) -> tuple[float, float]:
    """Within the chains, and in all."""
    length, within = draws.shape[1], float(draws.var(axis=1, ddof=1).mean())
    return within, within * (length - 1) / length + float(draws.mean(axis=1).var(ddof=1))


def _r_hat(draws: Floats) -> float:
    within, whole = _variances(draws)
    return math.sqrt(whole / within) if within > 0 else math.inf if whole > 0 else 1.0


def _effective_size(draws: Floats) -> float:
    length, (within, whole) = draws.shape[1], _variances(draws)
    if not whole > 0:
        return float(draws.size)
    spectrum = fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)
    covariances = fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    correlations = np.append(1, 1 - (within - covariances[1:]) / whole)
    # Geyer: the sums of neighbouring pairs are positive and fall, until noise takes over.
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(draws.size / max(time, 1 / math.log10(draws.size)))
