import itertools

import numpy as np
import pandas as pd
import pytest
from markets import compiled, solved
from scipy import optimize, special

import rpdsl
from rpdsl.measures.weight_region import WeightRegion

HORIZON = 4
MARKET = f'market {{ returns = input("rows"); horizon = {HORIZON}; distribution = historical }}\n'


def history(seed, rows, assets):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        0.002 + 0.015 * (rng.standard_t(4, (rows, assets)) + rng.normal(size=(rows, 1)))
    ).add_prefix("S")


def loss_matrix(rows):
    return -(HORIZON * rows.mean(axis=0) + np.sqrt(HORIZON) * (rows - rows.mean(axis=0)))


def tail_mean(values, tail):
    return min(level + np.maximum(values - level, 0).mean() / tail for level in values)


def entropic(losses, tail):
    z = np.geomspace(1e-9, 1, 4001)
    for _ in range(2):
        values = z * (special.logsumexp(losses / z[:, None], axis=1) - np.log(len(losses) * tail))
        z = np.linspace(0.99, 1.01, 401) * z[values.argmin()]
    return values.min()


def drawdowns(returns):
    path = [0.0, *itertools.accumulate(returns)]
    return np.array([max(path[: t + 1]) - path[t] for t in range(1, len(path))])


# Each measure from its definition, given the losses and the plain returns of 30 rows.
DEFINITIONS = {
    "cvar(10%)": lambda losses, _: tail_mean(losses, 0.1),
    "cvar(12%)": lambda losses, _: tail_mean(losses, 0.12),
    "cvar(1%)": lambda losses, _: losses.max(),
    "evar(25%)": lambda losses, _: entropic(losses, 0.25),
    "evar(2%)": lambda losses, _: losses.max(),
    "value_at_risk(2%)": lambda losses, _: losses.max(),
    "worst_loss": lambda losses, _: losses.max(),
    "mad": lambda losses, _: np.abs(losses - losses.mean()).mean(),
    "semivariance": lambda losses, _: (np.minimum(losses.mean() - losses, 0) ** 2).mean(),
    "max_drawdown": lambda _, returns: drawdowns(returns).max(),
    "cdar(12%)": lambda _, returns: tail_mean(drawdowns(returns), 0.12),
}


@pytest.mark.parametrize("measure", DEFINITIONS)
def test_the_optimum_is_that_of_a_search_along_two_assets(measure):
    table = history(1, 30, 2)
    rows = table.to_numpy()

    def value(share):
        return DEFINITIONS[measure](loss_matrix(rows) @ [share, 1 - share], rows @ [share, 1 - share])

    best = optimize.minimize_scalar(value, bounds=(-1, 2), method="bounded", options={"xatol": 1e-9})
    result = solved(MARKET + f"account {{ short_limit = 1 }}\nminimize {measure}", rows=table)
    assert result.objective == pytest.approx(value(result.weights.iloc[0]), rel=1e-7)
    assert result.objective == pytest.approx(best.fun, rel=1e-6)


@pytest.mark.parametrize("measure", [*DEFINITIONS, "value_at_risk(10%)"])
def test_a_cap_at_the_optimum_binds_and_the_unit_of_returns_does_not_matter(measure):
    table = history(2, 30, 4)
    least = solved(MARKET + f"minimize {measure}", rows=table).objective
    small = solved(MARKET + f"minimize {measure}", rows=table / 1000).objective
    assert small * 1000 ** (1 + (measure == "semivariance")) == pytest.approx(least, rel=2e-4)
    capped = solved(MARKET + f"maximize return\nsubject to {{ {measure} <= {least * 1.01} }}", rows=table)
    assert capped.constraints["value"].iloc[0] == pytest.approx(least * 1.01, rel=1e-4)


@pytest.mark.parametrize(
    ("rules", "bounds", "invested"),
    [
        ("", (0, None), (1, 1)),
        ("account { short_limit = 40% }\nsubject to { weight <= 70% }", (-0.4, 0.7), (1, 1)),
        ("account { cash = -20%..30% }\nsubject to { weight <= 50% }", (0, 0.5), (0.7, 1.2)),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_value_at_risk_is_the_best_over_every_choice_of_rows_to_ignore(seed, rules, bounds, invested):
    table = history(seed, 12, 3)
    losses = np.column_stack([loss_matrix(table.to_numpy()), -np.ones(12)])
    optima = [
        optimize.linprog(
            [0, 0, 0, 1],
            np.vstack([losses[list(kept)], [-1, -1, -1, 0], [1, 1, 1, 0]]),
            [0] * 10 + [-invested[0], invested[1]],
            bounds=[bounds] * 3 + [(None, None)],
        ).fun
        for kept in itertools.combinations(range(12), 10)
    ]
    result = solved(MARKET + rules + "\nsolver { gap = 0 }\nminimize value_at_risk(20%)", rows=table)
    assert result.objective == pytest.approx(min(optima), abs=1e-7)


def test_the_largest_value_over_the_weights_is_that_of_a_linear_program():
    rng = np.random.default_rng(0)
    for room in (rng.uniform(0, 1, 5), np.full(5, 2.0)):
        lower, matrix = rng.uniform(-0.3, 0.1, 5), rng.normal(rng.normal(size=(12, 1)), 1, (12, 5))
        budget = np.outer([-1, 1], np.ones(5)), [-lower.sum() - 0.8, lower.sum() + 1.5]
        bounds = np.column_stack([lower, lower + room])
        highest = [-optimize.linprog(-row, *budget, bounds=bounds).fun for row in matrix]
        assert WeightRegion(lower, room, 0.8, 1.5).highest(matrix) == pytest.approx(highest)


def test_a_tail_that_is_an_integer_but_for_rounding_counts_as_one():
    assert 0.29 * 100 < 29
    table = history(3, 100, 1)
    result = solved(MARKET + "minimize value_at_risk(0.29)", rows=table)
    assert result.objective == pytest.approx(np.sort(loss_matrix(table.to_numpy())[:, 0])[-30])


def test_a_set_on_the_mean_shifts_every_row():
    table = history(4, 30, 3)
    nominal = solved(MARKET + "minimize cvar(10%)", rows=table)
    robust = solved(MARKET + "uncertain mean in box(1%)\nminimize cvar(10%)", rows=table)
    assert robust.objective == pytest.approx(nominal.objective + 0.01)


def test_value_at_risk_needs_limits_on_the_weights():
    text, table = MARKET + "account { short_limit = inf }\nminimize value_at_risk(10%)\n", history(5, 30, 3)
    with pytest.raises(rpdsl.Error, match="needs a limit on every weight"):
        compiled(text, rows=table)
    assert solved(text + "subject to { leverage <= 2 }", rows=table).weights.abs().sum() <= 2 + 1e-6


@pytest.mark.parametrize(
    ("measure", "fix"),
    [
        ("value_at_risk(5%)", "spline"),
        ("cvar(5%)", "spline"),
        ("evar(5%)", "spline"),
        ("cdar(5%)", "fewer rows"),
    ],
)
def test_a_history_too_long_to_model_is_refused(measure, fix):
    draws = "simulate(normal, location: 0, scale: 0.01, draws: 101_000)"
    with pytest.raises(rpdsl.Error, match="101,000 rows") as caught:
        compiled(
            f'market {{ assets = ["A"]; returns = {draws}; distribution = historical }}\nminimize {measure}'
        )
    assert fix in caught.value.diagnostics[0].fix
