"""Puts weights exactly on the thresholds of `count`, threshold sums and `or`.

A count jumps at its threshold, so no tolerance can excuse a solver's 5.0000001%: it must be delivered as 5%.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rpdsl.account.account import Account
from rpdsl.semantics.conditions import Inequality
from rpdsl.semantics.expression import Term
from rpdsl.semantics.operators import selected


def inequalities_of(terms: Iterable[Term]) -> list[Inequality]:
    conditions = dict.fromkeys(term.arguments["condition"] for term in terms if term.has_condition)
    return [inequality for condition in conditions for inequality in condition.inequalities()]


def snap(
    inequalities: Iterable[Inequality], weights: np.ndarray, fixed: np.ndarray, noise: np.ndarray
) -> None:
    """In place: an entry that is within `noise` of its threshold is moved onto it, and its weights become `fixed`."""
    on_weights = [each for each in inequalities if not each.cash.any()]
    for _, asset, _, level in (each.thresholds for each in on_weights):
        near = ~fixed[asset] & (np.abs(weights[asset] - level) <= noise[asset])
        weights[asset[near]], fixed[asset[near]] = level[near], True
    for each in on_weights:
        linear, constant = each.excess.linear, each.excess.constant
        reach = abs(linear) @ np.where(fixed, 0.0, noise)
        for entry in np.flatnonzero((np.abs(constant + linear @ weights) <= reach) & (reach > 0)):
            row = linear[[entry]].toarray()[0]
            if (movable := np.where(fixed, 0.0, row)).any():
                weights -= (constant[entry] + row @ weights) * movable / (movable @ movable)
                fixed |= movable != 0


def uncrossed(
    inequalities: Iterable[Inequality], account: Account, given: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """Given weights, with each entry that only their `errors` put past a threshold moved back, by whole lots."""
    weights, fixed, crossed = given.copy(), (errors == 0) | (given == account.current), []
    for each in inequalities:
        past = each if each.strict else each.negation
        if (entries := np.flatnonzero(past.holds(account.settle(given)))).size:
            crossed.append(replace(past, excess=selected(past.excess, entries, None)))
    snap(crossed, weights, fixed, errors)
    moves, step = weights - given, np.where(account.step > 0, account.step, 1.0)
    return np.where(account.step > 0, given + np.sign(moves) * step * np.ceil(np.abs(moves) / step), weights)
