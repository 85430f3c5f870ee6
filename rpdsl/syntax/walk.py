"""Visits the nodes of a tree."""

from __future__ import annotations

from collections.abc import Iterator

from rpdsl.syntax.ast import Node, Spec


def children(parent: Node | Spec) -> Iterator[Node]:
    """The nodes directly below `parent`, in the order written."""
    for value in vars(parent).values():
        if isinstance(value, Node):
            yield value
        elif isinstance(value, tuple):
            yield from (item for item in value if isinstance(item, Node))


def walk(root: Node | Spec) -> Iterator[Node]:
    """Every node, parents first and in the order written. A root that is a node is included."""
    pending = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, Node):
            yield node
        pending += reversed(list(children(node)))
