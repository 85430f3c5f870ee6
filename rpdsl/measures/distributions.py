"""Parametric tail measures: the κ in −return + κ·volatility, for value at risk, cvar and evar.

The laws are the normal, Student's t scaled to unit variance, the symmetric stable, and `any`: the worst over all
laws with the given mean and covariance, κ = √((1 − ε)/ε) for a tail ε (El Ghaoui, Oks and Oustry).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Literal

import numpy as np

from rpdsl.errors import SpecError
from rpdsl.measures import stable
from rpdsl.semantics.problem import Applied

TailMeasure = Literal["value_at_risk", "cvar", "evar"]


def check_arguments(distribution: Applied) -> None:
    """Refuse arguments that describe no law."""
    if distribution.entry.name == "stable":
        _check_stable(distribution)
    if distribution.entry.name == "student_t" and (df := distribution.arguments["df"]) <= 2:
        raise SpecError(
            f"student_t needs `df` above 2 to have a variance, and it is {df:g}",
            distribution.span,
            "raise `df`, or use stable(alpha: …) for heavier tails",
        )


def multiple(distribution: Applied, measure: TailMeasure, tail: float) -> float:
    """How many volatilities the measure lies beyond the expected loss."""
    check_arguments(distribution)
    match distribution.entry.name:
        case "student_t":
            return _student(distribution, measure, tail)
        case "stable":
            return _stable(distribution, measure, tail)
        case "any":
            if measure == "evar":
                raise _missing(measure, "`any`, which admits tails too heavy for it", "use cvar")
            return math.sqrt((1 - tail) / tail)
    return _normal(measure, tail)


def _missing(measure: str, under: str, fix: str) -> SpecError:
    return SpecError(f"{measure} does not exist under {under}", fix=f"{fix}, or change `distribution`")


def _normal(measure: TailMeasure, tail: float) -> float:
    if measure == "evar":
        return math.sqrt(-2 * math.log(tail))
    z = abs(NormalDist().inv_cdf(tail))
    return z if measure == "value_at_risk" else NormalDist().pdf(z) / tail


def _student(distribution: Applied, measure: TailMeasure, tail: float) -> float:
    from scipy import special

    df = distribution.arguments["df"]
    if measure == "evar":
        raise _missing(measure, "student_t, whose tails are too heavy for it", "use cvar")
    t, unit = abs(float(special.stdtrit(df, tail))), math.sqrt(1 - 2 / df)
    if measure == "value_at_risk":
        return unit * t
    density = math.exp(-(df + 1) / 2 * math.log1p(t * t / df) - special.betaln(df / 2, 0.5)) / math.sqrt(df)
    return unit * density * (df + t * t) / ((df - 1) * tail)


def _stable(distribution: Applied, measure: TailMeasure, tail: float) -> float:
    alpha, match = distribution.arguments["alpha"], distribution.arguments.get("match")
    low, high = alpha.low, alpha.high
    if measure == "evar" and low < 2:
        raise _missing(measure, "a stable law with `alpha` below 2", "use cvar or value_at_risk")
    if measure == "cvar" and low <= 1:
        raise _missing(
            measure, "a stable law with `alpha` of 1 or less, which has no mean", "use value_at_risk"
        )
    if low == 2:
        return _normal(measure, tail) * (1.0 if match else math.sqrt(2))
    if min(tail, match or tail) < stable.LEAST_TAIL:
        raise SpecError(f"a stable law cannot be computed for a tail below {stable.LEAST_TAIL:g}")
    size = stable.quantile if measure == "value_at_risk" else stable.tail_mean
    if match is None:
        return size(low, tail)
    ratio = _largest(lambda alpha: size(alpha, tail) / stable.quantile(alpha, match), low, high)
    return _normal("value_at_risk", match) * ratio


def _check_stable(distribution: Applied) -> None:
    alpha = distribution.arguments["alpha"]
    match, span = distribution.arguments.get("match"), distribution.span
    if not stable.LEAST_ALPHA <= alpha.low <= alpha.high <= 2:
        raise SpecError(
            f"`alpha` must lie between {stable.LEAST_ALPHA:g} and 2",
            span,
            "2 is the normal law and 1 is Cauchy's; a smaller `alpha` has heavier tails",
        )
    if match is None and alpha.low < alpha.high:
        raise SpecError(
            "a range of `alpha` needs `match`, the tail at which all its laws agree with the normal",
            span,
            f"write stable(alpha: {alpha.low:g}..{alpha.high:g}, match: 15%)",
        )
    if match is not None and match > 0.499:
        raise SpecError("all these laws agree at a tail of 50%, so `match` must be smaller", span, "try 15%")


def _largest(function: Callable[[float], float], low: float, high: float) -> float:
    """The maximum of a smooth function: the best of a grid, refined between that point's neighbours."""
    from scipy.optimize import minimize_scalar

    if low == high:
        return function(low)
    grid = np.linspace(low, high, 13)
    values = [function(point) for point in grid.tolist()]
    best = int(np.argmax(values))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(lambda point: -function(point), bounds=around, method="bounded")
    return max(values[best], -float(refined.fun))
