"""The report of one solve, or of the check of a given portfolio."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from rpdsl.errors import DataError
from rpdsl.readers.sources import Sources
from rpdsl.readers.table import counted
from rpdsl.reporting.figures import amount, figure, is_share, percent
from rpdsl.reporting.html import tables as html
from rpdsl.reporting.html.charts import FAINT, NOMINAL, ROBUST, Bars
from rpdsl.reporting.html.page import Origin, card, chart_card, page, tiles
from rpdsl.reporting.html.tables import Record
from rpdsl.reporting.terminal import verification as verification_text
from rpdsl.reporting.units import Figures
from rpdsl.results.result import Result
from rpdsl.results.verification import Verification
from rpdsl.semantics.problem import Problem
from rpdsl.syntax.ast import Spec

_MOST_BARS = 25


class _Compiled(Protocol):
    _spec: Spec
    _params: dict[str, Any]
    _sources: Sources
    _problem: Problem


def report(compiled: _Compiled, outcome: Result | Verification) -> str:
    """The page for what a caller hands in, which must come from this spec."""
    if not isinstance(outcome, Result | Verification):
        raise DataError(f"a report is made of a Result or a Verification, not a {type(outcome).__name__}")
    if tuple(outcome._record["current"]) != compiled._problem.assets:
        raise DataError("the result has other assets than this spec", fix="use the spec that gave it")
    return (
        solve_report(compiled, outcome) if isinstance(outcome, Result) else verify_report(compiled, outcome)
    )


def solve_report(compiled: _Compiled, result: Result, options: Mapping[str, Any] | None = None) -> str:
    """A whole page. `options` are the arguments that the solve was given, to be recorded."""
    record = result.to_dict()
    given = {name: value for name, value in (options or {}).items() if value is not None}
    origin = Origin(compiled._spec, compiled._params, compiled._sources.files, given)
    parts = [card("Why", html.bullets(record["messages"], "messages"), wide=True)]
    if result.solved:
        parts += _portfolio_cards(record, compiled._problem)
    solver = record["solver"]
    method = f" {solver['problem_class']} solved by {solver['name']}." if result.solved else ""
    status = result.status.replace("_", " "), result.solved
    lead = " ".join([*html.purpose(record), html.outcome(record) + method])
    return page("solve", status, lead, parts, [origin], record["warnings"], record["notes"])


def verify_report(compiled: _Compiled, check: Verification, options: Mapping[str, Any] | None = None) -> str:
    record = check.to_dict()
    origin = Origin(compiled._spec, compiled._params, compiled._sources.files, options or {})
    verdict, *details = verification_text.verdict(record)
    (headings, *lines), (titles, *optima) = verification_text.lines(record), verification_text.optima(record)
    broken = [place for place, line in enumerate(record["constraints"]) if not line["holds"]]
    reasons = [*details, *verification_text.evidence(record), *verification_text.tolerance(record)]
    limits = html.table(headings, lines, (0, 1), broken) if lines else ""
    prices = html.bullets(verification_text.prices(record), "advice")
    parts = [
        tiles(_headline(record)),
        card("Limits", limits + html.bullets(reasons, "advice"), wide=True),
        card("Beside the optimum", html.table(titles, optima, (0, 3)) + prices, wide=True),
        *_weight_cards(record, compiled._problem),
        _worst_case_card(record),
        card("Portfolio", html.weights_table(record)),
    ]
    status = "holds" if check.holds else "breaks", check.holds
    lead = " ".join([*html.purpose(record), verdict])
    return page("verify", status, lead, parts, [origin], record["warnings"], compiled._problem.notes)


def risk_contributions(problem: Problem, weights: np.ndarray) -> np.ndarray | None:
    """wᵢ·(Σw)ᵢ / wᵀΣw at the nominal covariance. They add up to one; None if there is no risk."""
    parts = weights * problem.market.covariance.times(weights)
    return parts / parts.sum() if parts.sum() > 0 else None


def _weight_cards(record: Record, problem: Problem) -> Iterator[str]:
    weights, held = record["weights"], html.held_assets(record)
    sizes = {asset: max(abs(weights[asset]), abs(record["current"][asset])) for asset in held}
    largest = set(sorted(held, key=sizes.__getitem__)[-_MOST_BARS:])
    shown = [asset for asset in held if asset in largest]
    cut = f" The {len(shown)} largest of {len(held)} are drawn." if len(shown) < len(held) else ""

    def of_shown(values: Mapping[str, float]) -> list[float]:
        return [values[asset] for asset in shown]

    if shown:
        series = {"before": of_shown(record["current"]), "after": of_shown(weights)}
        chart = Bars("Weights before and after", shown, series, (FAINT, ROBUST))
        yield chart_card(chart, f"Each asset's share of the account.{cut}")
    shares = risk_contributions(problem, np.array(list(weights.values())))
    shown = [asset for asset in shown if weights[asset]]
    if shares is not None:
        series = {
            "weight": of_shown(weights),
            "risk": of_shown(dict(zip(weights, shares.tolist(), strict=True))),
        }
        chart = Bars("Risk contributions", shown, series, (FAINT, NOMINAL))
        yield chart_card(chart, "Each asset's share of the nominal variance, beside its weight.")


def _portfolio_cards(record: Record, problem: Problem) -> Iterator[str]:
    yield tiles(_headline(record))
    yield from _weight_cards(record, problem)
    if orders := sorted(record["orders"], key=lambda order: -abs(order["trade"]))[:_MOST_BARS]:
        orders.sort(key=lambda order: order["trade"])
        series = {
            "sell": [min(order["trade"], 0.0) for order in orders],
            "buy": [max(order["trade"], 0.0) for order in orders],
        }
        chart = Bars("Trades", [order["asset"] for order in orders], series, (NOMINAL, ROBUST), overlaid=True)
        yield chart_card(chart, "The largest changes in weight.")
    yield card("Orders", html.orders_table(record))
    yield _worst_case_card(record)
    yield card("Portfolio", html.weights_table(record))
    about = "Binding lines are marked. A shadow price is the objective's change for each unit that the limit rises."
    yield card("Limits", html.limits_table(record), about, wide=True)


def _headline(record: Record) -> Iterator[tuple[str, str, str]]:
    metrics = record["metrics"]
    tail = next((name for name in metrics if "(" in name), "sharpe")
    for name in ("return", "volatility", tail):
        nominal, worst = (
            Figures(record).of(name, metrics.get(name, {}).get(view)) for view in ("nominal", "worst")
        )
        is_moved = worst and worst != nominal
        yield name, nominal or worst, f"{worst} at worst" if is_moved else ""
    orders = counted(len(record["orders"]), "order") if "orders" in record else ""
    yield "positions", figure("positions", metrics["positions"]["nominal"]), orders
    long, short = html.long_and_short(record["weights"])
    if short:
        yield "long", percent(long), f"{percent(-short)} short, {percent(long + short)} net"
    yield "turnover", percent(metrics["turnover"]["nominal"]), f"{percent(record['cash'])} left in cash"
    if record["cost"] and record.get("value"):
        yield "fees", amount(record["cost"] * record["value"]), f"{percent(record['cost'])} of the value"


def _worst_case_card(record: Record) -> str:
    metrics, title = record["metrics"], "Nominal beside worst case"
    names = [
        name for name in metrics if is_share(name) and name not in ("turnover", "leverage", "cash", "cost")
    ]
    if not names:
        return card(title, html.metrics_table(record))
    series = {
        label: [metrics[name][view] for name in names]
        for label, view in (("nominal", "nominal"), ("worst case", "worst"))
    }
    about = "For one holding period. Each measure meets its own worst case."
    return chart_card(Bars(title, names, series, (FAINT, ROBUST)), about, html.metrics_table(record))
