"""Scaling, fine integers, and what is done with a bound that a point refutes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from cone_programs import program
from scipy import sparse

from rpdsl.backends import Options, Solution
from rpdsl.backends.bounds import checked_bound, rounded_up
from rpdsl.backends.clock import Clock
from rpdsl.backends.presolve import solving
from rpdsl.backends.presolve.bound_propagation import Box, Inequalities
from rpdsl.backends.presolve.divisibility import has_indivisible_equation
from rpdsl.backends.registry import available

every_backend = pytest.mark.parametrize("backend", available().values(), ids=available())
UNIT = 1e-6


def lots(integer, least=0):
    """Maximise 3a + b, with a + b = 1, and a = UNIT·k for a k of at most 400,000.5 by a row."""
    return program(
        [-3, -1, 0],
        ("zero", [[1, 1, 0], [1, 0, -UNIT]], [-1, 0]),
        ("nonnegative", [0, 0, -1], 400_000.5),
        lower=[0, 0, least],
        upper=[1, 1, 1 / UNIT],
        integer=[False, False, integer],
    )


class Recording:
    """A plug-in with only the two methods of the interface."""

    def __init__(self):
        self.calls = []

    def can_solve(self, features):
        return True

    def solve(self, made, options):
        self.calls.append((made, options))
        return available()["highs"].solve(made, options)


@every_backend
@pytest.mark.parametrize("least", [0, 300_000])
def test_the_point_bound_and_duals_of_a_scaled_program_are_the_original_ones(backend, least):
    solution = solving.solve(backend, lots(False, least), Options())
    assert solution.x == pytest.approx([0.4000005, 0.5999995, 400_000.5], rel=1e-7)
    assert solution.bound == pytest.approx(-1.800001, abs=1e-8)
    assert solution.duals == pytest.approx([-1, -2, 2 * UNIT], rel=1e-5)


@every_backend
def test_a_shifted_column_keeps_its_quadratic_objective(backend):
    """½(UNIT·k)² − 0.4·UNIT·k is least at k = 400,000."""
    made = replace(
        program([0, 0, -0.4 * UNIT], quadratic=np.diag([0, 0, UNIT**2])),
        **{
            name: getattr(lots(False, 300_000), name)
            for name in ("matrix", "constant", "cones", "lower", "upper")
        },
    )
    solution = solving.solve(backend, made, Options())
    assert solution.x[2] == pytest.approx(400_000, rel=1e-3)
    assert solution.bound == pytest.approx(-0.08, abs=1e-7)


def test_a_plug_in_sees_no_large_column_and_a_start_to_match():
    plug_in = Recording()
    solution = solving.solve(plug_in, lots(True, 200_000), Options(start=np.array([0.3, 0.7, 300_000])))
    assert (solution.status, solution.x[2]) == ("optimal", pytest.approx(400_000, abs=30))
    assert solution.x[2] % 1 == 0 and solution.bound <= -1.8
    assert all(max(abs(made.lower).max(), made.upper.max()) <= 60 for made, _ in plug_in.calls)
    assert plug_in.calls[0][1].start == pytest.approx([0.3, 0.7, 1 / 8])


def test_a_gap_that_only_fine_integers_can_close_is_not_called_optimal():
    solution = solving.solve(Recording(), lots(True), Options(gap=0.0))
    assert (solution.status, solution.x[2]) == ("numerical", 400_000)
    assert solution.bound == pytest.approx(-1.800001, abs=1e-9)


@pytest.mark.parametrize("claim", [Solution("optimal", np.array([2.0]), 2.0), Solution("infeasible")])
def test_a_feasible_start_refutes_a_false_claim(claim, monkeypatch):
    plug_in = Recording()
    monkeypatch.setattr(plug_in, "solve", lambda *_: claim)
    made = program([1], lower=0, upper=3, integer=True)
    solution = solving.solve(plug_in, made, Options(start=np.array([1.0])))
    assert (solution.status, solution.bound) == ("numerical", -math.inf)
    assert solving.solve(plug_in, made, Options(start=np.array([-1.0]))).status == claim.status


def test_only_rounding_error_is_taken_off_a_bound():
    assert [checked_bound(bound, 1.0) for bound in (0.9, 1 + 1e-8, 1.0001)] == [0.9, 1.0, -math.inf]


@pytest.mark.parametrize(
    ("cost", "integer", "bound", "rounded"),
    [
        ([1, 1], True, 4.86, 5.5),
        ([2, -4], True, 0.6, 2.5),
        ([1, 1], True, 4.5 + 1e-7, 4.5 + 1e-7),
        ([1, 1.5], True, 4.86, 4.86),
        ([1, 1], [True, False], 4.86, 4.86),
        ([1, 1], True, -math.inf, -math.inf),
    ],
)
def test_only_a_bound_on_a_count_is_rounded_up(cost, integer, bound, rounded):
    assert rounded_up(bound, program(cost, integer=integer, offset=0.5)) == rounded


@pytest.mark.parametrize(("spare", "is_infeasible"), [(0.03, True), (0.04, False)])
def test_divisibility(spare, is_infeasible):
    """Lots of 0.1 and 0.15 add up to multiples of 0.05, and 0.99 is 0.04 above one."""
    made = program(
        np.zeros(5),
        ("zero", [[1, 1, 1, 0, 0], [1, 0, 0, -0.1, 0], [0, 1, 0, 0, -0.15]], [-0.99, 0, 0]),
        lower=0,
        upper=[1, 1, spare, 10, 10],
        integer=[0, 0, 0, 1, 1],
    )
    assert has_indivisible_equation(made, Clock.start(Options())) == is_infeasible


@pytest.mark.parametrize("rate", [1e-3, 1e-4, 1e-5])
def test_propagation_through_a_small_coefficient_keeps_the_feasible_point(rate):
    """weight + cash + cost = 1 and cost = rate·weight, with next to no room for cash."""
    made = program(np.zeros(3), ("zero", [[1, 1, 1], [rate, 0, -1]], [-1, 0]), lower=0, upper=[1, 1e-8, 1])
    box = Inequalities.of(made, np.ones(2, dtype=bool)).tighten(Box(made.lower, made.upper))
    weight = (1 - 5e-9) / (1 + rate)
    point = np.array([weight, 5e-9, rate * weight])
    assert (box.lower <= point).all() and (point <= box.upper).all()


def test_one_round_of_propagation_is_exact_and_handles_infinite_bounds():
    """x ≤ 0.1; x + 2y ≤ 1; y − z ≤ 0; and z ≤ ∞."""
    matrix = sparse.csr_array([[1.0, 0, 0], [1, 2, 0], [0, 1, -1], [0, 0, 1]])
    rows = Inequalities.at_most(matrix, np.array([0.1, 1, 0, np.inf]))
    lower, upper = rows.implied_bounds(Box(np.array([-0.3, 0.25, -np.inf]), np.full(3, np.inf)))
    assert (lower.tolist(), upper.tolist()) == ([-0.3, 0.25, 0.25], [0.1, 0.65, np.inf])
