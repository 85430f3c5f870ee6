"""Every distribution within a 1-Wasserstein distance of the history's outcomes, with unbounded support.

After Mohajerin Esfahani and Kuhn (2018). The outcomes of weights x can be moved by an average of r = radius·‖x‖ in the
dual norm. A convex piecewise-linear loss is steepest in its tails, so the supremum is approached by sending an ever
smaller probability ever further out, all of it down or all of it up. That moves the mean by r. With d the deviations
on the history, `mad` becomes mean |d + r| + r after a fall, and mean |d − r| + r after a rise.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rpdsl.cones import atoms
from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.builder import Builder
from rpdsl.errors import SpecError
from rpdsl.sets.base import Exposure, Outcome, SetCentre


class WassersteinBall:
    def __init__(self, around: SetCentre, radius: float, norm: float = 1.0) -> None:
        if norm not in (1, 2):
            raise SpecError(
                f"`norm` must be 1 or 2, and is {norm:g}",
                fix="1 adds up the moves of the assets' returns, and 2 takes their Euclidean length",
            )
        self.market, self.radius, self.norm = around.market, around.size * radius, norm

    def bound(self, builder: Builder, x: Affine, exposure: Exposure) -> Affine:
        slopes = {-1.0: exposure.fall - exposure.mean, 1.0: exposure.rise + exposure.mean}
        if not exposure.mad:
            steepest = max(slopes.values())
            return steepest * self._reach(builder, x) if steepest else Affine.of(0.0)
        builder.note("mad: the larger of its values after a fall and after a rise, as linear rows")
        reach, deviations = self._reach(builder, x), self.market.deviations
        d, scale = x.mapped(deviations), atoms.typical(np.abs(deviations).mean(axis=0))
        # The deviations sum to zero, so mean |d ∓ r| + r is twice the mean of (r ∓ d)₊.
        losses = [
            slope * reach
            + atoms.positive_part(builder, reach - side * d, scale).sum() * (2 * exposure.mad / d.size)
            for side, slope in slopes.items()
        ]
        return atoms.maximum(builder, stack(losses), exposure.mad * scale)

    def _reach(self, builder: Builder, x: Affine) -> Affine:
        """An upper bound on r."""
        if not self.radius:
            return Affine.of(0.0)
        if self.norm == 2:
            builder.note("Wasserstein ball: the radius times the length of the weights (a second-order cone)")
            return self.radius * builder.shared("length", x, lambda: atoms.norm(builder, x))
        builder.note("Wasserstein ball: the radius times the largest |wᵢ| (linear)")
        return self.radius * builder.shared(
            "largest", x, lambda: atoms.maximum(builder, atoms.absolute(builder, x))
        )

    def worst(self, x: np.ndarray, exposure: Exposure, start: Outcome) -> Outcome:
        if self.norm == 2:
            direction = x / (np.linalg.norm(x) or 1.0)
        else:
            direction = np.sign(x) * (np.arange(len(x)) == np.abs(x).argmax())
        centre, outcomes = self.market.mean if start.mean is None else start.mean, []
        for move, slope in (
            (-self.radius * direction, exposure.fall),
            (self.radius * direction, exposure.rise),
        ):
            shift = float(move @ x)
            dispersion = slope * abs(shift)
            if exposure.mad:
                dispersion += exposure.mad * (np.abs(self.market.deviations @ x - shift).mean() + abs(shift))
            outcomes.append(
                replace(
                    start, expected=start.expected + shift, mean=centre + move, dispersion=float(dispersion)
                )
            )
        return max(outcomes, key=exposure.loss)
