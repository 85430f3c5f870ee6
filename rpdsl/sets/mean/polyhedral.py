"""The weighted 1-norm ball Σ|δᵢ|/rᵢ ≤ 1, a budget set with Γ = 1: the largest δ·y is the largest rᵢ·|yᵢ|."""

from __future__ import annotations

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import absolute, maximum
from rpdsl.cones.builder import Builder
from rpdsl.sets.base import Proof, SetCentre
from rpdsl.sets.mean.budget import MeanBudget


class MeanPolyhedral(MeanBudget):
    def __init__(self, around: SetCentre, r: np.ndarray) -> None:
        super().__init__(around, r, 1.0)

    def support(self, builder: Builder, y: Affine) -> Affine:
        builder.note("polyhedral mean set: the largest rᵢ|wᵢ| (linear)")
        return maximum(builder, absolute(builder, y) * self.radii) if self.radii.any() else Affine.of(0.0)

    def worst(self, y: np.ndarray) -> np.ndarray:
        chosen = np.arange(len(y)) == np.argmax(self.radii * np.abs(y))
        return chosen * self.radii * np.sign(y)

    def member(self, builder: Builder) -> Affine:
        up, down = (builder.variables(len(self.radii), lower=0.0) for _ in range(2))
        builder.nonnegative(1 - (up + down).sum())
        return (up - down) * self.radii

    def certificate(self, y: np.ndarray, mean: np.ndarray, room: float) -> Proof:
        level = float(self.worst(y) @ y)
        return {"kind": "polyhedral", "summary": f"the level {level:.4g} above every rᵢ|wᵢ|", "level": level}
