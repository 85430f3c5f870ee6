"""Tables of returns drawn at random."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rpdsl import limits
from rpdsl.errors import DataError
from rpdsl.readers.table import Numbering, Table

_NEGATIVE_EIGENVALUE = 1e-8  # how far below zero rounding may take an eigenvalue of the correlations


def simulate(
    family: str,
    location: ArrayLike,
    scale: ArrayLike,
    correlation: ArrayLike | None,
    draws: int,
    seed: int,
    assets: Sequence[str],
) -> Table:
    """`draws` rows of location + scale * z, with each z standard normal or standard Cauchy.

    Without `correlation` (n by n, or one number for every pair) the columns are independent. With it,
    Cauchy rows are multivariate t with one degree of freedom, so each column is still Cauchy.
    """
    count = len(assets)
    if family not in ("normal", "cauchy"):
        raise DataError(f"cannot simulate `{family}`", fix="use normal or cauchy")
    if not 2 <= draws < np.inf or draws != int(draws):
        raise DataError(f"draws must be a whole number from 2, not {draws:g}")
    if draws * count > limits.DRAWN_CELLS:
        raise DataError(
            f"{draws:,.0f} draws of {count} assets is past the limit of {limits.DRAWN_CELLS:,} numbers",
            fix=f"use at most `draws: {limits.DRAWN_CELLS // count:_}`",
        )
    if not 0 <= seed < np.inf or seed != int(seed):
        raise DataError(f"seed must be a whole number from 0, not {seed:g}")
    centre, width = _per_asset(location, "location", count), _per_asset(scale, "scale", count)
    if (width < 0).any():
        raise DataError(f"the scale of {assets[int(width.argmin())]} is negative")

    generator, shape = np.random.default_rng(int(seed)), (int(draws), count)
    if correlation is None:
        values = generator.standard_normal(shape) if family == "normal" else generator.standard_cauchy(shape)
    else:
        values = generator.standard_normal(shape) @ _root(correlation, count)
        if family == "cauchy":
            values /= np.abs(generator.standard_normal((shape[0], 1)))
    values *= width
    values += centre
    rows = Numbering(range(1, shape[0] + 1))
    return Table(f"simulate({family})", rows, tuple(assets), values, simulated=True)


def _per_asset(given: ArrayLike, name: str, count: int) -> np.ndarray:
    values = np.asarray(given, dtype=float)
    if values.shape not in ((), (count,)) or not np.isfinite(values).all():
        raise DataError(f"{name} must be one finite number, or one for each of the {count} assets")
    return np.broadcast_to(values, count)


def _root(correlation: ArrayLike, count: int) -> np.ndarray:
    """The symmetric square root, which is unique, so that a seed gives the same draws everywhere."""
    if count > limits.DENSE_ASSETS:
        raise DataError(f"a correlation of {count:,} assets is past the limit of {limits.DENSE_ASSETS:,}")
    matrix = np.asarray(correlation, dtype=float)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(count, dtype=bool), 1.0, matrix)
    if not (
        matrix.shape == (count, count)
        and np.isfinite(matrix).all()
        and np.allclose(matrix, matrix.T)
        and np.allclose(np.diag(matrix), 1)
    ):
        raise DataError(f"correlation must be a symmetric {count} by {count} matrix with 1 on its diagonal")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_NEGATIVE_EIGENVALUE:
        raise DataError(
            f"these correlations cannot hold together: the matrix has an eigenvalue of {values[0]:.3g}",
            fix="move them towards zero",
        )
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
