"""Counts of positions together with lots, odd holdings and short sales, against enumeration."""

import numpy as np
import pytest
from markets import compiled, market_block, random_moments


@pytest.mark.parametrize("seed", range(12))
def test_counted_positions_in_lots_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    mean, covariance, _ = random_moments(seed, 4)
    price, short = rng.integers(60, 160, 4).astype(float), 0.3 * (seed % 2)
    fee, least, count = 15 * (seed % 3 > 0), 0.2 * (seed % 4 > 1), rng.choice([2, 3])
    holdings = np.array([13.0, 0, -7 if short else 20, 0])
    text = f"""account {{
      value = 10_000; price = {price.tolist()}; holdings = {holdings.tolist()}; lot = 10
      short_limit = {short}; fixed_cost = {fee}; min_position = {least}; cash = 0..8%
    }}
    maximize return - 2 * variance
    subject to {{ positions <= {count}; weight <= 75% }}"""
    result = compiled(market_block(mean, covariance, "ABCD") + text).solve(gap=1e-7)

    choices = [[*range(-70, 140, 10), -held] for held in holdings]
    shares = np.stack(np.meshgrid(*choices), axis=-1).reshape(-1, 4)
    weights, fees = (shares + holdings) * price / 1e4, fee * (shares != 0).sum(1) / 1e4
    cash, held = 1 - weights.sum(1) - fees, weights != 0
    allowed = ((weights >= -short) & (weights <= 0.75) & (~held | (abs(weights) >= least))).all(1)
    allowed &= (cash >= 0) & (cash <= 0.08) & (held.sum(1) <= count)
    utility = weights @ mean - fees - 2 * ((weights @ covariance) * weights).sum(1)
    assert result.objective == pytest.approx(utility[allowed].max(), abs=1e-7)
