"""Covariance sets in which the variances move: capped portfolios alone, and volatilities with correlations."""

import itertools

import numpy as np
import pytest
from markets import THREE, compiled, solved

import rpdsl

SIGMA = np.array([0.1, 0.2, 0.3])
FIXED = "account { short_limit = 100% }\nminimize volatility\n"
FIXED += "subject to { weight == [0.9, 0.6, -0.5]; risk: volatility <= 1 }"


def capping(portfolios, caps):
    pieces = (f"portfolio_variance({list(v)}, upper: {cap})" for v, cap in zip(portfolios, caps, strict=True))
    return f"uncertain covariance in {' & '.join(pieces)}\n"


@pytest.mark.parametrize(
    "portfolios", [[[1, 0, 0], [0, 1, 0], [0, 0, 1]], [[1, 0, 0], [0.5, 0.5, 0], [0.2, 0.3, 0.5]]]
)
def test_capped_portfolios_that_span_the_assets_are_at_worst_perfectly_correlated(portfolios):
    caps, x = [0.02, 0.05, 0.1], np.array([0.9, 0.6, -0.5])
    problem = compiled(THREE + capping(portfolios, caps) + FIXED)
    result = problem.solve()
    worst = np.abs(np.linalg.solve(np.transpose(portfolios), x)) @ np.sqrt(caps)
    assert (result.status, result.guarantee) == ("optimal", "exact")
    assert (result.objective, result.bound) == pytest.approx((worst, worst), rel=1e-5)
    (proof,) = proofs_in(problem.verify(result.weights).to_dict())
    assert proof["variance"] == pytest.approx(worst**2, rel=1e-5)
    assert (
        np.linalg.eigvalsh(np.sum([part["matrix"] for part in proof["parts"]], axis=0) - np.outer(x, x))[0]
        > -1e-8
    )


def proofs_in(value):
    if isinstance(value, dict):
        return [value] if value.get("kind") == "lift" else proofs_in(list(value.values()))
    return [proof for item in value for proof in proofs_in(item)] if isinstance(value, list) else []


def test_with_only_variances_capped_the_safest_portfolio_is_the_asset_of_least_cap():
    result = solved(THREE + capping(np.eye(3).tolist(), [0.06, 0.05, 0.1]) + "minimize variance")
    assert result.weights.to_numpy() == pytest.approx([0, 1, 0], abs=1e-5)
    assert result.objective == pytest.approx(0.05, rel=1e-5)


def test_an_asset_that_the_caps_leave_free_is_named():
    with pytest.raises(rpdsl.Error, match="variance of C without limit"):
        compiled(THREE + capping([[1, 0, 0], [1, 1, 0], [0, 1, 0]], [1, 1, 1]) + "minimize variance")


@pytest.mark.parametrize(("low", "high", "is_tight"), [(-0.2, 0.4, True), (0.3, 0.5, False)])
def test_no_volatilities_and_correlations_within_their_bounds_do_worse(low, high, is_tight):
    declared = (
        f"uncertain covariance in correlation(lower: {low}, upper: {high}, volatility: [10%, 20%, 30%])\n"
    )
    x, shares, attacks = np.array([0.9, 0.6, -0.5]), np.array([0.1, 0.2, 0.3]), []
    for signs, (a, b, c) in itertools.product(
        itertools.product((-1, 1), repeat=3), itertools.product((low, high), repeat=3)
    ):
        y = x * SIGMA * (1 + shares * signs)
        attacks.append(np.sqrt(y @ np.array([[1, a, b], [a, 1, c], [b, c, 1]]) @ y))
    worst = solved(THREE + declared + FIXED).objective
    assert worst == pytest.approx(max(attacks)) if is_tight else max(attacks) < worst < 1.2 * max(attacks)


def test_crossed_correlations_are_refused_however_far_volatilities_move():
    with pytest.raises(rpdsl.Error, match="empty"):
        compiled(
            THREE
            + "uncertain covariance in correlation(lower: 0.5, upper: 0.4, volatility: 50%)\nminimize variance"
        )
