"""The account's defaults that keep a spec from having a portfolio, and the settings to write in their place."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import maximum
from rpdsl.errors import Diagnostic, Span
from rpdsl.measures.base import Portfolio
from rpdsl.methods.infeasibility.rules import WIDE, Rules
from rpdsl.methods.infeasibility.wording import NOT_ENOUGH, cash_setting, is_round, rounded, shown
from rpdsl.model.counterpart import Counterpart
from rpdsl.semantics.account import SMALLEST_CHARGED_TRADE
from rpdsl.semantics.problem import Account

_MEANINGS = {
    "cash": "is fully invested",
    "short_limit": "has no short sales",
    "min_trade": "pays a fixed cost for no trade under 1bp",
}
_FEE_PENALTY = 2.0  # above 1, so that paying fees is never the cheaper way to use up cash


def defaults_at_fault(rules: Rules, conflict: list[str], place: Span | None) -> list[Diagnostic]:
    """A note for each default, or failing that each pair, whose change gives a portfolio.

    Borrowing and short sales are offered only if the conflict is about weights alone. They can buy almost any
    return, and a floor on it is no sign that they are wanted.
    """
    constraints = [constraint for constraint in rules.problem.constraints if constraint.name in conflict]
    may_borrow = not any(
        term.entry.needs for constraint in constraints for _, term in constraint.expression.terms
    )
    account = rules.problem.account
    is_open = {
        "cash": True,
        "short_limit": may_borrow,
        "min_trade": account.min_trade.max() > SMALLEST_CHARGED_TRADE,
    }
    unwritten = [name for name in _MEANINGS if is_open[name] and name not in account.places]
    pairs = [("cash", name) for name in unwritten[1:]] if "cash" in unwritten else []
    attempts = [(rules.names, "")]
    if len(conflict) < len(rules.names):
        attempts.append((conflict, NOT_ENOUGH))
    for names, aside in attempts:
        for choices in ([(name,) for name in unwritten], pairs):
            found = [_settings_that_do(rules, names, choice, may_borrow) for choice in choices]
            if any(found):
                return [_note(account, written, place, aside) for written in found if written]
    return []


def _note(account: Account, written: dict[str, str], place: Span | None, aside: str) -> Diagnostic:
    defaults, settings = " and ".join(_MEANINGS[name] for name in written), " and ".join(written.values())
    fees = " once fees are paid" if "cash" in written and account.has_costs else ""
    return Diagnostic(
        f"by default the account {defaults}, and this needs {settings}{fees}",
        place,
        f"write {settings} in the account block{aside}",
        "note",
    )


def _settings_that_do(
    rules: Rules, names: Collection[str], choice: Collection[str], may_borrow: bool
) -> dict[str, str]:
    """The chosen settings, as near their defaults as lets the rules hold; empty if no portfolio was found."""
    if rules.run.is_over(True):
        return {}
    problem = rules.keeping(names)
    account = problem.account
    low, high = account.cash
    if "cash" in choice:
        account = replace(account, cash=(-WIDE if may_borrow else low, WIDE))
    if "short_limit" in choice:
        account = replace(account, short_limit=account.short_limit + WIDE)
    if "min_trade" in choice:
        account = replace(account, min_trade=np.minimum(account.min_trade, SMALLEST_CHARGED_TRADE))

    def distance(counterpart: Counterpart) -> Affine:
        builder, decision, zero = counterpart.builder, counterpart.decision, Affine.of(0.0)
        total = zero
        if "cash" in choice:
            beyond = stack([decision.cash - high, low - decision.cash, zero])
            total += maximum(builder, beyond) + _FEE_PENALTY * decision.cost
        if "short_limit" in choice:
            total += maximum(builder, stack([-decision.weight, zero]))
        return total

    portfolio = rules.attempt(replace(problem, account=account), names, distance).portfolio
    return dict(_written(problem.account, portfolio, choice)) if portfolio else {}


def _written(account: Account, portfolio: Portfolio, choice: Collection[str]) -> Iterator[tuple[str, str]]:
    """Each chosen setting that the portfolio needs, as text."""
    low, high = account.cash
    cash = portfolio.cash
    if "cash" in choice and not low <= round(cash, 9) <= high:
        if is_round(cash) and not account.has_costs and not account.lot.any():
            yield "cash", cash_setting(rounded(cash, 1), rounded(cash, 1))
        else:  # the default's width is the room that whole lots need
            top = cash + high - low if cash > high else high
            yield "cash", cash_setting(rounded(min(cash, low), -1), rounded(top, 1))
    if "short_limit" in choice and (depth := rounded(-portfolio.weights.min(), 1)) > 0:
        yield "short_limit", f"`short_limit = {shown(depth)}`"
    if (
        "min_trade" in choice
        and ((portfolio.trades != 0) & (np.abs(portfolio.trades) < account.min_trade)).any()
    ):
        yield "min_trade", "`min_trade = 0`"
