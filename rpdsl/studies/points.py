"""One solve of a study, and the words for one that gives no portfolio."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from rpdsl.errors import Diagnostic, Error
from rpdsl.measures.base import Portfolio
from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.methods.infeasibility.diagnosis import diagnose
from rpdsl.methods.optimise import optimise
from rpdsl.methods.plan import needs_sizing
from rpdsl.methods.preferences import settle
from rpdsl.methods.run import Run
from rpdsl.semantics.problem import Problem
from rpdsl.studies.runner import Point
from rpdsl.verification.answer import Answer, Unsolved
from rpdsl.verification.preferences import misses


def sized(problem: Problem, run: Run) -> Problem:
    """With a radius in place of each `sensitivity(…)`. Raises `Unsolved` if there is none."""
    if not needs_sizing(problem):
        return problem
    from rpdsl.methods.sizing.method import size_sets

    return size_sets(problem, run)[0]


def settled(problem: Problem, run: Run) -> tuple[Problem, list[str]]:
    """With its preferences as constraints, and the warnings about those that gave way.

    If it has no portfolio they are dropped, since the conflict lies elsewhere.
    """
    with suppress(Unsolved):
        if problem.preferences:
            found = settle(ScenarioModels(problem), run)
            found.warn(run)
            assert found.answer.portfolio is not None
            unproven = [warning.headline() for warning in run.warnings]
            return found.models.problem, [*gave_way(found.models, found.answer.portfolio), *unproven]
    return replace(problem, preferences=()), []


def gave_way(models: ScenarioModels, portfolio: Portfolio) -> list[str]:
    missed = misses(models, portfolio).items()
    return [f"warning: the preference `{name}` gave way by {miss:.4g}" for name, miss in missed if miss]


def solved(problem: Problem, run: Run) -> tuple[ScenarioModels, Answer]:
    """The answer, and the scenario models over which its worst cases are taken."""
    try:
        problem = sized(problem, run)
    except Unsolved as error:
        return ScenarioModels(problem), error.answer
    return ScenarioModels(problem), optimise(problem, run)


def why_unsolved(models: ScenarioModels, answer: Answer, run: Run) -> str:
    """The cause, and the first change to the spec that the diagnosis offers."""
    with suppress(Error):
        answer = diagnose(models, None, answer, run)
    remedies = [each for each in answer.messages[1:] if each.fix]
    return reason([*answer.messages[:1], *remedies[:1]]) or f"the problem is {answer.status}"


def reason(diagnostics: Sequence[Diagnostic]) -> str:
    return "; ".join(each.message + (f" ({each.fix})" if each.fix else "") for each in diagnostics)


def not_run() -> Point:
    return {"status": "not_run", "reason": "the study stopped before this point"}
