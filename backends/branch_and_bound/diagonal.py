"""The largest diagonal that can be taken out of a positive semidefinite matrix."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from rpdsl.backends.clock import Clock

_LARGEST_ORDER = 1000


def largest_diagonal(
    matrix: sparse.sparray, chosen: np.ndarray, weights: np.ndarray, clock: Clock
) -> np.ndarray:
    """Nearly maximise weights·d over d ≥ 0 at the positions `chosen`, such that matrix − diag(d) ⪰ 0.

    A position that is coupled to no other gives all it has. The others give nothing if they are singular.
    """
    own = matrix.diagonal()
    coupled = np.flatnonzero((matrix != 0).sum(axis=0) > 1)
    diagonal, among = own[chosen], np.isin(chosen, coupled)
    diagonal[among] = 0.0
    if among.any() and len(coupled) <= _LARGEST_ORDER:
        scale = np.sqrt(own[coupled])
        unit = matrix[coupled][:, coupled].toarray() / np.outer(scale, scale)
        sizes, at = own[chosen[among]], coupled.searchsorted(chosen[among])
        diagonal[among] = sizes * _by_barrier(unit, at, sizes * weights[among], clock)
    return diagonal


def _by_barrier(matrix: np.ndarray, chosen: np.ndarray, weights: np.ndarray, clock: Clock) -> np.ndarray:
    """Newton's method on weights·d + μ·(log det(matrix − D) + Σ log d), for falling μ.

    Every iterate is strictly inside, so stopping early loses only strength.
    """
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < 1e-9:
        return np.zeros(len(chosen))

    def factor(diagonal: np.ndarray) -> np.ndarray | None:
        rest = matrix.copy()
        rest[chosen, chosen] -= diagonal
        root, failed = lapack.dpotrf(rest, lower=True)
        return None if failed or not diagonal.min() > 0 else root

    diagonal = np.full(len(chosen), smallest / 2)
    barrier = weights @ diagonal / len(chosen)
    root = factor(diagonal)
    if root is None:
        return np.zeros(len(chosen))
    for _ in range(60):
        half = lapack.dpotri(root, lower=True)[0]
        inverse = (half + np.tril(half, -1).T)[np.ix_(chosen, chosen)]
        gradient = weights / barrier - np.diag(inverse) + 1 / diagonal
        _, step, failed = lapack.dposv(inverse**2 + np.diag(diagonal**-2), gradient)
        inside = (
            length for length in 0.6 ** np.arange(40) if factor(diagonal + 1.25 * length * step) is not None
        )
        length = next(inside, None)
        if failed or length is None or clock.expired:
            break
        # Near a singular matrix, rounding can fail a point that lies between two that passed.
        if (root := factor(diagonal + length * step)) is None:
            break
        diagonal = diagonal + length * step
        if length == 1.0:
            if barrier * len(matrix) < 0.03 * weights @ diagonal:
                break
            barrier /= 4
    return diagonal
