"""Says why a problem has no portfolio."""

from __future__ import annotations

from dataclasses import replace

from rpdsl.errors import Diagnostic
from rpdsl.measures.views import Views
from rpdsl.methods.run import Run
from rpdsl.model.formulation import Formulation
from rpdsl.results.answer import Answer


def diagnose(views: Views, formulation: Formulation | None, answer: Answer, run: Run) -> Answer:
    """`formulation` is what was solved, additions to the model included; None if it could not be built."""
    if answer.portfolio or answer.messages:
        return answer
    return replace(
        answer, messages=(Diagnostic(f"the problem is {answer.status}", views.problem.objective.span),)
    )
