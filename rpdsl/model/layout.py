"""What a cone program's columns and objective are called, and in what units, outside the solver."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Variables:
    """`size` columns from `start`: one variable if `scalar`, else indexed by `labels` or from 0."""

    name: str
    start: int
    size: int
    labels: tuple[str, ...] | None = None
    scalar: bool = False


@dataclass(frozen=True)
class Layout:
    """Named runs of columns; the rest are `auxiliary`.

    The user's objective is `objective_scale` times the program's, so a negative scale means maximise.
    """

    variables: tuple[Variables, ...]
    objective_scale: float
