"""The block-angular interior-point method, against Clarabel on the same programs."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from risk_models import compiled, fund_inputs

from rpdsl.backends.block_angular import interior_point
from rpdsl.backends.block_angular.cones import SecondOrderScaling
from rpdsl.backends.block_angular.interior_point import solve_by_blocks
from rpdsl.backends.clarabel_adapter import solve_continuous
from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Options
from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.model.formulation import formulate

FEES = "account { current = fund.benchmark; linear_cost = 10bp }\n"
MANDATES = {
    "quadratic": "minimize variance\nsubject to { return >= 8% }",
    "fixed weights": 'account { short_limit = 1% }\nminimize variance\nsubject to { weight["NA"] == 1% }',
    "linking column": "uncertain mean in budget(2%, gamma: 9)\nminimize cvar(5%)",
    "equalities in blocks": FEES + "uncertain mean in ellipsoid(2%)\nmaximize active_return\n"
    "subject to { tracking_error <= 2%; turnover <= 50%; abs(dot(exposures, active)) <= 0.05 }",
    "absolute values": "account { short_limit = 1% }\nuncertain mean in box(1%)\nmaximize return\n"
    "uncertain covariance in box(0.02 * outer(market.volatility, market.volatility))\n"
    "subject to { weight <= 2%; leverage <= 1.6; volatility <= 17% }",
}


def program_of(mandate):
    return formulate(ScenarioModels(compiled(mandate, fund_inputs(750))._problem)).program


def clock():
    return Clock.start(Options())


@pytest.mark.parametrize("name", MANDATES)
def test_it_agrees_with_clarabel(name):
    program = program_of(MANDATES[name])
    ours, theirs = solve_by_blocks(program, clock()), solve_continuous(program, clock())
    optimum = program.objective(theirs.x)
    assert program.violation(ours.x) < 1e-8
    assert program.objective(ours.x) == pytest.approx(optimum, abs=1e-7)
    assert optimum - 1e-7 <= ours.bound <= optimum + 1e-9
    assert ours.x[:750] == pytest.approx(theirs.x[:750], abs=2e-5)
    assert ours.duals[0] == pytest.approx(theirs.duals[0], rel=1e-3, abs=1e-6)


def test_it_leaves_what_has_no_optimum_to_clarabel():
    program = program_of("maximize return\nsubject to { volatility <= 1% }")
    assert solve_by_blocks(program, clock()) is None
    assert solve_continuous(program, clock()).status == "infeasible"


def test_it_stops_when_asked():
    stop = threading.Event()
    stop.set()
    assert solve_by_blocks(program_of(MANDATES["quadratic"]), Clock(np.inf, stop)) is None


def test_the_optimum_of_a_wrongly_laid_out_program_is_withheld(monkeypatch):
    lay_out = interior_point.block_angular
    monkeypatch.setattr(
        interior_point, "block_angular", lambda p: lay_out(replace(p, quadratic=2 * p.quadratic))
    )
    assert solve_by_blocks(program_of(MANDATES["quadratic"]), clock()) is None


def test_the_scaling_of_a_cone_meets_its_definition():
    s, z = np.array([3.0, 1.0, -2.0]), np.array([2.0, -0.5, 1.5])
    scaling = SecondOrderScaling(s, z)
    assert scaling.times(z) == pytest.approx(scaling.times(s, -1))
    inverse_square = np.eye(3) / scaling.eta**2 + sum(
        np.outer(v, v) / size for v, size in scaling.low_rank_terms()
    )
    assert inverse_square @ s == pytest.approx(z)
