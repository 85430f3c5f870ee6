"""Numbers as reports and studies print them."""

from __future__ import annotations

from typing import Any

_SHARES = {
    "return", "risk", "target", "volatility", "tracking_error", "value_at_risk", "cvar", "evar", "mad", "loss",
    "max_drawdown", "cdar", "turnover", "leverage", "cash", "cost", "costs", "gap", "growth", "annual_return",
    "return_broken", "loss_broken", "promised_return", "promised_loss",
}  # fmt: skip


def is_share(name: str) -> bool:
    """Whether a measure or column is a share of the account, and so reads best as a percentage."""
    return name.removeprefix("worst_").partition("(")[0] in _SHARES


def percent(value: float | None) -> str:
    if value is None:
        return ""
    value = value if round(value, 5) else 0.0
    return f"{value:.2%}" if abs(value) >= 0.01 or not value else f"{value:.3%}"


def amount(value: float | None) -> str:
    return "" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:,.2f}"


def figure(name: str, value: Any) -> str:
    """The value of the measure or column with this name."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return (
        percent(value) if is_share(name) else f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    )
