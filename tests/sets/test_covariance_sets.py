import numpy as np
import pytest
from covariance_specs import compile_with, counterpart, sample_covariance, set_of

import rpdsl
from rpdsl import limits
from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.sets.covariance.split import balancing_diagonal

SIGMA = sample_covariance(4)
SINGULAR = sample_covariance(4, rows=3)
WEIGHTS = [np.array(x) for x in ([0.1, 0.2, 0.3, 0.4], [0.9, -0.5, 0.8, -0.2], [0.0, 1.3, -0.3, 0.0])]
KNOWN = np.array([0.5, 0.5, 0.0, 0.0])
OUTER = "outer(market.volatility, market.volatility)"
ROOT = np.random.default_rng(1).normal(size=(10, 3)) / 100
TOL = 1e-8


def sizes(sigma):
    return np.sqrt(np.outer(np.diag(sigma), np.diag(sigma)))


def in_box(move, radii):
    return (np.abs(move) <= radii + TOL).all()


def in_shape(move):
    entries = move[np.triu_indices(4)]
    u = np.linalg.lstsq(ROOT, entries)[0]
    return np.allclose(ROOT @ u, entries, atol=TOL) and np.linalg.norm(u) <= 2 + 1e-6


# Each set, and its definition: whether Σ + δ is a member, apart from being semidefinite.
SETS = {
    "box(0.2 * abs(market.covariance))": lambda s, d: in_box(d, 0.2 * np.abs(s)),
    "box(0.02 - diag(0 * market.volatility + 0.02))": lambda s, d: in_box(d, 0.02 * (1 - np.eye(4))),
    "box(lower: market.covariance - 0.01, upper: market.covariance + 0.03)": lambda s, d: in_box(
        d - 0.01, 0.02
    ),
    "correlation(0.6)": lambda s, d: in_box(d, 0.6 * sizes(s) * (1 - np.eye(4))),
    "correlation(lower: -0.1, upper: 0.3)": lambda s, d: (
        np.allclose(np.diag(d), 0, atol=TOL)
        and in_box((s + d - 0.1 * sizes(s)) * (1 - np.eye(4)), 0.2 * sizes(s))
    ),
    "ellipsoid(abs(market.covariance))": lambda s, d: np.linalg.norm(d / s) <= 1 + 1e-6,
    "ellipsoid(0.1 - diag(0 * market.volatility + 0.09))": lambda s, d: (
        np.linalg.norm(d / (0.1 - 0.09 * np.eye(4))) <= 1 + 1e-6
    ),
    f"ellipsoid(shape: {(ROOT @ ROOT.T).tolist()}, radius: 2)": lambda s, d: in_shape(d),
    "box(0.01) & ellipsoid(0.02) & correlation(0.2)": lambda s, d: (
        in_box(d, np.minimum(0.01, 0.2 * sizes(s) * (1 - np.eye(4)))) and np.linalg.norm(d) <= 0.02 + TOL
    ),
    f"portfolio_variance({KNOWN.tolist()}, lower: 0.01, upper: 0.015) & box(0.05)": lambda s, d: (
        in_box(d, 0.05) and abs(KNOWN @ (s + d) @ KNOWN - 0.0125) <= 0.0025 + TOL
    ),
    f"ellipsoid(0.2) & portfolio_variance({KNOWN.tolist()}, lower: 0.02, upper: 0.02)": lambda s, d: (
        np.linalg.norm(d) <= 0.2 + TOL and abs(KNOWN @ (s + d) @ KNOWN - 0.02) <= TOL
    ),
}


@pytest.mark.parametrize("sigma", [SIGMA, SINGULAR], ids=["regular", "singular"])
@pytest.mark.parametrize("declared", SETS, ids=lambda text: text[:45])
def test_the_witness_is_a_member_and_meets_the_counterpart(declared, sigma):
    found = set_of(compile_with(sigma, declared))
    for x in WEIGHTS:
        witness = found.worst(x)
        assert SETS[declared](sigma, witness - sigma)
        assert np.linalg.eigvalsh(witness)[0] >= -1e-12
        assert counterpart(found, x)[0] == pytest.approx(x @ witness @ x, rel=2e-6)
        assert counterpart(found, x, "volatility")[0] ** 2 == pytest.approx(x @ witness @ x, rel=2e-6)


@pytest.mark.parametrize("declared", SETS, ids=lambda text: text[:45])
def test_no_sampled_member_does_worse_than_reported(declared):
    compiled = compile_with(SIGMA, declared, "account { short_limit = 50% }; maximize return - variance")
    result, rng = compiled.solve(), np.random.default_rng(0)
    x, reported = result.weights.to_numpy(), result.metrics.loc["variance", "worst"]
    corners = np.array([set_of(compiled).worst(y) for y in [x, *(x + 0.3 * rng.normal(size=(8, 4)))]])
    members = np.tensordot(rng.dirichlet(np.full(9, 0.1), 200), corners, 1)
    noise = rng.normal(size=members.shape) * 10.0 ** rng.uniform(-5, -2, (200, 1, 1))
    tried = [*members, *(members + noise + noise.swapaxes(1, 2))]
    kept = [m for m in tried if SETS[declared](SIGMA, m - SIGMA) and np.linalg.eigvalsh(m)[0] >= -1e-12]
    assert len(kept) >= 200
    assert x @ corners[0] @ x == pytest.approx(reported, rel=1e-9)
    assert max(x @ m @ x for m in kept) <= reported * (1 + 1e-6)


@pytest.mark.parametrize("kind", ["variance", "volatility"])
@pytest.mark.parametrize(
    ("declared", "sigma", "signed"),
    [
        ("box(0.2 * abs(market.covariance))", SIGMA, True),
        ("box(0.2 * abs(market.covariance))", SIGMA, False),
        ("correlation(0.1)", SIGMA, False),
        ("correlation(0)", SINGULAR, False),
        (f"box(0.1 * {OUTER})", SINGULAR, False),
        ("box(diag([0.01, 0, 0.03, 0.02]))", SINGULAR, False),
        ("box(0.01) & box(0.3 * abs(market.covariance))", SIGMA, False),
        ("ellipsoid(diag([0.01, 0, 0.03, 0.02]))", SINGULAR, False),
        (f"ellipsoid(0.3 * {OUTER})", SINGULAR, False),
        ("ellipsoid(abs(market.covariance))", SINGULAR, False),
        ("ellipsoid(0)", SIGMA, False),
    ],
)
def test_each_small_form_equals_the_semidefinite_one(declared, sigma, signed, kind):
    found = set_of(compile_with(sigma, declared))
    for x in WEIGHTS[:2]:
        value, problem_class = counterpart(found, x, kind, signed)
        assert problem_class != "SDP"
        assert value == pytest.approx(counterpart(found.lift, x, kind)[0], rel=2e-6)


def test_a_corner_that_is_no_covariance_is_not_used():
    sigma, x = np.array([[1.0, 0.8], [0.8, 1.0]]), np.array([0.5, 0.5])
    found = set_of(compile_with(sigma, "box([[0, 0.5], [0.5, 0]])"))
    assert counterpart(found, x, signed=True) == (pytest.approx(1.0), "SDP")  # not the corner's 1.15
    assert found.worst(x) == pytest.approx(np.ones((2, 2)), abs=1e-7)


def test_a_diagonal_is_found_where_no_multiple_of_the_variances_will_do():
    pair, nothing = np.array([[0.0, 1.0], [1.0, 0.0]]), np.zeros((2, 2))
    centre = np.eye(4) + np.block([[0.9 * pair, nothing], [nothing, nothing]])
    radii = np.block([[0.05 * pair, nothing], [nothing, 0.8 * pair]])
    shift = np.diag(balancing_diagonal(centre, radii))
    assert min(np.linalg.eigvalsh(centre - shift)[0], np.linalg.eigvalsh(radii + shift)[0]) >= 0
    centre[0, 1] = centre[1, 0] = -0.99
    assert balancing_diagonal(centre, radii) is None


def test_one_factor_equals_its_worst_corner():
    h, radius = np.array([0.2, -0.1, 0.15, 0.05]), np.array([0.02, 0.03, 0.0, 0.1])
    declared = (
        f"one_factor(loading: {h.tolist()}, loading_radius: {radius.tolist()}, "
        "residual: 0.02, residual_radius: 0.01)"
    )
    found = set_of(compile_with(SIGMA, declared))
    corners = h + radius * (2 * np.array(list(np.ndindex(2, 2, 2, 2))) - 1)
    for x in [*WEIGHTS, -WEIGHTS[1]]:
        expected = 0.03 * x @ x + ((corners @ x) ** 2).max()
        assert x @ found.worst(x) @ x == pytest.approx(expected)
        assert counterpart(found, x)[0] == pytest.approx(expected)
        assert counterpart(found, x, "volatility")[0] ** 2 == pytest.approx(expected)


@pytest.mark.parametrize(
    ("target", "box", "ellipsoid"),
    [
        (3.8, 0.316815, 0.315655),
        (4.1, 0.332658, 0.332108),
        (4.2, 0.358572, 0.357994),
        (4.4, 1.266415, 1.263635),
    ],
)
def test_table_3_of_swain_and_ojha(target, box, ellipsoid):
    sigma = np.diag([8.622, 4.150, 2.092, 0.890])
    sigma[np.triu_indices(4, 1)] = 1.842, 2.075, 0.039, 1.442, -0.071, 0.034
    rest = f"minimize variance / 2; subject to {{ dot([4.57, 3.97, 3.11, 4.22], weight) >= {target} }}"
    for name, published in ("box", box), ("ellipsoid", ellipsoid):
        compiled = compile_with(sigma + np.triu(sigma, 1).T, f"{name}(diag([0.06, 0.05, 0.04, 0.03]))", rest)
        assert compiled.solve().objective == pytest.approx(published, rel=2e-5)


@pytest.mark.parametrize(
    "declared",
    [
        "correlation(0.6)",
        "box(0.2 * abs(market.covariance))",
        "ellipsoid(abs(market.covariance))",
        f"ellipsoid(0.5 * {OUTER}) & correlation(0.3)",
        "one_factor(loading: market.volatility, loading_radius: market.volatility / 9, "
        "residual: market.volatility ^ 2)",
        "eigen(values: market.volatility ^ 2 / 9, vectors: 0.02)",
    ],
)
@pytest.mark.parametrize(("risk", "power"), [("variance", 2), ("tracking_error", 1)])
def test_the_scale_of_the_numbers_changes_nothing(declared, risk, power):
    rest = f"account {{ short_limit = 30% }}; minimize {risk}; subject to {{ weight <= 0.35 }}"
    values = [
        compile_with(SIGMA, declared, rest, scale, "benchmark = [0.7, 0.1, 0.1, 0.1]").solve().objective
        / scale**power
        for scale in (1.0, 1e-4, 1e3)
    ]
    assert values[1:] == pytest.approx([values[0]] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("declared", "halved"),
    [
        ("box(0.02) & ellipsoid(0.05)", "box(0.01) & ellipsoid(0.025)"),
        ("correlation(lower: -1, upper: market.correlation + 0.2)", "correlation(0.1)"),
        (
            "one_factor(loading: 0.1, loading_radius: 0.04, residual: 0.02, residual_radius: 0.02)",
            "one_factor(loading: 0.1, loading_radius: 0.02, residual: 0.02, residual_radius: 0.01)",
        ),
        ("eigen(values: 0.02, vectors: 0.5)", "eigen(values: 0.01, vectors: 1 - sqrt(3) / 2)"),
    ],
)
def test_size_multiplies_every_move(declared, halved):
    x, problem = WEIGHTS[0], compile_with(SIGMA, declared)._problem
    shrunk = ScenarioModels(problem.grown(0.5)).robust[0].uncertainty.covariance
    assert x @ shrunk.worst(x) @ x == pytest.approx(x @ set_of(compile_with(SIGMA, halved)).worst(x) @ x)


def test_a_set_sits_around_each_scenario():
    stressed = "scenario calm {}\nscenario storm { covariance = 4 * market.covariance }\nminimize variance"
    alone = compile_with(4 * SIGMA, "correlation(0.6)").solve().objective
    assert compile_with(SIGMA, "correlation(0.6)", stressed).solve().objective == pytest.approx(
        alone, rel=1e-6
    )


def test_a_riskless_asset_stays_riskless_as_correlations_move():
    sigma = np.pad(SINGULAR, (0, 1))
    rest = 'account { short_limit = 1 }; minimize volatility; subject to { weight["A4"] == 0.5 }'
    risky = compile_with(SINGULAR, "correlation(0.3)", "account { short_limit = 2 }; minimize volatility")
    assert compile_with(sigma, "correlation(0.3)", rest).solve().objective == pytest.approx(
        risky.solve().objective / 2, rel=1e-6
    )


@pytest.mark.parametrize(
    ("declared", "says"),
    [
        ("eigen(values: 0.01) & box(0.01)", "`eigen` cannot be joined.*not a convex set"),
        ("box(0.01) & one_factor(loading: 0.1, residual: 0.1)", "`one_factor` cannot be joined"),
        ("portfolio_variance(0.25, upper: 0.1)", "alone leaves"),
        ("box(0.01) & portfolio_variance(0.25)", "needs a bound"),
        ("box(0.01) & portfolio_variance(0, upper: 1)", "all zero"),
        ("box(0.01) & portfolio_variance(0.25, lower: 2, upper: 1)", "empty"),
        ("box(0.01) & portfolio_variance(0.25, lower: 1)", "empty"),
        ("box(lower: 0.2, upper: 0.1)", "empty.*variance of A0"),
        ("box(0.001) & correlation(lower: 0.99, upper: 1)", "empty.*A0 with A1"),
        ("correlation(lower: -1, upper: -0.5)", "empty: no positive semidefinite"),
        ("correlation(lower: 20, upper: 60)", "between -1 and 1"),
        ("box(outer([1, 2, 3, 4], [1, 1, 1, 1]))", "not symmetric.*A0 with A1"),
        ("ellipsoid(outer([1, 2, 3, 4], [1, 1, 1, 1]))", "not symmetric"),
        ("ellipsoid(shape: market.covariance)", "10 by 10 matrix, and is 4 by 4"),
        ("box(0.1, lower: 0)", "do not describe one set"),
        ("eigen(vectors: 1.5)", "between 0 and 1"),
        ("eigen()", "needs something to move"),
    ],
)
def test_a_faulty_set_is_refused_with_the_reason(declared, says):
    with pytest.raises(rpdsl.Error, match=says):
        compile_with(SIGMA, declared)


def test_a_model_too_large_for_memory_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr(limits, "SEMIDEFINITE_BYTES", 1000)
    with pytest.raises(rpdsl.Error, match=r"(?s)semidefinite model.*one_factor"):
        compile_with(SIGMA, "box(0.01) & ellipsoid(0.02)")
    assert compile_with(SIGMA, "box(0.01)").solve().status == "optimal"


@pytest.mark.parametrize(
    ("declared", "says"),
    [("box(0.01)", "no weight can change sign"), ("box(0.01) & ellipsoid(0.02)", "2 sets are joined")],
)
def test_explain_says_which_form_and_why(declared, says):
    assert says in " ".join(compile_with(SIGMA, declared).explain().split())
