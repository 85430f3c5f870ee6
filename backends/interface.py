"""What a backend is given, what it returns, and what it must declare."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from rpdsl import tolerances
from rpdsl.backends.program import ConeProgram

Status = Literal["optimal", "infeasible", "unbounded", "time_limit", "interrupted", "numerical"]


@dataclass(frozen=True, eq=False)
class Options:
    """Limits on one solve.

    An integer solve is optimal once objective − bound ≤ max(gap·|objective|, absolute_gap); a continuous one
    is solved to full accuracy. `start` is a guess that may be infeasible or hold NaN: its integer entries
    are the ones that count. A backend returns soon after `stop` is set, and may call
    `progress(objective, bound)`, from any thread, with an infinite objective until it has a point.
    """

    time_limit: float = math.inf
    gap: float = tolerances.DEFAULT_GAP
    absolute_gap: float = tolerances.ABSOLUTE_GAP
    seed: int = 0
    start: np.ndarray | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[float, float], None] | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of one solve.

    `x` is the best point found, if any, whatever the status. `bound` is a proven lower bound on the optimum.
    `duals`, for a continuous program, has one entry a row: the optimum falls by duals·δ as `constant` rises
    by δ.
    """

    status: Status
    x: np.ndarray | None = None
    bound: float = -math.inf
    duals: np.ndarray | None = None


class Backend(Protocol):
    """A solver. Register its class, which takes no arguments, in the entry-point group `rpdsl.backends`."""

    def can_solve(self, features: frozenset[str]) -> bool:
        """Whether it solves programs with these `ConeProgram.features`."""

    def solve(self, program: ConeProgram, options: Options) -> Solution:
        """Solve without printing."""


def is_panic(error: BaseException) -> bool:
    """Whether a solver written in Rust gave up. Its exception is no `Exception`, and cannot be imported."""
    return type(error).__name__ == "PanicException"
