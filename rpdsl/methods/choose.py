"""Picks the method for a problem: sizing first if a radius is a `sensitivity`, then preferences, then
spline, regret, ratio or direct.

The rarer methods are imported when they are needed, to keep start-up quick.
"""

from __future__ import annotations

from dataclasses import replace

from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.methods import direct, ratio
from rpdsl.methods.plan import Plan, is_regret, needs_sizing
from rpdsl.methods.run import Run
from rpdsl.model.formulation import Formulation


def plan_for(models: ScenarioModels, run: Run, cuts: bool = True, source: Formulation | None = None) -> Plan:
    """Sizing, preferences and regret solve other problems on the way, and raise `Unsolved` if one has no answer.

    `source` has what was added to the Pyomo model, which the first two need.
    """
    problem = models.problem
    if needs_sizing(problem):
        from rpdsl.methods.sizing import method as sizing

        sized, extras = sizing.size_sets(problem, run, source)
        plan = plan_for(ScenarioModels(sized), run, cuts, source)
        return replace(plan, extras={**plan.extras, **extras})
    if problem.preferences:
        from rpdsl.methods import preferences

        return preferences.plan(models, run, source, lambda settled: plan_for(settled, run, cuts))
    if problem.solver.method == "spline":
        from rpdsl.methods.spline import method as spline

        return spline.plan(models, run, cuts)
    if is_regret(problem):
        from rpdsl.methods.regret import method as regret

        return regret.plan(models, run, cuts)
    return (ratio if problem.objective.special else direct).plan(models, run, cuts)


def plan_without_solving(models: ScenarioModels, run: Run) -> Plan | None:
    """The plan if making it takes no solve. Otherwise the checks that need none, and None."""
    problem = models.problem
    if problem.preferences:
        plan_without_solving(models.of_problem(problem.strict()), run)
    elif needs_sizing(problem):
        from rpdsl.methods.sizing import method as sizing

        sizing.check(models)
    elif is_regret(problem) and problem.solver.method != "spline":
        from rpdsl.methods.regret import method as regret

        regret.check(models)
    else:
        return plan_for(models, run)
    return None
