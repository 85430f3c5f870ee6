"""A program written against release 0.2.0."""

import tempfile
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import rpdsl

TEXT = """
param doubt = 0.1
market { prices = input("prices"); horizon = "month" }
uncertain mean in box(doubt * market.stderr)
maximize return - 3 * variance
subject to { single: weight <= 40% }
"""
inputs = {"prices": pd.read_csv("prices.csv", index_col=0, parse_dates=True)}
spec = rpdsl.parse(TEXT)

compiled = rpdsl.compile(spec, inputs=inputs)
estimates = compiled.estimates
assert list(estimates.mean.index) == list(estimates.stderr.index) == list(estimates.covariance.columns)

model = compiled.model
model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
result = compiled.solve()
assert abs(pyo.value(model.objective) - result.objective) < 1e-7
assert model.dual[model.compiled["single"]] > 0
with tempfile.TemporaryDirectory() as folder:
    compiled.report(result, Path(folder, "plan.html"))
    model.write(str(Path(folder, "plan.lp")))
    assert "single" in Path(folder, "plan.lp").read_text()
model.compiled["single"].deactivate()
assert compiled.solve().objective > result.objective

assert rpdsl.compile("deposit.rpf").verify("positions.csv").to_dict()["weights"]["B"] == 0
assert {"gain", "tax", "tax_lots"} <= set(rpdsl.solve("taxes.rpf").orders)

table = rpdsl.backtest(spec, window=20, every=2, over={"doubt": [0, 1]}, tune="sharpe", inputs=inputs)
assert len(table) > 2
