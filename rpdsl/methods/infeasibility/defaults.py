"""The account's defaults that keep a spec from having a portfolio, and the settings to write in their place."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations

from rpdsl.account.account import Account
from rpdsl.account.rule import Rule
from rpdsl.cones.affine import Affine
from rpdsl.errors import Diagnostic, Span
from rpdsl.methods.infeasibility.subsystems import Subsystems
from rpdsl.methods.infeasibility.wording import NOT_ENOUGH
from rpdsl.model.counterpart import Counterpart


def defaults_at_fault(system: Subsystems, conflict: list[str], place: Span | None) -> list[Diagnostic]:
    """A note for each default, or failing that each pair, whose change gives a portfolio.

    Borrowing and short sales are offered only if the conflict is about weights alone. They can buy almost any
    return, and a floor on it is no sign that they are wanted.
    """
    constraints = [constraint for constraint in system.problem.constraints if constraint.name in conflict]
    may_borrow = not any(
        term.entry.needs for constraint in constraints for _, term in constraint.expression.all_terms()
    )
    account = system.problem.account
    unwritten = [
        rule
        for name, rule in account.named_rules.items()
        if name not in account.places and rule.widened(may_borrow) is not rule
    ]
    attempts = [(system.names, "")]
    if len(conflict) < len(system.names):
        attempts.append((conflict, NOT_ENOUGH))
    for names, aside in attempts:
        for count in (1, 2):
            found = [
                _settings_that_do(system, names, each, may_borrow) for each in combinations(unwritten, count)
            ]
            if any(found):
                return [_note(account, written, place, aside) for written in found if written]
    return []


def _note(account: Account, written: dict[Rule, str], place: Span | None, aside: str) -> Diagnostic:
    defaults, settings = (
        " and ".join(rule.default_meaning for rule in written),
        " and ".join(written.values()),
    )
    fees = " once fees are paid" if any(rule.includes_fees for rule in written) and account.has_costs else ""
    return Diagnostic(
        f"by default the account {defaults}, and this needs {settings}{fees}",
        place,
        f"write {settings} in the account block{aside}",
        "note",
    )


def _settings_that_do(
    system: Subsystems, names: Collection[str], choice: Sequence[Rule], may_borrow: bool
) -> dict[Rule, str]:
    """The chosen settings, as near their defaults as lets the rules hold; empty if no portfolio was found."""
    if system.run.is_over(True):
        return {}
    problem = system.keeping(names)
    chosen = {rule.name for rule in choice}
    account = problem.account.changed(lambda rule: rule.widened(may_borrow) if rule.name in chosen else rule)

    def distance(counterpart: Counterpart) -> Affine:
        return sum(
            (rule.excess(counterpart.builder, counterpart.decision) for rule in choice), Affine.of(0.0)
        )

    portfolio = system.attempt(replace(problem, account=account), names, distance).portfolio
    return {rule: text for rule in choice if portfolio and (text := rule.setting_for(portfolio))}
