"""The Wasserstein ball, attacked with distributions that are built row by row and measured from the definitions."""

import numpy as np
import pandas as pd
import pytest
from markets import NAMES, compiled, random_prices, solved

import rpdsl

PRICES = random_prices(3, rows=41)
ROWS = PRICES.pct_change().to_numpy()[1:].copy()
ROWS[::7] *= 3  # skews the portfolio's outcomes, so that a fall and a rise differ
OUTCOMES = 4 * ROWS.mean(0) + 2 * (ROWS - ROWS.mean(0))
MARKET = f'market {{ assets = {NAMES}; returns = input("rows"); horizon = 4; benchmark = 25% }}\n'.replace(
    "'", '"'
)
RADIUS = 0.01
# Multiples of return, cvar(10%), cvar(1%) and mad in a loss. 1% is less than one row.
MIXES = [(-1, 0, 0, 0), (1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1), (-1, 0.5, 0.1, 0), (1, 1, 0, 0),
         (7, 1, 0, 0), (-1, 0, 0, 2), (0.2, 0, 0, 2), (5, 1, 0, 3)]  # fmt: skip


TABLE = pd.DataFrame(ROWS, columns=NAMES)


def spec(rest, ball=f"wasserstein({RADIUS})"):
    return f"{MARKET}uncertain distribution in {ball}\n{rest}"


def loss(mix, outcomes, odds):
    mean, order = odds @ outcomes, np.argsort(outcomes)
    before = np.cumsum(odds[order]) - odds[order]
    tails = [-np.clip(tail - before, 0, odds[order]) @ outcomes[order] / tail for tail in (0.1, 0.01)]
    return np.dot(mix, [mean, *tails, odds @ np.abs(outcomes - mean)])


def transported(shares, moves, norm):
    """That share of each row's probability goes in the direction of its move, at a total cost of the radius."""
    moves = moves * RADIUS / np.mean(shares * np.linalg.norm(moves, ord=norm, axis=1))
    return np.vstack([OUTCOMES, OUTCOMES + moves]), np.r_[1 - shares, shares] / len(OUTCOMES)


def attacks(weights, norm, random):
    count = len(OUTCOMES)
    for direction in (*np.eye(4), *-np.eye(4), weights, -weights):
        for row in range(0, count, 13):
            yield transported(1e-7 * (np.arange(count) == row), np.tile(direction, (count, 1)), norm)
        for _ in range(10):
            yield transported(
                random.random(count) ** 8, np.outer(random.normal(1, 1, count), direction), norm
            )
    for _ in range(30):
        yield transported(random.random(count), random.standard_t(2, (count, 4)), norm)


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("mix", MIXES)
def test_no_distribution_is_worse_than_the_worst_case_and_some_come_near(mix, norm):
    random = np.random.default_rng(norm)
    terms = " + ".join(
        f"{c} * {m}" for c, m in zip(mix, ("return", "cvar(10%)", "cvar(1%)", "mad"), strict=True) if c
    )
    text = f'account {{ short_limit = 50% }}\nminimize {terms}\nsubject to {{ weight["B"] <= -10% }}'
    result = solved(spec(text, f"wasserstein({RADIUS}, norm: {norm})"), rows=TABLE)
    weights = result.weights.to_numpy()
    worst = max(loss(mix, outcomes @ weights, odds) for outcomes, odds in attacks(weights, norm, random))
    assert worst <= result.objective + 1e-7
    assert worst == pytest.approx(result.objective, abs=1e-5)
    assert result.guarantee == "exact" and result.bound == pytest.approx(result.objective, abs=1e-6)


def test_a_radius_of_zero_is_the_history_and_a_large_one_gives_equal_weights():
    goal = "maximize return - cvar(10%) - mad"
    history = solved(MARKET.replace("}", "; distribution = historical }") + goal, rows=TABLE)
    assert solved(spec(goal, "wasserstein(0)"), rows=TABLE).objective == pytest.approx(history.objective)
    assert solved(spec(goal, "wasserstein(50%)"), rows=TABLE).weights.to_numpy() == pytest.approx(
        0.25, abs=1e-6
    )


def test_a_mean_set_adds_its_own_worst_case():
    goal = "minimize cvar(10%) + mad"
    both = solved(spec(f"uncertain mean in box(2%)\n{goal}"), rows=TABLE)
    assert both.objective == pytest.approx(solved(spec(goal), rows=TABLE).objective + 0.02)


def test_against_an_index_the_ball_moves_the_index_too():
    text = spec("maximize active_return", "wasserstein(1%, norm: 2)").replace(
        'returns = input("rows"); horizon = 4; benchmark = 25%',
        'prices = input("rows"); index = input("index"); horizon = 4',
    )
    result = solved(text, rows=PRICES, index=PRICES.mean(axis=1).to_frame("Index"))
    nominal = result.metrics.loc["active_return", "nominal"]
    assert result.objective == pytest.approx(nominal - 0.01 * np.hypot(np.linalg.norm(result.weights), 1))


def test_measures_without_a_worst_case_are_nominal_only():
    result = solved(spec("maximize nominal(sharpe)\nsubject to { cvar(10%) <= 30% }"), rows=TABLE)
    assert result.metrics.loc[["volatility", "sharpe"], "worst"].isna().all()
    assert result.metrics.loc[["volatility", "sharpe"], "nominal"].gt(0).all()


def test_verify_says_how_far_the_ball_may_grow():
    weights = dict(zip(NAMES, [0.4, 0.3, 0.2, 0.1], strict=True))
    nominal = loss((0, 1, 0, 0), OUTCOMES @ list(weights.values()), np.full(40, 1 / 40))
    rise = RADIUS * 0.4 / 0.1
    text = spec(f"maximize return\nsubject to {{ tail: cvar(10%) <= {nominal + 3 * rise} }}")
    check = compiled(text, rows=TABLE).verify(weights)
    assert check.lines.loc["tail", "growth"] == pytest.approx(3, rel=1e-3)
    (certificate,) = check.to_dict()["certificates"]["tail"]
    assert [proof["bound"] for proof in certificate["proofs"]] == pytest.approx([rise])


@pytest.mark.parametrize("other", ["", "uncertain mean in ellipsoid(2%)\n"])
def test_the_slope_in_the_radius_is_that_of_two_solves(other):
    def at(radius):
        return compiled(
            spec(f"{other}minimize cvar(10%) + mad", f"wasserstein({radius}, norm: 2)"), rows=TABLE
        )

    slopes = at(0.01).solve(sensitivity=True).to_dict()["sensitivity"]
    (slope,) = (row["objective"] for row in slopes if row["radius"] == "radius")
    assert slope == pytest.approx(
        (at(0.0101).solve().objective - at(0.0099).solve().objective) / 0.0002, rel=0.02
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (spec("minimize variance"), "`variance` has no finite worst case"),
        (spec("maximize return\nsubject to { sharpe >= 0.1 }"), "`sharpe` is never positive"),
        (spec("minimize cdar(10%)"), "depends on the order of the rows"),
        (spec("minimize regret(return)"), "cannot be found over an uncertain distribution"),
        (spec("minimize mad", "wasserstein(1%, norm: 3)"), "`norm` must be 1 or 2"),
        (spec("minimize mad", "wasserstein(1%) & wasserstein(2%)"), "cannot be joined"),
        (spec("minimize mad").replace("horizon", "distribution = normal; horizon"), "not around `normal`"),
        (spec("maximize return").replace('returns = input("rows")', "mean = 5%"), "lies around a history"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(rpdsl.Error, match=message):
        compiled(text, **({"rows": TABLE} if "input" in text else {})).solve()
