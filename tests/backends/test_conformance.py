"""One suite for every backend, over every class that it claims."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from cone_programs import program, with_rows

from rpdsl.backends import Options
from rpdsl.backends.registry import available

ROOT_2 = math.sqrt(2)
X, Y, U = np.eye(3)
NONE = np.zeros(3)

# Each class holds y ≥ f(x) or adds f(x) to the objective; then y − slope·x is minimised.
# The entries are: the rows, f, the slope, and the x that is best.
SHAPES = {
    "LP": ([("nonnegative", [Y - X, Y - 4 * X], [0, 3.9])], lambda x: max(x, 4 * x - 3.9), 2.0, 1.3),
    "QP": ([("nonnegative", Y, 0)], lambda x: x * x / 2, 1.3, 1.3),
    "SOCP": ([("second_order", [Y, X, NONE], [0, 0, 1])], lambda x: math.hypot(x, 1), 0.8, 4 / 3),
    "EXP": ([("exponential", [X, NONE, Y], [0, 1, 0])], math.exp, 4.0, math.log(4)),
    "SDP": ([("semidefinite", [Y, ROOT_2 * X, NONE], [0, 0, 1])], lambda x: x * x, 2.6, 1.3),
}


def example(name):
    """A program in x, y and an unused u ≥ 0, its best x, and its optimum."""
    shape = name.removeprefix("MI")
    blocks, curve, slope, best = SHAPES[shape]
    integer = name != shape
    made = program(
        Y - slope * X,
        *blocks,
        quadratic=np.outer(X, X) if shape == "QP" else None,
        lower=[-5, -np.inf, 0],
        upper=[5, np.inf, np.inf],
        integer=integer * X,
        offset=7.0,
    )
    best = 1 if integer else best
    return made, best, curve(best) - slope * best + 7


CLAIMS = [
    pytest.param(backend, name, id=f"{title}-{name}")
    for title, backend in available().items()
    for name in [*SHAPES, *(f"MI{shape}" for shape in SHAPES)]
    if backend.can_solve(example(name)[0].features)
]
every_claim = pytest.mark.parametrize(("backend", "name"), CLAIMS)
integer_claims = pytest.mark.parametrize(("backend", "name"), [c for c in CLAIMS if "MI" in c.values[1]])
continuous_claims = pytest.mark.parametrize(
    ("backend", "name"), [c for c in CLAIMS if "MI" not in c.values[1]]
)


def endless(name):
    """A market-split problem, easy to meet and out of reach to prove, beside the rows of the class."""
    count = 60
    shares = np.random.default_rng(0).uniform(0, 1, (7, count))
    small = example(name)[0]
    head, picks, misses = np.split(np.eye(3 + count + 7), [3, 3 + count])
    half = shares.sum(axis=1) / 2
    return program(
        small.cost @ head + misses.sum(0),
        (small.cones[0].kind, small.matrix @ head, small.constant),
        ("nonnegative", np.vstack([misses - shares @ picks, misses + shares @ picks]), [*half, *-half]),
        quadratic=None if small.quadratic is None else head.T @ small.quadratic @ head,
        lower=[*small.lower, *np.zeros(count + 7)],
        upper=[*small.upper, *np.ones(count), *np.full(7, np.inf)],
        integer=picks.sum(0) + small.integer @ head,
        offset=7.0,
    )


def test_the_claims_are_the_documented_ones():
    claimed = {claim.id for claim in CLAIMS}
    assert {name for name in claimed if name.startswith("highs")} == {"highs-LP", "highs-QP", "highs-MILP"}
    assert sum(name.startswith("scip") for name in claimed) == 6
    assert sum(name.startswith("clarabel") for name in claimed) == 10


@every_claim
def test_optimal_and_silent(backend, name, capfd):
    made, best, optimum = example(name)
    assert made.problem_class == name
    solution = backend.solve(made, Options(seed=3))
    assert solution.status == "optimal"
    assert made.objective(solution.x) == pytest.approx(optimum, abs=1e-7)
    assert solution.x[0] == (best if "MI" in name else pytest.approx(best, abs=1e-3))
    assert made.violation(solution.x) < 1e-7
    assert optimum - 1e-3 <= solution.bound <= optimum + 1e-7
    assert capfd.readouterr() == ("", "")


@continuous_claims
@pytest.mark.parametrize("kind", ["zero", "nonnegative"])
def test_duals_are_the_slope_of_the_optimum(backend, name, kind):
    _, curve, slope, _ = SHAPES[name.removeprefix("MI")]
    solution = backend.solve(with_rows(example(name)[0], kind, -X, 0.5), Options())
    assert solution.duals[-1] == pytest.approx(slope - (curve(0.5001) - curve(0.4999)) / 0.0002, abs=1e-3)


@every_claim
def test_infeasible(backend, name):
    made = with_rows(example(name)[0], "nonnegative", [U - Y, Y - U], [-1, 0])
    assert backend.solve(made, Options()).status == "infeasible"


@every_claim
def test_crossed_bounds_are_infeasible(backend, name):
    made = replace(example(name)[0], lower=np.array([6.0, 0, 0]))
    assert backend.solve(made, Options()).status == "infeasible"


@every_claim
def test_unbounded(backend, name):
    made = example(name)[0]
    assert backend.solve(replace(made, cost=made.cost - U), Options()).status == "unbounded"


@every_claim
def test_a_ray_without_a_point_is_infeasible(backend, name):
    made = example(name)[0]
    low, high = (0.2, 0.8) if "MI" in name else (0.8, 0.2)
    made = with_rows(replace(made, cost=made.cost - U), "nonnegative", [X, -X], [-low, high])
    assert backend.solve(made, Options()).status == "infeasible"


@every_claim
def test_no_time_and_an_early_stop(backend, name):
    made, stopped = example(name)[0], Options()
    stopped.stop.set()
    assert backend.solve(made, Options(time_limit=0.0)).status == "time_limit"
    assert backend.solve(made, stopped).status == "interrupted"


@integer_claims
def test_the_time_limit_ends_a_search(backend, name):
    made = endless(name)
    solution = backend.solve(made, Options(time_limit=0.3, gap=0.0))
    assert solution.status == "time_limit"
    assert solution.bound <= example(name)[2] + 1e-3


@integer_claims
def test_a_stop_from_another_thread_delivers_the_best_point(backend, name):
    made, found = endless(name), threading.Event()
    options = Options(gap=0.0, progress=lambda objective, _: objective < math.inf and found.set())
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(backend.solve, made, options)
        found.wait(60)
        options.stop.set()
    solution = running.result()
    assert solution.status == "interrupted"
    assert made.violation(solution.x) < 1e-7
    assert (solution.x[made.integer] % 1 == 0).all()
    assert solution.bound < made.objective(solution.x)


@integer_claims
@pytest.mark.parametrize("guess", [4.0, 99.0, np.nan])
def test_a_poor_start_does_no_harm(backend, name, guess):
    made, best, _ = example(name)
    assert backend.solve(made, Options(start=np.array([guess, np.nan, -1.0]))).x[0] == best


@every_claim
def test_two_threads_at_once(backend, name):
    made, _, optimum = example(name)
    shifted = [replace(made, offset=made.offset + shift) for shift in range(4)]
    with ThreadPoolExecutor(2) as pool:
        values = list(pool.map(lambda each: each.objective(backend.solve(each, Options()).x), shifted))
    assert values == pytest.approx(optimum + np.arange(4), abs=1e-6)


@pytest.mark.parametrize("backend", available().values(), ids=available())
@pytest.mark.parametrize("integer", [False, True])
def test_bounds_alone(backend, integer):
    solution = backend.solve(program([1, -1], lower=[-2.5, 0], upper=[1, 3.5], integer=integer), Options())
    assert solution.x == pytest.approx([-2, 3] if integer else [-2.5, 3.5])
