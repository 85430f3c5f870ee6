"""Only `risk_model` and `pca` shorten a worst covariance to `covariance_update`. Other specs keep the matrix."""

import numpy as np
import pandas as pd
import pytest
from markets import solved

from rpdsl.sets.base import LARGEST_MATRIX


@pytest.mark.parametrize(
    ("setting", "key"),
    [
        ("", "covariance"),
        ('factors = input("factors")', "covariance"),
        ("covariance = pca(2)", "covariance_update"),
    ],
)
def test_past_the_largest_listed_matrix(setting, key):
    rng = np.random.default_rng(0)
    factors = pd.DataFrame(rng.normal(0, 0.02, (12, 1)), columns=["F"])
    returns = pd.DataFrame(factors.to_numpy() + rng.normal(0, 0.01, (12, LARGEST_MATRIX + 1))).add_prefix("A")
    text = f'market {{ returns = input("returns"); {setting} }}\nminimize volatility\n'
    text += "uncertain covariance in box(10% * outer(market.volatility, market.volatility))"
    result = solved(text, returns=returns, **({"factors": factors} if "factors" in setting else {}))
    assert list(result.to_dict()["worst_case"]["objective"]) == [key]
