"""A result as text that fits a screen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeVar

from rich.text import Text

from rpdsl.errors import listing
from rpdsl.reporting.cash import cash_advice, order_totals
from rpdsl.reporting.figures import amount, percent
from rpdsl.reporting.html.tables import fee_proviso, held_assets, purpose, side_totals
from rpdsl.reporting.terminal.layout import Block, bar, beside, page, prose, room_beside, styled, table
from rpdsl.reporting.units import Figures, Record, plain

T = TypeVar("T")
_MOST_HOLDINGS, _MOST_ORDERS, _MOST_ROWS = 15, 30, 10
_SHORTEST_BAR, _LONGEST_BAR = 8, 24
_SHORTEST_NAME = 20
_SHORT_NAMES = {"diversification_count": "above 1%", "diversification_ratio": "div. ratio"}
_GUARANTEES = {
    "exact": "",
    "conservative": " The method is conservative: safe, but a better portfolio may exist.",
    "heuristic": " The method is heuristic: a better portfolio may exist.",
}
_FAILURES = {
    "infeasible": "Infeasible: no portfolio meets every line.",
    "unbounded": "Unbounded: the objective can improve without end.",
    "no_solution": "No portfolio was found within the limits.",
}


def result_text(record: Record, *, colour: bool = False, whole: bool = False, reasons: bool = True) -> str:
    """`whole` cuts no list. `reasons` adds the warnings and messages, which the command shows by itself."""
    said = [*record["messages"], *record["warnings"]] if reasons else []
    closing = _sentences(said)
    closing += [line for note in record["notes"] for line in prose(note, "dim")]
    blocks = _Screen(record, whole).blocks() if record["weights"] is not None else [_failure(record)]
    return page([*blocks, closing], colour)


def _sentences(texts: Sequence[str]) -> Block:
    return [line for text in texts for line in prose(text)]


def _failure(record: Record) -> Block:
    conflict = f" In conflict: {', '.join(record['conflict'])}." if record["conflict"] else ""
    return prose(_FAILURES[record["status"]] + conflict, "bold red") + _sentences(purpose(record))


class _Screen:
    def __init__(self, record: Record, whole: bool) -> None:
        self.record, self.whole, self.figures = record, whole, Figures(record)

    def blocks(self) -> list[Block]:
        extras = self._regret(), self._radii(), self._slopes()
        opening = self._headline() + _sentences([*fee_proviso(self.record), *purpose(self.record)])
        orders = self._orders() + _sentences(cash_advice(self.record))
        return [opening, *self._portfolio(), orders, self._limits(), *extras]

    def _cut(self, rows: Sequence[T], most: int) -> tuple[Sequence[T], Sequence[T]]:
        """Those shown and those left out. Two more rows are better than a line that says so."""
        return (rows, ()) if self.whole or len(rows) <= most + 2 else (rows[:most], rows[most:])

    def _headline(self) -> Block:
        record, solver = self.record, self.record["solver"]
        is_optimal, name = record["status"] == "optimal", record["measure"] or ""
        pair = record["metrics"].get(name)
        is_worst = (
            pair and pair["nominal"] != pair["worst"] and plain(pair["worst"]) == plain(record["objective"])
        )
        value = f"{'worst-case ' if is_worst else ''}{name or 'objective'} {self.figures.of(name, record['objective'])}"
        verdict = "Optimal" if is_optimal else "Feasible, not proven best"
        gap = "no bound was proven" if record["gap"] is None else f"gap {percent(record['gap'])}"
        if not is_optimal and record["bound"] is not None:
            value += f", bound {self.figures.of(name, record['bound'])}"
        return prose(f"{verdict}: {value}", "bold green" if is_optimal else "bold yellow") + prose(
            f"Verified. {solver['problem_class']} solved by {solver['name']} in {solver['seconds']:.1f} s; {gap}."
            + _GUARANTEES[record["guarantee"]]
        )

    def _portfolio(self) -> list[Block]:
        """Holdings and measures, side by side if that leaves room for the bars."""
        measures, bare = self._measures(), self._holdings(0)
        if (room := room_beside(bare, measures) - 2) >= _SHORTEST_BAR:
            return [beside(self._holdings(min(room, _LONGEST_BAR)), measures)]
        return [self._holdings(max(min(room_beside(bare) - 2, _LONGEST_BAR), 0)), measures]

    def _holdings(self, bar_width: int) -> Block:
        record, before, after = self.record, self.record["current"], self.record["weights"]
        held = sorted((asset for asset in held_assets(record) if after[asset]), key=lambda a: -abs(after[a]))
        shown, rest = self._cut(held, _MOST_HOLDINGS)
        sold = [asset for asset in after if before[asset] and not after[asset]]
        largest, had_any = max(map(abs, after.values())), any(before.values())

        def row(name: str, old: float, new: float, is_asset: bool = False) -> list[str | Text]:
            drawn = bar(new / largest, bar_width) if is_asset and bar_width else ""
            was = styled(_weight(old) if had_any and old else "", "dim")
            return [styled(name, "" if is_asset else "dim"), was, _weight(new) if new else "", drawn]

        rows = [row(asset, before[asset], after[asset], True) for asset in shown]
        for names, word in ((rest, "more"), (sold, "sold")):
            if names:
                totals = (math.fsum(weights[asset] for asset in names) for weights in (before, after))
                rows.append(row(f"{len(names)} {word}", next(totals), next(totals)))
        rows += [row(f"all {side}", old, new) for side, old, new in side_totals(record)]
        cash = round(1 - math.fsum(before.values()), 9) if had_any else 0.0
        for name, old, new in (("cash", cash, round(record["cash"], 9)), ("fees", 0.0, record["cost"])):
            if old or new:
                rows.append(row(name, old, new))
        return table(["Holding", "Before", "After" if had_any else "Weight", ""], rows, (0, 3))

    def _measures(self) -> Block:
        metrics, rows = self.record["metrics"], []
        has_worst = any(pair["worst"] not in (None, pair["nominal"]) for pair in metrics.values())
        for name, pair in metrics.items():
            if name != "turnover" or any(self.record["current"].values()):
                nominal, worst = (self.figures.of(name, pair[view]) for view in ("nominal", "worst"))
                rows.append(
                    [
                        _SHORT_NAMES.get(name, name),
                        nominal,
                        styled(worst * has_worst, "yellow" if worst != nominal else ""),
                    ]
                )
        return table(["Measure", "Nominal" if has_worst else "Value", "Worst"], rows)

    def _orders(self) -> Block:
        """With no money and nothing held, the orders would only repeat the weights."""
        record, orders = self.record, self.record["orders"]
        if record["value"] is None and not any(record["current"].values()):
            return []
        if not orders:
            return prose("No orders: keep the account as it is.", "bold")
        shown, rest = self._cut(orders, _MOST_ORDERS)
        rows = [
            [
                styled("Buy", "green") if order["trade"] > 0 else styled("Sell", "red"),
                order["asset"],
                _shares(order["shares"]),
                _price(order["price"]),
                amount(None if order["value"] is None else abs(order["value"])),
                amount(order["cost"]) if record["cost"] else "",
                _weight(abs(order["trade"])),
            ]
            for order in shown
        ]
        block = table(["Order", "Asset", "Shares", "Price", "Amount", "Fee", "Weight"], rows, (0, 1))
        if rest:
            more = f"{len(rest)} more orders are not shown: use --all, --orders FILE or result.orders."
            block += prose(more, "bold yellow")
        if (value := record["value"]) is not None:
            sales, purchases = order_totals(record)
            totals = {"sales": sales, "purchases": purchases, "fees": record["cost"] * value}
            parts = [f"{name} {amount(total)}" for name, total in totals.items() if total]
            left = amount(round(record["cash"] * value, 2) + 0.0)
            block += prose(", ".join([*parts, f"cash left {left}"]).capitalize(), "dim")
        return block

    def _limits(self) -> Block:
        lines = self.record["constraints"]
        shown, rest = self._cut([line for line in lines if line["binding"] or self.whole], _MOST_ROWS)
        rows = [
            [
                line["name"],
                self.figures.of_line(line, "value"),
                f"{line['sense']} {self.figures.of_line(line, 'limit')}",
                plain(line["shadow_price"]),
                listing(line["binding_entries"] or [line["entry"] or ""], 99 if self.whole else 2),
            ]
            for line in shown
        ]
        heading = "Line" if self.whole else "Binding"
        headings = [heading, "Value", "Limit", "Shadow price", "At"]
        block = table(headings, rows, (0, 2, 4))
        if not self.whole and (room := room_beside(block)) < 0:
            most = max(max(len(row[0]) for row in rows) + room, _SHORTEST_NAME)
            rows = [[name if len(name) <= most else f"{name[: most - 1]}…", *rest] for name, *rest in rows]
            block = table(headings, rows, (0, 2, 4))
        if rest:
            block += prose(f"Also binding: {listing(line['name'] for line in rest)}", "dim")
        tight = {line["name"] for line in (*shown, *rest)}
        if loose := dict.fromkeys(line["name"] for line in lines if line["name"] not in tight):
            block += prose(f"Not binding: {listing(loose)}", "dim")
        return block

    def _regret(self) -> Block:
        if not (regret := self.record.get("regret")):
            return []
        shown, rest = self._cut(sorted(regret["cases"], key=lambda case: -(case["regret"] or 0)), _MOST_ROWS)
        rows = [
            [
                case["name"],
                *(plain(case[key]) for key in ("best", "achieved", "regret")),
                _largest(case["weights"]),
            ]
            for case in shown
        ]
        headings = ["Case", "Best", "Achieved", "Regret", f"The {regret['rival']} rival holds"]
        return table(headings, rows, (0, 4)) + _left_out(rest, "cases with less regret")

    def _radii(self) -> Block:
        """The lines are never wrapped, so that they can be pasted."""
        lines = self.record.get("radii", {}).get("spec", ())
        return [*prose("Sized sets, to paste into the spec", "bold"), *map(styled, lines)] if lines else []

    def _slopes(self) -> Block:
        slopes = self.record.get("sensitivity", [])
        steepest = sorted(slopes, key=lambda row: -abs((row["objective"] or 0) * (row["size"] or 0)))
        shown, rest = self._cut(steepest, _MOST_ROWS)
        keys = ("size", "objective", "diversification_return")
        rows = [[row["set"], row["radius"], *(plain(row[key]) or "-" for key in keys)] for row in shown]
        headings = ["Slope in", "Radius", "Size", "Objective", "Diversification return"]
        return table(headings, rows, (0, 1)) + _left_out(rest, "radii that matter less")


def _left_out(rest: Sequence[object], what: str) -> Block:
    return prose(f"and {len(rest)} {what}; see --all", "dim") if rest else []


def _weight(weight: float) -> str:
    return "<0.01%" if 0 < weight < 5e-5 else f"{weight:.2%}"


def _shares(count: float | None) -> str:
    return "" if count is None else f"{abs(count):,.{4 if abs(count) >= 1 else 8}f}".rstrip("0").rstrip(".")


def _price(price: float | None) -> str:
    return plain(price) if price is not None and price < 1 else amount(price)


def _largest(weights: dict[str, float]) -> str:
    held = sorted((asset for asset in weights if round(weights[asset], 3)), key=lambda a: -abs(weights[a]))
    return listing((f"{asset} {weights[asset]:.0%}" for asset in held), 2)
