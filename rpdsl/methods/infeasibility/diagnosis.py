"""Says why a problem has no portfolio, and what would have to change."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rpdsl.account.figures import shown
from rpdsl.errors import Diagnostic, Span, listing
from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.methods.infeasibility.conflict import ConflictSearch
from rpdsl.methods.infeasibility.defaults import defaults_at_fault
from rpdsl.methods.infeasibility.feasibility_relaxation import (
    RelaxedLimit,
    constraints_of,
    largest_factor,
    relaxed_limit,
)
from rpdsl.methods.infeasibility.fixes import fix_for
from rpdsl.methods.infeasibility.rules import Rules
from rpdsl.methods.infeasibility.wording import quoted
from rpdsl.methods.run import Run
from rpdsl.model.formulation import Formulation
from rpdsl.semantics.problem import Problem
from rpdsl.verification.answer import Answer

_SECONDS = 30.0  # for the whole diagnosis, unless the time limit comes first
_GAP = 0.01  # on the distance that a limit must move; the figure given is always one that was reached
_NOT_PERCENTAGES = {"count", "ratio", "variance"}  # units of measures


def diagnose(models: ScenarioModels, solved: Formulation | None, answer: Answer, run: Run) -> Answer:
    """`solved` has the additions to the model; it is None if the model could not be built."""
    if answer.status == "unbounded" and not answer.messages:
        return replace(answer, messages=(_unbounded(models.problem),))
    if answer.status != "infeasible" or answer.conflict is not None:
        return answer
    limit = run.seconds + min(_SECONDS, run.seconds_left(False))
    run.say("no portfolio exists; looking for the reason")
    rules = Rules(
        models,
        solved,
        replace(run.changed(backend="auto", time_limit=limit, gap=_GAP), warnings=[], progress=None),
    )
    if answer.messages and rules.trial(rules.names).status != "infeasible":
        return replace(answer, conflict=())  # a solve inside the method failed, and has said why
    finder = ConflictSearch(rules)
    conflict = finder.find()
    moves = {name: relaxed_limit(rules, name, conflict) for name in conflict}
    size, uncertainty = _role_of_uncertainty(rules)
    extras: dict[str, Any] = {
        "easing": [{"name": name, "limit": m.limit, "needed": m.needed} for name, m in moves.items() if m],
        "feasible_set_size": size,
    }
    headline = _headline(rules, conflict, finder.is_smallest)
    notes = [_move(rules, name, conflict, move) for name, move in moves.items()]
    messages = (headline, *defaults_at_fault(rules, conflict, headline.span), *notes, *uncertainty)
    return replace(answer, conflict=tuple(conflict), messages=messages, extras={**answer.extras, **extras})


def _unbounded(problem: Problem) -> Diagnostic:
    account = problem.account
    settings = [rule.name for rule in reversed(account.rules) if rule.is_unlimited]
    is_ratio = problem.objective.special is not None and problem.objective.special.name == "sharpe"
    trouble = (
        "`sharpe` keeps rising as positions grow" if is_ratio else "the objective can improve without end"
    )
    if not settings:
        return Diagnostic(trouble, problem.objective.span, "put a limit on what grows")
    return Diagnostic(
        f"{trouble}, because {quoted(settings)} "
        f"{'sets' if len(settings) == 1 else 'set'} no limit on the size of positions",
        account.places.get(settings[0]),
        f"give `{settings[0]}` a finite value, or add a limit such as `leverage <= 2`",
    )


def _place(rules: Rules, name: str) -> Span | None:
    constraints = constraints_of(rules, name)
    return constraints[0].span if constraints else rules.problem.account.places.get(name)


def _headline(rules: Rules, conflict: list[str], is_smallest: bool) -> Diagnostic:
    account = rules.problem.account
    unwritten = (
        rule for rule in account.rules if rule.is_always_in_force and rule.name not in account.places
    )
    assumed = " and ".join(rule.default_meaning for rule in unwritten)
    if not conflict:
        return Diagnostic("no portfolio meets the account's own rules", rules.problem.objective.span)
    verb = "cannot hold" if len(conflict) == 1 else "cannot hold together"
    message = (
        f"no portfolio exists: {quoted(conflict)} {verb}{f' in an account that {assumed}' if assumed else ''}"
    )
    if not is_smallest:
        message += "; the search was cut short, so fewer of them may be enough"
    return Diagnostic(message, _place(rules, conflict[0]) or rules.problem.objective.span)


def _move(rules: Rules, name: str, conflict: list[str], move: RelaxedLimit | None) -> Diagnostic:
    place, others = _place(rules, name), [other for other in conflict if other != name]
    under = f" under {quoted(others)}" if others else ""
    if move is None:
        fix = fix_for(rules, name, conflict, None, False)
        return Diagnostic(f"`{name}` is part of the conflict", place, fix, "note")
    constraints = constraints_of(rules, name)
    only = constraints[0].expression.only_term if constraints else None
    units = {term.entry.unit for constraint in constraints for _, term in constraint.expression.terms}
    is_share = not units & _NOT_PERCENTAGES and (abs(move.limit) <= 1 or "%" in (place.text if place else ""))
    is_cap = move.needed > move.limit
    limit, needed = shown(move.limit, is_share, 4), shown(move.needed, is_share, 4)
    if name in rules.settings and (bounds := rules.settings[name].limit()) and not only:
        message = f"`{name}` would have to allow a {bounds.quantity} of {needed}{under}"
    elif only and constraints[0].expression.measure_name:
        is_worst = only[1].follows_market and bool(rules.problem.sets or rules.problem.scenarios)
        quantity = f"{'worst-case ' if is_worst else ''}{only[1].name}"
        best = "lowest" if is_cap else "best" if only[1].entry.gain else "highest"
        quantity = f"number of {quantity}" if constraints[0].is_count else quantity
        message = f"the {best} {quantity}{under} is {needed}, {'above' if is_cap else 'below'} your {limit}"
    else:
        message = f"`{name}` would have to {'rise' if is_cap else 'fall'} from {limit} to {needed}{under}"
    return Diagnostic(message, place, fix_for(rules, name, conflict, move, is_share), "note")


def _role_of_uncertainty(rules: Rules) -> tuple[float | None, list[Diagnostic]]:
    """The size of the sets at which everything holds, and the notes that say so."""
    problem = rules.keeping(rules.names)

    def holds(variant: Problem) -> bool:
        return rules.attempt(variant, rules.names).portfolio is not None

    if problem.sets and holds(problem.grown(0)):
        size = largest_factor(rules, problem.grown, rules.names)
        message = "the nominal problem is feasible, and only the uncertainty breaks it"
        message += f": it holds with the sets at {100 * size:.3g}% of their size" if size else ""
        return size, [Diagnostic(message, next(iter(problem.sets.values())).span, None, "note")]
    has_nominal = all(set(term.entry.needs) - {"nominal"} <= problem.market.known for term in problem.terms())
    if problem.scenarios and has_nominal and holds(problem.nominal()):
        guilty = [f"`{m.name}`" for m in problem.scenarios if not holds(replace(problem, scenarios=(m,)))]
        cause = (
            f"it already fails in {listing(guilty)}"
            if guilty
            else "each can be met alone, but not all at once"
        )
        message = f"the nominal problem is feasible, and only the scenarios break it: {cause}"
        return None, [Diagnostic(message, problem.objective.span, None, "note")]
    return None, []
