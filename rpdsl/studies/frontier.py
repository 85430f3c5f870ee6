"""The efficient frontier (Markowitz, 1952), the least risk for each level of return: nominal, and worst-case."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rpdsl.api import FilePath
from rpdsl.errors import SpecError, listing
from rpdsl.methods.run import Run
from rpdsl.semantics.check import Checker
from rpdsl.semantics.expression import Expression, Term
from rpdsl.semantics.market import HOW_TO_GIVE
from rpdsl.semantics.problem import Constraint, Problem
from rpdsl.studies.curves import Curves
from rpdsl.studies.points import not_run, sized
from rpdsl.studies.runner import Execution, Point, Runner
from rpdsl.studies.study import Study, conduct, whole_number
from rpdsl.studies.subject import Subject
from rpdsl.syntax import ast
from rpdsl.syntax.parser import parse_expression
from rpdsl.verification.answer import Unsolved

if TYPE_CHECKING:
    import pandas as pd

_SPREADS = ("variance", "volatility")
_COARSE_STRIDE = 7


def frontier(
    spec: ast.Spec | FilePath,
    points: int = 20,
    params: Mapping[str, Any] | None = None,
    inputs: Mapping[str, Any] | None = None,
    *,
    risk: str | None = None,
    data_root: FilePath | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    progress: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """`points` verified portfolios on the nominal frontier and, if anything is uncertain, on the robust one.

    Each row has the portfolio's `return`, `risk`, `worst_return` and `worst_risk`. `risk` names a measure, such as
    "cvar(5%)"; by default it is the spec's own. The other arguments are those of `sweep`.
    """
    subject = Subject.of(spec, params, inputs, data_root, solver, time_limit, gap)
    execution = Execution(executor, checkpoint, progress)
    return conduct(run_frontier, subject, points, risk, execution=execution).frame()


def run_frontier(subject: Subject, points: int, risk: str | None, execution: Execution) -> Study:
    points = whole_number(points, "points", 2)
    checker = subject.checker()
    problem = subject.problem(checker)
    term = _own_risk(problem) if risk is None else _named_risk(checker, risk)
    if term.name in _SPREADS:
        term = problem.measure("volatility").terms[0][1]
    names, warnings = _curve_names(problem, term), [warning.headline() for warning in problem.warnings]
    try:
        problem = sized(problem, Run(problem.solver, execution.stop))
    except Unsolved as error:
        raise SpecError(error.diagnostics) from None
    on_axes = [constraint for constraint in problem.constraints if _is_on_axis(constraint, term)]
    notes = [*problem.notes, f"risk is {term.name}", f"holding period: {problem.market.holding_period}"]
    if on_axes:
        notes.append(
            f"the frontier varies what these constraints limit, so they are left out: {_names(on_axes)}"
        )
    constraints = tuple(constraint for constraint in problem.constraints if constraint not in on_axes)
    curves = Curves(
        replace(problem, constraints=constraints, solver=replace(problem.solver, method="auto")), term
    )

    runner = Runner(execution, ["frontier", subject.identity, risk], points * len(names), subject.inputs)
    found = _trace(curves, names, points, runner)
    rows = [
        {"frontier": name, "point": number} | {k: v for k, v in point.items() if k != "warnings"}
        for name in names
        for number, point in enumerate(found[name], 1)
    ]
    warnings += [text for curve in found.values() for point in curve for text in point.get("warnings", ())]
    is_complete = runner.finish()
    settings, notes = {"risk": term.name, "points": points}, [*notes, *runner.notes]
    return Study("frontier", [subject], settings, rows, is_complete, [*warnings, *runner.warnings], notes)


def _trace(curves: Curves, names: list[str], points: int, runner: Runner) -> dict[str, list[Point]]:
    """The ends of each curve, then a few points between, then the rest, each guided by its solved neighbours."""
    ends = runner.map(
        curves, [{"curve": name, "end": end} for name in names for end in ("safest", "richest")]
    )
    found: dict[str, dict[int, Point]] = {}
    targets: dict[str, list[float]] = {}
    for name, safest, richest in zip(names, ends[::2], ends[1::2], strict=True):
        safest, richest = safest or not_run(), richest or not_run()
        found[name] = {0: safest}
        if "weights" in safest and richest["status"] == "unbounded":
            means = np.array([market.mean for market in curves.problem.markets])
            high = max(means.max(), safest["target"] + np.ptp(means))
            targets[name] = np.linspace(safest["target"], high, points).tolist()
            runner.total += 1
        elif "weights" in safest and "weights" in richest:
            found[name][points - 1] = richest
            targets[name] = np.linspace(safest["target"], richest["target"], points).tolist()
        elif "weights" in safest:
            found[name][points - 1] = richest
    for stride in (_COARSE_STRIDE, 1):
        places = [(name, i) for name in targets for i in range(0, points, stride) if i not in found[name]]
        tasks = [
            {"curve": name, "target": targets[name][i], "likely": _held_nearby(found[name], i, points)}
            for name, i in places
        ]
        for (name, i), point in zip(places, runner.map(curves, tasks), strict=True):
            found[name][i] = point or not_run()
    return {name: [curve[i] for i in sorted(curve)] for name, curve in found.items()}


def _held_nearby(solved: Mapping[int, Point], place: int, points: int) -> list[int]:
    """The assets that the nearest solved points on both sides hold. A mix of those two meets the target."""
    sides = (range(place - 1, -1, -1), range(place + 1, points))
    nearest = (solved[i] for side in sides for i in itertools.islice(filter(solved.__contains__, side), 1))
    return sorted(
        {i for point in nearest for i, weight in enumerate(point.get("weights", {}).values()) if weight}
    )


def _is_risk(term: Term) -> bool:
    return term.entry.curvature == "convex" and bool(term.entry.needs)


def _own_risk(problem: Problem) -> Term:
    """The first risk measure in the objective, or else in the constraints, or else volatility."""
    term = next(filter(_is_risk, problem.terms()), None) or problem.measure("volatility").terms[0][1]
    return replace(term, nominal=False)


def _named_risk(checker: Checker, text: str) -> Term:
    value = checker.scope.evaluate(parse_expression(text, "risk"))
    only = value.only_term if isinstance(value, Expression) and not value.constant.any() else None
    if only is None or only[0] != 1 or not _is_risk(only[1]) or only[1].nominal:
        raise SpecError(f"`{text}` is not a risk measure", fix="name one, such as volatility or cvar(5%)")
    return only[1]


def _curve_names(problem: Problem, risk: Term) -> list[str]:
    """Scenarios may have data that the market lacks, and then there is no nominal curve."""
    needs = {"mean", *risk.entry.needs}
    if lacking := sorted({need for market in problem.markets for need in needs - market.known}):
        raise SpecError(f"a frontier of {risk.name} needs a {lacking[0]}", fix=HOW_TO_GIVE[lacking[0]])
    needs |= {need for term in problem.terms() for need in term.entry.needs} - {"nominal"}
    nominal = ["nominal"] if needs <= problem.market.known else []
    return nominal + ["robust"] * bool(problem.sets or problem.scenarios)


def _is_on_axis(constraint: Constraint, risk: Term) -> bool:
    only = constraint.expression.only_term
    if only is None or only[1].nominal:
        return False
    return only[1].name in ("return", *(_SPREADS if risk.name in _SPREADS else [risk.name]))


def _names(constraints: list[Constraint]) -> str:
    return listing(f"`{constraint.name}`" for constraint in constraints)
