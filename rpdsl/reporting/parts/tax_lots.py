"""The tax lots that each sale takes, with their gain, term and tax."""

from __future__ import annotations

from rpdsl.reporting.content import Display, Section, Styled, Table, left_out
from rpdsl.reporting.figures import amount
from rpdsl.reporting.parts.orders import price_text, shares_text

_MOST_LOTS = 30


def section(display: Display) -> Section | None:
    lots = [(order["asset"], lot) for order in display.record["orders"] for lot in order.get("tax_lots", ())]
    if not lots:
        return None
    shown, rest = display.cut(lots, _MOST_LOTS)
    rows = [
        [
            asset,
            lot["bought"],
            shares_text(lot["shares"]),
            price_text(lot["cost_per_share"]),
            _money(lot["gain"]),
            lot["term"],
            _money(lot["tax"]),
        ]
        for asset, lot in shown
    ]
    short, long = (sum(lot["gain"] for _, lot in lots if lot["term"] == term) for term in ("short", "long"))
    tax = sum(lot["tax"] for _, lot in lots)
    total = f"Short-term gain {_money(short)}, long-term gain {_money(long)}, tax {_money(tax)}"
    remarks = [*left_out(rest, "more tax lots"), Styled(total, "dim")]
    if tax < 0:
        remarks.append(
            Styled("A negative tax is a saving only if there are other gains to set it against.", "dim")
        )
    headings = ["Tax lot sold", "Bought", "Shares", "Cost a share", "Gain", "Term", "Tax"]
    about = "Name these tax lots to the broker with each sale. A loss is negative."
    return Section("Tax lots", Table(headings, rows, (0, 1, 5)), remarks, about=about)


def _money(value: float) -> str:
    return amount(round(value, 2) + 0.0)
