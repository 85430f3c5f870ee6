"""Historical value at risk: the (⌊εT⌋ + 1)-th largest of T losses, as a big-M mixed-integer program."""

from __future__ import annotations

import math

import numpy as np

from rpdsl import tolerances
from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import maximum
from rpdsl.cones.builder import Builder
from rpdsl.measures.base import Decision, Portfolio
from rpdsl.measures.history import HistoricalTail, largest
from rpdsl.measures.weight_region import WeightRegion

_PAIRED_CELLS = 10_000_000  # the work spent on comparing rows in pairs


class HistoricalValueAtRisk(HistoricalTail):
    """The least v with lossₜ ≤ v + Mₜ·zₜ for binary zₜ, of which at most ⌊εT⌋ are 1."""

    most_rows = 5_000

    def form(self, builder: Builder, decision: Decision) -> Affine:
        losses, exceptions = self.losses(decision), math.floor(self.count)
        if not exceptions:
            builder.note("value_at_risk: the tail is less than one row, so it is the largest loss")
            return maximum(builder, losses, self.spread)
        region = WeightRegion.of(builder, decision, "value_at_risk on a history")
        floor, excess = _bounds(-self.market.deviations, region, exceptions)
        rounding = tolerances.ROUNDING * self.spread
        may_exceed, may_bind = excess > rounding, excess >= -rounding
        level = builder.variables(lower=floor, scale=self.spread)
        binaries = builder.binaries(int(may_exceed.sum()))
        allowance = (binaries * excess[may_exceed]).placed(may_exceed)
        builder.nonnegative((level + allowance - losses)[may_bind])
        builder.nonnegative(exceptions - binaries.sum())
        builder.note(
            f"value_at_risk: {exceptions} of {losses.size} rows may lose more; an on/off variable for each of the "
            f"{binaries.size} that can, bounded by the limits on the weights"
        )
        return level

    def rest(self, portfolio: Portfolio) -> float:
        return float(largest(self.known_losses(portfolio), math.floor(self.count) + 1)[0])


def _bounds(losses: np.ndarray, region: WeightRegion, exceptions: int) -> tuple[float, np.ndarray]:
    """A lower bound on the quantile, and each row's big-M: the most by which its loss can exceed the quantile.

    Of any exceptions + 1 rows, one loses no more than the quantile. So Mₜ is the (exceptions + 1)-th smallest, over
    rows s, of the largest lossₜ − lossₛ over the weights.
    """
    floor = float(largest(-region.highest(-losses), exceptions + 1)[0])
    excess = region.highest(losses) - floor
    others = losses[np.argsort(-losses.mean(axis=1))[: _PAIRED_CELLS // losses.size]]
    if len(others) > exceptions:
        differences = np.array([region.highest(losses - other) for other in others])
        excess = np.minimum(excess, np.partition(differences, exceptions, axis=0)[exceptions])
    return floor, excess
