"""`bootstrap(…)`: an ellipsoid for the mean and a box for the covariance, sized by resampling the history."""

from __future__ import annotations

import math
from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from rpdsl.errors import SpecError
from rpdsl.estimators import regions
from rpdsl.estimators.resampling import FEWEST_ROWS, usual_block
from rpdsl.semantics.covariance import require_dense
from rpdsl.semantics.problem import Market
from rpdsl.sets.base import SetCentre
from rpdsl.sets.covariance.box import Entrywise
from rpdsl.sets.mean.ellipsoid import MeanEllipsoid

Region = Callable[[np.ndarray, float, float, int], np.ndarray]

_DRAWS = 1000
_FEWEST_BLOCKS = 5
_MOST_CELLS = 20_000_000  # draws times rows, which are held in memory
_MOST_PRODUCTS = 2e12  # draws times rows times entries of the covariance: about a minute

# Sets are built anew for each scenario and each size, and resampling is the slow part.
_radii_of: WeakKeyDictionary[Market, dict[tuple[Region, float, float, int], np.ndarray]] = WeakKeyDictionary()


def mean_bootstrap(
    around: SetCentre, confidence: float, block: float | None = None, draws: int = _DRAWS
) -> MeanEllipsoid:
    return MeanEllipsoid(around, _radii(regions.mean_radii, around.nominal, confidence, block, draws))


def covariance_bootstrap(
    around: SetCentre, confidence: float, block: float | None = None, draws: int = _DRAWS
) -> Entrywise:
    market = around.nominal
    require_dense(len(market.assets))
    if market.history and draws * market.history.returns.size * len(market.assets) > _MOST_PRODUCTS:
        raise SpecError(
            f"{draws:,} draws of the covariance of {len(market.assets):,} assets would take too long",
            fix="use fewer `draws`, rows or assets, or `box(0.2 * outer(market.volatility, market.volatility))`",
        )
    radii = around.size * _radii(regions.covariance_radii, market, confidence, block, draws)
    return Entrywise(around, -radii, radii)


def _radii(region: Region, market: Market, confidence: float, block: float | None, draws: int) -> np.ndarray:
    """For one holding period."""
    if market.history is None:
        raise SpecError(
            "`bootstrap` needs a history to resample", fix="set `prices` or `returns` in the market block"
        )
    returns = market.history.returns
    block = usual_block(len(returns)) if block is None else block
    _check(len(returns), confidence, block, draws)
    known, key = _radii_of.setdefault(market, {}), (region, confidence, block, draws)
    if key not in known:
        known[key] = market.horizon * region(returns, confidence, block, draws)
    return known[key]


def _check(rows: int, confidence: float, block: float, draws: int) -> None:
    if rows < FEWEST_ROWS:
        raise SpecError(
            f"`bootstrap` needs at least {FEWEST_ROWS} rows of history, and there are {rows}",
            fix="use a longer history, or give the radii yourself",
        )
    if not 1 <= block <= (longest := rows // _FEWEST_BLOCKS):
        raise SpecError(
            f"`block` is the mean number of rows in a block, from 1 to {longest} for {rows} rows, and is {block:g}",
            fix=f"leave it out, for {usual_block(rows)}",
        )
    if draws < (fewest := math.ceil(round(1 / (1 - confidence), 6))):
        raise SpecError(
            f"{draws:,} draws are too few for a confidence of {100 * confidence:g}%",
            fix=f"write `draws: {10 * fewest:_}`, or lower the confidence",
        )
    if draws * rows > _MOST_CELLS:
        raise SpecError(
            f"{draws:,} draws of {rows:,} rows are too many to hold",
            fix=f"write `draws: {_MOST_CELLS // rows:_}`, or use fewer rows",
        )
