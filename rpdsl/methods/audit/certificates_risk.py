"""Proofs of the most that a covariance set or a factor model set can add to a loss."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.methods.audit.certificates_mean import LARGEST_MATRIX, least
from rpdsl.semantics.problem import Market
from rpdsl.sets.base import CovarianceSet, Exposure, FactorSet
from rpdsl.sets.covariance.box import Entrywise
from rpdsl.sets.covariance.eigen import Eigen
from rpdsl.sets.covariance.eigen_search import Rotations, furthest_in_cone
from rpdsl.sets.covariance.ellipsoid import CovarianceEllipsoid
from rpdsl.sets.covariance.intersection import ConvexSet
from rpdsl.sets.covariance.lift import by_column
from rpdsl.sets.covariance.one_factor import OneFactor
from rpdsl.sets.covariance.piece import Piece, counts, from_triangle, triangle
from rpdsl.sets.covariance.portfolio_variance import PortfolioVariance
from rpdsl.sets.factor.joint import JointFactorSet
from rpdsl.sets.factor.separable import SeparableFactorSet


def covariance_proof(
    region: CovarianceSet, market: Market, x: np.ndarray, exposure: Exposure
) -> dict[str, Any]:
    """Each proves that xᵀΣx is at most its `variance`."""
    match region:
        case ConvexSet():
            proof = _lifted(region, market.covariance.matrix, x)
        case Eigen():
            proof = _turned(region, x)
        case OneFactor():
            common = float(abs(region.loading @ x) + region.radii @ np.abs(x))
            own = float(region.residual @ x**2)
            proof = {"kind": "one_factor", "summary": f"a factor exposure of at most {common:.4g}"}
            proof |= {"factor_exposure": common, "residual_variance": own, "variance": common**2 + own}
        case _:
            proof = {"kind": "support", "summary": "the set's furthest covariance"}
            proof["variance"] = float(x @ region.worst(x) @ x)
    worst, nominal = max(proof["variance"], 0.0), market.covariance.variance(x)
    rise = exposure.variance * (worst - nominal) + exposure.volatility * (
        math.sqrt(worst) - math.sqrt(nominal)
    )
    return {**proof, "bound": rise}


def _listed(matrix: np.ndarray) -> list[list[float]] | None:
    return (matrix + 0.0).tolist() if len(matrix) <= LARGEST_MATRIX else None


def _lifted(region: ConvexSet, nominal: np.ndarray, x: np.ndarray) -> dict[str, Any]:
    """If X = ΣₖXₖ ⪰ xxᵀ, then xᵀΣx ≤ ⟨Σ, X⟩ ≤ ⟨Σ₀, X⟩ + Σₖ supportₖ(Xₖ) for every semidefinite Σ in the set."""
    for piece in region.pieces:
        if (move := piece.furthest(x)) is not None and region.search.holds(move):
            matrices = [np.outer(x, x) * (other is piece) for other in region.pieces]
            break
    else:
        matrices = _least_lift(region, nominal, x)
    parts = [_support(piece, matrix) for piece, matrix in zip(region.pieces, matrices, strict=True)]
    variance = float((nominal * sum(matrices)).sum()) + sum(part["bound"] for part in parts)
    split = f", split among {len(parts)} sets" * (len(parts) > 1)
    summary = f"a matrix above wwᵀ{split} that bounds the variance by {variance:.4g}"
    return {"kind": "lift", "summary": summary, "parts": parts, "variance": variance}


def _least_lift(region: ConvexSet, nominal: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
    """The Xₖ, with what the solver left of X − xxᵀ below zero added back."""
    builder, unit = Builder(), region.lift.unit
    sizes, size = np.outer(unit, unit), float(np.abs(x * unit).max()) or 1.0
    scale, square = triangle(sizes), np.outer(x * unit, x * unit) / size**2
    parts, bounds = zip(*(piece.support(builder, scale) for piece in region.pieces), strict=True)
    total = sum(parts, Affine.of(0.0))
    builder.semidefinite(by_column(total / counts(len(x)) - triangle(square)))
    point = least(builder, sum(bounds, total.dot(triangle(nominal) / scale)))
    found = [from_triangle(part.at(point) / counts(len(x))) for part in parts]
    bounded = next(k for k, piece in enumerate(region.pieces) if not isinstance(piece, PortfolioVariance))
    found[bounded] += max(-np.linalg.eigvalsh(sum(found) - square)[0], 0.0) * np.eye(len(x))
    return [matrix * size**2 / sizes for matrix in found]


def _support(piece: Piece, matrix: np.ndarray) -> dict[str, Any]:
    """The largest ⟨δ, matrix⟩ in one piece. For a known portfolio v the matrix is a multiple of vvᵀ."""
    if isinstance(piece, Entrywise):
        kind, bound = "box", np.maximum(piece.low * matrix, piece.high * matrix).sum()
    elif isinstance(piece, CovarianceEllipsoid):
        kind, bound = "ellipsoid", math.sqrt(piece.shape.variance(counts(len(matrix)) * triangle(matrix)))
    else:
        assert isinstance(piece, PortfolioVariance)
        multiple = np.trace(matrix) / (piece.weights @ piece.weights)
        kind, bound = "portfolio_variance", max(multiple * sign * limit for sign, limit in piece.sides)
    return {"kind": kind, "matrix": _listed(matrix), "bound": float(bound)}


def _turned(region: Eigen, x: np.ndarray) -> dict[str, Any]:
    """‖Bv‖² ≤ V for every unit v with v₁ ≥ cos if (V + τ·cos²)I − τe₁e₁ᵀ − BᵀB ⪰ 0 for some τ ≥ 0."""
    if not region.angle:
        shares = (region.lengths * (region.axes @ x)) ** 2
        summary = "the largest eigenvalues in the set"
        return {
            "kind": "eigenvalues",
            "summary": summary,
            "shares": shares.tolist(),
            "variance": float(shares.sum()),
        }
    rows = region.lengths[:, None] * Rotations(region.axes).forward(x)
    gram, v, multiplier = rows.T @ rows, furthest_in_cone(rows, region.angle), 0.0
    if v[0] > 1e-9 and v[1:].any():
        pull = gram @ v
        multiplier = max(float(pull[1:] @ v[1:] / (v[1:] @ v[1:]) - pull[0] / v[0]), 0.0)
    gram += multiplier * np.diag(np.eye(len(x))[0] - math.cos(region.angle) ** 2)
    variance = float(np.linalg.eigvalsh(gram)[-1])
    return {
        "kind": "eigenvector_s_lemma",
        "summary": f"the S-lemma on the eigenvector cone, with multiplier {multiplier:.4g}",
        "multiplier": multiplier,
        "matrix": _listed(variance * np.eye(len(x)) - gram),
        "variance": variance,
    }


def factor_proof(region: FactorSet, market: Market, x: np.ndarray, exposure: Exposure) -> dict[str, Any]:
    """The S-lemma over z, the moves of the portfolio's mean and loadings for one row, with zᵀHz ≤ radius².

    Here H = diag(p, G). The volatility lies below its tangent at `tangent`, which makes the rise of the loss at most
    `constant` + g·z + zᵀQz. That is at most `bound` as [[bound − constant − λ·radius², −gᵀ/2], [−g/2, λH − Q]] ⪰ 0.
    The separable set's mean has a box of its own, which goes into `constant`.
    """
    model, horizon, worst = market.factors, market.horizon, region.worst(x, exposure)
    assert model is not None
    assert worst.loadings is not None
    mean, pull = exposure.mean * (worst.expected - float(market.mean @ x)), exposure.mean * horizon
    if isinstance(region, SeparableFactorSet):
        radius, constant, pull = float(region.radii @ np.abs(x)), mean, 0.0
    else:
        assert isinstance(region, JointFactorSet)
        radius, constant = region.radius * math.sqrt(model.residual @ x**2), 0.0
    nominal, tangent = market.covariance.variance(x), math.sqrt(worst.variance)
    weight = exposure.variance + (exposure.volatility / (2 * tangent) if tangent else 0.0)
    constant += exposure.volatility * (tangent - math.sqrt(nominal)) ** 2 / (2 * tangent or 1.0)
    ball, curve = np.pad(model.gram, (1, 0)), np.pad(weight * horizon * model.covariance, (1, 0))
    ball[0, 0] = model.rows
    slope = 2 * curve @ np.append(0.0, model.loadings @ x)
    slope[0] = pull
    z = np.append(mean / pull if pull else 0.0, (worst.loadings - model.loadings) @ x)
    steepest = float(np.linalg.eigvals(np.linalg.solve(ball, curve)).real.max())
    multiplier = max(float((slope + 2 * curve @ z) @ z) / (2 * radius**2 or 1.0), steepest * (1 + 1e-9))
    inner = multiplier * ball - curve
    corner = float(slope @ np.linalg.solve(inner, slope)) / 4 if radius and multiplier else 0.0
    matrix = np.block([[np.array([[corner]]), -slope[None] / 2], [-slope[:, None] / 2, inner]])
    return {
        "kind": "factor_s_lemma",
        "summary": f"the S-lemma on the factor model, with multiplier {multiplier:.4g}",
        "multiplier": multiplier,
        "radius": radius,
        "tangent": tangent,
        "constant": constant,
        "matrix": matrix.tolist() if radius else None,
        "bound": constant + multiplier * radius**2 + corner,
    }
