"""How a value was written, which its number no longer shows."""

from __future__ import annotations

from collections.abc import Iterator

from rpdsl.semantics.names import Outline
from rpdsl.syntax import ast
from rpdsl.syntax.walk import walk


def reached(outline: Outline, root: ast.Node) -> Iterator[ast.Node]:
    """The nodes below `root`, and below every definition that it uses."""
    pending, seen = [root], set[str]()
    while pending:
        for node in walk(pending.pop()):
            yield node
            if isinstance(node, ast.Name) and node.name in outline.definitions and node.name not in seen:
                seen.add(node.name)
                pending.append(outline.definitions[node.name].value)


def has_percentage(outline: Outline, root: ast.Node, least: float) -> bool:
    """Whether a number of at least this size is written with `%` or `bp`, and so is meant to be that large."""
    return any(
        isinstance(node, ast.Number) and abs(node.value) >= least and node.span.text.endswith(("%", "bp"))
        for node in reached(outline, root)
    )
