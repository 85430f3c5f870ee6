"""Picks the method for a problem."""

from __future__ import annotations

from dataclasses import replace

from rpdsl.measures.views import Views
from rpdsl.methods import direct, ratio
from rpdsl.methods.plan import Plan
from rpdsl.methods.run import Run
from rpdsl.semantics.problem import Problem, Sensitivity


def needs_sizing(problem: Problem) -> bool:
    pieces = (piece for declared in problem.sets.values() for piece in declared.pieces)
    return any(isinstance(value, Sensitivity) for piece in pieces for value in piece.arguments.values())


def is_regret(problem: Problem) -> bool:
    term = problem.objective.special
    return term is not None and term.entry.curvature == "objective"


def plan_for(views: Views, run: Run, cuts: bool = True) -> Plan:
    """Sizing and regret solve other problems on the way, and raise `Unsolved` if one of those has no answer."""
    problem = views.problem
    if needs_sizing(problem):
        from rpdsl.methods.sizing import method as sizing

        sized, extras = sizing.size_sets(problem, run)
        plan = plan_for(Views(sized), run, cuts)
        return replace(plan, extras={**plan.extras, **extras})
    if problem.solver.method == "spline":
        from rpdsl.methods.spline import method as spline

        return spline.plan(views, run, cuts)
    if is_regret(problem):
        from rpdsl.methods.regret import method as regret

        return regret.plan(views, run, cuts)
    return (ratio if problem.objective.special else direct).plan(views, run, cuts)


def plan_without_solving(views: Views, run: Run) -> Plan | None:
    """The plan if making it takes no solve. Otherwise the checks that need none, and None."""
    problem = views.problem
    if needs_sizing(problem):
        from rpdsl.methods.sizing import method as sizing

        sizing.check(views)
    elif is_regret(problem) and problem.solver.method != "spline":
        from rpdsl.methods.regret import method as regret

        regret.check(views)
    else:
        return plan_for(views, run)
    return None
