"""`risk_model` and `pca`, against the same covariance as a full matrix."""

import json
import tracemalloc
from importlib.resources import files

import jsonschema
import numpy as np
import pandas as pd
import pytest
from risk_models import RISK_MODEL, compiled, full_matrix, fund_inputs

import rpdsl
from rpdsl import limits

BOX = "uncertain covariance in box(0.02 * outer(market.volatility, market.volatility))\n"
LONG_SHORT = "account { short_limit = 20% }\nmaximize return\nsubject to { risk: volatility <= 22% }"


@pytest.fixture
def inputs():
    return fund_inputs(12)


@pytest.mark.parametrize(
    "mandate",
    [
        "minimize tracking_error\nsubject to { positions <= 4 }",
        "uncertain mean in ellipsoid(shape: 0.01 * market.covariance)\nmaximize sharpe",
        "scenario calm { }\nscenario wild { covariance = 2 * market.covariance }\nminimize cvar(5%)",
        BOX + LONG_SHORT,
        BOX.rstrip() + " & box(0.002)\n" + LONG_SHORT,
    ],
)
def test_it_solves_as_the_full_matrix_does(inputs, mandate):
    in_full = compiled(mandate, inputs | {"full": full_matrix(inputs)}, 'input("full")').solve()
    assert compiled(mandate, inputs).solve().objective == pytest.approx(in_full.objective, rel=1e-6)


def test_names_are_matched_in_any_order_and_spare_ones_are_ignored(inputs):
    expected = full_matrix(inputs).iloc[:9, :9] / 12
    inputs |= {"fund": inputs["fund"].iloc[:9], "exposures": inputs["exposures"].iloc[::-1, ::-1]}
    covariance = compiled("minimize variance", inputs, RISK_MODEL + " / 12").estimates.covariance
    assert covariance.to_numpy() == pytest.approx(expected.to_numpy())


def test_long_files_give_the_same_model_and_name_the_assets(inputs, tmp_path):
    pairs = inputs["exposures"].rename_axis(columns="factor").stack().rename("exposure")
    pairs[pairs != 0].reset_index().assign(date="2024-06-28").to_csv(tmp_path / "x.csv", index=False)
    upper = inputs["factors"].where(np.tri(6, dtype=bool)).rename_axis(index="factor1", columns="factor2")
    upper.stack().dropna().rename("covariance").to_csv(tmp_path / "f.csv")
    inputs["fund"].to_csv(tmp_path / "s.csv")
    spec = tmp_path / "a.rpf"
    spec.write_text(
        'market { covariance = risk_model(read("x.csv"), read("f.csv"), read("s.csv").specific) }\nminimize variance'
    )
    covariance = rpdsl.compile(spec).estimates.covariance
    assert list(covariance.index[:2]) == ["NA", "NAN"]
    assert covariance.to_numpy() == pytest.approx(full_matrix(inputs).to_numpy())


def long_with_a_second_date(table):
    pairs = table.rename_axis(columns="factor").stack().rename("exposure").reset_index()
    return pd.concat([pairs, pairs.assign(exposure=0.5)], ignore_index=True)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("exposures", lambda t: t.drop("NAN"), "no exposures for NAN"),
        ("exposures", lambda t: t.replace(0.0, np.nan), "no exposure of NA to `banks`"),
        ("exposures", lambda t: t.rename(columns={"value": "valeu"}), "no column for valeu"),
        ("exposures", long_with_a_second_date, "NA with market comes again"),
        ("factors", lambda t: -t, "negative variance"),
        ("fund", lambda t: t.assign(specific=-0.1), "cannot be negative"),
    ],
)
def test_a_faulty_model_is_refused(inputs, name, change, message):
    with pytest.raises(rpdsl.Error, match=message):
        compiled("minimize variance", inputs | {name: change(inputs[name])})


def test_pca_keeps_the_leading_eigenvalues_and_every_variance():
    returns = pd.DataFrame(np.random.default_rng(1).normal(0, 0.02, (40, 8))).add_prefix("S")
    text = 'market {{ returns = input("r"); horizon = 4; covariance = pca({}) }}\nminimize variance'
    values, vectors = np.linalg.eigh(sample := 4 * returns.cov().to_numpy())
    expected = (vectors[:, -2:] * values[-2:]) @ vectors[:, -2:].T
    np.fill_diagonal(expected, np.diag(sample))
    covariance = rpdsl.compile(rpdsl.parse(text.format(2)), inputs={"r": returns}).estimates.covariance
    assert covariance.to_numpy() == pytest.approx(expected)
    with pytest.raises(rpdsl.Error, match="at most 8 components"):
        rpdsl.compile(rpdsl.parse(text.format(9)), inputs={"r": returns})


def test_a_factor_contributes_the_slope_of_risk_in_its_scale(inputs, tmp_path):
    model = compiled("maximize return\nsubject to { tracking_error <= 5% }", inputs)
    result = model.solve()
    weights, record = result.weights, result.to_dict()
    for name, x in (("risk", weights), ("active_risk", weights - inputs["fund"].benchmark)):
        split = record["factor_risk"][name]
        grown = inputs["exposures"].assign(size=inputs["exposures"]["size"] * (1 + 1e-7))
        risk, more = (
            np.sqrt(x @ full_matrix(inputs | {"exposures": e}) @ x) for e in (inputs["exposures"], grown)
        )
        assert split["factors"]["size"] == pytest.approx((more - risk) / 1e-7, abs=1e-7)
        assert split["total"] == pytest.approx(risk) == sum(split["factors"].values()) + split["specific"]
    assert "Active risk" in str(result)
    model.report(result, tmp_path / "a.html")
    assert "Risk by factor" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert model.verify(weights).to_dict()["factor_risk"].keys() == {"risk", "active_risk"}


def test_thousands_of_assets_need_no_full_matrix(monkeypatch, tmp_path):
    count, inputs = 2000, fund_inputs(2000)
    mandate = "let r = 0.02 * outer(market.volatility, market.volatility)\nuncertain covariance in box(r)\n"
    mandate += "uncertain mean in ellipsoid(shape: market.covariance / 100)\naccount { short_limit = 1% }\n"
    mandate += "maximize return\nsubject to { risk: volatility <= 19%; leverage <= 1.6; weight <= 2% }"
    monkeypatch.setattr(limits, "DENSE_ASSETS", 100)
    model = compiled(mandate, inputs)
    model.report(model.solve(), tmp_path / "a.html")  # which also imports what is needed
    tracemalloc.start()
    try:
        model = compiled(mandate, inputs)
        result = model.solve()
        check = model.verify(result.weights)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * count**2
    assert check.holds
    assert len(str(result).splitlines()) < 70
    assert (tmp_path / "a.html").stat().st_size < 500_000
    jsonschema.validate(
        result.to_dict(), json.loads(files("rpdsl.results").joinpath("result.schema.json").read_text())
    )
    x, matrix = result.weights, full_matrix(inputs)
    update = pd.Series(result.worst_case["risk"]["covariance_update"])
    assert update.abs().to_numpy() == pytest.approx(np.sqrt(0.02 * np.diag(matrix)))
    assert np.sqrt(x @ matrix @ x + (update @ x) ** 2) == pytest.approx(0.19, rel=1e-5)
