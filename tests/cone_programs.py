"""Cone programs written by hand, for testing the backends without the compiler."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import sparse

from rpdsl.backends import Cone, ConeProgram, Options
from rpdsl.backends.clarabel import Clarabel


def program(cost, *blocks, quadratic=None, lower=-np.inf, upper=np.inf, integer=False, offset=0.0):
    """Each block is (kind of cone, matrix, constant)."""
    count = len(cost)
    matrices = [np.array(matrix, dtype=float).reshape(-1, count) for _, matrix, _ in blocks]
    constants = [np.broadcast_to(block[2], len(rows)) for block, rows in zip(blocks, matrices, strict=True)]
    return ConeProgram(
        cost=np.array(cost, dtype=float),
        offset=offset,
        quadratic=None if quadratic is None else sparse.csc_array(np.array(quadratic, dtype=float)),
        matrix=sparse.csr_array(np.vstack([np.zeros((0, count)), *matrices])),
        constant=np.concatenate([np.zeros(0), *constants]),
        cones=tuple(Cone(block[0], len(rows)) for block, rows in zip(blocks, matrices, strict=True)),
        lower=np.full(count, lower, dtype=float),
        upper=np.full(count, upper, dtype=float),
        integer=np.full(count, integer, dtype=bool),
    )


def with_rows(base, kind, matrix, constant):
    extra = program(base.cost, (kind, matrix, constant))
    return replace(
        base,
        matrix=sparse.vstack([base.matrix, extra.matrix], format="csr"),
        constant=np.concatenate([base.constant, extra.constant]),
        cones=base.cones + extra.cones,
    )


def enumerated(base, choices=None):
    """The optimum, by solving one continuous program for each choice of the integers."""
    columns = np.flatnonzero(base.integer)
    if choices is None:
        choices = itertools.product(*(range(int(base.lower[j]), int(base.upper[j]) + 1) for j in columns))
    best = np.inf
    for values in choices:
        lower, upper = base.lower.copy(), base.upper.copy()
        lower[columns] = upper[columns] = values
        fixed = replace(base, lower=lower, upper=upper, integer=np.zeros_like(base.integer))
        solution = Clarabel().solve(fixed, Options())
        assert solution.status in ("optimal", "infeasible")
        if solution.status == "optimal":
            best = min(best, base.objective(solution.x))
    return best


def covariance_root(rng, count):
    return np.vstack([rng.normal(0.4, 0.4, (3, count)), np.diag(rng.uniform(0.3, 1.0, count))])


def few_names(rng, count, names, *, short=0.0, cone=False):
    """Weights w and switches z: least risk less return, with at most `names` held."""
    w, z, t = np.split(np.eye(2 * count + 1), [count, 2 * count])
    root, mean = covariance_root(rng, count), rng.normal(0.0, 0.2, count)
    floor = -short or rng.uniform(0.0, 0.5 / names)
    base = program(
        -mean @ w + rng.choice([0.0, 0.02]) * z.sum(0) + t[0],
        ("zero", w.sum(0), -1.0),
        ("nonnegative", np.vstack([0.9 * z - w, w - floor * z]), 0.0),
        ("nonnegative", [-z.sum(0), mean @ w], [names, -np.quantile(mean, 0.6)]),
        quadratic=None if cone else w.T @ root.T @ root @ w,
        lower=-short * w.sum(0),
        upper=np.append(np.ones(2 * count), np.inf),
        integer=z.sum(0),
    )
    return with_rows(base, "second_order", np.vstack([t, root @ w]), 0.0) if cone else base


def rebalance(rng, count, unit, *, cone=True, cash=0.05):
    """Trades in lots of about `unit` with fees, and a function that gives their optimum."""
    w, buy, sell, lots, buying, selling, t = np.split(np.eye(6 * count + 1), count * np.arange(1, 7))
    root, mean = covariance_root(rng, count), rng.normal(0.0, 0.2, count)
    units = unit * rng.uniform(0.5, 1.5, count)
    held = np.floor(rng.dirichlet(np.ones(count)) / units) * (rng.random(count) < 0.6)
    current, most = held * units, np.floor(1 / units) - held
    fees = rng.choice([1e-4, 1e-2]) * (buying + selling).sum(0) + 0.002 * (buy + sell).sum(0)
    smallest = units[:, None]
    base = program(
        fees - mean @ w + t[0],
        ("zero", np.vstack([w - buy + sell, w - smallest * lots]), -np.tile(current, 2)),
        ("nonnegative", np.vstack([buying - buy, buy - smallest * buying]), 0.0),
        ("nonnegative", np.vstack([current[:, None] * selling - sell, sell - smallest * selling]), 0.0),
        ("nonnegative", -buying - selling, 1.0),
        ("nonnegative", [w.sum(0) + fees, -w.sum(0) - fees], [cash - 1, 1.0]),
        quadratic=None if cone else w.T @ root.T @ root @ w,
        lower=-held @ lots,
        upper=np.append((most @ lots + (w + buy + sell + buying + selling).sum(0))[:-1], np.inf),
        integer=(lots + buying + selling).sum(0),
    )
    if cone:
        base = with_rows(base, "second_order", np.vstack([t, root @ w]), 0.0)

    def optimum():
        """By trying every choice of lots, with no solver."""
        grid = np.stack(np.meshgrid(*map(np.arange, -held, most + 1)), axis=-1).reshape(-1, count)
        trade = grid * units
        x = (current + trade) @ w + trade.clip(0) @ buy + (-trade).clip(0) @ sell
        x += (grid > 0) @ buying + (grid < 0) @ selling
        risk = np.linalg.norm(x @ w.T @ root.T, axis=1)
        spent = x @ (w.sum(0) + fees)
        values = x @ base.cost + (risk if cone else risk**2 / 2)
        return values[(spent >= 1 - cash) & (spent <= 1)].min(initial=np.inf)

    return base, optimum


def at_most(names, count):
    return [picks for picks in itertools.product([0, 1], repeat=count) if sum(picks) <= names]


def check(made, optimum, gap=1e-6):
    """The answer is the optimum, and no bound on the way was above it."""
    bounds = []
    solution = Clarabel().solve(made, Options(gap=gap, progress=lambda _, bound: bounds.append(bound)))
    if optimum == np.inf:
        assert solution.status == "infeasible"
        return
    assert solution.status == "optimal"
    assert made.violation(solution.x) < 1e-7
    assert (solution.x[made.integer] % 1 == 0).all()
    assert max([*bounds, solution.bound]) <= optimum + 1e-7
    objective = made.objective(solution.x)
    assert optimum - 1e-7 <= objective <= solution.bound + gap * abs(objective) + 1e-7
