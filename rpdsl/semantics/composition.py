"""Functions of portfolio expressions, composed by curvature and sign."""

from __future__ import annotations

from dataclasses import replace

from rpdsl.semantics.expression import Expression
from rpdsl.vocabulary import find

_SQUARES = {
    "volatility": find("measure", "variance"),
    "tracking_error": replace(
        find("measure", "tracking_error"),
        name="tracking_error ^ 2",
        unit="variance",
        implementation="measures.moments:TrackingVariance",
    ),
}


def squared_measure(x: Expression) -> Expression | None:
    """The square of a multiple of volatility or tracking error, as a variance."""
    if not (only := x.only_term) or x.constant.any() or only[1].entry.name not in _SQUARES:
        return None
    multiple, term = only
    square = replace(term, entry=_SQUARES[term.entry.name])
    return Expression.of_term(square, x.linear.shape[1]).times(multiple**2)
