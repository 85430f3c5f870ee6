"""Bertsimas and Sim's budget set, |δᵢ| ≤ rᵢ and Σ|δᵢ|/rᵢ ≤ Γ.

The largest δ·y is the least Γ·t + Σ max(rᵢ·|yᵢ| − t, 0) over t ≥ 0.
"""

from __future__ import annotations

import math
from itertools import combinations, product

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import absolute, positive_part, typical
from rpdsl.cones.builder import Builder
from rpdsl.sets.base import Proof, SetCentre
from rpdsl.sets.mean.box import exact_sizes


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

    def vertices(self, most: int) -> list[np.ndarray] | None:
        """⌊Γ⌋ means are at an end of their range, and one more moves by the fraction that is left."""
        moving = np.flatnonzero(self.radii).tolist()
        full, part = divmod(min(self.gamma, len(moving)), 1)
        count = int(full) + (part > 0)
        if count > 1 and math.comb(len(moving), count) * 2**count * (count if part else 1) > most:
            return None
        shares = 1 - (1 - part) * np.eye(count) if part else np.ones((1, count))
        moves = []
        for chosen, share, signs in product(
            combinations(moving, count), shares, product((-1, 1), repeat=count)
        ):
            move = np.zeros(len(self.radii))
            move[list(chosen)] = share * signs
            moves.append(move * self.radii)
        return moves

    def piecewise_support(self, builder: Builder, y: Affine, ends: np.ndarray, visited: np.ndarray) -> Affine:
        """Binaries choose the ⌊Γ⌋ terms rᵢ·|yᵢ| that count in full, and the one that counts in part."""
        sizes, (full, part) = exact_sizes(builder, y, ends, self.radii), divmod(self.gamma, 1)
        most, total, room = np.abs(ends).max(axis=0) * self.radii, Affine.of(0.0), Affine.of(1.0)
        for count, share in ((full, 1.0), (1.0, part)):
            if count and share:
                chosen, taken = builder.binaries(y.size), builder.variables(y.size, lower=0.0)
                builder.nonnegative(stack([chosen - taken, count - chosen.sum()]))
                total, sizes, room = total + share * taken.dot(most), sizes - taken * most, room - chosen
        builder.nonnegative(stack([sizes, room]))
        return total

    def certificate(self, y: np.ndarray, mean: np.ndarray, room: float) -> Proof:
        sizes = self.radii * np.abs(y)
        level = float(np.append(np.sort(sizes)[::-1], 0.0)[int(self.gamma)])
        return {
            "kind": "budget",
            "summary": f"the budget's multiplier {level:.4g}",
            "level": level,
            "excess": np.maximum(sizes - level, 0).tolist(),
        }
