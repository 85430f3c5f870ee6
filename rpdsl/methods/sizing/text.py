"""Writes a set whose radii were sized as a statement that can replace the spec's own."""

from __future__ import annotations

from typing import Any

from rpdsl.errors import Span
from rpdsl.semantics.problem import Applied, Declared, Problem, Sensitivity
from rpdsl.syntax import ast
from rpdsl.syntax.parser import parse_expression
from rpdsl.syntax.unparse import unparse


def statement(subject: str, written: Declared, sized: Problem) -> str:
    """One line. Pieces with nothing sized stay as the spec has them."""
    pieces = (
        _call(after, sized.assets, written.span)
        if _was_sized(before)
        else _as_written(before.span or written.span)
        for before, after in zip(written.pieces, sized.sets[subject].pieces, strict=True)
    )
    return f"uncertain {subject} in {' & '.join(pieces)}"


def _was_sized(piece: Applied) -> bool:
    return any(isinstance(value, Sensitivity) for value in piece.arguments.values())


def _as_written(span: Span) -> str:
    lines = span.source.text.split("\n")[span.line - 1 : span.end_line]
    lines[-1] = lines[-1][: span.end_column - 1]
    return unparse(parse_expression("\n".join(lines)[span.column - 1 :]))


def _call(piece: Applied, assets: tuple[str, ...], span: Span) -> str:
    def number(value: float) -> ast.Number:
        return ast.Number(float(value), span=span)

    def argument(name: str, value: Any) -> str:
        if name == "r":
            entries = tuple(
                ast.Entry(asset, number(r), span=span) for asset, r in zip(assets, value, strict=True) if r
            )
            rest = (ast.Entry(None, number(0), span=span),) * (len(entries) < len(assets))
            return unparse(ast.Map(entries + rest, span=span))
        node = number(value) if name == "vectors" else ast.List(tuple(map(number, value)), span=span)
        return f"{name}: {unparse(node)}"

    return f"{piece.entry.name}({', '.join(argument(*pair) for pair in piece.arguments.items())})"
