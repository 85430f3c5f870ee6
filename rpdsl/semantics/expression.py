"""Portfolio expressions: sums of multiples of weights, their absolute values, and named measures."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from rpdsl.errors import Span
from rpdsl.vocabulary import Builtin


@dataclass(frozen=True, eq=False)
class Term:
    """A measure with its arguments, such as cvar(5%). A `nominal` term ignores sets and scenarios."""

    entry: Builtin
    arguments: Mapping[str, Any]
    span: Span
    nominal: bool = False

    @cached_property
    def key(self) -> Hashable:
        """Equal for terms that mean the same."""
        values = (v.tobytes() if isinstance(v, np.ndarray) else v for v in self.arguments.values())
        return self.entry.name, self.nominal, *values

    @property
    def name(self) -> str:
        """What results call it."""
        tail = self.arguments.get("tail")
        return self.entry.name if tail is None else f"{self.entry.name}({100 * tail:.10g}%)"

    @property
    def follows_market(self) -> bool:
        """Whether sets and scenarios can move it."""
        return bool(self.entry.needs) and not self.nominal and "nominal" not in self.entry.needs


@dataclass(frozen=True, eq=False)
class Expression:
    """k entries: constant + linear·weight + Σ matrix·|inner| + Σ coefficients·term.

    `linear` is k by n. Each inner expression has no terms or sizes of its own. `labels` names the entries of a
    vector, and is None for a scalar.
    """

    constant: np.ndarray
    linear: sparse.csr_array
    absolutes: tuple[tuple[sparse.csr_array, Expression], ...] = ()
    terms: tuple[tuple[np.ndarray, Term], ...] = ()
    labels: tuple[str, ...] | None = None

    @staticmethod
    def of_weights(assets: tuple[str, ...]) -> Expression:
        return Expression(np.zeros(len(assets)), sparse.eye_array(len(assets), format="csr"), labels=assets)

    @staticmethod
    def of_term(term: Term, asset_count: int) -> Expression:
        return Expression(np.zeros(1), _no_weights(asset_count), terms=((np.ones(1), term),))

    @property
    def size(self) -> int:
        return len(self.constant)

    @property
    def is_affine(self) -> bool:
        """Whether it is made of weights and numbers alone."""
        return not self.absolutes and not self.terms

    @property
    def follows_market(self) -> bool:
        return any(term.follows_market for _, term in self.terms)

    @property
    def only_term(self) -> tuple[float, Term] | None:
        """The multiple and the term, if it is a number plus a multiple of one term."""
        if (
            self.labels is None
            and len(self.terms) == 1
            and not self.absolutes
            and not self.linear.count_nonzero()
        ):
            return float(self.terms[0][0][0]), self.terms[0][1]
        return None

    @property
    def measure_name(self) -> str | None:
        """The measure that it is, if it is exactly one."""
        only = self.only_term
        return only[1].name if only and only[0] == 1 and not self.constant.any() else None

    def mapped(self, matrix: sparse.csr_array, labels: tuple[str, ...] | None) -> Expression:
        """The product of a matrix with this vector: a selection, a sum or a scaling."""
        absolutes = ((matrix @ outer, inner) for outer, inner in self.absolutes)
        terms = ((matrix @ coefficients, term) for coefficients, term in self.terms)
        return Expression(
            matrix @ self.constant,
            matrix @ self.linear if self.linear.nnz or matrix.shape != (1, 1) else self.linear,
            tuple(pair for pair in absolutes if pair[0].count_nonzero()),
            tuple(pair for pair in terms if pair[0].any()),
            labels,
        )

    def times(self, factor: float | np.ndarray) -> Expression:
        diagonal = np.broadcast_to(np.asarray(factor, dtype=float), self.size)
        places = np.arange(self.size + 1)
        return self.mapped(
            sparse.csr_array((diagonal.copy(), places[:-1], places), (self.size,) * 2), self.labels
        )

    def spread(self, labels: tuple[str, ...] | None) -> Expression:
        """A scalar repeated for each label; a vector as it is."""
        if self.labels is not None or labels is None:
            return self
        return self.mapped(sparse.csr_array(np.ones((len(labels), 1))), labels)

    def shifted(self, amount: float | np.ndarray) -> Expression:
        return replace(self, constant=self.constant + amount)

    def plus(self, other: Expression) -> Expression:
        """The sum with an expression of the same entries, like terms collected."""
        terms: dict[Hashable, tuple[np.ndarray, Term]] = {}
        for coefficients, term in self.terms + other.terms:
            before, first = terms.get(term.key, (np.zeros(1), term))
            terms[term.key] = before + coefficients, first
        absolutes: dict[int, tuple[sparse.csr_array, Expression]] = {}
        for outer, inner in self.absolutes + other.absolutes:
            absolutes[id(inner)] = outer + absolutes[id(inner)][0] if id(inner) in absolutes else outer, inner
        return Expression(
            self.constant + other.constant,
            self.linear + other.linear if other.linear.nnz else self.linear,
            tuple(absolutes.values()),
            tuple(pair for pair in terms.values() if pair[0].any()),
            self.labels,
        )

    def absolute(self) -> Expression:
        outer = sparse.eye_array(self.size, format="csr")
        return Expression(
            np.zeros(self.size), sparse.csr_array(self.linear.shape), ((outer, self),), (), self.labels
        )

    def with_terms(self, **changes: Any) -> Expression:
        """The same, with these fields changed in every term."""
        return replace(self, terms=tuple((factors, replace(term, **changes)) for factors, term in self.terms))

    def term_groups(self) -> list[tuple[np.ndarray, list[tuple[float, Term]]]]:
        """The entries that share a combination of terms, and so an adversary: a mask and the combination."""
        if not self.terms:
            return []
        table = np.column_stack([coefficients for coefficients, _ in self.terms])
        return [
            (
                (table == row).all(axis=1),
                [(float(c), t) for c, (_, t) in zip(row, self.terms, strict=True) if c],
            )
            for row in (table if self.size == 1 else np.unique(table, axis=0))
        ]


@lru_cache(maxsize=8)
def _no_weights(asset_count: int) -> sparse.csr_array:
    """An empty row, shared because SciPy takes longer to make one than a measure takes to evaluate."""
    return sparse.csr_array((1, asset_count))
