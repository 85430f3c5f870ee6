"""The routes by cuts, held to the plain semidefinite model and to enumeration."""

import itertools
import threading

import numpy as np
import pytest
from covariance_specs import compile_with, counterpart, sample_covariance, set_of, solved_without_cuts

import rpdsl
from rpdsl import limits
from rpdsl.methods.cutting_planes import central_path, outer, refine
from rpdsl.sets.covariance import eigen
from rpdsl.sets.covariance import intersection as covariance_intersection

SIGMA, SINGULAR = sample_covariance(7, rows=10), sample_covariance(7, rows=5)
EIGEN, BOX = "eigen(values: 0.002, vectors: 0.05)", "correlation(0.4)"
SHORT = "account { short_limit = 40% }\n"
CAPPED = SHORT + "maximize return; subject to { risk: volatility <= 0.3 }"


@pytest.fixture(autouse=True)
def always_by_cuts(monkeypatch):
    monkeypatch.setattr(eigen, "_MOST_WITHOUT_CUTS", 0)
    monkeypatch.setattr(covariance_intersection, "_MOST_WITHOUT_CUTS", 0)
    monkeypatch.setattr(covariance_intersection, "_MOST_WITHOUT_CUTS_IF_INTEGER", 0)


@pytest.mark.parametrize("declared", [EIGEN, BOX])
@pytest.mark.parametrize(
    ("sigma", "rest"),
    [
        (SIGMA, "minimize variance"),
        (SIGMA, CAPPED),
        (SINGULAR, SHORT + "maximize sharpe"),
        (SINGULAR, SHORT + "minimize cvar(5%); subject to { tracking_error <= 0.15 }"),
        (SINGULAR, "account { short_limit = inf }; maximize return - 2 * volatility"),
        (
            SIGMA,
            "scenario a {}\nscenario b { mean = 0.3; covariance = 2 * market.covariance }\n"
            "maximize return - 3 * variance",
        ),
    ],
)
def test_cuts_reach_the_semidefinite_optimum(declared, sigma, rest):
    compiled = compile_with(sigma, declared, rest, market="benchmark = 1 / 7")
    result = compiled.solve()
    assert (result.status, result.guarantee, result.solver["problem_class"]) == ("optimal", "exact", "SOCP")
    assert [result.objective, result.bound] == pytest.approx(
        [solved_without_cuts(compiled).objective] * 2, rel=3e-6
    )


@pytest.mark.parametrize("declared", [EIGEN, BOX])
def test_the_shadow_price_is_that_of_the_full_model(declared):
    compiled = compile_with(SIGMA, declared, CAPPED)
    (price,) = solved_without_cuts(compiled).shadow_prices.values()
    assert compiled.solve().to_dict()["constraints"][0]["shadow_price"] == pytest.approx(price, rel=1e-3)


@pytest.mark.parametrize("declared", [EIGEN, BOX])
def test_infeasible_and_unbounded_problems_are_reported_as_such(declared):
    least = compile_with(SIGMA, declared, "minimize volatility").solve().objective
    for rest, status in (
        (f"maximize return; subject to {{ volatility <= {0.98 * least} }}", "infeasible"),
        ("account { short_limit = inf }; maximize return - 0.01 * volatility", "unbounded"),
    ):
        compiled = compile_with(SIGMA, declared, rest)
        run = compiled._run(None, None, None)
        formulation = compiled._planned(run).formulation
        assert refine.solve_refined(formulation.program, formulation.refiners, run).status == status


@pytest.mark.parametrize("declared", [EIGEN, BOX])
@pytest.mark.parametrize("is_capped", [False, True])
def test_whole_lots_match_enumeration(declared, is_capped):
    sigma = sample_covariance(4, rows=4, seed=2)
    plain = compile_with(sigma, declared)
    grid = np.array([lots for lots in itertools.product(range(9), repeat=4) if sum(lots) == 8]) / 8
    risks = np.sqrt([x @ set_of(plain).worst(x) @ x for x in grid])
    returns, cap = grid @ plain._problem.market.mean, np.quantile(risks, 0.2) * 1.0001
    rest = (
        f"maximize return; subject to {{ volatility <= {cap} }}"
        if is_capped
        else "maximize return - volatility"
    )
    best = returns[risks <= cap].max() if is_capped else (returns - risks).max()
    result = compile_with(
        sigma, declared, f"account {{ value = 800; price = 1; lot = 100; cash = 0 }}; {rest}"
    ).solve()
    assert (result.status, result.solver["problem_class"]) == ("optimal", "MISOCP")
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert result.bound >= best - 1e-7


def test_few_positions_match_the_full_model():
    compiled = compile_with(sample_covariance(5), EIGEN, "minimize variance; subject to { positions <= 2 }")
    assert compiled.solve().objective == pytest.approx(solved_without_cuts(compiled).objective, rel=1e-4)


def test_a_stopped_solve_delivers_a_safe_portfolio_and_a_true_bound():
    compiled, stop = compile_with(SIGMA, EIGEN, CAPPED), threading.Event()
    result = compiled.solve(stop=stop, progress=lambda _: stop.set())
    assert result.status == "feasible"
    assert result.metrics.loc["volatility", "worst"] <= 0.3 + 1e-7
    assert result.objective < solved_without_cuts(compiled).objective < result.bound


def test_the_full_cone_takes_over_when_cuts_stall(monkeypatch):
    monkeypatch.setattr(central_path, "_MOST_STEPS", 0)
    monkeypatch.setattr(outer, "_ROUNDS_AFTER_GUIDE", 0)
    compiled = compile_with(SIGMA, EIGEN, CAPPED)
    result = compiled.solve()
    assert (result.status, result.solver["problem_class"]) == ("optimal", "SDP")
    assert result.objective == pytest.approx(solved_without_cuts(compiled).objective, rel=1e-6)


def test_plain_cuts_do_without_the_memory_that_export_needs(monkeypatch, tmp_path):
    declared = "eigen(vectors: 0.001)"
    expected = solved_without_cuts(compile_with(SIGMA, declared)).objective
    monkeypatch.setattr(limits, "SEMIDEFINITE_BYTES", 1000)
    compiled = compile_with(SIGMA, declared)
    assert compiled.solve().objective == pytest.approx(expected, rel=1e-6)
    with pytest.raises(rpdsl.Error, match="semidefinite model"):
        compiled.export(tmp_path / "whole.cbf")


@pytest.mark.parametrize("rows", [8, 40])
def test_splitting_finds_the_worst_member_of_a_larger_box(rows):
    sigma, rng = sample_covariance(16, rows), np.random.default_rng(0)
    found, unit = set_of(compile_with(sigma, BOX)), np.sqrt(np.outer(np.diag(sigma), np.diag(sigma)))
    for x in np.ones(16), rng.normal(size=16), rng.normal(size=16) * (np.arange(16) < 9):
        witness = found.search.bounds.furthest(x, sigma)
        assert (np.abs(witness - sigma) / unit <= 0.4 * (1 - np.eye(16)) + 1e-8).all()
        assert np.linalg.eigvalsh(witness)[0] >= -1e-12
        assert x @ witness @ x == pytest.approx(counterpart(found.lift, x)[0], rel=2e-7)


def test_splitting_proves_a_box_empty(monkeypatch):
    monkeypatch.setattr(limits, "SEMIDEFINITE_BYTES", 1000)
    with pytest.raises(rpdsl.Error, match="the set is empty"):
        compile_with(sample_covariance(16), "correlation(lower: -0.5, upper: -0.1)")
