"""A seeded risk model with styles and industries, as the inputs of a spec."""

import numpy as np
import pandas as pd

import rpdsl

MARKET = """
let fund = input("fund")
let exposures = input("exposures")
market {{
  mean = fund.alpha
  benchmark = fund.benchmark
  covariance = {}
}}
"""
RISK_MODEL = 'risk_model(exposures, input("factors"), fund.specific)'


def fund_inputs(count, seed=0):
    rng = np.random.default_rng(seed)
    assets = pd.Index(["NA", "NAN", *(f"S{i}" for i in range(2, count))], name="asset")
    names = ["market", "size", "value", "banks", "oil", "mines"]
    industry = np.where(np.arange(count) < 3, 2, rng.integers(2, size=count))
    exposures = np.column_stack([np.ones(count), rng.normal(size=(count, 2)), np.eye(3)[industry]])
    root = rng.normal(0, 0.02, (6, 6)) + np.diag([0.15, 0.03, 0.03, 0.05, 0.05, 0.05])
    sizes = 1 / np.arange(5, count + 5)
    fund = {
        "alpha": rng.normal(0.06, 0.02, count),
        "benchmark": sizes / sizes.sum(),
        "specific": rng.uniform(0.15, 0.4, count),
        "industry": np.array(names[3:])[industry],
    }
    return {
        "fund": pd.DataFrame(fund, assets),
        "exposures": pd.DataFrame(exposures, assets, names),
        "factors": pd.DataFrame(root @ root.T, names, names),
    }


def full_matrix(inputs):
    exposures = inputs["exposures"]
    return exposures @ inputs["factors"] @ exposures.T + np.diag(inputs["fund"].specific ** 2)


def compiled(mandate, inputs, covariance=RISK_MODEL):
    return rpdsl.compile(rpdsl.parse(MARKET.format(covariance) + mandate), inputs=inputs)
