"""Turns a solver's point into a portfolio that passes the verifier.

A solver meets constraints only to its tolerance, and rounding to orders moves the weights again. If the verifier then
finds a constraint g(x) ≤ b violated, the program is solved again with g(x) ≤ b − ε, for a growing margin ε.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from rpdsl.backends.presolve.bound_propagation import Box, Inequalities
from rpdsl.backends.program import ConeProgram
from rpdsl.cones.builder import Builder
from rpdsl.errors import Diagnostic, listing
from rpdsl.methods.cutting_planes.refine import with_integers_fixed
from rpdsl.methods.run import Run
from rpdsl.model.formulation import Formulation
from rpdsl.verification.answer import Answer, Guarantee
from rpdsl.verification.delivery import NOISE_LEVELS, clean
from rpdsl.verification.thresholds import inequalities_of
from rpdsl.verification.verify import verify

_MARGINS = (3e-7, 2e-6, 1e-5)  # from just above the solvers' feasibility tolerance


def deliver(formulation: Formulation, x: np.ndarray, blank: Answer) -> Answer:
    """The most coarsely rounded portfolio near x that passes the verifier, as `feasible`; or why none does."""
    return _checked(formulation, x, blank)[0]


def _checked(formulation: Formulation, x: np.ndarray, blank: Answer) -> tuple[Answer, set[str]]:
    """What `deliver` gives, and the names of the constraints and rules that were violated on the way."""
    models, decision = formulation.models, formulation.decision
    violated: set[str] = set()
    inequalities = inequalities_of(models.problem.terms())
    for noise in NOISE_LEVELS:
        portfolio = clean(
            models.problem.account,
            decision.weight.at(x),
            (decision.lower, decision.upper),
            noise,
            inequalities,
        )
        delivered = decision.placed(portfolio, x)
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
            ), violated
        violated.update(broken)
    message = f"the solver's portfolio breaks {listing(broken)} when checked, so it is withheld"
    return replace(
        blank,
        messages=(
            Diagnostic(message, fix="try another solver or more time, or loosen the constraint a little"),
        ),
    ), violated


def repaired(
    formulation: Formulation,
    program: ConeProgram,
    x: np.ndarray,
    run: Run,
    absolute_gap: float,
    blank: Answer,
) -> Answer | None:
    """A portfolio from solving again with margins, after the one at x just violated a constraint.

    Only violated constraints get a margin, since others, such as `leverage <= 1`, may have no room for one.
    """
    attempts, violated = [program], _checked(formulation, x, blank)[1]
    if program.integer.any():
        attempts.insert(0, replace(with_integers_fixed(program, x), integer=np.zeros_like(program.integer)))
    quick = run.share(1.0, True)
    for attempt, margin in itertools.product(attempts, _MARGINS):
        while True:
            # With the integers fixed the solve is quick, so it may run past the time limit or a stop, once.
            quick = quick.with_grace(True) if quick.stop is run.stop else quick
            limits = run if attempt is program else quick
            tighter = _tightened(attempt, formulation, violated, margin)
            retry, _ = limits.solve(
                _off_thresholds(tighter, formulation, violated, x, margin), x, absolute_gap
            )
            if retry.x is None:
                break
            answer, broken = _checked(formulation, retry.x, blank)
            if answer.portfolio:
                return answer
            if broken <= violated:
                break
            violated |= broken
    return None


def _tightened(program: ConeProgram, formulation: Formulation, names: set[str], margin: float) -> ConeProgram:
    """The named constraints and the cash range tightened, so that a solver's tolerance stays inside them."""
    constant, lower, upper = program.constant.copy(), program.lower.copy(), program.upper.copy()
    rows = Inequalities.of(program, program.rows("nonnegative"))
    has_room = np.zeros(len(constant), dtype=bool)  # `cost <= 0` has none
    has_room[rows.origin] = ~(rows.largest(Box(lower, upper)) <= margin)
    for part in formulation.constraint_rows:
        expression = part.constraint.expression
        is_bound = expression.is_affine and np.diff(expression.linear.indptr).max(initial=0) <= 1
        if part.constraint.name in names and not (part.is_equality or part.constraint.is_count or is_bound):
            constant[part.rows.indices] -= margin * has_room[part.rows.indices]
    cash = formulation.decision.cash.columns
    if formulation.problem.account.step.any() and (upper[cash] - lower[cash] > 4 * margin).all():
        lower[cash] += margin
        upper[cash] -= margin
    return replace(program, constant=constant, lower=lower, upper=upper)


def _off_thresholds(
    program: ConeProgram, formulation: Formulation, names: set[str], x: np.ndarray, margin: float
) -> ConeProgram:
    """With each entry that x has at or inside a threshold of the named constraints kept inside it by the margin."""
    constraints = (each for each in formulation.problem.constraints if each.name in names)
    inequalities = inequalities_of(term for each in constraints for _, term in each.expression.all_terms())
    if not inequalities:
        return program
    builder, decision = Builder.extending(program), formulation.decision
    for each in inequalities:
        inside = each.negation if each.strict else each
        room = (
            decision.weight.mapped(inside.excess.linear)
            + inside.excess.constant
            + decision.cash * inside.cash
        )
        room = room / inside.scales
        wanted = (
            (room.at(x) >= -NOISE_LEVELS[0]) & (builder.interval(room)[1] > margin) & (not each.of_equation)
        )
        entry, asset, _, level = inside.thresholds
        wanted[entry[(level == 0) | (level == decision.account.current[asset])]] = (
            False  # delivery makes these exact
        )
        builder.nonnegative(room[wanted] - margin)
    return builder.finish()[0]
