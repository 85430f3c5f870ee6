"""Each certificate is checked from the spec's own numbers, as a reader of the JSON would."""

import numpy as np
import pandas as pd
import pytest
from markets import NAMES, compiled, market_block, random_moments, random_prices
from scipy import linalg

MEAN, COVARIANCE, RADII = random_moments(3)
WEIGHTS = np.array([0.6, -0.2, 0.45, 0.15])
SHAPE = COVARIANCE / 50
MARKET = market_block(MEAN, COVARIANCE, extra="benchmark = 25%")


def certified(sets, constraint, market=MARKET, **inputs):
    text = (
        f"{market}account {{ short_limit = 1 }}\n{sets}\nminimize variance\nsubject to {{ it: {constraint} }}"
    )
    record = compiled(text, **inputs).verify(dict(zip(NAMES, WEIGHTS, strict=True))).to_dict()
    assert record["holds"]
    (case,) = record["certificates"]["it"]
    bounds = sum(proof["bound"] for proof in case["proofs"])
    assert case["allowance"] - bounds == pytest.approx(record["constraints"][0]["slack"], abs=1e-7)
    return case


def assert_semidefinite(matrix):
    values = np.linalg.eigvalsh(matrix)
    assert values[0] >= -1e-11 * max(abs(values[-1]), 1e-3)


def proven_by_s_lemma(proof, root):
    """Theorem 2's matrix, built afresh; what it proves is δ·y ≤ expected − floor."""
    m, floor, price, g = proof["expected"], proof["floor"], proof["multiplier"], -root @ proof["direction"]
    matrix = np.block(
        [[m**2 - floor**2 - price, m * g], [m * g[:, None], np.outer(g, g) + price * np.eye(4)]]
    )
    np.testing.assert_allclose(proof["matrix"], matrix, atol=1e-12)
    assert_semidefinite(matrix)
    assert min(m, floor) > 0
    assert price >= 0
    return m - floor


def proven_by_box(proof):
    up, down = np.array(proof["upper_multipliers"]), np.array(proof["lower_multipliers"])
    assert min(up.min(), down.min()) >= 0
    np.testing.assert_allclose(up - down, proof["direction"])
    return 0.7 * RADII @ (up + down)


def proven_by_level(proof):
    assert (1.5 * RADII * np.abs(proof["direction"]) <= proof["level"] + 1e-15).all()
    return proof["level"]


def proven_by_budget(proof):
    excess = np.array(proof["excess"])
    assert min(proof["level"], excess.min()) >= 0
    assert (RADII * np.abs(proof["direction"]) <= proof["level"] + excess + 1e-15).all()
    return 1.5 * proof["level"] + excess.sum()


MEAN_SETS = {
    "box": (f"box({(0.7 * RADII).tolist()})", proven_by_box),
    "ellipsoid": (f"ellipsoid({RADII.tolist()})", lambda proof: proven_by_s_lemma(proof, np.diag(RADII))),
    "shape": (
        f"ellipsoid(shape: {SHAPE.tolist()}, radius: 2)",
        lambda proof: proven_by_s_lemma(proof, 2 * linalg.sqrtm(SHAPE)),
    ),
    "polyhedral": (f"polyhedral({(1.5 * RADII).tolist()})", proven_by_level),
    "budget": (f"budget({RADII.tolist()}, gamma: 1.5)", proven_by_budget),
}


@pytest.mark.parametrize("floor", [0.01, 0.0, -0.5])
@pytest.mark.parametrize(
    "names", [*MEAN_SETS, "box ellipsoid", "box polyhedral", "ellipsoid polyhedral", "box shape budget"]
)
def test_mean_sets(names, floor):
    texts, checkers = zip(*(MEAN_SETS[name] for name in names.split()), strict=True)
    (proof,) = certified(f"uncertain mean in {' & '.join(texts)}", f"return >= {floor}")["proofs"]
    parts = proof.get("parts", [proof])
    np.testing.assert_allclose(np.sum([part["direction"] for part in parts], axis=0), -WEIGHTS, atol=1e-14)
    most = sum(check(part) for check, part in zip(checkers, parts, strict=True))
    assert MEAN @ WEIGHTS - most >= floor - 1e-12


def test_a_positive_floor_gets_the_matrix_of_the_paper():
    (proof,) = certified(f"uncertain mean in {MEAN_SETS['ellipsoid'][0]}", "return >= 1%")["proofs"]
    assert (proof["expected"], proof["floor"], proof["shift"]) == pytest.approx((MEAN @ WEIGHTS, 0.01, 0))


def test_a_large_market_gets_a_matrix_of_order_two():
    mean = pd.Series(0.1, [f"S{i}" for i in range(400)], name="mean")
    text = 'market { mean = input("m").mean }\nuncertain mean in ellipsoid(20%)\nmaximize return\n'
    verification = compiled(text + "subject to { it: return >= 8% }", m=mean).verify(mean / 40)
    (proof,) = verification.to_dict()["certificates"]["it"][0]["proofs"]
    price = proof["multiplier"]  # the worst mean takes 20%/√400 = 1%
    np.testing.assert_allclose(
        proof["matrix"], [[0.0036 - price, 0.001], [0.001, 0.0001 + price]] * np.array([[1, -1], [-1, 1]])
    )
    assert_semidefinite(proof["matrix"])


SIZES = np.sqrt(np.outer(np.diag(COVARIANCE), np.diag(COVARIANCE)))
SPREAD = 0.6 * SIZES * (1 - np.eye(4))
EQUAL = np.full(4, 0.25)
COVARIANCE_SETS = {
    "narrow": (f"box({(0.1 * SIZES).tolist()})", lambda x: (0.1 * SIZES * np.abs(x)).sum()),
    "wide": (f"box({SPREAD.tolist()})", lambda x: (SPREAD * np.abs(x)).sum()),
    "ellipsoid": (f"ellipsoid({(0.25 * SIZES).tolist()})", lambda x: np.linalg.norm(0.25 * SIZES * x)),
    "known": (
        f"portfolio_variance(25%, upper: {EQUAL @ COVARIANCE @ EQUAL + 1e-4})",
        lambda x: 1e-4 * x[0, 0] * 16 if np.ptp(x) < 1e-9 and x[0, 0] >= 0 else np.inf,
    ),
}


@pytest.mark.parametrize("names", ["narrow", "wide", "ellipsoid", "narrow ellipsoid", "narrow known"])
@pytest.mark.parametrize(("constraint", "x"), [("volatility", WEIGHTS), ("tracking_error", WEIGHTS - 0.25)])
def test_convex_covariance_sets(names, constraint, x):
    texts, supports = zip(*(COVARIANCE_SETS[name] for name in names.split()), strict=True)
    (proof,) = certified(f"uncertain covariance in {' & '.join(texts)}", f"{constraint} <= 50%")["proofs"]
    parts = [np.array(part["matrix"]) for part in proof["parts"]]
    assert_semidefinite(sum(parts) - np.outer(x, x))
    most = (COVARIANCE * sum(parts)).sum() + sum(f(part) for f, part in zip(supports, parts, strict=True))
    assert proof["variance"] == pytest.approx(most, rel=1e-9)


def rotation(axis):
    matrix = np.eye(4)
    for j in (2, 1, 0):
        a, b = (matrix @ axis)[j : j + 2]
        matrix[j : j + 2] = np.array([[a, b], [-b, a]]) / np.hypot(a, b) @ matrix[j : j + 2]
    return matrix


@pytest.mark.parametrize("cone", [0, 0.01, 0.3, 1])
def test_eigen_set(cone):
    sets = f"uncertain covariance in eigen(values: 0.01, vectors: {cone})"
    (proof,) = certified(sets, "variance <= 1")["proofs"]
    values, vectors = np.linalg.eigh(COVARIANCE)
    axes = [u * np.sign(u[np.abs(u).argmax()]) for u in vectors.T]
    rows = np.sqrt(values + 0.01)[:, None] * [rotation(u) @ WEIGHTS for u in axes]
    if not cone:
        assert proof["shares"] == pytest.approx(rows[::-1, 0] ** 2)
        return
    price = proof["multiplier"]
    matrix = (
        (proof["variance"] + price * (1 - cone) ** 2) * np.eye(4) - np.diag([price, 0, 0, 0]) - rows.T @ rows
    )
    assert price >= 0
    np.testing.assert_allclose(proof["matrix"], matrix, atol=1e-12)
    assert_semidefinite(matrix)


def test_one_factor_and_a_mean_share_the_allowance():
    sets = "uncertain covariance in one_factor(loading: 0.2, loading_radius: 0.05, residual: 0.01)\n"
    case = certified(sets + f"uncertain mean in {MEAN_SETS['ellipsoid'][0]}", "return - 2 * variance >= -20%")
    risk, mean = case["proofs"]
    assert risk["variance"] == pytest.approx((0.2 + 0.05 * 1.4) ** 2 + 0.01 * WEIGHTS @ WEIGHTS)
    proven = MEAN @ WEIGHTS - proven_by_s_lemma(mean, np.diag(RADII)) - 2 * risk["variance"]
    assert proven >= -0.2 - 1e-12


@pytest.mark.parametrize("name", ["joint", "separable"])
@pytest.mark.parametrize(
    ("constraint", "exposure"),
    [
        ("return >= -1", (-1, 0, 0)),
        ("variance <= 1", (0, 1, 0)),
        ("variance + volatility - return <= 3", (-1, 1, 1)),
    ],
)
def test_factor_sets(name, constraint, exposure):
    returns, factors = (
        random_prices(seed, names=n).pct_change().iloc[1:] for seed, n in ((0, NAMES), (1, ["F", "G"]))
    )
    returns = returns.add(factors["F"], axis=0)
    market = 'market { returns = input("r"); factors = input("f"); horizon = 4 }\n'
    (proof,) = certified(
        f"uncertain factor_model in {name}(confidence: 90%)", constraint, market, r=returns, f=factors
    )["proofs"]
    design = np.column_stack([np.ones(len(factors)), factors - factors.mean()])
    fit, errors = np.linalg.lstsq(design, returns)[:2]
    risk, held = 4 * linalg.block_diag(0, pd.DataFrame(factors).cov()), fit @ WEIGHTS
    nominal = held @ risk @ held + 4 * errors @ WEIGHTS**2 / (len(factors) - 3)
    (a, b, c), tangent, price = exposure, proof["tangent"], proof["multiplier"]
    weight = b + c / (2 * tangent)
    slope = 2 * weight * risk @ held + [4 * a * (name == "joint"), 0, 0]
    constant = c * (nominal / (2 * tangent) + tangent / 2 - np.sqrt(nominal))
    constant += 4 * abs(a) * proof["radius"] / np.sqrt(len(factors)) * (name == "separable")
    corner = proof["bound"] - constant - price * proof["radius"] ** 2
    matrix = np.block(
        [[corner, -slope / 2], [-slope[:, None] / 2, price * design.T @ design - weight * risk]]
    )
    assert price >= 0
    np.testing.assert_allclose(proof["matrix"], matrix, atol=1e-9)
    assert_semidefinite(matrix)


def test_each_scenario_and_side_has_its_own_certificate():
    text = MARKET + "scenario low { mean = 3% }\nscenario high { mean = 9% }\nuncertain mean in box(1%)\n"
    text += "minimize variance\nsubject to { band: 1% <= return <= 12% }"
    cases = compiled(text).verify({"A": 1}).to_dict()["certificates"]["band"]
    allowances = {(case["sense"], case["scenario"]): case["allowance"] for case in cases}
    expected = {("<=", "low"): 0.09, ("<=", "high"): 0.03, (">=", "low"): 0.02, (">=", "high"): 0.08}
    assert allowances == pytest.approx(expected)
    assert [case["proofs"][0]["bound"] for case in cases] == pytest.approx([0.01] * 4)
