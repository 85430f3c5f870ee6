"""A factor model whose residual variances are given, as in Lu's simulation."""

import numpy as np
import pandas as pd
import pytest
from markets import NAMES, THREE, compiled, solved

import rpdsl

rng = np.random.default_rng(3)
FACTORS = rng.normal(0, 0.02, (60, 2))
RETURNS = 0.01 + FACTORS @ rng.uniform(0.3, 1.2, (2, 4)) + rng.normal(0, 0.01, (60, 4))
INPUTS = {
    "returns": pd.DataFrame(RETURNS, columns=NAMES),
    "factors": pd.DataFrame(FACTORS, columns=["F", "G"]),
}
FIT, SQUARES = np.linalg.lstsq(np.c_[np.ones(60), FACTORS], RETURNS)[:2]
KNOWN = np.array([0.004, 0.001, 0.0, 0.002])


def market(known=None):
    given = "" if known is None else f"residual_variance = {known.tolist()}"
    return f'market {{ returns = input("returns"); factors = input("factors"); horizon = 4; {given} }}\n'


def test_the_least_variance_is_that_of_the_fitted_loadings_and_the_given_residuals():
    covariance = 4 * FIT[1:].T @ np.cov(FACTORS.T) @ FIT[1:] + np.diag(KNOWN)
    result = solved(market(KNOWN) + "account { short_limit = 500% }\nminimize variance", **INPUTS)
    assert result.objective == pytest.approx(1 / np.linalg.inv(covariance).sum())


@pytest.mark.parametrize("known", [KNOWN, 0 * KNOWN])
@pytest.mark.parametrize("name", ["joint", "separable"])
def test_the_sets_keep_their_size_so_only_the_residual_risk_changes(name, known):
    text = f"uncertain factor_model in {name}(confidence: 90%)\nmaximize return - 3 * variance\n"
    result = solved(market(known) + text, **INPUTS)
    x = result.weights.to_numpy()
    estimated = solved(market() + text + f"subject to {{ weight == {x.tolist()} }}", **INPUTS)
    change = -3 * (known - 4 * SQUARES / 57) @ x**2
    assert (result.objective, result.bound) == pytest.approx([estimated.objective + change] * 2, abs=1e-7)


def test_they_need_factors_and_cannot_be_negative():
    with pytest.raises(rpdsl.Error, match="`residual_variance` needs `factors`"):
        compiled(THREE.replace("}", "residual_variance = 0.01 }") + "minimize variance")
    with pytest.raises(rpdsl.Error, match="negative"):
        compiled(market(-KNOWN) + "minimize variance", **INPUTS)
