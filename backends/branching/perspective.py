"""The perspective form of a quadratic objective.

If z = 0 forces w = 0, then w² = w²/z at every whole point, and the right side is larger wherever z is a
fraction. So ½xᵀQx is relaxed as ½xᵀ(Q − D)x + ½Σ dᵢwᵢ²/zᵢ, for any diagonal D ≥ 0 with Q − D ⪰ 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rpdsl.backends.clock import Clock


class Perspective(NamedTuple):
    """The terms ½·diagonal·x[column]²/x[binary]; `typical` is the usual size of x[column]/x[binary]."""

    binary: np.ndarray
    column: np.ndarray
    diagonal: np.ndarray
    typical: float = 1.0


NO_PERSPECTIVE = Perspective(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0))


def largest_diagonal(matrix: np.ndarray, chosen: np.ndarray, weights: np.ndarray, clock: Clock) -> np.ndarray:
    """Nearly maximise weights·d over d ≥ 0 on the positions `chosen`, with matrix − diag(d) ≻ 0.

    This is Newton's method on the barrier μ·(log det(matrix − D) + Σ log d), for falling μ. Every iterate
    is strictly inside, so stopping early loses only strength. A singular matrix gives zeros.
    """
    scale = np.sqrt(np.diag(matrix))
    matrix = matrix / np.outer(scale, scale)
    weights = weights * scale[chosen] ** 2
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < 1e-9:
        return np.zeros(len(chosen))

    def factor(diagonal: np.ndarray) -> np.ndarray | None:
        rest = matrix.copy()
        rest[chosen, chosen] -= diagonal
        root, failed = lapack.dpotrf(rest, lower=True)
        return None if failed or diagonal.min() <= 0 else root

    diagonal = np.full(len(chosen), smallest / 2)
    root = factor(diagonal)
    barrier = weights @ diagonal / len(chosen)
    for _ in range(60):
        if clock.expired:
            break
        half = lapack.dpotri(root, lower=True)[0]
        inverse = (half + np.tril(half, -1).T)[np.ix_(chosen, chosen)]
        gradient = weights / barrier - np.diag(inverse) + 1 / diagonal
        step = np.linalg.solve(inverse**2 + np.diag(diagonal**-2), gradient)
        length = 1.0
        while factor(diagonal + 1.25 * length * step) is None:
            length *= 0.6
        diagonal = diagonal + length * step
        root = factor(diagonal)
        if length == 1.0:
            if barrier * len(matrix) < 0.01 * weights @ diagonal:
                break
            barrier /= 4
    return diagonal * scale[chosen] ** 2
