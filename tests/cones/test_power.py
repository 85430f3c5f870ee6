"""Power cones, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from rpdsl.backends import Options
from rpdsl.backends.registry import available
from rpdsl.cones.atoms import power, root
from rpdsl.cones.builder import Builder

SLOPES = np.array([1.7, -0.9, 0.0])


def least(exponent, backend, *, integer=False):
    """The program that minimises Σ |x|^p − slope·x, and its optimum."""
    builder = Builder()
    x = builder.variables(3, lower=-60.0, upper=60.0, integer=integer)
    program, scale = builder.finish(power(builder, x, exponent, 2.0).sum() - x.dot(SLOPES * (1 + integer)))
    solution = available()[backend].solve(program, replace(Options(), gap=1e-7))
    assert solution.status == "optimal"
    return program, scale * program.objective(solution.x)


@pytest.mark.parametrize("exponent", [1.1, 4 / 3, 1.5, 1.6, 1.75, 2, 3, 4, 7, math.pi / 2, math.sqrt(2)])
def test_a_power_has_its_conjugate(exponent):
    best = np.minimum((abs(SLOPES) / exponent) ** (1 / (exponent - 1)), 60)
    program, found = least(exponent, "clarabel")
    assert found == pytest.approx((best**exponent - abs(SLOPES) * best).sum(), rel=1e-6)
    assert program.features == {"second_order"}  # which every backend already knows


@pytest.mark.parametrize("backend", ["clarabel", "scip"])
@pytest.mark.parametrize(("exponent", "cones"), [(1.5, 2), (1.6, 3), (2, 1)])
def test_powers_of_integers(backend, exponent, cones):
    grid = np.arange(-60, 61)[:, None]
    program, found = least(exponent, backend, integer=True)
    assert found == pytest.approx((abs(grid) ** exponent - 2 * SLOPES * grid).min(axis=0).sum(), rel=1e-6)
    assert len(list(program.curved_cones())) == 3 * cones


@pytest.mark.parametrize("exponent", [0.25, 0.5, 0.6, 0.99])
def test_a_root_reaches_its_value(exponent):
    builder = Builder()
    x = builder.variables(2, upper=np.array([0.03, 0.2]))
    program, scale = builder.finish(-root(builder, x, exponent, 0.1).sum())
    found = scale * program.objective(available()["clarabel"].solve(program, Options()).x)
    assert -found == pytest.approx(0.03**exponent + 0.2**exponent, rel=1e-6)
