import itertools

import numpy as np
import pytest
from markets import THREE, compiled, market_block, random_moments, solved

import rpdsl

DISTANCES = np.array([[0, 1, 4], [1, 0, 2], [4, 2, 0.0]])
ON_A_LINE = np.subtract.outer([0, 1, 3.0], [0, 1, 3.0]) ** 2
MEAN = np.array([0.05, 0.08, 0.12])


def test_the_largest_diversification_return_has_a_closed_form():
    mean, covariance, _ = random_moments(1)
    system = np.block([[2 * covariance, np.ones((4, 1))], [np.ones(4), 0]])
    weights = np.linalg.solve(system, [*np.diag(covariance), 1])[:4]
    market = market_block(mean, covariance) + "account { short_limit = inf }\n"
    result = solved(market + "maximize diversification_return")
    assert result.weights.to_numpy() == pytest.approx(weights, abs=1e-6)
    assert result.objective == pytest.approx(np.diag(covariance) @ weights - weights @ covariance @ weights)
    distances = (np.add.outer(np.diag(covariance), np.diag(covariance)) - 2 * covariance).tolist()
    assert solved(market + f"maximize rqe({distances})").objective == pytest.approx(result.objective)


def test_gini_simpson_is_largest_at_equal_weights_and_binds_as_a_floor():
    assert solved(THREE + "maximize gini_simpson").objective == pytest.approx(2 / 3)
    tilt = MEAN - MEAN.mean()
    weights = 1 / 3 + tilt / np.linalg.norm(tilt) * np.sqrt(2 / 3 - 0.6)
    result = solved(THREE + "maximize return\nsubject to { gini_simpson >= 0.6 }")
    assert result.weights.to_numpy() == pytest.approx(weights, abs=1e-5)


@pytest.mark.parametrize("matrix", [DISTANCES, ON_A_LINE])
@pytest.mark.parametrize("cash", [0.0, 0.3])
def test_rqe_with_a_fixed_total_matches_a_grid(matrix, cash):
    grid = np.array([(i, j, 200 - i - j) for i in range(201) for j in range(201 - i)]) * (1 - cash) / 200
    values = np.einsum("ki,ij,kj->k", grid, matrix, grid) / 2 + 10 * grid @ MEAN
    result = solved(THREE + f"account {{ cash = {cash} }}\nmaximize rqe({matrix.tolist()}) + 10 * return")
    assert values.max() - 1e-8 <= result.objective <= values.max() + 2e-4


@pytest.mark.parametrize("matrix", [DISTANCES, ON_A_LINE])
def test_rqe_with_free_cash_scales_as_the_square_of_the_total(matrix):
    measure = f"rqe({matrix.tolist()})"
    most = solved(THREE + f"maximize {measure}").objective
    result = solved(
        THREE + f"account {{ cash = 0..1 }}\nmaximize cash\nsubject to {{ {measure} >= {most / 3} }}"
    )
    assert result.cash == pytest.approx(1 - np.sqrt(1 / 3), rel=1e-4)


def test_rqe_in_whole_lots_matches_enumeration():
    account = "account { value = 1000; price = [7, 11, 13]; lot = 10; linear_cost = 1%; cash = 0..40% }\n"
    weights = np.array(list(itertools.product(range(15), repeat=3))) * [0.07, 0.11, 0.13]
    cash = 1 - 1.01 * weights.sum(axis=1)
    values = np.einsum("ki,ij,kj->k", weights, DISTANCES, weights) / 2 + 0.9 * cash
    result = solved(THREE + account + f"maximize rqe({DISTANCES.tolist()}) + 0.9 * cash")
    assert result.objective == pytest.approx(values[(cash >= 0) & (cash <= 0.4)].max(), rel=1e-4)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[0, 1, 9], [1, 0, 1], [9, 1, 0]], "a blend of two portfolios"),
        ([[0, 1, 2], [1, 0, 1], [1, 1, 0]], "not symmetric"),
    ],
)
def test_dissimilarities_that_cannot_be_optimised_are_refused(matrix, words):
    with pytest.raises(rpdsl.Error, match=words):
        compiled(THREE + f"maximize rqe({matrix})")
