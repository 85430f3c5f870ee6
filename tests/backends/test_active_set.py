"""The active-set method, against a closed form and against Clarabel."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rpdsl
from rpdsl.backends import active_set
from rpdsl.backends.active_set import solve_by_active_set
from rpdsl.backends.clarabel_adapter import solve_continuous
from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Options

UTILITY = "maximize return - 3 * variance\n"
SET = "uncertain mean in ellipsoid(5 * market.stderr)\n"


def history(seed=0):
    random = np.random.default_rng(seed)
    returns = 0.002 + random.normal(0, 0.02, (200, 1)) + random.normal(0, 0.03, (200, 45))
    return pd.DataFrame(returns).add_prefix("S")


def program_of(text, returns):
    spec = rpdsl.parse('market { returns = input("returns") }\n' + text)
    return rpdsl.compile(spec, inputs={"returns": returns})._plan.formulation.program


def test_least_variance_without_bounds_has_its_closed_form():
    returns = history()
    program = program_of("minimize variance", returns)
    lower = np.where(program.quadratic.diagonal() > 0, -np.inf, program.lower)
    expected = np.linalg.solve(returns.cov(), np.ones(45))
    assert solve_by_active_set(replace(program, lower=lower)).x[:45] == pytest.approx(
        expected / expected.sum(), abs=1e-10
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "text",
    [
        UTILITY,
        UTILITY + SET,
        UTILITY + SET + 'subject to { weight <= 9%; sum(weight["S1", "S2"]) >= 10% }',
        "minimize variance\nsubject to { return >= 0.4% }",
    ],
)
def test_the_point_and_the_duals_are_clarabels(text, seed):
    program = program_of(text, history(seed))
    ours, theirs = solve_by_active_set(program), solve_continuous(program, Clock.start(Options()))
    assert ours.bound == pytest.approx(theirs.bound, abs=1e-8)
    assert ours.x == pytest.approx(theirs.x, abs=1e-4)
    assert ours.duals == pytest.approx(theirs.duals, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "minimize variance\nsubject to { return >= 50% }",
        SET + "minimize variance\nsubject to { return >= -1% }",
    ],
    ids=["infeasible", "a cone in a constraint"],
)
def test_other_programs_are_left_to_clarabel(text):
    assert solve_by_active_set(program_of(text, history())) is None


def test_an_optimum_that_is_not_unique_is_left_to_clarabel():
    returns = history()
    assert solve_by_active_set(program_of(UTILITY, returns.assign(twin=returns["S0"]))) is None


def test_a_wrong_answer_is_withheld(monkeypatch):
    optimum = active_set._optimum
    monkeypatch.setattr(active_set, "_optimum", lambda dense: optimum(dense._replace(cost=1.01 * dense.cost)))
    assert solve_by_active_set(program_of(UTILITY, history())) is None
