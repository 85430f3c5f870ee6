"""Listing the whole points of an ellipsoid, one coordinate at a time and thousands of points at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rpdsl.backends.branch_and_bound.ellipsoid import ROW_NOISE, Excess, triangle


class Listing(NamedTuple):
    """Whole points, one a row, by rising lower bound on their objective; `complete` if none was left out."""

    points: np.ndarray
    bounds: np.ndarray
    complete: bool


def list_points(excess: Excess, cutoff: float, width: int) -> Listing:
    """The points that may beat `cutoff`, keeping at most `width` partial points at each coordinate.

    This is Fincke and Pohst's enumeration, breadth first: with a triangular root, the square of row i depends
    only on the coordinates from i on, so their running sum is a bound for all that is still to choose.
    """
    count = len(excess.ends)
    if cutoff <= excess.bound:
        return Listing(np.zeros((0, count)), np.zeros(0), True)
    root, base, budget = excess.ellipsoid(cutoff - excess.bound)
    if not (np.isfinite(root).all() and root.diagonal()[:-1].all()):
        return Listing(np.zeros((0, count)), np.zeros(0), False)
    order = _order(root[:-1, :-1])
    root = triangle(root[:, [*order, count]])
    lower, upper, slopes = excess.allowed.lower[order], excess.allowed.upper[order], excess.slopes[order]
    ends = excess.ends[order]

    # `shifts` holds, for each partial point, what its chosen coordinates add to the rows still open.
    shifts, bounds = root[None, :-1, -1], np.array([base + root[-1, -1] ** 2])
    trail: list[tuple[np.ndarray, np.ndarray]] = []
    complete = True
    for level in reversed(range(count)):
        pivot = root[level, level]
        centres = -shifts[:, level] / pivot
        reach = np.sqrt((cutoff - bounds).clip(0)) / abs(pivot)
        first = np.maximum(np.ceil(centres - reach), lower[level])
        choices = (np.minimum(np.floor(centres + reach), upper[level]) - first + 1).clip(0).astype(np.intp)
        if choices.sum() > 8 * width:
            most = max(8 * width // len(choices), 2)
            nearest = np.clip(np.ceil(centres - most / 2), first, first + (choices - most).clip(0))
            first, choices, complete = nearest, np.minimum(choices, most), False
        parents = np.repeat(np.arange(len(choices)), choices)
        values = np.arange(len(parents)) + (first - np.cumsum(choices) + choices)[parents]
        bounds = bounds[parents] + (pivot * (values - centres[parents])) ** 2
        bounds += _beyond_square(slopes[level] * (values - ends[level]), budget)
        kept = np.flatnonzero(bounds < cutoff)
        if len(kept) > width and level:
            kept, complete = np.argpartition(bounds, width)[:width], False
        parents, values, bounds = parents[kept], values[kept], bounds[kept]
        shifts = shifts[parents, :level] + np.outer(values, root[:level, level])
        trail.append((parents, values))

    points = np.ones((len(bounds), count + 1))
    at = np.arange(len(bounds))
    for column, (parents, values) in zip(order, reversed(trail), strict=True):
        points[:, column], at = values[at], parents[at]
    bounds = bounds + _beyond_square(points @ excess.terms.T, budget).sum(axis=1)
    kept = np.flatnonzero((bounds < cutoff) & (points @ excess.rows.T >= -ROW_NOISE).all(axis=1))
    kept = kept[np.argsort(bounds[kept])]
    return Listing(points[kept, :-1], bounds[kept], complete)


def _beyond_square(term: np.ndarray, budget: float) -> np.ndarray:
    """What a term adds to the square that stood in for it; past the budget the square is enough."""
    return (term - term**2 / budget).clip(0)


def _order(root: np.ndarray) -> list[int]:
    """The coordinates, with those that have fewest choices last, where the listing starts."""
    spread = np.linalg.inv(root)
    waiting = np.ones(len(root), dtype=bool)
    order = []
    for _ in range(len(root)):
        lengths = np.einsum("ij,ij->i", spread, spread)
        narrowest = int(np.argmin(np.where(waiting, lengths, np.inf)))
        order.append(narrowest)
        waiting[narrowest] = False
        spread -= np.outer(spread @ spread[narrowest], spread[narrowest] / max(lengths[narrowest], 1e-300))
    return order[::-1]
