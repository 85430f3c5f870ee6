import itertools
import runpy
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from markets import compiled, solved
from scipy import optimize, stats

from rpdsl.cones.builder import Builder
from rpdsl.semantics.factors import regress
from rpdsl.sets.base import Exposure, SetCentre, best_member
from rpdsl.sets.factor.joint import JointFactorSet
from rpdsl.sets.factor.quantiles import quantile_of_largest, quantile_of_sum
from rpdsl.sets.factor.separable import SeparableFactorSet

LU_PROGRAM = Path(__file__).parents[2] / "benchmarks" / "lu_program.py"
SETS = {"joint": JointFactorSet, "separable": SeparableFactorSet}
COVARIANCES = {
    "sample": "",
    "given": "factor_covariance = [[0.03, 0.01], [0.01, 0.008]]",
    "singular": "factor_covariance = [[0.04, 0.02], [0.02, 0.01]]",
    "zero": "factor_covariance = 0",
}
EXPOSURES = [
    (-1, 0, 0),
    (0, 1, 0),
    (0, 0, 1),
    (-1, 3, 0),
    (-1, 0, 2),
    (1, 2, 0.5),
    (0, 2, 1),
    (-1, 1e-3, 1e-4),
]


def history(seed, assets=4, factors=2, rows=60):
    rng = np.random.default_rng(seed)
    moves = rng.normal(0.001, 0.02, (rows, factors))
    noise = rng.normal(0.003, rng.uniform(0.01, 0.03, assets), (rows, assets))
    returns = moves @ rng.normal(1 / factors, 0.4, (factors, assets)) + noise
    return {
        "returns": pd.DataFrame(returns).add_prefix("S"),
        "factors": pd.DataFrame(moves).add_prefix("F"),
    }


def block(extra="", horizon=52):
    return (
        f'market {{ returns = input("returns"); factors = input("factors"); horizon = {horizon}\n{extra} }}\n'
    )


def built(kind, tables, extra="", size=1.0):
    market = compiled(block(extra) + "minimize variance", **tables)._problem.market
    return SETS[kind](SetCentre(market, market, size), 0.9)


def loss(market, exposure, x, mean, loadings):
    """For one mean and set of loadings, or for a stack of them."""
    held, model = loadings @ x, market.factors
    variance = np.einsum("...j,jk,...k->...", held, model.covariance, held) + model.residual @ x**2
    variance = market.horizon * np.maximum(variance, 0)
    return exposure.mean * mean @ x + exposure.variance * variance + exposure.volatility * np.sqrt(variance)


def usage(region, mean, loadings):
    """At most 1 inside the set, from its definition."""
    model = region.model
    moved = loadings - model.loadings
    of_means = model.rows * ((mean - region.market.mean) / region.market.horizon) ** 2
    of_loadings = np.einsum("...ji,jk,...ki->...i", moved, model.gram, moved)
    if isinstance(region, JointFactorSet):
        return np.sqrt(((of_means + of_loadings) / model.residual).sum(axis=-1)) / region.radius
    return (np.sqrt(np.maximum(of_means, of_loadings)) / region.radii).max(axis=-1)


def counterpart(region, x, exposure):
    builder = Builder()
    unknown = builder.variables(len(x))
    builder.zero(unknown - x)
    bound = region.bound(builder, unknown, exposure)
    top = builder.variables()
    builder.nonnegative(top - bound)
    return float(best_member(builder, top, -np.ones(1))[0])


def assert_tight(region, x, exposure):
    """The witness attains the counterpart's bound. One is a lower bound and the other an upper, so both are exact."""
    outcome = region.worst(x, exposure)
    value = loss(region.market, exposure, x, outcome.mean, outcome.loadings)
    reported = np.dot(exposure[:3], [outcome.expected, outcome.variance, np.sqrt(outcome.variance)])
    assert reported == pytest.approx(value, rel=1e-10, abs=1e-12)
    assert counterpart(region, x, exposure) == pytest.approx(value, rel=2e-7, abs=2e-8)
    return outcome, value


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize("kind", SETS)
def test_the_witness_is_a_member_that_reaches_the_bound_and_no_member_does_worse(kind, covariance):
    for seed, exposure in enumerate(itertools.starmap(Exposure, EXPOSURES)):
        rng = np.random.default_rng(seed)
        region = built(kind, history(seed), COVARIANCES[covariance], size=(0.3, 1.0, 4.0)[seed % 3])
        market, x = region.market, rng.normal(0.25, 0.5, 4)
        outcome, value = assert_tight(region, x, exposure)
        assert usage(region, outcome.mean, outcome.loadings) <= 1 + 1e-9
        spread = rng.lognormal(-3, 2, (3000, 1))
        means = outcome.mean - market.mean + 0.2 * spread * rng.normal(size=(3000, 4))
        loadings = (
            outcome.loadings - region.model.loadings + spread[..., None] * rng.normal(size=(3000, 2, 4))
        )
        used = usage(region, market.mean + means, region.model.loadings + loadings)
        members = market.mean + means / used[:, None], region.model.loadings + loadings / used[:, None, None]
        assert loss(market, exposure, x, *members).max() <= value + 1e-10


@pytest.mark.parametrize("covariance", ["sample", "given"])
@pytest.mark.parametrize("kind", SETS)
def test_a_portfolio_with_no_loadings_is_the_hard_case(kind, covariance):
    region = built(kind, history(3), COVARIANCES[covariance])
    loadings = np.array([[1.0, 1, 0.5, 0.5], [0.25, 0.25, 2, 2]])
    model = replace(region.model, loadings=loadings)
    market = replace(region.market, factors=model, covariance=model.asset_covariance(52))
    region = SETS[kind](SetCentre(market, market), 0.9)
    for exposure in itertools.starmap(Exposure, EXPOSURES):
        outcome, _ = assert_tight(region, np.array([1.0, -1, 0.5, -0.5]), exposure)
        assert usage(region, outcome.mean, outcome.loadings) == pytest.approx(1)


@pytest.mark.parametrize("kind", SETS)
def test_an_asset_without_residual_or_a_set_without_size_does_not_move(kind):
    tables, exposure = history(4), Exposure(-1, 2, 1)
    tables["returns"]["S0"] = tables["factors"]["F0"]
    tables["returns"]["S1"] = 0.0
    region = built(kind, tables)
    for x in ([0.5, 0.5, 0, 0], [0, 1, 0, 0], [0.4, 0.2, 0.7, -0.3], [0, 0, 0, 0]):
        outcome, _ = assert_tight(region, np.array(x, dtype=float), exposure)
        assert outcome.loadings[:, :2] == pytest.approx(region.model.loadings[:, :2], abs=1e-12)
    outcome, _ = assert_tight(built(kind, tables, size=0.0), np.full(4, 0.25), exposure)
    assert outcome.mean == pytest.approx(region.market.mean)


@pytest.mark.parametrize(("assets", "factors", "given"), [(3, 1, False), (5, 2, False), (4, 2, True)])
def test_the_joint_set_agrees_with_the_semidefinite_program(assets, factors, given):
    tables = history(assets, assets, factors)
    covariance = np.array([[6e-4, 2e-4], [2e-4, 1e-4]]) if given else None
    extra = f"factor_covariance = {covariance.tolist()}" if given else ""
    statements = "uncertain factor_model in joint(confidence: 95%)\nmaximize return - 4 * variance"
    result = solved(block(extra, horizon=1) + statements, **tables)
    radius_squared = (factors + 1) * quantile_of_sum(0.95, assets, factors + 1, 60 - factors - 1)
    reference = runpy.run_path(str(LU_PROGRAM))["solve_lu_program"](
        tables["returns"].to_numpy(), tables["factors"].to_numpy(), radius_squared, 4.0, covariance
    )
    assert result.objective == pytest.approx(reference.value, rel=1e-5)
    assert result.weights.to_numpy() == pytest.approx(reference.weights, abs=1e-3)


def test_the_separable_set_has_goldfarb_and_iyengars_worst_volatility():
    region, x = built("separable", history(6)), np.array([0.9, -0.4, 0.3, 0.2])
    model = region.model
    radii = np.sqrt(3 * stats.f.ppf(0.9**0.25, 3, 57) * model.residual)
    held = model.loadings @ x
    common = np.sqrt(held @ model.covariance @ held) + radii @ np.abs(x) / np.sqrt(59)
    outcome = region.worst(x, Exposure(-1, 1, 0))
    assert outcome.variance == pytest.approx(52 * (common**2 + model.residual @ x**2))
    assert outcome.expected == pytest.approx(52 * (model.mean @ x - radii @ np.abs(x) / np.sqrt(60)))


@pytest.mark.parametrize("assets", [5, 50])
def test_the_sets_cover_the_truth_as_often_as_they_say(assets):
    rng, trials = np.random.default_rng(assets), 2000
    tables = history(0, assets)
    joint, moves = built("joint", tables), tables["factors"].to_numpy()
    truth, centred = joint.model, moves - moves.mean(axis=0)
    critical = 3 * quantile_of_largest(0.9, assets, 3, 57)
    in_joint = in_separable = 0
    for _ in range(trials):
        noise = rng.normal(0, np.sqrt(truth.residual), (60, assets))
        fit = regress(truth.mean + centred @ truth.loadings + noise, moves, truth.names, None)
        errors = np.square(truth.mean - fit.mean + centred @ (truth.loadings - fit.loadings)).sum(axis=0)
        in_joint += (errors / fit.residual).sum() <= joint.radius**2
        in_separable += (errors / fit.residual).max() <= critical
    assert in_joint / trials == pytest.approx(0.9, abs=0.02)
    assert in_separable / trials == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("confidence", [0.05, 0.5, 0.95, 0.9999])
def test_the_quantile_of_a_sum_matches_its_closed_forms(confidence):
    for count in (1, 2, 7, 29):
        limit = stats.chi2.ppf(confidence, 3 * count) / 3
        assert quantile_of_sum(confidence, count, 3, 10**8) == pytest.approx(limit, rel=2e-5)

    def two_heavy(x):  # F(2, 2) has the distribution function x/(1 + x)
        return x / (2 + x) - 2 * np.log1p(x) / (2 + x) ** 2 - confidence

    assert quantile_of_sum(confidence, 2, 2, 2) == pytest.approx(optimize.brentq(two_heavy, 0, 1e6), rel=1e-4)


def test_many_assets_on_a_history_too_short_for_the_normal_approximation():
    sums = np.random.default_rng(0).f(3, 3, (40_000, 40)).sum(axis=1)
    assert (sums <= quantile_of_sum(0.9, 40, 3, 3)).mean() == pytest.approx(0.9, abs=0.005)


@pytest.mark.parametrize("kind", SETS)
def test_no_matrix_over_all_the_assets_is_formed(kind):
    text = block() + f"uncertain factor_model in {kind}(confidence: 95%)\nminimize cvar(5%) + variance"
    solved(text, **history(0))  # so that imports are not counted
    tables = history(0, assets=2000, rows=40)
    tracemalloc.start()
    try:
        solved(text, **tables)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 2000**2 / 2
