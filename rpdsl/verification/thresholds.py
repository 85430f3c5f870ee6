"""Puts weights exactly on the thresholds of `count`, threshold sums and `or`.

A count jumps at its threshold, so no tolerance can excuse a solver's 5.0000001%: it must be delivered as 5%.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from rpdsl.semantics.conditions import Inequality
from rpdsl.semantics.expression import Term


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
