"""Plans and solves a problem in one call, without a Pyomo model, for the methods and studies that solve many."""

from __future__ import annotations

from dataclasses import replace

from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.methods.choose import plan_for
from rpdsl.methods.run import Run
from rpdsl.semantics.problem import Problem
from rpdsl.verification.answer import Answer, Unsolved


def optimise(problem: Problem, run: Run) -> Answer:
    try:
        plan = plan_for(ScenarioModels(problem), run)
    except Unsolved as error:
        return error.answer
    answer = plan.solve(plan.formulation, run)
    return replace(answer, extras={**plan.extras, **answer.extras})
