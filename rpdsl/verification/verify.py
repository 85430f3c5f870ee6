"""Checks a portfolio against the account's rules and the worst case of every line."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rpdsl.errors import listing
from rpdsl.measures.base import Portfolio
from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.semantics.problem import Account, Constraint, Problem
from rpdsl.verification.evaluate import Worst, evaluate, worst_sharpe

TOLERANCE = 1e-7  # how far a line may be missed, relative to the size of its parts
_BINDING = 1e-5


@dataclass(frozen=True, eq=False)
class Check:
    """A line at its tightest entry and side. `sign` is 1 for a cap and −1 for a floor.

    `binding` has the labels of the entries that sit at their limit, or one empty label if the line is a scalar.
    """

    constraint: Constraint
    sign: float
    entry: str | None
    value: float
    limit: float
    holds: bool
    binding: tuple[str, ...]
    cause: Worst | None

    @property
    def slack(self) -> float:
        return self.sign * (self.limit - self.value)


@dataclass(frozen=True, eq=False)
class Verdict:
    """`faults` says what breaks each account rule that fails, by the rule's setting."""

    checks: tuple[Check, ...]
    faults: dict[str, str]

    @property
    def broken(self) -> list[str]:
        return [*self.faults, *(check.constraint.name for check in self.checks if not check.holds)]


def verify(models: ScenarioModels, portfolio: Portfolio, tolerance: float = TOLERANCE) -> Verdict:
    checks = tuple(
        check_constraint(models, constraint, portfolio, tolerance)
        for constraint in models.problem.constraints
    )
    return Verdict(checks, dict(account_faults(models.problem, portfolio, tolerance / 100)))


def check_constraint(
    models: ScenarioModels, constraint: Constraint, portfolio: Portfolio, tolerance: float = TOLERANCE
) -> Check:
    labels = constraint.expression.labels
    tightest, least = Check(constraint, 1.0, None, np.nan, np.inf, True, (), None), np.inf
    binding: list[str] = []
    for sign, limit in list(constraint.sides()) or [(1.0, constraint.upper)]:
        entries = evaluate(models, constraint.expression, sign, portfolio)
        scales = np.maximum(np.maximum(entries.scales, np.abs(entries.values)), 1e-300)
        with np.errstate(over="ignore"):
            room = np.nan_to_num(
                sign * (limit - entries.values) / scales, nan=-np.inf, posinf=np.inf, neginf=-np.inf
            )
        binding += [labels[i] if labels else "" for i in np.flatnonzero(np.abs(room) <= _BINDING)]
        if room.size and room.min() <= least:
            i, least = int(room.argmin()), room.min()
            value, holds = float(entries.values[i]), bool(least >= -tolerance)
            tightest = Check(
                constraint,
                sign,
                labels[i] if labels else None,
                value,
                float(limit[i]),
                holds,
                (),
                entries.causes.get(i),
            )
    tightest = replace(tightest, binding=tuple(dict.fromkeys(binding)))
    if term := constraint.sharpe_floor:
        ratio = worst_sharpe(models, term, portfolio)
        return replace(tightest, value=ratio.value, limit=term.arguments["floor"], cause=ratio)
    return tightest


def overdraft(account: Account) -> float:
    """The share of the value by which whole lots may seem to overspend: under half a cent, if doubles can tell.

    They are placed as printed, so the money must be there.
    """
    assert account.value is not None
    return float(np.clip(0.002 / account.value, 1e-15, 1e-12))


def account_faults(problem: Problem, portfolio: Portfolio, slip: float) -> Iterator[tuple[str, str]]:
    """Each broken rule, with what breaks it. `slip` is the share of the account's value put down to rounding."""
    account, weights, trades = problem.account, portfolio.weights, portfolio.trades
    breaches = {
        "short_limit": ("shorter than allowed", ~(weights >= -account.short_limit - slip)),
        "min_position": (
            "held in too small an amount",
            (weights != 0) & (np.abs(weights) < account.min_position - slip),
        ),
        "min_trade": (
            "traded in too small an amount",
            (trades != 0) & (np.abs(trades) < account.min_trade - slip),
        ),
    }
    if account.lot.any():
        unit = np.where(account.lot > 0, account.lot * account.share_weight, 1.0)
        odd = np.abs(trades - unit * np.round(trades / unit)) > np.clip(unit / 100, 1e-15, slip)
        breaches["lot"] = "not traded in whole lots", odd & (account.lot > 0) & (weights != 0)
    for rule, (complaint, assets) in breaches.items():
        if assets.any():
            yield rule, f"{complaint}: {listing(np.array(problem.assets)[assets])}"
    low, high = account.cash
    overspend = overdraft(account) if account.lot.all() else slip
    if not low - overspend <= portfolio.cash <= high + slip:
        allowed = f"{low:.4%}" if low == high else f"{low:.4%} to {high:.4%}"
        yield "cash", f"weights and fees leave {portfolio.cash:.4%} in cash, and the account allows {allowed}"
