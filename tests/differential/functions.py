"""Convex functions of the weights and of robust measures, to be minimised or capped."""

import numpy as np
from differential.quantities import Quantity, gain, volatility


def _active(m, p):
    return p.weight - m.benchmark


def convex_functions(level):
    """`level` is a usual size of return and volatility."""
    values = {
        "sum(active ^ 2)": lambda m, p: (_active(m, p) ** 2).sum(1),
        "sum(abs(trade) ^ 1.5)": lambda m, p: (np.abs(p.trade) ** 1.5).sum(1),
        "norm(weight)": lambda m, p: np.linalg.norm(p.weight, axis=1),
        "sum_largest(weight, 2)": lambda m, p: np.sort(p.weight)[:, -2:].sum(1),
        "sum(max(-active, 0))": lambda m, p: np.maximum(-_active(m, p), 0).sum(1),
        "(max(weight) - min(weight))": lambda m, p: np.ptp(p.weight, axis=1),
        "tracking_error ^ 2": lambda m, p: m.variance(_active(m, p)),
        f"max(volatility - {level}, 0) ^ 2": lambda m, p: np.maximum(volatility(m, p) - level, 0) ** 2,
        f"max(volatility, {level} - return)": lambda m, p: np.maximum(volatility(m, p), level - gain(m, p)),
    }
    return [Quantity(text, value) for text, value in values.items()]
