"""Critical values for the factor sets. Each asset's scaled error is F(m + 1, p − m − 1), independent of the rest."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from rpdsl.errors import SpecError

_NEARLY_NORMAL = 30  # assets


def quantile_of_largest(confidence: float, count: int, upper: int, lower: int) -> float:
    """The quantile of the largest of `count` F(upper, lower) variables."""
    from scipy import special

    quantile = float(special.fdtri(upper, lower, confidence ** (1 / count)))
    if not math.isfinite(quantile):
        raise SpecError("`confidence` is too close to 100% to compute with", fix="lower it")
    return quantile


def quantile_of_sum(confidence: float, count: int, upper: int, lower: int) -> float:
    """The quantile of their sum: Lu's normal approximation if they are many and have a variance, else exact."""
    if count >= _NEARLY_NORMAL and lower > 4:
        mean = lower / (lower - 2)
        deviation = mean * math.sqrt(2 * (upper + lower - 2) / (upper * (lower - 4)))
        if (quantile := count * mean + NormalDist().inv_cdf(confidence) * deviation * math.sqrt(count)) > 0:
            return quantile
    quantile = count * quantile_of_largest(confidence, count, upper, lower)
    end = math.inf
    while count > 1 and 0 < quantile < end / 4:  # close in until the grid is fine at the answer
        end = 1.2 * quantile
        quantile = _convolved_quantile(confidence, count, upper, lower, end)
    return quantile


def _convolved_quantile(confidence: float, count: int, upper: int, lower: int, end: float) -> float:
    """Round each variable to a grid on [0, end] and add them. None is negative, so the rest cannot matter."""
    from scipy import special

    cells = max(4096, 1 << (32 * count).bit_length())
    edges = (np.arange(cells) + 0.5) * (end / cells)
    single = masses = np.diff(special.fdtr(upper, lower, edges), prepend=0.0)

    def added(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.fft.irfft(np.fft.rfft(first, 2 * cells) * np.fft.rfft(second, 2 * cells))[:cells]

    for digit in f"{count:b}"[1:]:
        masses = added(masses, masses)
        if digit == "1":
            masses = added(masses, single)
    return float(np.interp(confidence, np.cumsum(np.maximum(masses, 0)), edges))
