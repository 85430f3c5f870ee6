"""Proofs that δ·y is at most a bound for every move δ in a mean set (Swain and Ojha, feasibility)."""

from __future__ import annotations

from typing import Any

import numpy as np

from rpdsl.backends.interface import Options
from rpdsl.backends.registry import available
from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.errors import SolverError
from rpdsl.sets.base import MeanSet
from rpdsl.sets.mean.box import MeanBox
from rpdsl.sets.mean.budget import MeanBudget
from rpdsl.sets.mean.ellipsoid import MeanEllipsoid
from rpdsl.sets.mean.intersection import MeanIntersection
from rpdsl.sets.mean.polyhedral import MeanPolyhedral

LARGEST_MATRIX = 200  # assets; past this a proof leaves out matrices that follow from its other numbers


def mean_proof(region: MeanSet, mean: np.ndarray, y: np.ndarray, room: float) -> dict[str, Any]:
    """`room` is how far δ·y may rise before the line breaks."""
    bound = float(region.worst(y) @ y)
    proof: dict[str, Any] = {"kind": "support", "summary": "the set's furthest mean"}
    match region:
        case MeanBox():
            proof = {"kind": "box", "summary": "the ends of the mean's intervals"}
            proof |= {
                "upper_multipliers": np.maximum(y, 0).tolist(),
                "lower_multipliers": np.maximum(-y, 0).tolist(),
            }
        case MeanPolyhedral():
            proof = {
                "kind": "polyhedral",
                "summary": f"the level {bound:.4g} above every rᵢ|wᵢ|",
                "level": bound,
            }
        case MeanBudget():
            sizes = region.radii * np.abs(y)
            level = float(np.append(np.sort(sizes)[::-1], 0.0)[int(region.gamma)])
            proof = {"kind": "budget", "summary": f"the budget's multiplier {level:.4g}", "level": level}
            proof["excess"] = np.maximum(sizes - level, 0).tolist()
        case MeanEllipsoid():
            proof = _s_lemma(region, -float(mean @ y), y, max(room, bound))
        case MeanIntersection():
            parts = [
                mean_proof(piece, mean, part, 0.0)
                for piece, part in zip(region.pieces, _split(region, y), strict=True)
            ]
            bound = sum(part["bound"] for part in parts)
            proof = {
                "kind": "split",
                "summary": f"a split of the weights among {len(parts)} sets",
                "parts": parts,
            }
    return {**proof, "direction": (y + 0.0).tolist(), "bound": bound}


def _s_lemma(region: MeanEllipsoid, expected: float, y: np.ndarray, room: float) -> dict[str, Any]:
    """Theorem 2: m + g·u ≥ τ for all ‖u‖ ≤ 1 if m, τ > 0 and [[m² − τ² − λ, m·gᵀ], [m·g, ggᵀ + λI]] ⪰ 0.

    The matrix speaks of squares, so it says nothing of a floor that is not positive. Both sides are then raised
    by the same `shift`. For a large market g is turned onto one axis, which leaves a matrix of order two.
    """
    shape, count = region.shape, len(y)
    if count > LARGEST_MATRIX:
        moves = np.array([-region.radius * np.sqrt(shape.variance(y))])
    else:
        values, vectors = np.linalg.eigh(shape.matrix)
        moves = -region.radius * vectors @ (np.sqrt(np.maximum(values, 0)) * (y @ vectors))
    length = float(np.linalg.norm(moves))
    shift = 0.0 if expected - room > 1e-3 * room else (room or 1.0) + room - expected
    centre = expected + shift
    floor, multiplier = centre - room, length * (centre - length)
    edge = np.append(centre, moves)
    matrix = np.outer(edge, edge) + np.diag(
        np.append(-(floor**2) - multiplier, np.full(len(moves), multiplier))
    )
    return {
        "kind": "s_lemma",
        "summary": f"the S-lemma with multiplier {multiplier:.4g}",
        "multiplier": multiplier,
        "matrix": matrix.tolist(),
        "expected": centre,
        "floor": floor,
        "shift": shift,
    }


def _split(region: MeanIntersection, y: np.ndarray) -> list[np.ndarray]:
    """Parts that add up to y exactly, with the least sum of supports."""
    builder, size = Builder(), float(np.abs(y).max()) or 1.0
    free = [builder.variables(len(y)) for _ in region.pieces[1:]]
    parts = [y / size - sum(free, Affine.of(0.0)), *free]
    supports = (piece.support(builder, part) for piece, part in zip(region.pieces, parts, strict=True))
    point = least(builder, sum(supports, Affine.of(0.0)))
    return [size * part.at(point) for part in parts]


def least(builder: Builder, objective: Affine) -> np.ndarray:
    """The point that minimises a proof's bound."""
    solution = available()["clarabel"].solve(builder.finish(objective)[0], Options())
    if solution.x is None:
        raise SolverError(f"the search for a certificate ended as {solution.status}")
    return solution.x
