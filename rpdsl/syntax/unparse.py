"""Writes an expression back as text."""

from __future__ import annotations

import re
from collections.abc import Iterable

from rpdsl.syntax import ast
from rpdsl.syntax.grammar import pattern

# How tightly each form binds, in the grammar's order.
_NOT, _COMPARISON, _RANGE, _SIGN, _POWER, _PRIMARY = 3, 4, 6, 9, 10, 11
_BINARY = {"or": 1, "and": 2, "&": 5, "+": 7, "-": 7, "*": 8, "/": 8}


def unparse(expression: ast.Expression) -> str:
    """One line with the same meaning, and only the parentheses that keep the tree's shape."""
    return _within(expression, 0)


def _within(expression: ast.Expression, loosest: int) -> str:
    text, binding = _written(expression)
    return text if binding >= loosest else f"({text})"


def _written(expression: ast.Expression) -> tuple[str, int]:
    match expression:
        case ast.Unary("not", operand):
            return f"not {_within(operand, _NOT)}", _NOT
        case ast.Unary(sign, operand):
            return sign + _within(operand, _SIGN), _SIGN
        case ast.Binary("^", left, right):
            return f"{_within(left, _PRIMARY)}^{_within(right, _SIGN)}", _POWER
        case ast.Binary(operator, left, right):
            binding = _BINARY[operator]
            return f"{_within(left, binding)} {operator} {_within(right, binding + 1)}", binding
        case ast.Range(low, high):
            return f"{_within(low, _RANGE + 1)}..{_within(high, _RANGE + 1)}", _RANGE
        case ast.Comparison(operands, operators):
            first, *rest = (_within(operand, _COMPARISON + 1) for operand in operands)
            return first + "".join(f" {a} {b}" for a, b in zip(operators, rest, strict=True)), _COMPARISON
        case ast.Number(value):
            return repr(float(value)).removesuffix(".0"), _SIGN if value < 0 else _PRIMARY
        case ast.String(value):
            text = quoted(value)
        case ast.Boolean(value):
            text = "true" if value else "false"
        case ast.Name(name):
            text = name
        case ast.List(items):
            text = f"[{_joined(items)}]"
        case ast.Map(entries):
            text = "{" + ", ".join(f"{_key(each.key)}: {unparse(each.value)}" for each in entries) + "}"
        case ast.Call(function, arguments):
            parts = ((f"{each.name}: " if each.name else "") + unparse(each.value) for each in arguments)
            text = f"{function.name}({', '.join(parts)})"
        case ast.Attribute(target, column):
            inner = _within(target, _PRIMARY)
            text = f"({inner}).{column.name}" if isinstance(target, ast.Number) else f"{inner}.{column.name}"
        case ast.Index(target, keys):
            text = f"{_within(target, _PRIMARY)}[{_joined(keys)}]"
    return text, _PRIMARY


def _joined(items: Iterable[ast.Expression]) -> str:
    return ", ".join(map(unparse, items))


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _key(key: str | None) -> str:
    return "*" if key is None else key if re.fullmatch(pattern("NAME"), key) else quoted(key)
