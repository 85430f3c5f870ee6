"""The columns of a study, as a person would head them."""

from __future__ import annotations

_HEADINGS = {
    "annual_return": "Annual return",
    "sharpe": "Sharpe ratio",
    "max_drawdown": "Deepest fall",
    "costs": "Fees",
    "cost": "Fees",
    "diversification_count": "Names above 1%",
    "return_broken": "Return below worst case",
    "loss_broken": "Loss above value at risk",
    "promised_return": "Worst-case return",
    "promised_loss": "Value at risk",
    "failed": "Failed rebalances",
    "deposits": "Paid in",
    "broken_at_worst": "Limits broken in the worst case",
    "positions": "Names",
}


def heading(column: str) -> str:
    if column in _HEADINGS:
        return _HEADINGS[column]
    if column.startswith("missed_by["):
        return f"{column.removeprefix('missed_by[')[:-1]} missed by"
    if column.startswith("worst_") and column != "worst_loss":
        rest = heading(column.removeprefix("worst_"))
        return f"Worst-case {rest if rest.startswith('Sharpe') else rest.lower()}"
    return column.replace("_", " ").capitalize()
