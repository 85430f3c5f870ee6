"""The linear factor model r = α + Vᵀf + ε, fitted by ordinary least squares: Σ = VᵀFV + diag(var ε)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rpdsl import tolerances
from rpdsl.errors import DataError
from rpdsl.semantics.covariance import Covariance, Factors

_COLLINEAR = 1e-7  # a singular value of the standardised factors this small is zero


@dataclass(frozen=True, eq=False)
class FactorModel:
    """returns = mean + f·loadings + noise, fitted to `rows` rows of m centred factors f. All are for one row.

    `loadings` is V (m by n), `gram` is G = fᵀf, and `covariance` is F (m by m). `error_variance` is the regression's
    s² (n), which sizes its confidence regions. `residual` is the diagonal D in the risk: s², unless it is known.
    """

    names: tuple[str, ...]
    rows: int
    mean: np.ndarray
    loadings: np.ndarray
    residual: np.ndarray
    gram: np.ndarray
    covariance: np.ndarray
    error_variance: np.ndarray

    def asset_covariance(self, horizon: float) -> Covariance:
        """h·(VᵀFV + D), without forming it."""
        factors = Factors(self.names, self.loadings.T, horizon * self.covariance)
        return Covariance.of_factors(factors, horizon * self.residual)


def regress(
    returns: np.ndarray,
    factors: np.ndarray,
    names: tuple[str, ...],
    covariance: np.ndarray | None,
    residual: np.ndarray | None = None,
) -> FactorModel:
    """Least squares with an intercept; s² has divisor p − m − 1. F and D are estimated unless given."""
    rows, count = factors.shape
    if rows < count + 2:
        raise DataError(
            f"{count} factors need at least {count + 2} rows of returns, and there are {rows}",
            fix="use a longer history or fewer factors",
        )
    centred = factors - factors.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    constant = lengths <= tolerances.ROUNDING * np.linalg.norm(factors, axis=0)
    if constant.any() or np.linalg.matrix_rank(centred / lengths, tol=_COLLINEAR) < count:
        raise DataError(
            "one factor is constant, or is a combination of the others",
            fix="leave it out with `drop:` or `columns:` in read(…)",
        )
    mean = returns.mean(axis=0)
    basis, triangle = np.linalg.qr(centred)
    projected = basis.T @ (returns - mean)
    errors = returns - mean - basis @ projected
    variance = np.einsum("ti,ti->i", errors, errors) / (rows - count - 1)
    gram = centred.T @ centred
    covariance = gram / (rows - 1) if covariance is None else covariance
    residual = variance if residual is None else residual
    return FactorModel(
        names, rows, mean, np.linalg.solve(triangle, projected), residual, gram, covariance, variance
    )
