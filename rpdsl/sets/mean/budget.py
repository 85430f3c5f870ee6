"""|δᵢ| ≤ rᵢ and Σ|δᵢ|/rᵢ ≤ Γ: the largest δ·y is the least Γ·t + Σ max(rᵢ·|yᵢ| − t, 0) over t ≥ 0."""

from __future__ import annotations

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import absolute, positive_part, typical
from rpdsl.cones.builder import Builder
from rpdsl.sets.base import SetCentre


class MeanBudget:
    def __init__(self, around: SetCentre, r: np.ndarray, gamma: float) -> None:
        self.radii, self.gamma = around.size * r, min(gamma, len(r))

    def support(self, builder: Builder, y: Affine) -> Affine:
        builder.note(f"mean budget: the sum of the {self.gamma:g} largest rᵢ|wᵢ| (linear)")
        if not (self.gamma and self.radii.any()):
            return Affine.of(0.0)
        scale = typical(self.radii)
        level = builder.variables(lower=0.0, scale=scale)
        return (
            self.gamma * level
            + positive_part(builder, absolute(builder, y) * self.radii - level, scale).sum()
        )

    def worst(self, y: np.ndarray) -> np.ndarray:
        rank = np.argsort(np.argsort(-self.radii * np.abs(y)))
        return np.clip(self.gamma - rank, 0, 1) * self.radii * np.sign(y)

    def member(self, builder: Builder) -> Affine:
        up, down = (builder.variables(len(self.radii), lower=0.0, upper=1.0) for _ in range(2))
        builder.nonnegative(self.gamma - (up + down).sum())
        return (up - down) * self.radii
