"""A worst variance of the shape xᵀAx + |x|ᵀB|x|, with A and B semidefinite and no entry of B negative."""

from __future__ import annotations

from dataclasses import dataclass

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import absolute, norm
from rpdsl.cones.builder import Builder
from rpdsl.semantics.covariance import Covariance
from rpdsl.sets.covariance import nominal


@dataclass(frozen=True, eq=False)
class Squares:
    signed: Covariance
    unsigned: Covariance | None = None

    def variance(self, builder: Builder, x: Affine) -> Affine:
        total = nominal.variance(builder, self.signed, x)
        if self.unsigned is None:
            return total
        return total + nominal.variance(builder, self.unsigned, absolute(builder, x))

    def volatility(self, builder: Builder, x: Affine) -> Affine:
        return builder.shared(self, x, lambda: norm(builder, self.rooted(builder, x)))

    def rooted(self, builder: Builder, x: Affine) -> Affine:
        """A vector whose squared length is the variance."""
        signed = nominal.rooted(self.signed, x)
        if self.unsigned is None:
            return signed
        return stack([signed, nominal.rooted(self.unsigned, absolute(builder, x))])
