"""The time limit and stop signal that all the solves of one job share, and the choice of backend for each."""

from __future__ import annotations

import math
import numbers
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from rpdsl import tolerances
from rpdsl.backends import registry
from rpdsl.backends.interface import Backend, Options, Solution, is_panic
from rpdsl.backends.presolve import solving
from rpdsl.backends.program import ConeProgram
from rpdsl.errors import Diagnostic, SolverError, SpecError, did_you_mean, listing
from rpdsl.semantics.problem import SolverSettings

INTEGER_SECONDS = 60.0  # the default time limit with integer variables; without them there is none
GRACE_SECONDS = 1.0
_CLASS_WORDS = {
    "integer": "integer variables",
    "quadratic": "a quadratic objective",
    "second_order": "second-order cones",
    "exponential": "exponential cones",
    "semidefinite": "a semidefinite cone",
}


def backends_for(program: ConeProgram, settings: SolverSettings) -> list[tuple[str, str]]:
    """The backends that can solve it, with the reason for each; the chosen one first."""
    capable, name, place = registry.ranked(program), settings.backend, settings.places.get("backend")
    needs = " and ".join(words for feature, words in _CLASS_WORDS.items() if feature in program.features)
    if name == "auto" and capable:
        return capable
    if name in dict(capable):
        return [(name, "it was asked for"), *(pair for pair in capable if pair[0] != name)]
    if name == "auto":
        raise SolverError(f"no installed solver takes {needs or 'linear programs'}", fix="reinstall rpdsl")
    if name not in (installed := registry.available()):
        fix = did_you_mean(name, installed) or f"use auto, {listing(installed)}"
        raise SolverError(f"there is no solver `{name}`", place, fix)
    fix = f"use {' or '.join(dict(capable))}, or leave the choice to auto"
    raise SolverError(
        f"{name} cannot solve this {program.problem_class}, which has {needs or 'linear constraints only'}",
        place,
        fix,
    )


@dataclass(frozen=True, eq=False)
class Run:
    """One job's solver settings, clock and warnings. Copies made for its steps share all but the settings.

    `progress` gets a line of text now and then. Setting `stop` ends the job with the best found so far.
    `timed_out` is set once the job, or any step of it, has used up its time.
    """

    settings: SolverSettings
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[str], None] | None = None
    warnings: list[Diagnostic] = field(default_factory=list)
    started: float = field(default_factory=time.monotonic)
    timed_out: threading.Event = field(default_factory=threading.Event)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def seconds_left(self, has_integers: bool) -> float:
        return (self.settings.time_limit or (INTEGER_SECONDS if has_integers else math.inf)) - self.seconds

    def is_over(self, has_integers: bool) -> bool:
        if is_late := self.seconds_left(has_integers) <= 0:
            self.timed_out.set()
        return is_late or self.stop.is_set()

    def share(self, fraction: float, has_integers: bool) -> Run:
        """A run for one step of the job, with this share of the time that is left."""
        limit = self.seconds + fraction * max(self.seconds_left(has_integers), 0)
        return self if math.isinf(limit) else self.changed(time_limit=limit)

    def with_grace(self, has_integers: bool) -> Run:
        """This run or, if it is stopped or nearly out of time, one with a moment more to make a solution usable."""
        if self.stop.is_set() or self.seconds_left(has_integers) < GRACE_SECONDS:
            return replace(self, stop=threading.Event()).changed(time_limit=self.seconds + GRACE_SECONDS)
        return self

    def changed(self, **settings: object) -> Run:
        return replace(self, settings=replace(self.settings, **settings))  # type: ignore[arg-type]

    def say(self, text: str) -> None:
        if self.progress:
            self.progress(text)

    def warn(self, message: str, fix: str | None = None) -> None:
        if (warning := Diagnostic(message, None, fix, "warning")) not in self.warnings:
            self.warnings.append(warning)

    def solve(
        self,
        program: ConeProgram,
        start: np.ndarray | None = None,
        absolute_gap: float = tolerances.ABSOLUTE_GAP,
    ) -> tuple[Solution, str]:
        """The solution and the name of the backend that gave it. A numerical failure moves on to the next."""
        names, installed = [name for name, _ in backends_for(program, self.settings)], registry.available()
        has_integers = bool(program.integer.any())
        relaxes = {name: solving.fine_integers(installed[name], program).any() for name in names}
        names[1:] = sorted(names[1:], key=relaxes.__getitem__)
        solution = Solution("numerical")
        for name, following in zip(names, [*names[1:], None], strict=True):
            earlier = solution
            solution, failure = self._attempt(installed[name], program, start, absolute_gap)
            if has_integers:
                solution = solving.combined(program, earlier, solution)
                start = start if solution.x is None else solution.x
            if solution.status != "numerical":
                break
            sequel = f", so {following} was tried" if following else ""
            if failure or not relaxes[name]:
                self.warn(f"{name} {failure or 'met numerical trouble'}{sequel}")
            elif name == self.settings.backend:
                self.warn(f"{name} cannot prove an optimum over lots so small a share of the account{sequel}")
        if solution.status == "time_limit":
            self.timed_out.set()
        return solution, name

    def _attempt(
        self, backend: Backend, program: ConeProgram, start: np.ndarray | None, absolute_gap: float
    ) -> tuple[Solution, str | None]:
        """The backend's solution, and what it raised, if anything."""
        has_integers = bool(program.integer.any())
        if self.is_over(has_integers):
            return Solution("interrupted" if self.stop.is_set() else "time_limit"), None
        options = Options(
            time_limit=self.seconds_left(has_integers),
            gap=self.settings.gap,
            absolute_gap=absolute_gap,
            seed=self.settings.seed,
            start=start,
            stop=self.stop,
            progress=self._report_gap if self.progress else None,
        )
        try:
            return solving.solve(backend, program, options), None
        except BaseException as error:  # a plug-in or a solver's binding may raise anything
            if not (isinstance(error, Exception) or is_panic(error)):
                raise
            return Solution("numerical"), f"failed ({type(error).__name__}: {error})"

    def _report_gap(self, objective: float, bound: float) -> None:
        if not math.isfinite(objective):
            self.say("looking for a first portfolio")
        elif math.isfinite(bound) and objective:
            self.say(
                f"best portfolio so far is within {abs(objective - bound) / abs(objective):.2%} of the bound"
            )


def with_options(
    settings: SolverSettings, solver: str | None, time_limit: float | None, gap: float | None
) -> SolverSettings:
    """The spec's `solver` settings, with those that a caller gives in their place."""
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
