"""Minimises the largest regret, after Hauser, Krishnamurthy and Tütüncü.

Scenarios, and sets with few corners, are solved in hindsight one by one and then as one program. An ellipsoid takes
the semidefinite inner approximation where that applies. Everything else is bracketed by generating cases.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import maximum
from rpdsl.cones.builder import Builder
from rpdsl.errors import SpecError
from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.methods.plan import Plan
from rpdsl.methods.regret.cases import corners, largest_regret, least_regret, shortfalls
from rpdsl.methods.regret.constraint_generation import Adversary, Bracket, close_in, raise_lower
from rpdsl.methods.regret.goal import Goal
from rpdsl.methods.regret.hindsight import Rival
from rpdsl.methods.regret.inner import Certificate, Inner
from rpdsl.methods.regret.report import report
from rpdsl.methods.run import Run
from rpdsl.methods.search import search
from rpdsl.model.counterpart import Counterpart
from rpdsl.model.formulation import Formulation, Loss, formulate
from rpdsl.verification.answer import Answer, Unsolved

_WIDE = 0.018  # a bracket on an ellipsoid that is wider than this is worth more solves
_MOST_CORNERS = 256
_MOST_SLOW_CORNERS = 16  # with integers, each of which is a search
_MOST_UNBOUNDED_CORNERS = 4096  # without limits on the weights, corners cannot be generated


@dataclass(frozen=True, eq=False)
class _Method:
    """`finish` takes a formulation that minimises `loss`. Only a method that `is_one_model` can be exported."""

    rival: Rival
    loss: Loss
    finish: Callable[[Formulation, Run], Bracket]
    summary: str
    is_one_model: bool
    is_approximate: bool = False


def check(models: ScenarioModels) -> None:
    goal = Goal(models)
    if models.is_certain or goal.term.nominal:
        raise SpecError(
            f"`{goal.term.name}` needs something uncertain: with one known market the best portfolio has no regret",
            goal.term.span,
            "add `scenario` blocks or `uncertain mean in …`, or optimise the quantity itself",
        )


def plan(models: ScenarioModels, run: Run, cuts: bool) -> Plan:
    goal = Goal(models)
    planned = _choose(Rival(goal), run)

    def solve(formulation: Formulation, run: Run) -> Answer:
        try:
            method = planned
            if formulation.added:
                method = _choose(Rival(goal, formulation), run)
                formulation = formulation.minimising(method.loss)
            bracket = method.finish(formulation, run)
        except Unsolved as error:
            return error.answer
        return report(method.rival, bracket, formulation.scale, method.is_approximate, run)

    def whole(formulation: Formulation) -> Formulation:
        if not planned.is_one_model:
            raise SpecError(
                f"this `{goal.term.name}` is a series of solves, not one model, so it cannot be exported",
                goal.term.span,
                "export the regret of anything but `sharpe`, over scenarios or a box on at most 8 means",
            )
        if formulation.added:
            return formulation.minimising(_choose(Rival(goal, formulation), Run(run.settings)).loss)
        return formulation

    return Plan(formulate(models, planned.loss, cuts=cuts), solve, planned.summary, whole)


def _choose(rival: Rival, run: Run) -> _Method:
    goal, decision = rival.goal, rival.rules.decision
    most = _MOST_SLOW_CORNERS if rival.has_integers and not goal.per_sharpe else _MOST_CORNERS
    if not np.isfinite(decision.upper - decision.lower).all():
        most = _MOST_UNBOUNDED_CORNERS
    listed = [corners(region, goal.still, most) for region in goal.sets]
    places = [(k, move) for k, moves in enumerate(listed) for move in moves or ()]
    adversary = Adversary(rival, run)
    # If the mean moves both the quantity and the rival's lines, the worst mean may lie between corners.
    corners_suffice = len(goal.leanings) + bool(goal.slope) <= 1 or len(places) == len(listed)
    if all(listed) and corners_suffice:
        rival.solve_all(places, run)
        return _over_cases(adversary)
    # The upper bound holds against every rival, so the lower bound can meet it only if no rival is ruled out.
    rival.is_charged = bool(rival.rules.split.buy.size)
    centres = [(k, region.worst(goal.still)) for k, region in enumerate(goal.sets) if region]
    rival.solve_all(centres + places, run.share(0.2, rival.has_integers))
    ceilings = [adversary.ceiling(k) for k, _ in centres]
    inners = [ceiling.inner for ceiling in ceilings if ceiling.inner and not ceiling.inner.cones]
    may_pass_whole = goal.is_relative and goal.sign < 0 and (len(centres) > 1 or bool(goal.leanings))
    if len(inners) == len(centres) and not rival.has_integers and not may_pass_whole:
        return _by_matrix(adversary, inners)
    if not all(c.inner or c.is_bounded(run.changed(backend="auto")) or run.is_over(False) for c in ceilings):
        raise SpecError(
            f"`{goal.term.name}` over this set cannot be bounded while the weights have no limits",
            goal.term.span,
            "give `short_limit` and `cash` finite values, add a line such as `leverage <= 2`, or use scenarios",
        )
    return _Method(
        rival,
        largest_regret(goal, rival.cases),
        lambda formulation, run: close_in(adversary, formulation, run),
        "the worst means are generated one by one; the model holds the first, and a search proves the last",
        is_one_model=False,
    )


def _over_cases(adversary: Adversary) -> _Method:
    rival, goal, cases = adversary.rival, adversary.goal, adversary.rival.cases

    def finish(formulation: Formulation, run: Run) -> Bracket:
        found = least_regret(goal, formulation, cases, run.changed(gap=run.settings.gap / 2), has_loss=True)
        if (portfolio := found.portfolio) is None:
            return Bracket(found)
        upper = max(row.most for row in shortfalls(goal, cases, portfolio))
        if goal.handicap(upper) < 0 and any(goal.sets):
            upper = max(adversary.beyond_whole(k, goal.score(k, portfolio)) for k in range(len(goal.sets)))
        return Bracket(found, found.loss_bound, upper)

    then = "the regret is lowered until no portfolio can reach it" if goal.per_sharpe else "one program"
    summary = f"the best in hindsight in each of {len(cases):,} cases, then {then}"
    return _Method(rival, largest_regret(goal, cases), finish, summary, is_one_model=not goal.per_sharpe)


def _by_matrix(adversary: Adversary, inners: list[Inner]) -> _Method:
    rival, goal = adversary.rival, adversary.goal
    is_exact = all(inner.is_exact for inner in inners)
    proofs: list[tuple[Certificate, Affine]] = []

    def loss(counterpart: Counterpart) -> Affine:
        builder, exposure = counterpart.builder, counterpart.decision.weight * goal.slope
        proofs.clear()
        for inner, centre in zip(inners, goal.centres, strict=True):
            own = counterpart.loss(goal.x, goal.sign, centre)
            share = builder.variables(lower=0.0) if goal.is_relative else Affine.of(0.0)
            certificate = inner.certify(builder, exposure, 1 + goal.sign * share)
            if goal.is_relative:
                builder.nonnegative(-own - certificate.height)
            proofs.append((certificate, share if goal.is_relative else own + certificate.height))
        return goal.multiple * maximum(builder, stack(regret for _, regret in proofs)) + goal.shift

    def finish(formulation: Formulation, run: Run) -> Bracket:
        run.say("solving the semidefinite bound")
        found = search(formulation, run.share(0.8, False))
        if (portfolio := found.portfolio) is None or (x := found.x) is None:
            fallback = close_in(adversary, rival.rules, run)
            return replace(fallback, answer=replace(fallback.answer, x=None))
        adversary.attack(portfolio, run.share(0.5, False), widely=True)
        upper = adversary.attained(portfolio)
        reach = 2 + 3 * max(1, *(float(np.abs(case.portfolio.weights).sum()) for case in rival.cases)) ** 2
        unit = min(goal.unit(case.gain) for case in rival.cases)
        for scenario, (certificate, share) in enumerate(proofs):
            excess = certificate.proven(x, reach) - goal.score(scenario, portfolio).level
            upper = max(upper, share.at(x)[0] + max(excess, 0.0) / unit if goal.is_relative else excess)
        if is_exact and found.status == "optimal":
            return Bracket(found, (found.loss_bound - goal.shift) / goal.multiple, upper)
        return _narrowed(adversary, Bracket(found, upper=upper), formulation, run)

    summary = "one semidefinite program" + (
        "" if is_exact else " for a safe bound on the regret, then sampled means for a lower bound"
    )
    return _Method(rival, loss, finish, summary, is_one_model=True, is_approximate=not is_exact)


def _narrowed(adversary: Adversary, safe: Bracket, formulation: Formulation, run: Run) -> Bracket:
    """Adds the lower bound. If that leaves the bracket wide, the lower bound's own portfolio gets a finer proof."""
    sampled = raise_lower(adversary, safe.upper, run)
    safe = replace(safe, lower=sampled.lower_for(safe.answer, adversary.goal))
    answer = sampled.answer if sampled.answer.portfolio else safe.answer
    assert answer.portfolio is not None
    wanted = max(safe.lower * (1 + _WIDE), adversary.attained(answer.portfolio) * (1 + _WIDE / 5))
    if safe.upper * (1 - run.settings.gap) <= safe.lower or safe.upper <= wanted:
        return safe
    run.say("narrowing the bound by splitting the ellipsoid")
    pinned = Builder.extending(formulation.program)  # so that every column of the model fits these weights
    pinned.zero(formulation.decision.weight - answer.portfolio.weights)
    answer = search(replace(formulation, program=pinned.finish()[0]), run.share(0.5, True))
    upper = (
        adversary.tighten(answer.portfolio, wanted, run.share(1.0, True)) if answer.portfolio else safe.upper
    )
    answer = replace(answer, fee_charge=sampled.answer.fee_charge)
    return Bracket(answer, sampled.lower_for(answer, adversary.goal), upper) if upper < safe.upper else safe
