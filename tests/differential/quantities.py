"""Every measure in NumPy, written from the manual. To add one, give it a row in `MEASURES`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
from scipy.special import logsumexp


def certain(x):
    return 0.0


@dataclass(frozen=True, eq=False)
class Market:
    """`mean_loss` and `extra_variance` give what the worst member of each set does to rows of weights."""

    rows: np.ndarray
    horizon: int
    risk_free: float
    historical: bool
    benchmark: np.ndarray
    mean_loss: Callable = certain
    extra_variance: Callable = certain
    is_one_component: bool = False

    @cached_property
    def covariance(self):
        sample = self.horizon * np.cov(self.rows.T)
        if not self.is_one_component:
            return sample
        values, vectors = np.linalg.eigh(sample)
        leading = values[-1] * np.outer(vectors[:, -1], vectors[:, -1])
        return leading + np.diag(np.diag(sample - leading))

    def variance(self, x):
        return np.maximum(((x @ self.covariance) * x).sum(1) + self.extra_variance(x), 0)

    def deviations(self, portfolios):
        return np.sqrt(self.horizon) * portfolios.weight @ (self.rows - self.rows.mean(0)).T


def gain(m, p, benchmark=0.0):
    x = p.weight - benchmark
    rate = m.risk_free if p.borrow_rate is None else np.where(p.cash < 0, p.borrow_rate, m.risk_free)
    return x @ (m.horizon * m.rows.mean(0)) - m.mean_loss(x) + rate * p.cash - p.cost - p.short_fees


def volatility(m, p):
    return np.sqrt(m.variance(p.weight))


def sharpe(m, p):
    return over_volatility(gain(m, p) - m.risk_free, m, p)


def diversification_ratio(m, p):
    return over_volatility(p.weight @ np.sqrt(np.diag(m.covariance)), m, p)


def over_volatility(excess, m, p):
    """NaN where a set would make a negative ratio worse by lowering the risk."""
    known = (excess >= 0) | (m.extra_variance is certain)
    return np.where(known, excess, np.nan) / np.where(p.weight.any(1), volatility(m, p), np.nan)


def losses(m, p):
    return -gain(m, p)[:, None] - m.deviations(p)


def falls(m, p):
    wealth = np.cumsum(p.weight @ m.rows.T, axis=1)
    return np.maximum(np.maximum.accumulate(wealth, axis=1), 0) - wealth


def tail_mean(outcomes, tail):
    count = tail * outcomes.shape[1]
    return -np.sort(-outcomes, axis=1) @ np.clip(count - np.arange(outcomes.shape[1]), 0, 1) / count


def value_at_risk(m, p, tail):
    if m.historical:
        return np.sort(losses(m, p), axis=1)[:, -1 - int(tail * len(m.rows) + 1e-9)]
    return NormalDist().inv_cdf(1 - tail) * volatility(m, p) - gain(m, p)


def cvar(m, p, tail):
    if m.historical:
        return tail_mean(losses(m, p), tail)
    return NormalDist().pdf(NormalDist().inv_cdf(tail)) / tail * volatility(m, p) - gain(m, p)


def evar(m, p, tail):
    if not m.historical:
        return np.sqrt(-2 * np.log(tail)) * volatility(m, p) - gain(m, p)
    loss = losses(m, p)
    loss, worst = loss - loss.max(1, keepdims=True), loss.max(1)
    log_z, level = np.full((len(loss), 1), -10.0), np.log(tail * len(m.rows))
    for step in 14 / 2 ** np.arange(1, 22):  # bisection on the sign of the slope in z
        scaled = loss / np.exp(log_z)
        odds = np.exp(scaled)
        slope = np.log(odds.sum(1)) - level - (odds * scaled).sum(1) / odds.sum(1)
        log_z -= step * np.sign(slope)[:, None]
    return worst + np.exp(log_z[:, 0]) * (logsumexp(loss / np.exp(log_z), axis=1) - level)


RATIOS = ("sharpe", "diversification_ratio")
MEASURES = {
    "return": gain,
    "variance": lambda m, p: m.variance(p.weight),
    "volatility": volatility,
    "tracking_error": lambda m, p: np.sqrt(m.variance(p.weight - m.benchmark)),
    "active_return": lambda m, p: gain(m, p, m.benchmark),
    "sharpe": sharpe,
    "diversification_ratio": diversification_ratio,
    "value_at_risk": value_at_risk,
    "cvar": cvar,
    "evar": evar,
    "mad": lambda m, p: np.abs(m.deviations(p)).mean(1),
    "semivariance": lambda m, p: (np.minimum(m.deviations(p), 0) ** 2).mean(1),
    "worst_loss": lambda m, p: losses(m, p).max(1),
    "max_drawdown": lambda m, p: falls(m, p).max(1),
    "cdar": lambda m, p, tail: tail_mean(falls(m, p), tail),
    "gini_simpson": lambda m, p: 1 - (p.weight**2).sum(1),
    "cash": lambda m, p: p.cash,
    "cost": lambda m, p: p.cost,
    "leverage": lambda m, p: np.abs(p.weight).sum(1),
    "turnover": lambda m, p: np.abs(p.trade).sum(1),
    "positions": lambda m, p: np.count_nonzero(p.weight, axis=1),
    "trades": lambda m, p: np.count_nonzero(p.trade, axis=1),
}


@dataclass(frozen=True, eq=False)
class Quantity:
    """An expression's text, and its `value(market, portfolios)`. For a vector, that is the entry nearest its limit."""

    text: str
    value: Callable

    def plus(self, factor, other):
        text = f"{self.text} {'+' if factor > 0 else '-'} {abs(factor)} * {other.text}"
        return Quantity(text, lambda m, p: self.value(m, p) + factor * other.value(m, p))

    def worst(self, sign, markets, portfolios):
        """The largest of `sign` times the value, over the scenarios."""
        return np.max([sign * self.value(market, portfolios) for market in markets], axis=0)


def measure(name, *arguments):
    text = f"{name}({', '.join(map(str, arguments))})" if arguments else name
    return Quantity(text, lambda m, p: MEASURES[name](m, p, *arguments))
