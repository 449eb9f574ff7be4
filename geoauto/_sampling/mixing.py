"""Whether chains agree, and how many independent draws they are worth. Arrays are [chain, draw, quantity]."""

import numpy as np


def _halves(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, half : 2 * half]])
    within = split.var(axis=1, ddof=1).mean(axis=0)
    return split, within, within * (half - 1) / half + split.mean(axis=1).var(axis=0, ddof=1)


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Split R-hat (Gelman et al. 2013); 1 for a quantity that never varies."""
    _, within, overall = _halves(draws)
    return np.where(overall > 1e-20, np.sqrt(overall / np.maximum(within, 1e-12 * overall + 1e-300)), 1.0)


def effective_size(draws: np.ndarray) -> np.ndarray:
    """Effective sample size, cutting the autocorrelations by Geyer's (1992) initial monotone sequence."""
    split, within, overall = _halves(draws)
    chains, length = split.shape[:2]
    spectrum = np.fft.rfft(split - split.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / length
    correlation = np.where(overall > 1e-20, 1 - (within - covariance) / np.maximum(overall, 1e-20), 0)
    correlation[0] = 1
    pairs = correlation[: length - length % 2 : 2] + correlation[1::2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=0), 0).sum(axis=0) - 1
    return chains * length / np.maximum(time, 1)


def forgot_start(ones: np.ndarray) -> bool:
    """Whether even chains, from all 0, and odd chains, from all 1, have about as many `ones`."""
    low, high = ones[::2], ones[1::2]
    if len(high) < 4:
        return True
    error = np.sqrt((low.var(ddof=1) + 0.25) / len(low) + (high.var(ddof=1) + 0.25) / len(high))
    return bool(abs(high.mean() - low.mean()) <= (5 + 30 / len(high)) * error)
