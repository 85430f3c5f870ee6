"""Branch and bound against enumeration."""

import itertools

import numpy as np
import pytest
from cone_programs import enumerated, few_names, program, rebalance, with_rows

from rpdsl.backends import Options
from rpdsl.backends.clarabel import Clarabel


def check(made, optimum, gap=1e-6):
    """The answer is the optimum, and no bound on the way was above it."""
    bounds = []
    solution = Clarabel().solve(made, Options(gap=gap, progress=lambda _, bound: bounds.append(bound)))
    if optimum == np.inf:
        assert solution.status == "infeasible"
        return
    assert solution.status == "optimal"
    assert made.violation(solution.x) < 1e-7
    assert (solution.x[made.integer] % 1 == 0).all()
    assert max([*bounds, solution.bound]) <= optimum + 1e-7
    objective = made.objective(solution.x)
    assert optimum - 1e-7 <= objective <= solution.bound + gap * abs(objective) + 1e-7


@pytest.mark.parametrize("seed", range(24))
def test_few_names(seed):
    made = few_names(np.random.default_rng(seed), 9, 3, short=0.3 * (seed % 3 == 0), cone=seed % 4 == 0)
    choices = [picks for picks in itertools.product([0, 1], repeat=9) if sum(picks) <= 3]
    check(made, enumerated(made, choices), gap=0.05 if seed % 5 == 0 else 1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_lots_and_fees(seed):
    count, unit = [(3, 0.03), (4, 0.08), (5, 0.15), (6, 0.25)][seed % 4]
    rng = np.random.default_rng(seed)
    made, optimum = rebalance(rng, count, unit, cone=seed % 3 > 0, cash=rng.choice([0.002, 0.05]))
    check(made, optimum(), gap=0.02 if seed % 5 == 0 else 1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_random_rows_in_every_cone(seed):
    rng = np.random.default_rng(seed)
    kind, inside = [
        ("nonnegative", [1, 1, 1]),
        ("second_order", [3, 0, 0, 0]),
        ("exponential", [-1, 2, 3]),
        ("semidefinite", [3, 0, 3, 0, 0, 3]),
    ][seed % 4]
    made = program(
        rng.normal(size=5),
        (kind, rng.normal(size=(len(inside), 5)), inside),
        ("zero", rng.normal(size=5), rng.normal()),
        lower=[-2, -2, 0, -1, -1],
        upper=[2, 1, 1, 1, 1],
        integer=[1, 1, 1, 0, 0],
    )
    made = with_rows(made, "nonnegative", rng.integers(-2, 3, (2, 5)), 1.0)
    check(made, enumerated(made))


def test_integers_without_bounds():
    made = program([-40.6, 7.2], quadratic=np.eye(2), integer=True)
    assert Clarabel().solve(made, Options(gap=0.0)).x.tolist() == [41, -7]
