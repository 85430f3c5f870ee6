"""The spline method against closed forms, exact solves and the samples themselves."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from markets import compiled, solved
from scipy import stats

from rpdsl.errors import SpecError
from rpdsl.methods.spline.grid import AdditiveSpline, lattice, node_count

SPLINE = 'solver { method = "spline" }\n'
MARKET = """
market { returns = input("calm"); distribution = historical }
scenario calm { returns = input("calm") }
scenario wild { returns = input("wild") }
"""


def samples(count=4, rows=600):
    rng, names = np.random.default_rng(5), [f"S{i}" for i in range(count)]
    sizes = np.linspace(0.02, 0.05, count)
    calm = rng.normal(0.004, sizes, (rows, count)) + rng.normal(0, 0.01, (rows, 1))
    wild = 0.002 + 0.7 * sizes[::-1] * rng.standard_t(4, (rows, count))
    return {"calm": pd.DataFrame(calm, columns=names), "wild": pd.DataFrame(wild, columns=names)}


@pytest.mark.parametrize(("coordinates", "steps"), [(2, 20), (3, 7), (6, 4)])
def test_the_grid_has_the_thesis_count_of_distinct_portfolios(coordinates, steps):
    nodes = lattice(coordinates, steps)
    count = sum(math.comb(coordinates + j - 2, j) for j in range(steps + 1))
    assert len(np.unique(nodes, axis=0)) == len(nodes) == node_count(coordinates, steps) == count
    assert nodes.min() == 0 and nodes.sum(axis=1) == pytest.approx(1)


def test_the_spline_reproduces_a_sum_of_parabolas():
    def parabolas(x):
        return (x - [0.2, 0.5, 0.1]) ** 2 @ np.array([[1.0], [3.0], [-2.0]])

    nodes, points = lattice(3, 8), np.random.default_rng(0).dirichlet(np.ones(3), 10)
    spline = AdditiveSpline.fitted(nodes, parabolas(nodes), 4)
    assert sum(spline.part(i, points[:, i]) for i in range(3)) == pytest.approx(parabolas(points))


def test_normal_against_cauchy_meets_the_closed_form():
    rng, location = np.random.default_rng(1), np.array([0.01, 0.03])
    thin, fat = np.array([0.1, 0.2]), np.array([0.026, 0.052])
    draws = {
        "calm": location + thin * rng.normal(size=(100_000, 2)),
        "wild": location + fat * rng.standard_cauchy((100_000, 2)),
    }
    inputs = {name: pd.DataFrame(rows, columns=["A", "B"]) for name, rows in draws.items()}
    result = compiled(MARKET + SPLINE + "minimize value_at_risk(15%)", **inputs).solve()
    grid = np.linspace([0, 1], [1, 0], 1001)
    spreads = stats.norm.isf(0.15) * np.linalg.norm(grid * thin, axis=1), stats.cauchy.isf(0.15) * grid @ fat
    assert result.objective == pytest.approx((np.maximum(*spreads) - grid @ location).min(), rel=0.02)
    on_samples = max(np.sort(-rows @ result.weights.to_numpy())[-15_001] for rows in draws.values())
    assert result.objective == pytest.approx(on_samples, rel=1e-9)
    record = result.to_dict()
    assert (record["status"], record["guarantee"], record["bound"]) == ("feasible", "heuristic", None)


@pytest.mark.parametrize(
    "text",
    [
        "minimize cvar(10%)",
        "minimize evar(10%)",
        "maximize return - 0.2 * cvar(10%)",
        'minimize cvar(10%)\nsubject to { weight <= 35%; weight["S0"] == 2 * weight["S3"] }',
        "minimize cvar(10%)\naccount { short_limit = 20%; cash = 0..30% }",
        "minimize cvar(10%)\naccount { current = [1, 0, 0, 0]; linear_cost = 10bp }\nsubject to { turnover <= 80% }",
    ],
)
def test_comes_near_the_exact_optimum(text):
    inputs = samples(rows=200)
    exact = solved(MARKET + text, **inputs)
    result = compiled(MARKET + SPLINE + text, **inputs).solve()
    shortfall = (result.objective - exact.objective) * (1 if text.startswith("minimize") else -1)
    assert -1e-7 <= shortfall <= 0.01 * abs(exact.objective)


def test_honours_a_row_added_to_the_model():
    plan = compiled(MARKET + SPLINE + "minimize cvar(10%)", **samples())
    plan.model.mine = pyo.Constraint(expr=plan.model.weight["S3"] >= 0.6)
    exact = solved(MARKET + 'minimize cvar(10%)\nsubject to { weight["S3"] >= 60% }', **samples())
    result = plan.solve()
    assert result.weights["S3"] >= 0.6 - 1e-7
    assert result.objective == pytest.approx(exact.objective, rel=0.01)


def test_names_constraints_that_conflict():
    text = MARKET + SPLINE + "minimize value_at_risk(10%)\nsubject to { tiny: weight <= 10% }"
    assert compiled(text, **samples()).solve().to_dict()["conflict"] == ["tiny"]


@pytest.mark.parametrize(
    ("text", "count", "words"),
    [
        ("minimize cvar(10%)", 30, "grid over 30 assets is too large"),
        ("minimize variance", 4, "value_at_risk, cvar or evar"),
        ("minimize cvar(10%)\nsubject to { few: positions <= 2 }", 4, "`few` counts assets"),
        ("minimize cvar(10%)\nsubject to { calm: volatility <= 1 }", 4, "`calm` is not linear"),
        ("minimize cvar(10%)\nsubject to { safe: value_at_risk(1%) <= 1 }", 4, "`safe` is not linear"),
        ("minimize cvar(10%)\naccount { min_position = 5% }", 4, "least sizes"),
        ("minimize cvar(10%)\naccount { short_limit = inf }", 4, "every weight needs a limit"),
    ],
)
def test_refusals(text, count, words):
    with pytest.raises(SpecError, match=words):
        compiled(MARKET + SPLINE + text, **samples(count))


def test_has_no_model_to_export(tmp_path):
    with pytest.raises(SpecError, match="no model"):
        compiled(MARKET + SPLINE + "minimize cvar(10%)", **samples()).export(tmp_path / "spline.lp")
