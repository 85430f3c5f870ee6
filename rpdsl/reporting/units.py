"""Chooses between a percentage and a plain number for the figures of one result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rpdsl.reporting.figures import figure, is_share, percent

Record = Mapping[str, Any]
_OF_THE_ACCOUNT = ("turnover", "leverage", "cash", "cost")
_LARGEST_WEIGHT = 10.0
_LARGEST_RATE = 1.0
_NOISE = 1e-9


def plain(value: float | None) -> str:
    return figure("", value)


class Figures:
    """A market whose return or volatility passes 1 is likely in percent already, so its numbers stay as given."""

    def __init__(self, record: Record) -> None:
        pairs = (record["metrics"].get(name, {}) for name in ("return", "volatility"))
        self._in_fractions = all(abs(rate or 0) <= _LARGEST_RATE for pair in pairs for rate in pair.values())

    def is_percent(self, name: str) -> bool:
        return name in _OF_THE_ACCOUNT or (self._in_fractions and is_share(name))

    def of(self, name: str, value: float | None) -> str:
        """A value of the measure with this name."""
        return percent(value) if self.is_percent(name) else plain(value)

    def of_line(self, line: Record, key: str) -> str:
        """A constraint's value or limit. A line with entries is taken to be on weights."""
        is_met_exactly = line["binding"] and line.get("holds", True)
        if is_met_exactly and line["limit"] == 0 and abs(line[key] or 0) < _NOISE:
            key = "limit"
        is_on_weights = line["entry"] is not None and abs(line["limit"] or 0) <= _LARGEST_WEIGHT
        if is_on_weights or line["name"].endswith("%"):
            return percent(line[key])
        return self.of(line["measure"] or "", line[key])
