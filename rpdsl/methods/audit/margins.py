"""How near a given portfolio is to breaking a line: within the rounding of its weights, and as the sets grow."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rpdsl.errors import Error, SolverError
from rpdsl.measures.base import Portfolio
from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.methods.roots import first_root
from rpdsl.methods.run import Run
from rpdsl.semantics.expression import Expression
from rpdsl.semantics.problem import Constraint
from rpdsl.verification.evaluate import evaluate
from rpdsl.verification.verify import TOLERANCE

_LARGEST_GROWTH = 1e6
_ACCURACY = 1e-8


def _misses(
    models: ScenarioModels, constraint: Constraint, portfolio: Portfolio
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each entry: how far it is past its limits, the size of its parts, and the size of its measures alone."""
    misses, (sizes, measured) = (
        np.full(constraint.expression.size, -np.inf),
        np.zeros((2, constraint.expression.size)),
    )
    for sign, limit in constraint.sides():
        entries = evaluate(models, constraint.expression, sign, portfolio)
        misses = np.maximum(misses, sign * (entries.values - limit))
        sizes = np.maximum.reduce([sizes, entries.scales, np.abs(entries.values)])
        for entry, cause in entries.causes.items():
            measured[entry] = max(measured[entry], cause.scale)
    return misses, sizes, measured


def _reach(expression: Expression, slips: np.ndarray) -> np.ndarray:
    """The most that the slips can move the part of each entry that is made of weights and their sizes."""
    return sum(
        (abs(outer) @ _reach(inner, slips) for outer, inner in expression.absolutes),
        abs(expression.linear) @ slips,
    )


def entries_hold(
    models: ScenarioModels, constraint: Constraint, portfolio: Portfolio, slips: np.ndarray
) -> np.ndarray:
    """Whether each entry misses by no more than weights that are off by `slips` can explain."""
    misses, sizes, measured = _misses(models, constraint, portfolio)
    return misses <= TOLERANCE * sizes + _reach(constraint.expression, slips) + measured * slips.sum()


class Growth:
    """Finds the largest factor on every set's size at which a line still holds."""

    def __init__(self, models: ScenarioModels, portfolio: Portfolio, slips: np.ndarray, run: Run) -> None:
        self._models, self._portfolio, self._slips, self._run = models, portfolio, slips, run
        self._grown = {1.0: models}

    def _at(self, size: float) -> ScenarioModels:
        """At zero each set is its own centre, which for `one_factor` is not the nominal covariance."""
        problem = self._models.problem
        sets = {
            subject: replace(declared, size=declared.size * size)
            for subject, declared in problem.sets.items()
        }
        if size not in self._grown:
            self._grown[size] = ScenarioModels(replace(problem, sets=sets))
        return self._grown[size]

    def of(self, constraint: Constraint, holds: bool) -> float:
        """Infinite if no growth breaks the line, and zero if no shrinking mends it."""
        expression = constraint.expression
        if not (self._models.problem.sets and expression.follows_market):
            return math.inf if holds else 0.0
        moving = np.any([factors != 0 for factors, term in expression.terms if term.follows_market], axis=0)
        if (
            not holds
            and not entries_hold(self._models, constraint, self._portfolio, self._slips)[~moving].all()
        ):
            return 0.0
        now, sizes, _ = _misses(self._models, constraint, self._portfolio)
        scales = np.maximum(sizes, 1e-300)
        # An entry that holds at its very limit breaks only once growth makes it worse.
        excused = np.where(holds & (now > -TOLERANCE * scales), np.maximum(now, 0) + TOLERANCE * scales, 0.0)
        start = proven = float(holds)

        def miss(size: float) -> float:
            nonlocal proven
            if size not in (0, 1) and self._run.is_over(False):
                raise SolverError("there was no time to go on")
            misses = _misses(self._at(size), constraint, self._portfolio)[0]
            worst = float(((misses - excused) / scales)[moving].max())
            proven = max(proven, size) if worst <= 0 else proven
            return worst

        try:
            root = first_root(miss, start, start + 1, _LARGEST_GROWTH if holds else 1.0, _ACCURACY)
        except Error as error:
            self._run.warn(
                f"the growth for {constraint.name} is at least {proven:.4g}: {error.diagnostics[0].message}"
            )
            return proven
        return root if root is not None else math.inf if holds else 1.0
