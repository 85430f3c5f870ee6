"""A result's tables as HTML. Every name passes through `text`, so none can become markup."""

from __future__ import annotations

import html
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from rpdsl.errors import printable
from rpdsl.reporting.cash import cash_advice
from rpdsl.reporting.figures import amount, figure, percent
from rpdsl.reporting.units import Figures

Record = Mapping[str, Any]


def text(value: object) -> str:
    return html.escape(printable(str(value)))


def table(
    headings: Sequence[str],
    rows: Iterable[Sequence[str]],
    words: Collection[int] = (0,),
    marked: Collection[int] = (),
) -> str:
    """The columns in `words` are set to the left, the rest as numbers. The rows in `marked` stand out."""

    def line(tag: str, cells: Sequence[str], is_marked: bool = False) -> str:
        styles = [' class="words" style="text-align:left"' if i in words else "" for i in range(len(cells))]
        inner = "".join(
            f"<{tag}{style}>{text(cell)}</{tag}>" for style, cell in zip(styles, cells, strict=True)
        )
        return f'<tr class="marked">{inner}</tr>' if is_marked else f"<tr>{inner}</tr>"

    body = "\n".join(line("td", cells, place in marked) for place, cells in enumerate(rows))
    return (
        f'<div class="table"><table><thead>{line("th", headings)}</thead><tbody>{body}</tbody></table></div>'
    )


def bullets(lines: Iterable[str], kind: str) -> str:
    items = "".join(f"<li>{text(line)}</li>" for line in dict.fromkeys(lines))
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def held_assets(record: Record) -> list[str]:
    """The assets held before or after, largest first."""
    before, after = record["current"], record["weights"]
    held = (asset for asset in after if after[asset] or before[asset])
    return sorted(held, key=lambda asset: (-after[asset], -before[asset]))


def long_and_short(weights: Mapping[str, float]) -> tuple[float, float]:
    """The total of the long weights and that of the short ones, which is negative."""
    return math.fsum(w for w in weights.values() if w > 0), math.fsum(w for w in weights.values() if w < 0)


def side_totals(record: Record) -> list[tuple[str, float, float]]:
    """The long and the short total before and after trading, if there are short positions."""
    before, after = long_and_short(record["current"]), long_and_short(record["weights"])
    return list(zip(("long", "short"), before, after, strict=True)) if before[1] or after[1] else []


def purpose(record: Record) -> list[str]:
    """A sentence each on the objective and the holding period, as far as a stored result has them."""
    parts = {"Objective": record.get("objective_text"), "Holding period": record.get("holding_period")}
    return [f"{name}: {part}." for name, part in parts.items() if part]


def fee_proviso(record: Record) -> list[str]:
    """What the bound is about, where fees were charged to the objective."""
    is_charged = record.get("fee_charge") and record["bound"] is not None
    return ["The proof covers portfolios that pay no more in fees."] if is_charged else []


def weights_table(record: Record) -> str:
    before, after = record["current"], record["weights"]
    rows = [[asset, percent(before[asset]), percent(after[asset])] for asset in held_assets(record)]
    rows += [[f"({side})", percent(old), percent(new)] for side, old, new in side_totals(record)]
    rows.append(["(cash)", percent(1 - sum(before.values())), percent(record["cash"])])
    if record["cost"]:
        rows.append(["(fees)", "", percent(record["cost"])])
    return table(["Asset", "Before", "After"], rows)


def orders_table(record: Record) -> str:
    orders = record["orders"]
    columns = {"shares": "Shares", "price": "Price", "value": "Amount", "cost": "Fee"}
    known = [key for key in columns if any(order[key] is not None for order in orders)]
    rows = [
        [
            "Buy" if order["trade"] > 0 else "Sell",
            order["asset"],
            *(amount(None if order[key] is None else abs(order[key])) for key in known),
            percent(abs(order["trade"])),
        ]
        for order in orders
    ]
    headings = ["Side", "Asset", *map(columns.__getitem__, known), "Weight"]
    listed = table(headings, rows, (0, 1)) if rows else "<p>There is nothing to trade.</p>"
    return listed + bullets(cash_advice(record), "advice")


def metrics_table(record: Record) -> str:
    figures = Figures(record)
    rows = [
        [name, figures.of(name, pair["nominal"]), figures.of(name, pair["worst"])]
        for name, pair in record["metrics"].items()
    ]
    return table(["Measure", "Nominal", "Worst case"], rows)


def limits_table(record: Record) -> str:
    lines, figures = record["constraints"], Figures(record)
    rows = [
        [
            line["name"],
            figures.of_line(line, "value"),
            f"{'≤' if line['sense'] == '<=' else '≥'} {figures.of_line(line, 'limit')}",
            figure("", line["shadow_price"]),
            (", ".join(line["binding_entries"]) or line["entry"] or "yes") if line["binding"] else "",
        ]
        for line in lines
    ]
    binding = [place for place, line in enumerate(lines) if line["binding"]]
    return (
        table(["Line", "Worst value", "Limit", "Shadow price", "Binding"], rows, (0, 4), binding)
        if rows
        else ""
    )


def outcome(record: Record) -> str:
    """One sentence on how the solve ended."""
    if record["weights"] is None:
        return f"There is no portfolio: the result is {record['status'].replace('_', ' ')}."
    gap = (
        "with no proven bound"
        if record["gap"] is None
        else f"within {percent(record['gap'])} of the proven bound"
    )
    value = Figures(record).of(record["measure"] or "", record["objective"])
    return " ".join([f"Verified, {record['guarantee']}; objective {value}, {gap}.", *fee_proviso(record)])


def result_tables(record: Record) -> str:
    """What Jupyter shows. It brings no styles, so that it follows the notebook's."""
    lead = " ".join([*purpose(record), outcome(record)])
    parts = [f"<p><b>{text(record['status'])}</b>. {text(lead)}</p>"]
    parts += [bullets(record["messages"], "messages"), bullets(record["warnings"], "warnings")]
    if record["weights"] is not None:
        tables = {
            "Weights": weights_table,
            "Orders": orders_table,
            "Measures": metrics_table,
            "Limits": limits_table,
        }
        cells = (
            f"<div><b>{title}</b>{shown}</div>" for title, make in tables.items() if (shown := make(record))
        )
        parts.append(f'<div style="display:flex;flex-wrap:wrap;gap:1em 2.5em">{"".join(cells)}</div>')
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
