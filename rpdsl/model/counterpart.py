"""The robust counterpart of a line: rows that hold exactly when the line holds at its worst."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import absolute, maximum
from rpdsl.cones.builder import Builder, Rows
from rpdsl.measures.base import Decision
from rpdsl.measures.views import View, Views
from rpdsl.semantics.expression import Expression, Term
from rpdsl.semantics.problem import Line
from rpdsl.semantics.scope import blaming
from rpdsl.sets.base import Exposure


@dataclass(frozen=True, eq=False)
class LineRows:
    """The rows sign·(limit − expression) ≥ 0 of one side of a line in one view, for the entries in `mask`."""

    line: Line
    sign: float
    mask: np.ndarray
    rows: Rows
    is_equality: bool = False


class Counterpart:
    """Writes expressions of one problem into one builder."""

    def __init__(self, builder: Builder, decision: Decision, views: Views) -> None:
        self.builder, self.decision, self.views = builder, decision, views
        self.is_conservative = False

    def loss(self, expression: Expression, sign: float, view: View) -> Affine:
        """An upper bound on each entry of sign·expression at its worst within the view's sets."""
        total = sign * self._affine(expression)
        for outer, inner in expression.absolutes:
            total += sign * absolute(self.builder, self._affine(inner)).mapped(outer)
        for mask, combination in expression.term_groups():
            total += self._terms([(sign * multiple, term) for multiple, term in combination], view) * mask
        return total

    def worst_loss(self, expression: Expression, sign: float) -> Affine:
        """The same for a scalar, over every scenario."""
        return maximum(
            self.builder, stack(self.loss(expression, sign, view) for view in self._views(expression))
        )

    def constrain(self, line: Line) -> list[LineRows]:
        expression, added = line.expression, []
        with self.builder.part(line.name), blaming(line.span):
            views = self._views(expression)
            moves = expression.follows_market and bool(self.views.problem.sets)
            equal = (line.lower == line.upper) & (not moves)
            for sign, limit in line.sides():
                bounded = np.isfinite(limit) & ~equal
                for view in views if bounded.any() else ():
                    room = sign * limit[bounded] - self.loss(expression, sign, view)[bounded]
                    added.append(LineRows(line, sign, bounded, self.builder.nonnegative(room)))
            for view in views if equal.any() else ():
                room = line.upper[equal] - self.loss(expression, 1.0, view)[equal]
                added.append(LineRows(line, 1.0, equal, self.builder.zero(room), is_equality=True))
        return added

    def _views(self, expression: Expression) -> list[View]:
        views = self.views.of(expression)
        if len(views) > 1:
            self.builder.note(f"once for each of the {len(views)} scenarios")
        return views

    def _affine(self, expression: Expression) -> Affine:
        linear = expression.linear
        rows = np.repeat(np.arange(expression.size), np.diff(linear.indptr))
        return Affine(rows, self.decision.weight.columns[linear.indices], linear.data, expression.constant)

    def _terms(self, combination: list[tuple[float, Term]], view: View) -> Affine:
        """Collect what each adversary can act on, so that `return - cvar(5%)` sees one mean."""
        builder, decision = self.builder, self.decision
        total = Affine.of(0.0)
        exposures: dict[tuple[View, bool], np.ndarray] = {}
        for multiple, term in combination:
            seen = self.views.for_term(term, view)
            measure = seen.measure(term)
            with blaming(term.span):
                total += multiple * measure.form(builder, decision)
            parts = multiple * np.array([measure.returns, measure.variance, measure.volatility])
            if parts.any():
                exposures[seen, measure.is_active] = exposures.get((seen, measure.is_active), 0.0) + parts
        for (seen, is_active), parts in exposures.items():
            exposure, market = Exposure(*parts), seen.market
            x = decision.weight - market.benchmark if is_active else decision.weight
            builder.note(_described(exposure, is_active, seen is self.views.nominal))
            total += seen.uncertainty.bound(builder, x, exposure)
            if exposure.mean:
                total += exposure.mean * (market.risk_free * decision.cash - decision.cost)
        own = Exposure(*exposures.get((view, False), ()))
        competes = own.has_risk or (own.mean and view.uncertainty.factors)
        if (view, True) in exposures and view.uncertainty.moves_risk and competes:
            builder.note("conservative: tracking error and the other terms each get their own worst case")
            self.is_conservative = True
        return total


def _described(exposure: Exposure, is_active: bool, is_nominal: bool) -> str:
    names = ("return", "variance", "tracking error" if is_active else "volatility")
    terms = " ".join(
        f"{'−' if c < 0 else '+'} {abs(c):.6g}·{name}" for c, name in zip(exposure, names, strict=True) if c
    )
    return f"bounds {terms.removeprefix('+ ') or '0'} {'at the nominal data' if is_nominal else 'at its worst case'}"
