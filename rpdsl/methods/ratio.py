"""Maximises a worst-case ratio to volatility, such as `sharpe`: a concave-convex fractional program.

With one worst mean, one worst covariance and no integers, the substitution y = τ·weights makes it one cone program
(Charnes and Cooper, 1962; Schaible, 1974). Otherwise the margin numerator − θ·volatility is maximised for a
rising θ until no portfolio can make it positive (Dinkelbach, 1967; for several scenarios, Crouzeix, Ferland and
Schaible, 1985).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rpdsl import tolerances
from rpdsl.backends.bounds import checked_bound
from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import maximum, typical
from rpdsl.errors import Diagnostic, SpecError
from rpdsl.measures.moments import RatioMargin
from rpdsl.measures.scenario_models import ScenarioModel, ScenarioModels
from rpdsl.methods.cutting_planes.refine import solve_refined
from rpdsl.methods.plan import Plan
from rpdsl.methods.repair import deliver
from rpdsl.methods.run import Run
from rpdsl.methods.search import search, shadow_prices
from rpdsl.model.counterpart import Counterpart
from rpdsl.model.formulation import Formulation, Loss, formulate
from rpdsl.model.homogeneous import homogenise
from rpdsl.semantics.expression import Expression, Term
from rpdsl.semantics.problem import Constraint
from rpdsl.sets.covariance.cuts import Cuts
from rpdsl.verification.answer import Answer
from rpdsl.verification.evaluate import ratio_in, scalar, worst_ratio

_MOST_ROUNDS = 100
_ZERO = 2e-8  # a margin this small, at order one, is none
_STEP = 1e-7  # without integers, θ is set this share above the best ratio so far
_LEAST_SCALE = 1e-7  # a smaller τ means that the ratio is best only at unlimited leverage
_LARGEST_RATIO = 1e6  # a θ beyond this counts as unbounded


def plan(models: ScenarioModels, run: Run, cuts: bool) -> Plan:
    formulation = formulate(
        models, lambda counterpart: counterpart.worst_loss(_margin(models, 0.0), -1.0), cuts=cuts
    )
    summary = "one homogenised program, in which the weights are scaled to a fixed volatility"
    if not _is_one_ratio(models) or formulation.program.integer.any():
        numerator = _measure(models).numerator
        summary = f"{numerator} − θ·volatility is maximised for a rising θ, until θ is the best ratio"
    return Plan(formulation, solve, summary, _exported)


def _term(models: ScenarioModels) -> Term:
    term = models.problem.objective.special
    assert term is not None
    return term


def _margin(models: ScenarioModels, floor: float) -> Expression:
    return _term(models).ratio(len(models.problem.assets), floor)


def _measure(models: ScenarioModels) -> RatioMargin:
    return models.nominal.ratio(_term(models))


def _is_one_ratio(models: ScenarioModels) -> bool:
    cases = models.of(_margin(models, 0.0))
    return len(cases) == 1 and cases[0].uncertainty.factors is None


def _homogenised(formulation: Formulation) -> Formulation:
    """Maximises the numerator of τ·weights whose volatility is at most a typical asset's; the loss is −ratio."""
    models = formulation.models
    model = models.of(_margin(models, 0.0))[0]
    risks: list[Affine] = []

    def excess(counterpart: Counterpart) -> Affine:
        risks.append(counterpart.loss(models.problem.measure("volatility"), 1.0, model))
        return counterpart.loss(_margin(models, 0.0), -1.0, model)

    extended = formulation.minimising(excess)
    builder, unit = homogenise(extended.program), math.sqrt(typical(model.market.covariance.variances))
    tau = Affine.on_columns(len(extended.program.cost), 1)
    builder.nonnegative(unit - (risks[0] - risks[0].constant + tau * risks[0].constant))
    refiners = tuple(
        replace(cuts, x=cuts.x - cuts.x.constant + tau * cuts.x.constant)
        for cuts in extended.refiners
        if isinstance(cuts, Cuts)
    )
    return replace(extended, program=builder.finish()[0], scale=extended.scale / unit, refiners=refiners)


def _exported(formulation: Formulation) -> Formulation:
    objective = formulation.problem.objective
    if not _is_one_ratio(formulation.models) or formulation.program.integer.any():
        name, gain = _term(formulation.models).name, _measure(formulation.models).written
        message = f"with integers, scenarios or an uncertain factor model, `{name}` is several solves, not one model"
        raise SpecError(message, objective.span, f"export `maximize {gain} - k * volatility` instead")
    exported = _homogenised(replace(formulation, cuts=False))
    scale = exported.scale * abs(objective.expression.terms[0][0][0])
    offset = objective.sign * objective.expression.constant[0] / scale
    return replace(exported, program=replace(exported.program, offset=offset), scale=scale)


def solve(formulation: Formulation, run: Run) -> Answer:
    upper, best = math.inf, None
    if _is_one_ratio(formulation.models):
        upper, best = _solve_homogenised(formulation, run)
        upper = _checked(upper, best)
    if best is None or upper - best.objective > tolerances.LEAST_GAP * best.objective:
        best = _dinkelbach(formulation, run, best, upper)
    else:
        best = replace(best, status="optimal", bound=upper)
    if best.portfolio is None:
        return best
    expression = formulation.problem.objective.expression
    multiple, shift = float(expression.terms[0][0][0]), float(expression.constant[0])
    prices = best.shadow_prices and {side: multiple * price for side, price in best.shadow_prices.items()}
    return replace(
        best,
        objective=multiple * best.objective + shift,
        bound=multiple * best.bound + shift,
        fee_charge=abs(multiple) * best.fee_charge,
        shadow_prices=prices,
    )


def _checked(upper: float, best: Answer | None) -> float:
    """The upper bound on the ratio, or ∞ if the best portfolio refutes it."""
    return upper if best is None else -checked_bound(-upper, -best.objective)


def _with_ratio(formulation: Formulation, answer: Answer) -> Answer:
    assert answer.portfolio is not None
    worst = worst_ratio(formulation.models, _term(formulation.models), answer.portfolio)
    return replace(answer, objective=worst.value, cause=worst)


def _solve_homogenised(formulation: Formulation, run: Run) -> tuple[float, Answer | None]:
    """A bound on the ratio, and the portfolio that attains it if that passes the verifier."""
    cone = _homogenised(formulation)
    solved = solve_refined(cone.program, cone.refiners, replace(run, warnings=[]))
    backend, last = solved.backend, len(cone.program.cost) - 1
    if solved.status != "optimal" or solved.x is None:
        return math.inf, None
    upper, tau = -solved.bound * cone.scale, solved.x[last]
    if formulation.program.integer.any() or tau < _LEAST_SCALE or -solved.bound < 100 * _ZERO:
        return upper, None
    answer = deliver(
        formulation, solved.x[:last] / tau, Answer("no_solution", backend, cone.program.problem_class)
    )
    if answer.portfolio is None or not 0 < (answer := _with_ratio(formulation, answer)).objective < math.inf:
        return upper, None
    prices = None if solved.duals is None else shadow_prices(formulation, solved.duals, -cone.scale * tau)
    return upper, replace(answer, shadow_prices=prices)


def _dinkelbach(formulation: Formulation, run: Run, best: Answer | None, upper: float) -> Answer:
    """Each θ either yields a better portfolio or is proven to be above every ratio."""
    models = formulation.models
    has_integers = bool(formulation.program.integer.any() or formulation.split.buy.size)
    gap = max(run.settings.gap, tolerances.LEAST_GAP)
    step = 0.99 * gap if has_integers else _STEP
    passed = theta = best.objective * (1 + step) if best else 0.0
    for _ in range(_MOST_ROUNDS):
        trial = formulation.minimising(_shortfall(models, theta, best))
        inner = (
            run.changed(gap=0.1 if best else 0.01) if has_integers else run
        )  # only the margin's sign matters
        answer = search(trial, inner, best.x if best else None, _ZERO / 2)
        if answer.status == "unbounded":
            passed, theta = theta, (theta + upper) / 2 if upper < math.inf else 2 * theta + 0.1
            if theta > _LARGEST_RATIO or theta - passed <= gap * theta:
                break
            continue
        if answer.portfolio is None:
            break
        answer = _with_ratio(formulation, answer)
        if answer.objective == math.inf:
            return _riskless(answer, models)
        if best and answer.objective > _ZERO and answer.saves_fees_on(best):
            best, passed = answer, 0.0
        if is_better := answer.objective > (best.objective * (1 + step / 10) if best else _ZERO):
            best = answer
            run.say(f"best {_measure(models).title} so far {best.objective:.4f}")
        if answer.loss_bound >= -_ZERO * trial.scale:
            # A proof under a charge on fees does not carry over to a later portfolio, which may pay more.
            if not (best and answer.fee_charge) or theta <= best.objective * (1 + gap):
                upper = min(upper, theta)
            prices = _ratio_prices(answer, models)
            best = best and replace(best, shadow_prices=prices, fee_charge=answer.fee_charge)
        elif not is_better:
            step *= 10  # the solver's accuracy, not a better portfolio, is in the way
        upper = _checked(upper, best)
        if (best.objective * (1 + gap) if best else 0.0) >= upper or run.is_over(has_integers) or step > 1:
            break
        ratio = best.objective if best else 0.0
        theta = ratio * (1 + step) if ratio * (1 + step) >= passed else (passed + min(upper, 2 * theta)) / 2
        if best is None and theta - passed <= gap * theta:
            break
    if best is None:
        return _no_positive_ratio(answer, models) if answer.portfolio else answer
    is_proven = upper <= best.objective * (1 + gap)
    return replace(best, status="optimal" if is_proven else "feasible", bound=upper)


def _volatility(model: ScenarioModel, term: Term, answer: Answer) -> float:
    assert answer.portfolio is not None
    outcome = ratio_in(model, term, answer.portfolio).outcome
    return math.sqrt(outcome.variance) if outcome else 0.0


def _shortfall(models: ScenarioModels, floor: float, best: Answer | None) -> Loss:
    """The largest of the scenarios' −margins, each over its volatility so far, which makes θ settle in a few rounds."""
    margin = _margin(models, floor)
    cases = models.of(margin)
    risks = np.array([_volatility(model, _term(models), best) or 1.0 if best else 1.0 for model in cases])

    def loss(counterpart: Counterpart) -> Affine:
        return maximum(
            counterpart.builder, stack(counterpart.loss(margin, -1.0, model) for model in cases) / risks
        )

    return loss


def _ratio_prices(last: Answer, models: ScenarioModels) -> dict[tuple[Constraint, float], float] | None:
    """At the final θ the loss is already per unit of volatility, so its slopes are the ratio's."""
    sign = -models.problem.objective.sign
    return (
        None
        if last.shadow_prices is None
        else {side: sign * price for side, price in last.shadow_prices.items()}
    )


def _riskless(answer: Answer, models: ScenarioModels) -> Answer:
    reason, fix = _measure(models).why_infinite
    message = f"`{_term(models).name}` has no maximum: {reason}"
    return Answer(
        "unbounded",
        answer.solver,
        answer.problem_class,
        messages=(Diagnostic(message, _term(models).span, fix),),
    )


def _no_positive_ratio(answer: Answer, models: ScenarioModels) -> Answer:
    assert answer.portfolio is not None
    blank = Answer("no_solution", answer.solver, answer.problem_class)
    if not _measure(models).returns:
        is_proven, term = answer.status == "optimal", _term(models)
        message = f"no portfolio with a positive `{term.name}` " + (
            "meets the constraints" if is_proven else "was found within the limits"
        )
        hint = Diagnostic(message, term.span, "let the portfolio hold assets that have a volatility")
        return replace(
            blank,
            status="infeasible" if is_proven else blank.status,
            conflict=() if is_proven else None,
            messages=(hint,),
        )
    if answer.status != "optimal":
        return replace(
            blank, messages=(Diagnostic("no portfolio that beats `risk_free` was found within the limits"),)
        )
    returns = models.problem.measure("return").with_terms(nominal=_term(models).nominal)
    worst = scalar(models, returns, -1.0, answer.portfolio)
    message = (
        f"no portfolio beats `risk_free` of {worst.model.market.risk_free:.2%}, so none has a positive Sharpe ratio: "
        f"the best {'' if models.is_certain else 'worst-case '}return is {worst.value:.2%}"
    )
    fix = "check that `risk_free` is for one holding period, loosen the limits, or minimize a risk instead"
    return replace(
        blank,
        status="infeasible",
        conflict=("risk_free",),
        messages=(Diagnostic(message, _term(models).span, fix),),
    )
