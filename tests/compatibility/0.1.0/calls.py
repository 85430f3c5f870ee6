"""A program written against release 0.1.0."""

import pandas as pd
import pyomo.environ as pyo

import rpdsl

TEXT = """
param cap = 50%
market { prices = input("prices"); horizon = 4 }
uncertain mean in box(0.1 * market.stderr)
maximize return - 3 * variance
subject to { single: weight <= cap }
"""
inputs = {"prices": pd.read_csv("prices.csv", index_col=0, parse_dates=True)}
spec = rpdsl.parse(TEXT)

compiled = rpdsl.compile(spec, params={"cap": 0.4}, inputs=inputs, data_root=".")
model = compiled.model
model.mine = pyo.Constraint(expr=model.weight["A"] == 0.3)
result = compiled.solve(solver="scip", time_limit=10, gap=1e-4)
assert (result.status, round(result.weights["A"], 6)) == ("optimal", 0.3)
assert result.constraints.loc["single", "limit"] == 0.4
assert result.metrics.loc["return", "worst"] < result.metrics.loc["return", "nominal"]
assert set(result.worst_case["objective"]["mean"]) == set(compiled.assets)
assert compiled.verify(result.weights).holds
assert compiled.verify({"A": 1}).broken == ["single"]

assert len(rpdsl.solve(rpdsl.load("lots.rpf")).orders[["shares", "value", "cost"]]) > 0
assert rpdsl.solve("infeasible.rpf").conflict is not None
assert rpdsl.sweep(spec, {"cap": [0.1, 0.5]}, inputs=inputs)["status"].tolist() == ["infeasible", "optimal"]
assert set(rpdsl.frontier(spec, points=3, inputs=inputs)["frontier"]) == {"nominal", "robust"}
assert {"strategy", "growth", "max_drawdown"} <= set(rpdsl.backtest(spec, window=20, every=10, inputs=inputs))

faults = ()
try:
    rpdsl.compile(rpdsl.parse(TEXT.replace("variance", "varience")), inputs=inputs)
except rpdsl.Error as error:
    faults = error.diagnostics
assert [(fault.span.line, fault.severity) for fault in faults] == [(5, "error")]
