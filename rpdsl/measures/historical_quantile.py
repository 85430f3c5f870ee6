"""Value at risk on the history: the (⌊εT⌋ + 1)-th largest loss, with a binary for each row that may lie above it."""

from __future__ import annotations

import math

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import maximum
from rpdsl.cones.builder import Builder
from rpdsl.measures.base import Decision, Portfolio
from rpdsl.measures.history import HistoricalTail, largest
from rpdsl.measures.reach import Reach

_PAIRED_CELLS = 10_000_000  # the work spent on comparing rows in pairs


class HistoricalValueAtRisk(HistoricalTail):
    """The least v with lossₜ ≤ v + Mₜ·excusedₜ and at most ⌊εT⌋ rows excused."""

    most_rows = 5_000

    def form(self, builder: Builder, decision: Decision) -> Affine:
        losses, excused = self.losses(decision), math.floor(self.count)
        if not excused:
            builder.note("value_at_risk: the tail is less than one row, so it is the largest loss")
            return maximum(builder, losses, self.spread)
        reach = Reach.of(builder, decision, "value_at_risk on a history")
        floor, excess = _bounds(-self.market.deviations, reach, excused)
        rounding = 1e-12 * self.spread
        may_exceed, may_bind = excess > rounding, excess >= -rounding
        level = builder.variables(lower=floor, scale=self.spread)
        switches = builder.binaries(int(may_exceed.sum()))
        allowance = (switches * excess[may_exceed]).placed(may_exceed)
        builder.nonnegative((level + allowance - losses)[may_bind])
        builder.nonnegative(excused - switches.sum())
        builder.note(
            f"value_at_risk: {excused} of {losses.size} rows may lose more; an on/off variable for each of the "
            f"{switches.size} that can, bounded by the limits on the weights"
        )
        return level

    def rest(self, portfolio: Portfolio) -> float:
        return float(largest(self.known_losses(portfolio), math.floor(self.count) + 1)[0])


def _bounds(losses: np.ndarray, reach: Reach, excused: int) -> tuple[float, np.ndarray]:
    """A floor on the quantile, and the most by which each row's loss can exceed the quantile.

    Of any excused + 1 rows, one loses no more than the quantile. So row t exceeds the quantile by no more than
    its (excused + 1)-th smallest lead over other rows, each lead taken at its largest over the weights.
    """
    floor = float(largest(-reach.highest(-losses), excused + 1)[0])
    excess = reach.highest(losses) - floor
    rivals = losses[np.argsort(-losses.mean(axis=1))[: _PAIRED_CELLS // losses.size]]
    if len(rivals) > excused:
        leads = np.array([reach.highest(losses - rival) for rival in rivals])
        excess = np.minimum(excess, np.partition(leads, excused, axis=0)[excused])
    return floor, excess
