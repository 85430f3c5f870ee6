import numpy as np
import pytest
from covariance_specs import compile_with, counterpart, sample_covariance, set_of

from rpdsl.sets.covariance.eigen_search import furthest_in_cone


def turned(sigma, values, v):
    """The member for the direction v, straight from the definition."""
    eigenvalues, vectors = np.linalg.eigh(sigma)
    member = np.zeros_like(sigma)
    for value, u in zip(eigenvalues[::-1] + values, vectors.T[::-1], strict=True):
        h, product = u * np.sign(u[np.abs(u).argmax()]), np.eye(len(u))
        for j in reversed(range(len(u) - 1)):
            rotation = np.eye(len(u))
            if length := np.hypot(h[j], h[j + 1]):
                rotation[j : j + 2, j : j + 2] = np.array([[h[j], h[j + 1]], [-h[j + 1], h[j]]]) / length
            h, product = rotation @ h, rotation @ product
        member += value * np.outer(v @ product, v @ product)
    return member


@pytest.mark.parametrize("c", [0, 1e-8, 0.01, 0.3, 1])
@pytest.mark.parametrize(
    "sigma", [sample_covariance(5), sample_covariance(5, rows=3), np.diag([0.01, 0.04, 0.02, 0.02, 0.0])]
)
def test_the_counterpart_meets_the_worst_case(sigma, c):
    found = set_of(compile_with(sigma, f"eigen(values: [0.01, 0.005, 0, 0.002, 0], vectors: {c})"))
    for x in np.array([0.6, -0.3, 0.2, 0.4, 0.1]), np.eye(5)[1]:
        worst = x @ found.worst(x) @ x
        assert counterpart(found, x) == (pytest.approx(worst, rel=2e-6), "SDP" if c else "QP")
        assert counterpart(found, x, "volatility")[0] ** 2 == pytest.approx(worst, rel=2e-6)


@pytest.mark.parametrize("c", [0.01, 0.4])
@pytest.mark.parametrize("sigma", [sample_covariance(3), np.diag([0.01, 0.04, 0.02])])
def test_a_grid_over_the_cone_reaches_the_worst_case_and_no_further(sigma, c):
    x, values = np.array([0.7, -0.4, 0.7]), np.array([0.01, 0.002, 0.0])
    witness = set_of(compile_with(sigma, f"eigen(values: {values.tolist()}, vectors: {c})")).worst(x)
    members = [
        turned(sigma, values, np.array([np.cos(angle), np.sin(angle) * np.cos(t), np.sin(angle) * np.sin(t)]))
        for angle in np.linspace(0, np.arccos(1 - c), 9)[1:]
        for t in np.linspace(0, 2 * np.pi, 80)
    ]
    best = max(members, key=lambda member: x @ member @ x)
    assert 0.997 * x @ witness @ x <= x @ best @ x <= x @ witness @ x * (1 + 1e-12)
    assert np.abs(best - witness).max() <= 0.1 * np.abs(witness).max()


def test_the_hard_case_of_the_trust_region_problem():
    # Nothing ties the axis to the other directions, so the turn goes wholly toward the longest of them.
    v = furthest_in_cone(np.diag([1.0, 2.0, 3.0]), 0.5)
    assert np.abs(v) == pytest.approx([np.cos(0.5), 0, np.sin(0.5)], abs=1e-9)


def test_repeated_eigenvalues_do_not_leave_the_set_to_rounding():
    sigma, x = sample_covariance(6, rows=3), np.arange(6.0) - 2
    values = [
        x
        @ set_of(compile_with(sigma, f"eigen(values: {0.01 * scale**2}, vectors: 0.05)", scale=scale)).worst(
            x
        )
        @ x
        / scale**2
        for scale in (1.0, 0.37, 91.0)
    ]
    assert values[1:] == pytest.approx([values[0]] * 2, rel=1e-9)


def test_one_asset_has_nothing_to_turn_toward():
    result = compile_with(np.array([[0.04]]), "eigen(values: 0.01, vectors: 0.5)").solve()
    assert result.objective == pytest.approx(0.05)
