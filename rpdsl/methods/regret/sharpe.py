"""Minimises the largest shortfall of the Sharpe ratio from a target for each case: a generalised fractional program.

The shortfall is at most γ where return − risk_free ≥ θ·volatility in each case, for θ = target − γ. So γ is
lowered, as in Dinkelbach's method, until no portfolio meets that. Where θ is negative the condition is not convex:
an upper bound on the volatility relaxes it, for the proof, and the volatility's tangent restricts it, for better
portfolios.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rpdsl.backends.bounds import is_refuted
from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import maximum, typical
from rpdsl.errors import Diagnostic
from rpdsl.methods.regret.objective import RegretObjective
from rpdsl.methods.run import Run
from rpdsl.methods.search import search
from rpdsl.model.counterpart import Counterpart
from rpdsl.model.formulation import Formulation, Loss
from rpdsl.verification.answer import Answer, Status

_MOST_ROUNDS = 80
_ZERO = 2e-8  # a margin this small, at order one, is none
_STEP = 1e-6  # the least relative step by which γ is lowered
_MOST_RISK = 10.0  # in typical volatilities; scaling by more would hide an ordinary portfolio's margin


@dataclass(frozen=True, eq=False)
class Targets:
    """One row for each case: its scenario, its move of the mean, the gain to reach and what divides the shortfall."""

    scenarios: np.ndarray
    moves: np.ndarray
    gains: np.ndarray
    units: np.ndarray


def margins(
    objective: RegretObjective,
    targets: Targets,
    level: float | None,
    near: np.ndarray | None = None,
    tangent: bool = False,
) -> Loss:
    """The largest θ·volatility − excess, scaled to be a shortfall at the weights `near`. No level: θ = 0."""
    floors = np.zeros(len(targets.gains))
    if level is not None:
        floors = (targets.gains - level * targets.units - objective.constant) / objective.per_ratio

    def loss(counterpart: Counterpart) -> Affine:
        weight, rows = counterpart.decision.weight, [Affine.of(-1.0)]  # the floor keeps it bounded
        for scenario in np.unique(targets.scenarios).tolist():
            own, covariance = targets.scenarios == scenario, objective.centres[scenario].market.covariance
            size = math.sqrt(typical(covariance.variances) if near is None else covariance.variance(near))
            risk = _volatility(objective, counterpart, scenario, bool((floors < 0).any())) * floors[own]
            if tangent and near is not None:
                least = weight.dot(covariance.times(near) / size)
                risk = risk * (floors[own] >= 0) + least * np.minimum(floors[own], 0)
            size = min(size, _MOST_RISK * math.sqrt(typical(covariance.variances)))
            deficit = counterpart.loss(objective.numerator, -1.0, objective.centres[scenario])
            moved = weight.mapped(targets.moves[own] * objective.slope / objective.per_ratio)
            rows.append((risk + deficit - moved) * (targets.units.min() / targets.units[own] / size))
        return maximum(counterpart.builder, stack(rows), 1.0)

    return loss


def _volatility(
    objective: RegretObjective, counterpart: Counterpart, scenario: int, is_capped: bool
) -> Affine:
    """One column for all the scenarios that share a covariance, so that it cannot be slack in only some."""
    covariance, decision = objective.centres[scenario].market.covariance, counterpart.decision
    first = next(
        centre
        for centre in objective.centres
        if (other := centre.market.covariance) is covariance
        or (
            np.array_equal(other.root, covariance.root)
            and np.array_equal(other.variances, covariance.variances)
        )
    )
    risk = counterpart.loss(objective.problem.measure("volatility"), 1.0, first)
    lower, upper = decision.lower, decision.upper
    if is_capped and np.isfinite(upper - lower).all():
        slopes = (np.abs(upper) - np.abs(lower)) / np.where(upper > lower, upper - lower, 1.0)
        sizes = np.abs(lower) + (decision.weight - lower) * slopes
        counterpart.builder.nonnegative(sizes.dot(np.sqrt(covariance.variances)) - risk)
    return risk


def minimise(objective: RegretObjective, rules: Formulation, targets: Targets, run: Run) -> Answer:
    """The bound is on the largest shortfall. The status is `optimal` if it was proven at the first try."""
    has_integers = bool(rules.program.integer.any())
    inner = run.changed(gap=0.1) if has_integers else run  # only the margin's sign matters
    lift = (
        0.0 if has_integers else 1.0
    )  # an optimum near zero would be solved again for its relative accuracy

    def attempt(loss: Loss, start: np.ndarray | None = None) -> tuple[Answer, float, bool]:
        """A portfolio, its shortfall, and whether the loss is proven never to be negative."""
        trial = rules.minimising(lambda counterpart: loss(counterpart) + lift)
        found = search(trial, inner, start, _ZERO / 2)
        return found, _shortfall(objective, targets, found), found.loss_bound - lift >= -_ZERO

    best, upper, _ = attempt(margins(objective, targets, None))
    if best.portfolio and upper == math.inf:
        first = Targets(targets.scenarios[:1], targets.moves[:1], targets.gains[:1], targets.units[:1])
        best, upper, _ = attempt(margins(objective, first, None))
    share, failures, lower = max(run.settings.gap / 2 * has_integers, _STEP), 0, -math.inf
    for _ in range(_MOST_ROUNDS):
        if best.portfolio is None or math.isinf(upper) or run.is_over(has_integers) or failures > 20:
            break
        near = best.portfolio.weights
        step = share * 3**failures * max(abs(upper), 0.01 * objective.per_ratio / targets.units.max())
        level = upper - step
        answer, value, is_proven = attempt(margins(objective, targets, level, near), best.x)
        if not (is_proven or failures) and value > level:
            local = attempt(margins(objective, targets, level, near, tangent=True), best.x)[:2]
            answer, value = min((answer, value), local, key=lambda pair: pair[1])
        if value < upper or (value < math.inf and answer.saves_fees_on(best)):
            best, upper = answer, value
        is_close = value >= level - step and upper <= level + 2 * step
        if is_proven and is_close and not is_refuted(level, upper):
            lower, best = min(level, upper), replace(best, fee_charge=answer.fee_charge)
            break
        failures = 0 if value <= level + step / 2 else failures + 1
    if best.portfolio and math.isinf(upper):
        return _without_volatility(objective, best, upper)
    status: Status = "optimal" if lower > -math.inf and failures <= 2 else "feasible"
    charge = best.fee_charge * objective.multiple * objective.per_ratio / float(targets.units.min())
    return replace(best, status=status, fee_charge=charge, loss_bound=lower) if best.portfolio else best


def _shortfall(objective: RegretObjective, targets: Targets, answer: Answer) -> float:
    if answer.portfolio is None:
        return math.inf
    scores = {k: objective.score(k, answer.portfolio) for k in set(targets.scenarios.tolist())}
    achieved = [scores[k].at(move) for k, move in zip(targets.scenarios.tolist(), targets.moves, strict=True)]
    worst = float(np.max((targets.gains - achieved) / targets.units))
    return math.inf if math.isnan(worst) else worst


def _without_volatility(objective: RegretObjective, answer: Answer, shortfall: float) -> Answer:
    name, measure = objective.ratio.name, objective.centres[0].ratio(objective.ratio)
    if shortfall < 0:
        reason, fix = measure.why_infinite
        message = f"`{name}` has no best in hindsight: {reason}"
    elif not measure.returns:
        message, fix = f"in some case the best portfolio is riskless, with no {measure.title}", "limit `cash`"
    else:
        message = (
            "in some case nothing beats `risk_free`, and the best portfolio is riskless, with no Sharpe ratio"
        )
        fix = "limit `cash`, or take the regret of `return - k * variance` instead"
    return Answer(
        "unbounded" if shortfall < 0 else "no_solution",
        answer.solver,
        answer.problem_class,
        messages=(Diagnostic(message, objective.term.span, fix),),
    )
