"""The check of a given portfolio, as users see it."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rpdsl.errors import listing, printable

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["name", "line", "holds", "value", "sense", "limit", "slack", "entry", "growth", "within_rounding"]
_MOST_SHOWN = 8


class Verification:
    """Whether a portfolio meets a spec in the worst case, and why. `to_dict()` has everything, as JSON."""

    def __init__(self, record: dict[str, Any]) -> None:
        self._record = record

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._record)

    @property
    def holds(self) -> bool:
        """Whether every line and account rule holds."""
        return not self.broken

    @property
    def broken(self) -> list[str]:
        """The names of the account rules and lines that break."""
        return list(self._record["broken"])

    @property
    def lines(self) -> pd.DataFrame:
        """Each constraint at its tightest entry and worst case. `growth` is infinite if no growth breaks it."""
        import pandas as pd

        frame = pd.DataFrame(self._record["constraints"], columns=_COLUMNS).set_index("name")
        return frame.assign(growth=frame["growth"].astype(float).fillna(float("inf")))

    @property
    def warnings(self) -> list[str]:
        return list(self._record["warnings"])

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return "<Verification: holds>" if self.holds else f"<Verification: breaks {listing(self.broken)}>"

    def __str__(self) -> str:
        sections = (_verdict, _lines, _evidence, _comparison, _tolerance)
        texts = ("\n".join(map(printable, section(self._record))) for section in sections)
        return "\n\n".join(text for text in texts if text)


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.6g}"


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for name, *rest in cells:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()


def _verdict(record: dict[str, Any]) -> Iterator[str]:
    if record["broken"]:
        yield f"The portfolio breaks {listing(record['broken'])}."
    else:
        yield "The portfolio holds: it meets every line at its worst case, and the account's rules."
    yield from (f"  {rule['name']}: {rule['fault']}" for rule in record["account"] if not rule["holds"])
    if not record["has_sets"]:
        return
    growth = record["growth"]
    if growth is None:
        yield "No growth of the sets that was tried breaks a line."
    elif growth >= 1:
        yield f"The sets can grow to {growth:.4g} times their size before they break a line."
    elif growth > 0:
        yield f"The uncertain lines would hold if the sets were {growth:.4g} times their size."
    else:
        yield "A line breaks even with no uncertainty, so smaller sets would not help."


def _lines(record: dict[str, Any]) -> Iterator[str]:
    rows = [["Line", "", "Worst case", "", "Limit", "Slack", "Sets can grow by" * record["has_sets"]]]
    for line in record["constraints"]:
        name = line["name"] if line["entry"] is None else f"{line['name']} [{line['entry']}]"
        status = (
            "holds, within rounding" if line["within_rounding"] else "holds" if line["holds"] else "BREAKS"
        )
        growth = f"{line['growth']:.4g}x" if line["growth"] else ""
        value, limit, slack = (_figure(line[key]) for key in ("value", "limit", "slack"))
        rows.append([name, status, value, line["sense"], limit, slack, growth])
    if record["constraints"]:
        yield from _table(rows)


def _evidence(record: dict[str, Any]) -> Iterator[str]:
    for line in record["constraints"]:
        name = line["name"]
        if not line["holds"] and (case := record["worst_case"].get(name)):
            yield f"{name} breaks under {' and '.join(_causes(case, record['weights']))}"
        proofs = (proof for case in record["certificates"].get(name, ()) for proof in case["proofs"])
        if summaries := dict.fromkeys(proof["summary"] for proof in proofs):
            yield f"{name} is certified by {listing(summaries, 3)}"


def _causes(case: dict[str, Any], weights: dict[str, float]) -> Iterator[str]:
    if "scenario" in case:
        yield f"the scenario {case['scenario']}"
    if "mean" in case:
        held = sorted((asset for asset in weights if weights[asset]), key=lambda asset: -abs(weights[asset]))
        means = [f"{asset} {case['mean'][asset]:.4g}" for asset in held]
        yield f"the mean {listing(means, _MOST_SHOWN)}"
    yield from (f"the {part} given in the JSON" for part in ("covariance", "loadings") if part in case)


def _comparison(record: dict[str, Any]) -> Iterator[str]:
    objective, price = record["objective"], record["price_of_robustness"]
    title = "Quantity inside the regret" if objective["regret"] else "Objective"
    rows = [
        [f"{title} ({objective['sense']})", "Nominal", "Worst case", ""],
        ["this portfolio", _figure(objective["nominal"]), _figure(objective["worst"]), ""],
    ]
    is_certain = price["robust"] == price["nominal"] and not record["has_sets"]
    for kind in ("nominal",) if is_certain else ("robust", "nominal"):
        best = price[kind]
        remarks = [best["status"].replace("_", " ")] * (best["status"] != "optimal")
        remarks += [f"breaks {listing(best['broken'], 3)}"] if best["broken"] else []
        rows.append([f"{kind} optimum", _figure(best["nominal"]), _figure(best["worst"]), ", ".join(remarks)])
    yield from _table(rows)
    if regret := objective["regret"]:
        ends = dict.fromkeys(_figure(regret[end]) for end in ("at_least", "at_most"))
        best = _figure(price["robust"]["objective"])
        yield f"This portfolio's {regret['name']} is {' to '.join(ends)}; the spec's best objective is {best}."
    if not is_certain and None not in (price["price"], price["gain"]):
        gain = f", and gains {price['gain']:.4g} in the worst case" * (price["gain"] > 0)
        yield f"Price of robustness: the robust optimum gives up {price['price']:.4g} in the nominal view{gain}."


def _tolerance(record: dict[str, Any]) -> Iterator[str]:
    tolerance = record["tolerance"]
    decimals = tolerance["decimals"]
    rounded = (
        f"The weights are read as rounded to {decimals} decimals, so each" if decimals else "Each weight"
    )
    yield f"{rounded} may be off by {tolerance['weight']:g}, and a line by what that can cause."
