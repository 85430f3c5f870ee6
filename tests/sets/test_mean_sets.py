import itertools

import numpy as np
import pytest
from markets import NAMES, compiled, market_block, random_moments, random_prices, solved
from scipy import optimize, stats

# Each set, and how much of it a move δ uses: at most 1 inside.
SETS = {
    "box(r)": lambda u: np.abs(u).max(-1),
    "ellipsoid(r)": lambda u: np.linalg.norm(u, axis=-1),
    "ellipsoid(shape: diag(r ^ 2), radius: 2)": lambda u: np.linalg.norm(u, axis=-1) / 2,
    "polyhedral(r)": lambda u: np.abs(u).sum(-1),
    "budget(r, gamma: 1.5)": lambda u: np.maximum(np.abs(u).max(-1), np.abs(u).sum(-1) / 1.5),
}
SETS["box(0.7 * r) & ellipsoid(r)"] = lambda u: np.maximum(SETS["box(r)"](u) / 0.7, SETS["ellipsoid(r)"](u))
SETS["ellipsoid(r) & polyhedral(1.3 * r) & budget(r, gamma: 1.5)"] = lambda u: np.maximum(
    SETS["ellipsoid(r)"](u), SETS["polyhedral(r)"](u) / 1.3
)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("written", SETS)
def test_no_member_does_worse_than_the_witness(written, seed):
    mean, covariance, radii = random_moments(seed)
    result = solved(
        market_block(mean, covariance)
        + f"let r = {radii.tolist()}\naccount {{ short_limit = 50% }}\n"
        + f"uncertain mean in {written}\nmaximize return - 2 * variance"
    )
    weights, usage = result.weights.to_numpy(), SETS[written]
    penalty = 2 * weights @ covariance @ weights
    witness = np.array(list(result.worst_case["objective"]["mean"].values()))
    assert usage((witness - mean) / radii) <= 1 + 1e-6
    assert witness @ weights - penalty == pytest.approx(result.objective, abs=1e-9)
    draws = np.random.default_rng(seed).standard_cauchy((4000, 4))
    members = mean + radii * draws / usage(draws)[:, None]
    assert (members @ weights).min() - penalty >= result.objective - 1e-8


def test_a_box_is_its_corners():
    mean, covariance, radii = random_moments(7)
    corners = [mean + radii * np.array(signs) for signs in itertools.product((-1, 1), repeat=4)]
    rest = "account { short_limit = 40% }\nmaximize return - variance\n"
    scenarios = "".join(f"scenario s{i} {{ mean = {corner.tolist()} }}\n" for i, corner in enumerate(corners))
    bounds = f"uncertain mean in box(lower: {corners[0].tolist()}, upper: {corners[-1].tolist()})"
    by_box, by_corners = (
        solved(market_block(mean, covariance) + rest + part) for part in (bounds, scenarios)
    )
    assert by_box.objective == pytest.approx(by_corners.objective, rel=1e-7)


def test_a_confidence_ellipsoid_matches_a_direct_search():
    prices = random_prices(0)
    returns = prices.pct_change().dropna()
    mean, covariance = 4 * returns.mean().to_numpy(), 4 * returns.cov().to_numpy()
    radius = np.sqrt(stats.chi2.ppf(0.8, 4) * 4 / len(returns))

    def loss(weights):
        return -mean @ weights + (radius + stats.norm.ppf(0.95)) * np.sqrt(weights @ covariance @ weights)

    budget = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    best = optimize.minimize(loss, np.full(4, 0.25), bounds=[(0, 1)] * 4, constraints=budget, tol=1e-13)
    text = """market { prices = input("prices"); horizon = 4 }
    uncertain mean in ellipsoid(confidence: 80%)
    minimize value_at_risk(5%)"""
    assert solved(text, prices=prices).objective == pytest.approx(best.fun, rel=1e-6)


def test_the_terms_of_a_constraint_share_one_mean():
    mean, covariance, radii = random_moments(2)
    start = market_block(mean, covariance) + f"uncertain mean in ellipsoid({radii.tolist()})\n"
    cancelled = solved(start + "minimize value_at_risk(5%) + return")
    assert cancelled.objective == pytest.approx(
        stats.norm.ppf(0.95) * solved(start + "minimize volatility").objective
    )


def test_a_cap_on_return_meets_the_highest_mean():
    mean, covariance, radii = random_moments(3)
    cap = float(np.median(mean + radii))
    text = (
        f"uncertain mean in box({radii.tolist()})\nmaximize nominal(return)\nsubject to {{ return <= {cap} }}"
    )
    weights = solved(market_block(mean, covariance) + text).weights
    assert (mean + radii) @ weights == pytest.approx(cap)


def test_a_zero_radius_fixes_the_entry():
    mean, covariance, _ = random_moments(4)
    text = "uncertain mean in ellipsoid({A: 0, *: 50%}) & box(40%)\nmaximize return"
    result = solved(market_block(mean, covariance) + text)
    assert result.weights.to_dict() == dict.fromkeys(NAMES, 0) | {"A": 1}
    assert result.objective == pytest.approx(mean[0])


def test_a_set_that_no_constraint_uses_is_pointed_out():
    mean, covariance, _ = random_moments(4)
    warnings = compiled(
        market_block(mean, covariance) + "uncertain mean in box(1%)\nminimize variance"
    ).warnings
    assert [
        "no objective or constraint uses the uncertain mean" in warning.message for warning in warnings
    ] == [True]


# Swain and Ojha (2021), Table 2: half the variance at each target return.
@pytest.mark.parametrize(
    ("shape", "target", "published"),
    [
        ("box", 4.0, 0.316337),
        ("box", 4.3, 0.771731),
        ("ellipsoid", 4.1, 0.333758),
        ("ellipsoid", 4.4, 1.632526),
    ],
)
def test_the_published_table(shape, target, published):
    covariance = np.array(
        [
            [8.622, 1.842, 2.075, 0.039],
            [1.842, 4.15, 1.442, -0.071],
            [2.075, 1.442, 2.092, 0.034],
            [0.039, -0.071, 0.034, 0.89],
        ]
    )
    text = f"""uncertain mean in {shape}([0.03, 0.04, 0.05, 0.06])
    minimize variance / 2
    subject to {{ return >= {target} }}"""
    result = solved(market_block(np.array([4.57, 3.97, 3.11, 4.22]), covariance) + text)
    assert result.objective == pytest.approx(published, rel=3e-5)
