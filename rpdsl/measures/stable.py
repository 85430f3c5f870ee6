"""The upper tail of the symmetric stable law with characteristic function exp(−|u|^α).

Both integrals below oscillate on the real line. Along the ray u = exp(s + iπ/8) they decay instead and are analytic
in a strip around it, so the trapezoid rule in s is accurate to rounding, and α = 1 needs no special care.
"""

from __future__ import annotations

import math

import numpy as np

LEAST_ALPHA = 0.1
LEAST_TAIL = 1e-9  # beyond it, rounding swamps the thin tails near α = 2

_ANGLE = math.pi / 8
_STEP = 1 / 16
_ACCURACY = 1e-13  # of a quantile's logarithm
_LEAST_QUANTILE = 1e-20  # stands for zero, where the integral is not defined


def _integral(alpha: float, x: float, power: int) -> complex:
    """(1/π)∫ exp(iux)·(1 − exp(−u^α))/u^power du/u, for x > 0 and α > power."""
    start = min(0.0, -math.log(x)) - 30 / min(alpha, 1.0)
    logarithm = start + _STEP * np.arange((5 - math.log(x) - start) / _STEP) + 1j * _ANGLE
    terms = -np.expm1(-np.exp(alpha * logarithm)) * np.exp(1j * x * np.exp(logarithm) - power * logarithm)
    before = terms[0] / math.expm1((alpha - power) * _STEP)  # nearer to zero the terms are geometric
    return complex(terms.sum() + before) * _STEP / math.pi


def quantile(alpha: float, tail: float) -> float:
    """The x with P(X > x) = tail, for a tail of at most a half."""
    from scipy.optimize import brentq

    def excess(logarithm: float) -> float:
        return _integral(alpha, math.exp(logarithm), 0).imag - tail

    low, high = -50.0, 1 - math.log(tail) / alpha
    return math.exp(brentq(excess, low, high, xtol=_ACCURACY)) if tail < 0.5 - _ACCURACY else 0.0


def tail_mean(alpha: float, tail: float) -> float:
    """The mean of X beyond that quantile, for α > 1: x + E(X − x)₊/tail."""
    x = max(quantile(alpha, tail), _LEAST_QUANTILE)
    return x + _integral(alpha, x, 1).real / tail
