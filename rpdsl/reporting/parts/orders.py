"""The orders to place, their totals, and what becomes of the cash."""

from __future__ import annotations

from typing import Any

from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.reporting.cash import cash_advice, cash_reason, order_totals
from rpdsl.reporting.content import Display, Section, Styled, Table
from rpdsl.reporting.figures import Record, amount, plain, weight_text
from rpdsl.verification.answer import Answer

_MOST_ORDERS = 30


def keys(models: ScenarioModels, answer: Answer) -> dict[str, Any]:
    return {"cash_reason": cash_reason(models.problem, answer)}


def section(display: Display) -> Section:
    record, advice = display.record, cash_advice(display.record)
    only_repeats_weights = record["value"] is None and not any(record["current"].values())
    if only_repeats_weights and not display.is_html:
        return Section("Orders", remarks=advice)
    if not record["orders"]:
        return Section("Orders", remarks=[Styled("No orders: keep the account as it is.", "bold"), *advice])
    _, rest = display.cut(sorted(record["orders"], key=lambda order: -abs(order["trade"])), _MOST_ORDERS)
    smaller = {order["asset"] for order in rest}  # cutting the list as it stands could leave only sales
    shown = [order for order in record["orders"] if order["asset"] not in smaller]
    rows = [
        [
            Styled(_action(record, order), "green" if order["trade"] > 0 else "red"),
            order["asset"],
            shares_text(order["shares"]),
            price_text(order["price"]),
            amount(None if order["value"] is None else abs(order["value"])),
            amount(order["cost"]) if record["cost"] else "",
            weight_text(abs(order["trade"])),
        ]
        for order in shown
    ]
    more = f"{len(rest)} more orders are not shown: use --all, --orders FILE or result.orders."
    remarks = [*([Styled(more, "bold yellow")] if rest else []), *_totals(record), *advice]
    headings = ["Order", "Asset", "Shares", "Price", "Amount", "Fee", "Weight"]
    return Section("Orders", Table(headings, rows, (0, 1)), remarks)


def _action(record: Record, order: Record) -> str:
    """A broker takes a short sale, and the purchase that covers it, as orders of their own kinds."""
    before, after = (record[key].get(order["asset"], 0.0) for key in ("current", "weights"))
    if order["trade"] > 0:
        return "Buy" if before >= 0 else "Cover" if after <= 0 else "Cover and buy"
    return "Sell" if after >= 0 else "Sell short" if before <= 0 else "Sell and short"


def _totals(record: Record) -> list[str]:
    if (value := record["value"]) is None:
        return []
    sales, purchases = order_totals(record)
    totals = {"sales": sales, "purchases": purchases, "fees": record["cost"] * value}
    parts = [f"{name} {amount(total)}" for name, total in totals.items() if total]
    left = amount(round(record["cash"] * value, 2) + 0.0)
    return [Styled(", ".join([*parts, f"cash left {left}"]).capitalize(), "dim")]


def shares_text(count: float | None) -> str:
    return "" if count is None else f"{abs(count):,.{4 if abs(count) >= 1 else 8}f}".rstrip("0").rstrip(".")


def price_text(price: float | None) -> str:
    return plain(price) if price is not None and price < 1 else amount(price)
