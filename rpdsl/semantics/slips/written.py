"""How a value was written, which its number no longer shows."""

from __future__ import annotations

from rpdsl.semantics.names import Outline
from rpdsl.syntax import ast
from rpdsl.syntax.walk import reached


def has_percentage(outline: Outline, root: ast.Node, least: float) -> bool:
    """Whether a number of at least this size is written with `%` or `bp`, and so is meant to be that large."""
    return any(
        isinstance(node, ast.Number) and abs(node.value) >= least and node.span.text.endswith(("%", "bp"))
        for node in reached(outline.definitions, root)
    )
