"""Puts a syntax error in the user's words."""

from __future__ import annotations

from dataclasses import dataclass

from rpdsl.errors import Diagnostic
from rpdsl.syntax.tokens import CLOSERS, Tokens


@dataclass(frozen=True)
class Fault:
    tokens: Tokens
    index: int
    first: int
    block: int | None
    brackets: list[int]
    lone: bool


def unclosed(tokens: Tokens, index: int, is_block: bool = False) -> Diagnostic:
    opener = tokens[index]
    return Diagnostic(f"this `{opener.text}` has no closing `{CLOSERS[opener.text]}`", opener.span)


def separated_digits(tokens: Tokens, index: int) -> Diagnostic | None:
    return None


def explain(fault: Fault) -> Diagnostic:
    token = fault.tokens[fault.index]
    return Diagnostic(f"`{token.text}` has no place here", token.span)
