"""Plans and solves a problem in one call, without a Pyomo model, for the methods and studies that solve many."""

from __future__ import annotations

from dataclasses import replace

from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.methods.choose import plan_for
from rpdsl.methods.run import Run
from rpdsl.model.additions import with_additions
from rpdsl.model.formulation import Formulation
from rpdsl.semantics.problem import Problem
from rpdsl.verification.answer import Answer, Unsolved


def optimise(problem: Problem, run: Run, source: Formulation | None = None) -> Answer:
    """`source` has what was added to the Pyomo model."""
    try:
        plan = plan_for(ScenarioModels(problem), run, source=source)
    except Unsolved as error:
        return error.answer
    answer = plan.solve(with_additions(plan.formulation, source), run)
    return replace(answer, extras={**plan.extras, **answer.extras})
