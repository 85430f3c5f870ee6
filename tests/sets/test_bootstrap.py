"""Bootstrap sets: their coverage by simulation, and their size against the normal theory."""

import numpy as np
import pandas as pd
import pytest
from markets import NAMES, compiled, solved
from scipy import signal, stats

import rpdsl
from rpdsl.estimators import regions
from rpdsl.estimators.resampling import stationary_shares, usual_block

TRIALS = 150


def simulated(random, rows, assets, persistence):
    """Correlated, autoregressive Student's t returns with a mean of zero, and their true covariance."""
    covariance = 0.4 + 0.6 * np.eye(assets)
    shocks = random.normal(size=(rows + 20, assets)) @ np.linalg.cholesky(covariance).T
    shocks *= np.sqrt(6 / random.chisquare(8, (rows + 20, 1)))
    return signal.lfilter([1], [1, -persistence], shocks, axis=0)[20:], covariance / (1 - persistence**2)


@pytest.mark.parametrize(("rows", "assets", "persistence"), [(260, 5, 0.2), (40, 45, 0.0)])
def test_the_sets_cover_the_whole_truth_at_about_their_confidence(rows, assets, persistence):
    random, covered = np.random.default_rng(0), np.zeros(2)
    for _ in range(TRIALS):
        returns, covariance = simulated(random, rows, assets, persistence)
        settings = returns, 0.9, usual_block(rows), 100
        covered += (
            np.linalg.norm(returns.mean(0) / regions.mean_radii(*settings)) <= 1,
            (np.abs(np.cov(returns.T) - covariance) <= regions.covariance_radii(*settings)).all(),
        )
    assert ((covered / TRIALS >= 0.82) & (covered / TRIALS <= 0.96)).all(), covered / TRIALS


def test_blocks_are_geometric_runs_of_rows():
    """Lag k then has the weight (1 − 1/block)ᵏ in the variance of a resampled mean (Politis and Romano)."""
    series = simulated(np.random.default_rng(1), 200, 1, 0.7)[0][:, 0]
    series, lags = series - series.mean(), np.arange(1, 200)
    circular = np.array([series @ np.roll(series, lag) for lag in lags]) / 200
    variance = (series.var() + 2 * ((1 - lags / 200) * 0.8**lags) @ circular) / 200
    assert (stationary_shares(200, 5000, 5) @ series).var() == pytest.approx(variance, rel=0.06)


def spec(sets, goal="maximize return - variance"):
    return f'market {{ returns = input("rows"); horizon = 52 }}\nuncertain {sets}\n{goal}'


def normal_rows(count=2000):
    return pd.DataFrame(
        np.random.default_rng(2).normal(0.002, [0.01, 0.02, 0.03, 0.04], (count, 4)), columns=NAMES
    )


def test_on_independent_normal_rows_the_ellipsoid_is_the_chi_squared_region():
    rows, rises = normal_rows(), []
    for written in (
        "bootstrap(90%, block: 1)",
        f"ellipsoid({stats.chi2.ppf(0.9, 4) ** 0.5} * market.stderr)",
    ):
        metrics = solved(spec(f"mean in {written}", "minimize variance"), rows=rows).metrics
        rises.append(metrics.loc["return", "nominal"] - metrics.loc["return", "worst"])
    assert rises[0] == pytest.approx(rises[1], rel=0.05)


def test_the_box_for_one_asset_is_the_normal_interval_and_is_the_same_each_time():
    rows, text = normal_rows()[["A"]], spec("covariance in bootstrap(90%, block: 1)", "minimize variance")
    nominal, worst = solved(text, rows=rows).metrics.loc["variance", ["nominal", "worst"]]
    assert worst / nominal - 1 == pytest.approx(1.645 * np.sqrt(2 / 2000), rel=0.1)
    assert solved(text, rows=rows).objective == worst


def test_a_constant_asset_is_certain_and_the_sets_join_others():
    rows = normal_rows(100).assign(A=0.001)
    sets = "mean in bootstrap(95%) & box(50%)\nuncertain covariance in bootstrap(95%, draws: 100) & box(1%)"
    assert solved(spec(sets), rows=rows).objective == pytest.approx(0.052, rel=1e-4)


@pytest.mark.parametrize(
    ("written", "count", "message"),
    [
        ("bootstrap(95%)", 20, "at least 30 rows"),
        ("bootstrap(95%, block: 50)", 100, "from 1 to 20"),
        ("bootstrap(99%, draws: 50)", 100, "too few"),
        ("bootstrap(95%, draws: 1_000_000)", 100, "too many"),
    ],
)
def test_refusals(written, count, message):
    with pytest.raises(rpdsl.Error, match=message):
        compiled(spec(f"mean in {written}"), rows=normal_rows(count)).solve()
