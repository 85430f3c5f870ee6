"""Variance and volatility under one known covariance, as cones."""

from __future__ import annotations

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import norm, typical
from rpdsl.cones.builder import Builder
from rpdsl.semantics.covariance import Covariance


def rooted(covariance: Covariance, x: Affine) -> Affine:
    """A vector whose squared length is xᵀΣx."""
    common = x.mapped(covariance.root)
    return common if covariance.residual is None else stack([common, x * np.sqrt(covariance.residual)])


def variance(builder: Builder, covariance: Covariance, x: Affine) -> Affine:
    scale = typical(covariance.variances)
    gram = None if covariance.is_low_rank else lambda: covariance.matrix / scale
    return scale * builder.square(x, lambda: rooted(covariance, x) / np.sqrt(scale), gram)


def volatility(builder: Builder, covariance: Covariance, x: Affine) -> Affine:
    return builder.shared(covariance, x, lambda: norm(builder, rooted(covariance, x)))
