"""Σ|δᵢ|/rᵢ ≤ 1: the largest δ·y is the largest rᵢ·|yᵢ|."""

from __future__ import annotations

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import absolute, maximum
from rpdsl.cones.builder import Builder
from rpdsl.sets.base import SetCentre


class MeanPolyhedral:
    def __init__(self, around: SetCentre, r: np.ndarray) -> None:
        self.radii = around.size * r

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
