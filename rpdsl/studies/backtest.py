"""A walk-forward backtest: each rebalance solves the spec on a rolling window of the data known at the time."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rpdsl.api import FilePath
from rpdsl.errors import DataError, Diagnostic, Error, SpecError
from rpdsl.readers.periods import rows_per_year
from rpdsl.semantics.problem import Problem
from rpdsl.studies.ledger import Ledger
from rpdsl.studies.rebalance import Rebalances, Strategy
from rpdsl.studies.runner import Execution, Runner
from rpdsl.studies.study import Study, conduct, whole_number
from rpdsl.studies.subject import Subject
from rpdsl.studies.timeline import Timeline, as_of
from rpdsl.syntax import ast

if TYPE_CHECKING:
    import pandas as pd

_EQUAL = "equal weights"
_RUINED = {"status": "ruined", "reason": "the account has lost everything"}


def backtest(
    specs: ast.Spec | FilePath | Iterable[ast.Spec | FilePath],
    window: int,
    every: int,
    params: Mapping[str, Any] | None = None,
    inputs: Mapping[str, Any] | None = None,
    *,
    data_root: FilePath | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    progress: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """Rebalance every `every` rows on the last `window` returns. Returns a row of figures for each strategy.

    The strategies are each spec, each with nothing uncertain, and equal weights. `attrs["wealth"]`,
    `attrs["rebalances"]` and `attrs["orders"]` hold the details, each ready for `pandas.DataFrame`. The other
    arguments are those of `sweep`.
    """
    several = specs if isinstance(specs, Iterable) and not isinstance(specs, str | os.PathLike) else [specs]
    subjects = [Subject.of(spec, params, inputs, data_root, solver, time_limit, gap) for spec in several]
    execution = Execution(executor, checkpoint, progress)
    return conduct(run_backtest, subjects, window, every, execution=execution).frame()


def run_backtest(subjects: Sequence[Subject], window: int, every: int, execution: Execution) -> Study:
    window, every = whole_number(window, "window", 2, 10**9), whole_number(every, "every", 1, 10**9)
    subjects = with_own_params(subjects)
    strategies, openings = _strategies(subjects, window)
    timeline = strategies[0].timeline
    ledgers = [
        Ledger(each.timeline, opening, window) for each, opening in zip(strategies, openings, strict=True)
    ]
    moments = range(window, len(timeline.labels), every)
    identity = ["backtest", [subject.identity for subject in subjects], window]
    inputs = [path for subject in subjects for path in subject.inputs]
    runner = Runner(execution, identity, len(moments) * len(strategies), inputs)
    first_warnings: dict[str, str] = {}
    job = Rebalances(strategies, window)
    for moment in moments:
        solvent = [place for place, ledger in enumerate(ledgers) if ledger.is_solvent]
        tasks = [{"strategy": i, "moment": moment, "account": ledgers[i].account()} for i in solvent]
        decisions = dict(zip(solvent, runner.map(job, tasks), strict=True))
        if None in decisions.values():
            break
        for place, ledger in enumerate(ledgers):
            decision = decisions.get(place) or _RUINED
            ledger.advance(decision, min(every, len(timeline.labels) - moment))
            for text in decision.get("warnings", ()) if strategies[place].rule == "written" else ():
                # A warning about the data comes back with other figures at each date.
                first_warnings.setdefault(
                    re.sub(r"[0-9]+", "", text), f"{text} (on {timeline.label(moment)})"
                )
    is_complete = runner.finish()

    books = {strategy.name: ledger for strategy, ledger in zip(strategies, ledgers, strict=True)}
    per_year, horizon = rows_per_year(timeline.dates), openings[0].market.horizon
    rows = [{"strategy": name, **ledger.summary(per_year or horizon)} for name, ledger in books.items()]
    dates = list(timeline.labels[window - 1 :][: len(ledgers[0].wealth)])
    notes = [
        f"from {dates[0]} to {dates[-1]}",
        f"a year is {per_year:g} rows"
        if per_year
        else f"the rows have no regular dates, so annual figures are for `horizon` = {horizon:g} of them",
        *_holding_periods(strategies, openings),
    ]
    details = {
        "dated": timeline.dates is not None,
        "wealth": {"date": dates, **{name: ledger.wealth for name, ledger in books.items()}},
        "rebalances": [
            {"strategy": name, **entry} for name, each in books.items() for entry in each.rebalances
        ],
        "orders": [{"strategy": name, **order} for name, each in books.items() for order in each.orders],
    }
    splits = (text for strategy in strategies for text in strategy.timeline.warnings)
    warnings = [*splits, *first_warnings.values(), *_failures(books), *runner.warnings]
    settings = {"window": window, "every": every}
    return Study(
        "backtest", subjects, settings, rows, is_complete, warnings, [*notes, *runner.notes], details
    )


def with_own_params(subjects: Sequence[Subject]) -> list[Subject]:
    """Each spec takes the params that it declares. One that none declares is left in, to be reported."""
    if not subjects:
        raise SpecError("a backtest needs at least one spec")
    declared = [{s.name.name for s in each.spec.statements if isinstance(s, ast.Param)} for each in subjects]
    known = set().union(*declared)
    return [
        replace(subject, params={k: v for k, v in subject.params.items() if k in own or k not in known})
        for subject, own in zip(subjects, declared, strict=True)
    ]


def _strategies(subjects: Sequence[Subject], window: int) -> tuple[list[Strategy], list[Problem]]:
    """Each strategy, and its problem at the first rebalance."""
    pairs: list[tuple[Strategy, Problem]] = []
    for subject in subjects:
        subject.read_tables(subject.checker())
        timeline = Timeline.of(subject)
        if pairs and timeline.labels != pairs[0][0].timeline.labels:
            raise DataError(
                f"{subject.spec.source.name} and {subjects[0].spec.source.name} have histories with different rows",
                fix="give them the same history, or cut both with `from:` and `to:` in `read`",
            )
        opening = _opening(subject, timeline, window)
        stem, taken = Path(subject.spec.source.name).stem.strip("<>"), {each.name for each, _ in pairs}
        names = (stem if count == 1 else f"{stem} {count}" for count in range(1, len(pairs) + 3))
        name = next(name for name in names if not {name, f"{name} (nominal)"} & {*taken, _EQUAL, "date"})
        pairs.append((Strategy(name, subject, timeline, "written"), opening))
        if opening.sets or opening.scenarios:
            pairs.append((Strategy(f"{name} (nominal)", subject, timeline, "nominal"), opening))
    pairs.append((replace(pairs[0][0], name=_EQUAL, rule="equal"), pairs[0][1]))
    return [strategy for strategy, _ in pairs], [opening for _, opening in pairs]


def _opening(subject: Subject, timeline: Timeline, window: int) -> Problem:
    if window >= len(timeline.labels):
        raise DataError(
            f"a window of {window:,} leaves nothing to test: the history has {len(timeline.labels):,} returns",
            fix="take a shorter window, or a longer history",
        )
    try:
        return as_of(subject, timeline, window, window, {}).problem()
    except Error as error:
        when = f"the spec was read with the data up to {timeline.label(window)}, the first rebalance"
        raise type(error)([*error.diagnostics, Diagnostic(when, severity="note")]) from None


def _holding_periods(strategies: Sequence[Strategy], openings: Sequence[Problem]) -> list[str]:
    """What each spec optimises over, which need not be the time between rebalances."""
    periods = {
        strategy.name: opening.market.holding_period
        for strategy, opening in zip(strategies, openings, strict=True)
        if strategy.rule == "written"
    }
    if len(set(periods.values())) == 1:
        return [f"holding period: {openings[0].market.holding_period}"]
    return [f"holding period of {name}: {period}" for name, period in periods.items()]


def _failures(books: Mapping[str, Ledger]) -> list[str]:
    warnings = []
    for name, ledger in books.items():
        if failed := [entry for entry in ledger.rebalances if entry["reason"]]:
            warnings.append(
                f"{name}: {len(failed)} of {len(ledger.rebalances)} rebalances failed and kept the holdings, "
                f"first on {failed[0]['date']}: {failed[0]['reason']}"
            )
    return warnings
