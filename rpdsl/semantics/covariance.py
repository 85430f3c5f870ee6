"""A covariance, held in whichever form it arose and converted only on demand."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpdsl import limits, tolerances
from rpdsl.errors import SpecError

ROUNDING = 1e-10  # eigenvalues this far below zero, relative to the largest, count as zero


@dataclass(frozen=True, eq=False)
class Factors:
    """Named factors: the `exposures` X (n by k), and their `covariance` F for one holding period."""

    names: tuple[str, ...]
    exposures: np.ndarray
    covariance: np.ndarray


class Covariance:
    """Σ, given as an n by n `matrix`, or as factorᵀ·factor + diag(residual) with a k by n `factor`.

    If it has `factors`, factorᵀ·factor is their XFXᵀ.
    """

    def __init__(
        self,
        matrix: np.ndarray | None = None,
        *,
        factor: np.ndarray | None = None,
        residual: np.ndarray | None = None,
        factors: Factors | None = None,
    ) -> None:
        self.residual, self.factors = residual, factors
        self._matrix, self._factor = matrix, factor

    @staticmethod
    def of_factors(factors: Factors, residual: np.ndarray) -> Covariance:
        """XFXᵀ + diag(residual), without forming it."""
        factor = matrix_root(factors.covariance) @ factors.exposures.T
        return Covariance(factor=factor, residual=residual, factors=factors)

    @cached_property
    def matrix(self) -> np.ndarray:
        if self._matrix is not None:
            return self._matrix
        assert self._factor is not None
        require_dense(self._factor.shape[1])
        matrix = self._factor.T @ self._factor
        return matrix if self.residual is None else matrix + np.diag(self.residual)

    @property
    def is_low_rank(self) -> bool:
        """Whether the root is much smaller than the matrix."""
        factor = self._factor
        return factor is not None and (self.residual is not None or 2 * len(factor) < factor.shape[1])

    @cached_property
    def root(self) -> np.ndarray:
        """R with Σ = RᵀR + diag(residual), triangular where that saves entries."""
        if self._factor is None:
            return matrix_root(self.matrix)
        return self._factor if self.is_low_rank else np.asarray(np.linalg.qr(self._factor, mode="r"))

    @cached_property
    def variances(self) -> np.ndarray:
        if self._factor is None:
            return np.diag(self.matrix).copy()
        return np.einsum("ki,ki->i", self._factor, self._factor) + (
            0 if self.residual is None else self.residual
        )

    @cached_property
    def median_variance(self) -> float:
        return float(np.median(self.variances))

    def times(self, x: np.ndarray) -> np.ndarray:
        """Σx, from the numbers as they were given and not from the root."""
        if self._factor is None:
            return self.matrix @ x
        return self._factor.T @ (self._factor @ x) + (0 if self.residual is None else self.residual * x)

    def variance(self, x: np.ndarray) -> float:
        return max(float(x @ self.times(x)), 0.0)


def require_dense(count: int) -> None:
    if count > limits.DENSE_ASSETS:
        raise SpecError(
            f"a full matrix over {count:,} assets is past the limit of {limits.DENSE_ASSETS:,}",
            fix="use `factors` in the market block, which needs no such matrix",
        )


def matrix_root(matrix: np.ndarray) -> np.ndarray:
    """R with RᵀR equal to the positive semidefinite matrix, one row for each unit of rank."""
    try:
        return np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:
        size = np.sqrt(np.maximum(np.diag(matrix), 0))
        unit = np.where(size > 0, size, 1.0)
        values, vectors = np.linalg.eigh(matrix / np.outer(unit, unit))
        kept = values > tolerances.EIGENVALUE * len(matrix)
        return (vectors[:, kept] * np.sqrt(values[kept])).T * size


def negative_eigenvalue(matrix: np.ndarray) -> float | None:
    """The smallest eigenvalue of a symmetric matrix, if it is negative by more than rounding."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(matrix)
        return float(values[0]) if values[0] < -ROUNDING * abs(values[-1]) else None
    return None


def require_semidefinite(matrix: np.ndarray, what: str) -> np.ndarray:
    """The matrix made exactly symmetric, or an error that calls it `what`."""
    difference = np.abs(matrix - matrix.T)
    if difference.max(initial=0) > tolerances.SYMMETRY * np.abs(matrix).max(initial=0):
        i, j = np.unravel_index(difference.argmax(), difference.shape)
        raise SpecError(
            f"{what} is not symmetric: row {i + 1}, column {j + 1} is {matrix[i, j]:g}, "
            f"but row {j + 1}, column {i + 1} is {matrix[j, i]:g}"
        )
    matrix = (matrix + matrix.T) / 2
    if (value := negative_eigenvalue(matrix)) is not None:
        raise SpecError(
            f"{what} gives some portfolio a negative variance: its smallest eigenvalue is {value:.3g}",
            fix="correct the numbers, or wrap them in nearest_psd(…)",
        )
    return matrix
