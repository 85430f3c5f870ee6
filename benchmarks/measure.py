"""Timing, the data folder, and the row that every benchmark reports."""

from __future__ import annotations

import resource
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

import rpdsl

T = TypeVar("T")

TOLERANCE = 1e-9  # what rpdsl asks of Clarabel, and so what every peer is asked for
CLARABEL = {"tol_gap_abs": TOLERANCE, "tol_gap_rel": TOLERANCE, "tol_feas": TOLERANCE}
_STOCK_FILES = {31: "indtrack1.csv", 98: "indtrack4.csv", 457: "indtrack6.csv"}


@dataclass(frozen=True)
class Row:
    """One comparison. `theirs` is None where there is no peer; `is_capped` says that the peer was stopped."""

    work: str
    ours: float
    peer: str = ""
    theirs: float | None = None
    remark: str = ""
    is_capped: bool = False

    def markdown(self) -> str:
        over = "over " if self.is_capped else ""
        theirs = "" if self.theirs is None else f"{over}{self.theirs:.3g}"
        ratio = "" if self.theirs is None else f"{over}{_three_digits(self.theirs / self.ours)}x"
        return f"| {self.work} | {self.ours:.3g} | {self.peer} | {theirs} | {ratio} | {self.remark} |"


HEADING = "| Work | rpdsl, s | Beside | Its time, s | Ratio | Remarks |\n|---|--:|---|--:|--:|---|"


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


class Disagreement(Exception):
    """Two routes gave different optima, so their times say nothing."""


def require_agreement(work: str, ours: float | None, theirs: float, tolerance: float) -> None:
    if ours is None or not abs(ours - theirs) <= tolerance * abs(theirs):
        raise Disagreement(f"{work}: rpdsl gives {ours}, and the peer {theirs}")


def timed(work: Callable[[], T]) -> tuple[float, T]:
    """Wall seconds and the value. Work under two seconds is run again, warm, and the median of those runs counts."""
    times: list[float] = []
    while len(times) < 4 or (len(times) < 22 and sum(times[1:]) < 1.5):
        started = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - started)
        if times[-1] > 2 and (len(times) > 1 or times[0] > 5):
            return times[-1], value
    return statistics.median(times[1:]), value


def timed_in_turns(*works: Callable[[], Any], rounds: int = 11) -> list[tuple[float, Any]]:
    """The median warm seconds and the value of each. Taking turns keeps a drift in speed out of their ratios."""
    values = [work() for work in works]
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for work, seconds in zip(works, times, strict=True):
            work()  # untimed, so that none pays for the caches and threads that another left
            started = time.perf_counter()
            work()
            seconds.append(time.perf_counter() - started)
    return list(zip(map(statistics.median, times), values, strict=True))


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    if (status := Path("/proc/self/status")).exists():  # on Linux, ru_maxrss starts at the parent's
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def solving(text: str, inputs: dict[str, Any], **options: Any) -> Callable[[], rpdsl.Result]:
    """The whole job in this process: parse, estimate, compile, solve and verify."""
    return lambda: rpdsl.solve(rpdsl.parse(text), inputs=inputs, **options)


def stock_file(data: Path, count: int) -> Path:
    return data / _STOCK_FILES[count]


def stock_prices(data: Path, count: int) -> pd.DataFrame:
    """Weekly prices of the first `count` stocks of the smallest OR-Library set that has so many."""
    size = min(size for size in _STOCK_FILES if size >= count)
    return pd.read_csv(stock_file(data, size), index_col=0).drop(columns="Index").iloc[:, :count]


def stock_returns(data: Path, count: int) -> pd.DataFrame:
    return stock_prices(data, count).pct_change().iloc[1:].reset_index(drop=True)
