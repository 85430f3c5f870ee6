"""A spec compiled against its data: the Pyomo model, and what can be done with it."""

from __future__ import annotations

import math
import numbers
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rpdsl.errors import Diagnostic, SolverError, SpecError
from rpdsl.files import write_whole
from rpdsl.interrupts import interruptible
from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.methods.choose import plan_for, plan_without_solving
from rpdsl.methods.fees.charge import for_export
from rpdsl.methods.infeasibility.diagnosis import diagnose
from rpdsl.methods.plan import Plan, is_regret
from rpdsl.methods.postsolve.optimality import warn_if_unproven
from rpdsl.methods.postsolve.shadow_prices import with_prices
from rpdsl.methods.run import Run
from rpdsl.model.formulation import Formulation
from rpdsl.model.lot_sizes import oversized_lots
from rpdsl.readers.sources import Sources
from rpdsl.results.record import record
from rpdsl.results.result import Result
from rpdsl.semantics.problem import Problem, SolverSettings
from rpdsl.syntax.ast import Spec
from rpdsl.verification.answer import Answer, Unsolved
from rpdsl.verification.verify import TOLERANCE

if TYPE_CHECKING:
    from rpdsl.results.estimates import Estimates
    from rpdsl.results.verification import Verification

Progress = Callable[[str], None]


@contextmanager
def _guarded() -> Iterator[None]:
    """NumPy stays quiet, since results are checked to be finite; running out of memory is an rpdsl error."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise SolverError(
            "the model does not fit in memory", fix="use fewer assets or rows, or a simpler set"
        ) from None


class Compiled:
    """Made by `rpdsl.compile`. Use each from one thread at a time; separate ones may solve at once."""

    def __init__(self, spec: Spec, problem: Problem, sources: Sources, params: Mapping[str, Any]) -> None:
        self._spec, self._problem, self._sources, self._params = spec, problem, sources, dict(params)
        with _guarded():
            self._models = ScenarioModels(problem)
            self._plan = plan_without_solving(self._models, Run(problem.solver))
            self._warnings = (*problem.warnings, *oversized_lots(problem))
        self._model: Any = None

    @property
    def assets(self) -> tuple[str, ...]:
        return self._problem.assets

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return self._warnings

    @property
    def estimates(self) -> Estimates:
        """The nominal `mean`, `stderr` and `covariance` for one holding period, as pandas tables."""
        from rpdsl.results.estimates import Estimates

        return Estimates(self._problem.market)

    @property
    def model(self) -> Any:
        """The Pyomo ConcreteModel, with `weight[asset]`, `cash` and `cost`. `solve` honours what is added to it.

        For regret and sized sets, the first use solves the problems that the model is built from.
        """
        if self._model is None:
            from rpdsl.model.pyomo.model import to_pyomo

            formulation = self._planned(Run(self._problem.solver)).formulation
            self._model = to_pyomo(formulation.program, formulation.layout)
        return self._model

    def _planned(self, run: Run) -> Plan:
        if self._plan is None:
            with _guarded():
                self._plan = plan_for(self._models, run)
        return self._plan

    def _run(self, solver: str | None, time_limit: float | None, gap: float | None, **hooks: Any) -> Run:
        return Run(
            with_options(self._problem.solver, solver, time_limit, gap),
            **{k: v for k, v in hooks.items() if v},
        )

    def solve(
        self,
        solver: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
        *,
        sensitivity: bool = False,
        progress: Progress | None = None,
        stop: threading.Event | None = None,
    ) -> Result:
        """Solve the model and verify the answer. The first three arguments replace the spec's `solver` settings.

        Ctrl-C, or setting `stop`, ends the solve with the best verified portfolio so far.
        """
        if self._plan is not None:
            _ = self.model  # loading Pyomo is no part of the time limit
        run = self._run(solver, time_limit, gap, progress=progress, stop=stop)
        return interruptible(lambda: self._result(run, sensitivity), run.stop)

    def _result(self, run: Run, sensitivity: bool) -> Result:
        with _guarded():
            formulation, answer = self._answer(run)
            models, seconds = formulation.models if formulation else self._models, run.seconds
            warn_if_unproven(answer, run)
            if answer.portfolio is None:
                answer = diagnose(models, formulation, answer, run)
            elif formulation and (answer.shadow_prices is None or models.problem.account.lot.any()):
                answer = with_prices(formulation, answer, run)
            if sensitivity and formulation and answer.portfolio:
                from rpdsl.methods.sizing.slopes import radius_slopes

                answer = replace(
                    answer, extras={**answer.extras, "sensitivity": radius_slopes(formulation, answer, run)}
                )
            warnings = (*self._warnings, *run.warnings)
            return Result(record(models, answer, seconds, warnings), (*warnings, *answer.messages))

    def _answer(self, run: Run) -> tuple[Formulation | None, Answer]:
        try:
            plan = self._planned(run)
        except Unsolved as error:
            return None, error.answer
        formulation, store = self._read_back(plan)
        answer = plan.solve(formulation, run)
        if answer.x is not None:
            store(answer.x)
        return formulation, replace(answer, extras={**plan.extras, **answer.extras})

    def _read_back(self, plan: Plan) -> tuple[Formulation, Callable[[np.ndarray], None]]:
        """The plan's formulation as the Pyomo model now has it, and a way to put a solution into the model."""
        from rpdsl.model.pyomo.reader import read_model

        reading = read_model(self.model)
        width = len(reading.columns)
        formulation = replace(plan.formulation, program=reading.program)
        if reading.program is not plan.formulation.program:
            formulation = replace(
                formulation, added=reading.added, broken=lambda x: reading.broken(x[:width], 10 * TOLERANCE)
            )
        return formulation, lambda x: reading.store(x[:width])

    def verify(
        self, weights: Any, *, account: Sequence[str] = (), ignore: Sequence[str] = ()
    ) -> Verification:
        """Check a given portfolio against the worst case of every line.

        It is a mapping, table or file of weights, shares or orders. `account` and `ignore` are for a broker's export.
        """
        from rpdsl.methods.audit.method import audit

        run = Run(self._problem.solver)
        return interruptible(_guarded()(lambda: audit(self._models, weights, run, account, ignore)), run.stop)

    def report(self, outcome: Result | Verification, path: str | os.PathLike[str]) -> None:
        """Write what `solve` or `verify` gave as one self-contained HTML page."""
        from rpdsl.results.report import report

        write_whole(path, report(self, outcome), self._inputs())

    @_guarded()
    def explain(self, solver: str | None = None) -> str:
        """Each line's robust counterpart, the problem's class and size, and which solver takes it and why."""
        from rpdsl.methods.explain import explain

        run = self._run(solver, None, None)
        plan = self._planned(run)
        return explain(
            plan, self._read_back(plan)[0] if self._model is not None else plan.formulation, run.settings
        )

    @_guarded()
    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the whole model, with nothing left to later solves, as LP, MPS, NL or CBF by the path's ending."""
        from rpdsl.model.export import export
        from rpdsl.model.pyomo.model import to_pyomo

        run = Run(self._problem.solver)
        plan = self._planned(run)
        formulation = self._read_back(plan)[0]
        if formulation.refiners:
            if formulation.broken:
                raise SpecError(
                    "a model that is solved by cuts cannot be exported with additions",
                    fix="export it before adding",
                )
            plan = plan_for(formulation.models, run, cuts=False)
            formulation = plan.formulation
        formulation = plan.exported(formulation)
        if is_regret(formulation.problem) or not formulation.problem.objective.special:
            formulation = for_export(formulation, run)
        export(to_pyomo(formulation.program, formulation.layout), path, self._inputs())

    def _inputs(self) -> list[Path]:
        """The files that no output may replace."""
        return [Path(self._spec.source.name), *map(Path, self._sources.files)]


def with_options(
    settings: SolverSettings, solver: str | None, time_limit: float | None, gap: float | None
) -> SolverSettings:
    if solver is not None:
        places = {name: span for name, span in settings.places.items() if name != "backend"}
        settings = replace(settings, backend=str(solver).lower(), places=places)
    if time_limit is not None:
        if not (isinstance(time_limit, numbers.Real) and float(time_limit) > 0):
            raise SpecError(f"the time limit must be a number of seconds above zero, not {time_limit!r}")
        settings = replace(settings, time_limit=float(time_limit))
    if gap is not None:
        if not (isinstance(gap, numbers.Real) and 0 <= float(gap) < math.inf):
            raise SpecError(f"the gap must be a number from zero up, such as 0.001, not {gap!r}")
        settings = replace(settings, gap=float(gap))
    return settings
