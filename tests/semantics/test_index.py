"""`active_return` and the market's `index`, against NumPy and against the index as an asset held short."""

import numpy as np
import pandas as pd
import pytest

import rpdsl

ASSETS = ["A", "B", "C", "D"]
BENCHMARK = np.array([0.4, 0.3, 0.2, 0.1])


def history():
    rng = np.random.default_rng(3)
    returns = rng.normal(0, 0.02, (80, 1)) + rng.normal([0.002, 0.004, 0.006, 0.001], 0.02, (80, 4))
    returns = np.column_stack([returns, returns @ BENCHMARK + rng.normal(0, 0.004, 80)])
    dates = pd.date_range("2022-01-07", periods=80, freq="7D")
    return pd.DataFrame(100 * (1 + returns).cumprod(axis=0), dates, [*ASSETS, "Index"])


def compiled(settings, mandate, **inputs):
    text = f'market {{ prices = input("prices"); horizon = 52; {settings} }}\n{mandate}'
    prices = history()
    given = {
        "prices": prices[ASSETS],
        "index": prices.Index,
        "factors": prices.pct_change().iloc[1:, :2].abs(),
    }
    return rpdsl.compile(rpdsl.parse(text), inputs=given | inputs)


def with_index(mandate, settings="", **inputs):
    return compiled(f'index = input("index"); {settings}', mandate, **inputs)


def with_benchmark(mandate):
    return compiled(f"benchmark = {BENCHMARK.tolist()}", mandate)


def test_holding_the_benchmark_is_certain():
    result = with_benchmark("uncertain mean in box(50%)\nmaximize active_return").solve()
    assert result.weights.to_numpy() == pytest.approx(BENCHMARK, abs=1e-7)
    assert (result.objective, result.guarantee) == (pytest.approx(0, abs=1e-7), "exact")


def test_the_worst_active_return_has_its_closed_form_and_a_certificate():
    model = with_benchmark(
        "uncertain mean in ellipsoid(3%)\nminimize variance\nsubject to { a: active_return >= 2% }"
    )
    weights = model.solve().weights
    active = weights - BENCHMARK
    assert model.estimates.mean @ active - 0.03 * np.linalg.norm(active) == pytest.approx(0.02, abs=1e-7)
    (proof,) = model.verify(weights).to_dict()["certificates"]["a"][0]["proofs"]
    assert proof["bound"] == pytest.approx(0.03 * np.linalg.norm(active))


@pytest.mark.parametrize(("other", "guarantee"), [("return", "conservative"), ("-variance", "exact")])
def test_it_is_conservative_only_beside_another_return(other, guarantee):
    result = with_benchmark(f"uncertain mean in box(3%)\nmaximize active_return + {other}").solve()
    assert result.guarantee == guarantee


def test_regret_refuses_it_under_a_mean_set():
    with pytest.raises(rpdsl.Error, match="cannot be found with `active_return`"):
        with_benchmark("uncertain mean in box(3%)\nminimize regret(active_return)").solve()


@pytest.mark.parametrize(
    ("settings", "sets"),
    [
        ("", ""),
        ("mean = james_stein(); covariance = ledoit_wolf()", "uncertain mean in box(0.1 * market.stderr)"),
        ("mean = ewma(30); covariance = pca(2)", "uncertain mean in ellipsoid(confidence: 20%)"),
        (
            "covariance = pca(2)",
            "uncertain covariance in box(1% * outer(market.volatility, market.volatility))",
        ),
        (
            "covariance = 2 * oas()",
            "uncertain mean in budget(2%, gamma: 2)\nuncertain covariance in correlation(0.05)",
        ),
        ("", "uncertain covariance in ellipsoid(5% * abs(market.covariance))"),
        ('factors = input("factors")', "uncertain factor_model in joint(confidence: 50%)"),
        ("", 'scenario a { }\nscenario b { prices = tail(input("prices"), 30) }\nuncertain mean in box(1%)'),
    ],
)
def test_an_index_is_one_more_column_held_short(settings, sets):
    tracked = with_index(f"{sets}\nmaximize active_return - tracking_error", settings).solve()
    account = "account { short_limit = {Index: 1, *: 0}; cash = 100% }"
    mandate = f'{sets}\n{account}\nmaximize return - volatility\nsubject to {{ weight["Index"] == -1 }}'
    shorted = compiled(settings, mandate, prices=history()).solve()
    assert tracked.objective == pytest.approx(shorted.objective, abs=1e-6)
    assert list(tracked.weights.index) == ASSETS


def test_the_assets_share_the_estimate_made_with_the_index():
    joint = compiled("covariance = ledoit_wolf()", "minimize variance", prices=history()).estimates.covariance
    own = with_index("minimize variance", "covariance = ledoit_wolf()").estimates.covariance
    assert own.to_numpy() == pytest.approx(joint.to_numpy()[:4, :4])


@pytest.mark.parametrize("is_dated", [True, False])
def test_returns_span_the_same_rows_whatever_the_gaps(is_dated):
    prices = history() if is_dated else history().set_axis([f"w{row}" for row in range(80)])
    prices.iloc[[0, 10], 0] = prices.iloc[20, 4] = np.nan
    result = with_index("minimize tracking_error", prices=prices, index=prices.Index).solve()
    complete = prices.dropna(subset=ASSETS)
    returns = (complete / complete.shift() - 1).dropna()
    assert result.objective == pytest.approx(
        52**0.5 * (returns[ASSETS] @ result.weights - returns.Index).std()
    )
    assert any("no index returns for 2 rows" in warning for warning in result.warnings)


def test_figures_without_the_index_serve_until_it_needs_one():
    mean = "mean = [5%, 6%, 7%, 4%]"
    assert (
        with_index("uncertain mean in box([1%, 1%, 2%, 1%])\nmaximize return - tracking_error", mean)
        .solve()
        .solved
    )
    with pytest.raises(rpdsl.Error, match="`mean` needs an entry for the index, Index"):
        with_index("maximize active_return", mean).solve()
    result = with_index("maximize active_return", "mean = {C: 7%, Index: 5%, *: 0}").solve()
    assert result.objective == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("settings", "mandate", "message"),
    [
        ("benchmark = 25%", "minimize tracking_error", "both set"),
        ('assets = ["A", "Index"]', "minimize tracking_error", "cannot be held"),
        ("", "minimize variance\nsubject to { active <= 1% }", "has only prices"),
        (
            "",
            "uncertain mean in box([1%, 1%, 2%, 1%])\nmaximize active_return",
            "the set needs an entry for the index",
        ),
        ("", "uncertain mean in box(sensitivity(50%))\nmaximize active_return - variance", "cannot size"),
    ],
)
def test_what_an_index_cannot_do_is_refused(settings, mandate, message):
    with pytest.raises(rpdsl.Error, match=message):
        with_index(mandate, settings).solve()


def test_index_is_no_reserved_word():
    model = compiled(
        "",
        "let index = 30%\nparam active_return = 1\nmaximize return\nsubject to { weight <= index * active_return }",
    )
    assert model.solve().weights.max() == pytest.approx(0.3)
