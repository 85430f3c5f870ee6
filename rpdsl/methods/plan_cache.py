"""The plans of one compiled spec, made on first use, since making one may take solves.

Deactivating a constraint on the Pyomo model gives another problem and so another plan. The plan of the full spec is
kept, with that of the latest set of deactivated constraints.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rpdsl.errors import Error, SolverError
from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.methods.choose import plan_for
from rpdsl.methods.plan import Plan
from rpdsl.methods.run import Run
from rpdsl.semantics.problem import Problem

if TYPE_CHECKING:
    from rpdsl.model.pyomo.rows import Arrays


@contextmanager
def guarded() -> Iterator[None]:
    """NumPy stays quiet, since results are checked to be finite; running out of memory is an rpdsl error."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise SolverError(
            "the model does not fit in memory", fix="use fewer assets or rows, or a simpler set"
        ) from None


class PlanCache:
    """The plan for a problem without the constraints that are deactivated. A Pyomo model and its clones share it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._models = problem, ScenarioModels(problem)
        self.made: dict[frozenset[str], Plan] = {}

    def __deepcopy__(self, memo: dict[int, Any]) -> PlanCache:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return PlanCache, (self._problem,)

    def models(self, inactive: frozenset[str] = frozenset()) -> ScenarioModels:
        if not inactive:
            return self._models
        constraints, preferences = (
            tuple(each for each in group if each.name not in inactive)
            for group in (self._problem.constraints, self._problem.preferences)
        )
        return self._models.of_problem(
            replace(self._problem, constraints=constraints, preferences=preferences)
        )

    def drop_provisional(self) -> None:
        self.made = {key: plan for key, plan in self.made.items() if not plan.is_provisional}

    def plan(self, inactive: frozenset[str], run: Run) -> Plan:
        if inactive not in self.made:
            with guarded():
                plan = plan_for(self.models(inactive), run)
            self.made = {key: kept for key, kept in self.made.items() if not key} | {inactive: plan}
        return self.made[inactive]

    def __call__(self, inactive: frozenset[str]) -> Arrays:
        return arrays_of(self.plan(inactive, Run(self._problem.solver)))


def arrays_of(plan: Plan) -> Arrays:
    """What the Pyomo model is built from. It is complete if one solve of its program gives the answer."""
    from rpdsl.model.pyomo.rows import Arrays, labelled_rows

    formulation = plan.formulation
    try:
        with guarded():
            is_complete = not formulation.refiners and plan.exported(formulation) is formulation
    except Error:
        is_complete = False
    return Arrays(formulation.program, formulation.layout, labelled_rows(formulation), is_complete)
