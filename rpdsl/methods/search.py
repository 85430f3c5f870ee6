"""From a formulation to a verified portfolio and a proven bound on its loss."""

from __future__ import annotations

import itertools
import threading
from dataclasses import replace

import numpy as np

from rpdsl.backends.bounds import rounded_up
from rpdsl.backends.presolve.bound_propagation import Box, Inequalities
from rpdsl.backends.program import ConeProgram
from rpdsl.errors import Diagnostic, listing
from rpdsl.methods.cutting_planes.refine import Solved, solve_refined
from rpdsl.methods.fees.charge import solve_charged
from rpdsl.methods.run import Run
from rpdsl.model.formulation import Formulation
from rpdsl.semantics.problem import Constraint
from rpdsl.verification.answer import Answer, Guarantee
from rpdsl.verification.delivery import NOISE_LEVELS, clean
from rpdsl.verification.verify import verify

_MARGINS = (3e-7, 2e-6, 1e-5)


def search(
    formulation: Formulation, run: Run, start: np.ndarray | None = None, absolute_gap: float = 1e-9
) -> Answer:
    """The status is `optimal` if the solver proved its gap; `conclude` holds that to the recomputed objective."""

    def solve(program: ConeProgram, run: Run, start: np.ndarray | None) -> Solved:
        solved = solve_refined(program, formulation.refiners, run, start, absolute_gap)
        return _sharpened(solved, formulation, run)

    charged = solve_charged(formulation, run, solve, start)
    solved = charged.solved
    blank = Answer("no_solution", solved.backend, solved.program.problem_class)
    if solved.status in ("infeasible", "unbounded"):
        return replace(blank, status=solved.status)
    if solved.x is None:
        return replace(blank, messages=(_nothing_found(solved.status),))
    answer = deliver(formulation, solved.x, blank)
    if answer.portfolio is None:
        answer = _retried(formulation, solved.program, solved.x, run, absolute_gap, blank) or answer
    if answer.portfolio and solved.status == "optimal":
        prices = (
            None
            if solved.duals is None
            else shadow_prices(formulation, solved.duals, formulation.layout.objective_scale)
        )
        answer = replace(answer, status="optimal", shadow_prices=prices)
    bound = solved.bound
    if charged.charge and answer.portfolio:
        bound = rounded_up(
            bound - charged.charge * (answer.portfolio.cost - charged.cost), formulation.program
        )
    return replace(
        answer, fee_charge=charged.charge * formulation.scale, loss_bound=bound * formulation.scale
    )


def deliver(formulation: Formulation, x: np.ndarray, blank: Answer) -> Answer:
    """The cleanest portfolio near x that passes the verifier, as `feasible`; or why none does."""
    return _checked(formulation, x, blank)[0]


def _checked(formulation: Formulation, x: np.ndarray, blank: Answer) -> tuple[Answer, set[str]]:
    """What `deliver` gives, and the rules that were broken on the way."""
    models, decision = formulation.models, formulation.decision
    missed: set[str] = set()
    for noise in NOISE_LEVELS:
        portfolio = clean(
            models.problem.account, decision.weight.at(x), (decision.lower, decision.upper), noise
        )
        delivered = np.concatenate(
            [portfolio.weights, [portfolio.cash, portfolio.cost], x[decision.weight.size + 2 :]]
        )
        verdict = verify(models, portfolio)
        broken = verdict.broken or (formulation.broken(delivered) if formulation.broken else [])
        if not broken:
            guarantee: Guarantee = "conservative" if formulation.is_conservative else "exact"
            return replace(
                blank,
                status="feasible",
                portfolio=portfolio,
                verdict=verdict,
                x=delivered,
                guarantee=guarantee,
            ), missed
        missed.update(broken)
    message = f"the solver's portfolio breaks {listing(broken)} when checked, so it is withheld"
    return replace(
        blank,
        messages=(Diagnostic(message, fix="try another solver or more time, or loosen the line a little"),),
    ), missed


def shadow_prices(
    formulation: Formulation, duals: np.ndarray, scale: float
) -> dict[tuple[Constraint, float], float]:
    """The slope of scale·objective in each side's limit, all its entries moved together."""
    prices: dict[tuple[Constraint, float], float] = {}
    for part in formulation.constraint_rows:
        slope = -scale * part.sign * float(duals[part.rows.indices] @ part.rows.factors)
        for sign in (1.0, -1.0) if part.is_equality else (part.sign,):
            prices[part.constraint, sign] = prices.get((part.constraint, sign), 0.0) + slope
    return prices


def _nothing_found(status: str) -> Diagnostic:
    if status == "time_limit":
        return Diagnostic(
            "no portfolio was found within the time limit", fix="raise `time_limit`, or loosen the limits"
        )
    if status == "interrupted":
        return Diagnostic("the solve was stopped before it found a portfolio")
    return Diagnostic(
        "every solver that was tried met numerical trouble", fix="look for numbers of very different sizes"
    )


def _sharpened(solved: Solved, formulation: Formulation, run: Run) -> Solved:
    """Solve again, rescaled, if the optimum is so far below order one that the solver's tolerance blurs it."""
    program = solved.program
    if solved.status != "optimal" or solved.x is None or program.integer.any():
        return solved
    value = program.objective(solved.x)
    if not 1e-6 * abs(value) < value - solved.bound or abs(value) > 1e-3:
        return solved
    factor = 1 / max(abs(value), 1e-6)
    quadratic = None if program.quadratic is None else program.quadratic * factor
    larger = replace(program, cost=program.cost * factor, offset=program.offset * factor, quadratic=quadratic)
    again = solve_refined(larger, formulation.refiners, replace(run, warnings=[]))
    if again.status != "optimal" or len(again.program.cost) != len(program.cost):
        return solved
    assert again.x is not None
    is_looser = program.violation(again.x) > max(10 * program.violation(solved.x), 1e-9)
    if is_looser or again.bound / factor < solved.bound - 1e-9:
        return solved
    duals = None if again.duals is None else again.duals / factor
    return replace(solved, x=again.x, bound=again.bound / factor, duals=duals)


def _retried(
    formulation: Formulation,
    program: ConeProgram,
    x: np.ndarray,
    run: Run,
    absolute_gap: float,
    blank: Answer,
) -> Answer | None:
    """A portfolio from solving again with margins, after the one at x just missed a line.

    Only lines that were missed get a margin, since others, such as `leverage <= 1`, may have no room for one.
    """
    attempts, missed = [(program, run)], _checked(formulation, x, blank)[1]
    if (whole := program.integer).any():
        # With the integers held the solve is quick, so it may run a second past the limit or a stop.
        lower, upper = (np.where(whole, x.round(), limit) for limit in (program.lower, program.upper))
        brief = replace(
            run.changed(
                time_limit=run.seconds + (1.0 if run.is_over(True) else max(run.seconds_left(True), 1.0))
            ),
            stop=threading.Event(),
        )
        attempts.insert(0, (replace(program, lower=lower, upper=upper, integer=np.zeros_like(whole)), brief))
    for (attempt, limits), margin in itertools.product(attempts, _MARGINS):
        while True:
            retry, _ = limits.solve(_tightened(attempt, formulation, missed, margin), x, absolute_gap)
            if retry.x is None:
                break
            answer, broken = _checked(formulation, retry.x, blank)
            if answer.portfolio:
                return answer
            if broken <= missed:
                break
            missed |= broken
    return None


def _tightened(program: ConeProgram, formulation: Formulation, names: set[str], margin: float) -> ConeProgram:
    """The named lines and the cash range pulled in a little, so that a solver's tolerance stays inside them."""
    constant, lower, upper = program.constant.copy(), program.lower.copy(), program.upper.copy()
    rows = Inequalities.of(program, program.rows("nonnegative"))
    has_room = np.zeros(len(constant), dtype=bool)  # `cost <= 0` has none
    has_room[rows.origin] = ~(rows.largest(Box(lower, upper)) <= margin)
    for part in formulation.constraint_rows:
        expression = part.constraint.expression
        is_snapped = expression.is_affine and np.diff(expression.linear.indptr).max(initial=0) <= 1
        if part.constraint.name in names and not (part.is_equality or part.constraint.is_count or is_snapped):
            constant[part.rows.indices] -= margin * has_room[part.rows.indices]
    cash = formulation.decision.cash.columns
    if formulation.problem.account.lot.any() and (upper[cash] - lower[cash] > 4 * margin).all():
        lower[cash] += margin
        upper[cash] -= margin
    return replace(program, constant=constant, lower=lower, upper=upper)
