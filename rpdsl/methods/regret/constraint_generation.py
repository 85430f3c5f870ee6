"""Closes in on the least regret over a set whose cases cannot all be listed.

The least regret over the cases met so far is a lower bound. Worse cases for its portfolio are found by ascent: the
rival answers the mean, and the mean moves to where the rival's lead is largest. When ascent finds none, a ceiling
either proves that there is none or supplies one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rpdsl.backends.bounds import checked_bound
from rpdsl.measures.base import Portfolio
from rpdsl.methods.regret.cases import least_regret, shortfalls
from rpdsl.methods.regret.goal import Goal, Score
from rpdsl.methods.regret.hindsight import Case, Rival
from rpdsl.methods.regret.hindsight_region import arena_of
from rpdsl.methods.regret.upper_bound import Ceiling
from rpdsl.methods.run import Run
from rpdsl.model.formulation import Formulation
from rpdsl.verification.answer import Answer, Unsolved

_MOST_ROUNDS = 300
_MOST_STEPS = 12
_MOST_STARTS = 24
_MOST_REFINEMENTS = 25
_CLOSE = 0.01  # chords under a curved set are refined until the bracket is this narrow
_SHARE_FOR_ONE_CASE = 0.02


@dataclass(frozen=True, eq=False)
class Bracket:
    """The answer's regret is at most `upper`, and no portfolio's is below `lower`.

    If the answer has a `fee_charge`, `lower` holds for the portfolios that pay no more in fees.
    """

    answer: Answer
    lower: float = 0.0
    upper: float = math.inf

    def charge_on(self, other: Answer, goal: Goal) -> float:
        """The regret that the answer's charge sets against what `other` pays more, or less, in fees."""
        if not (other.portfolio and self.answer.portfolio):
            return 0.0
        return (other.portfolio.cost - self.answer.portfolio.cost) * self.answer.fee_charge / goal.multiple

    def lower_for(self, other: Answer, goal: Goal) -> float:
        """A lower bound for the portfolios that pay no more in fees than `other`."""
        if not self.answer.saves_fees_on(other):
            return self.lower
        # For a Sharpe ratio the charge was on a margin, not on the regret.
        return 0.0 if goal.per_sharpe else max(self.lower - self.charge_on(other, goal), 0.0)


class Adversary:
    """Looks for the means that are worst for a portfolio, and bounds what it may have missed."""

    def __init__(self, rival: Rival, run: Run) -> None:
        self.rival, self.goal = rival, rival.goal
        self._regions = {k: region for k, region in enumerate(self.goal.sets) if region}
        self._random = np.random.default_rng(run.settings.seed)
        self._ceilings: dict[int, Ceiling] = {}
        is_share_of_gain = self.goal.is_relative and self.goal.sign < 0
        self._floors = {k: rival.assured_gain(k, run) for k in self._regions if is_share_of_gain}

    def ceiling(self, scenario: int) -> Ceiling:
        if scenario not in self._ceilings:
            self._ceilings[scenario] = Ceiling(arena_of(self.rival, scenario), self._regions[scenario])
        return self._ceilings[scenario]

    def attained(self, portfolio: Portfolio) -> float:
        return shortfalls(self.goal, self.rival.cases, portfolio)[0].regret

    def attack(self, portfolio: Portfolio, run: Run, *, widely: bool) -> None:
        """Ascend from the worst cases so far and, if `widely`, from single assets and random directions too."""
        goal, count = self.goal, len(portfolio.weights)
        for scenario in self._regions:
            score = goal.score(scenario, portfolio)
            cases = [row.case for row in shortfalls(goal, self.rival.cases, portfolio)]
            starts = distinct(
                [case for case in cases if case.scenario == scenario], min(count + 1, _MOST_STARTS)
            )
            leads = [self._lead(case, score) for case in starts]
            if widely:
                alone = np.eye(count)[self._random.permutation(count)[: 2 * _MOST_STARTS]] - portfolio.weights
                drawn = self._random.normal(size=(min(count, _MOST_STARTS), count))
                leads += [*(alone * np.sign(goal.slope or 1.0)), *(drawn - drawn.mean(axis=1, keepdims=True))]
            for lead in leads:
                self._ascend(scenario, score, lead, run)

    def _lead(self, case: Case, score: Score) -> np.ndarray:
        """The direction in which a move of the mean helps this rival most."""
        goal = self.goal
        if not goal.slope:
            return max(goal.leanings) * case.portfolio.weights
        return (
            goal.handicap(goal.regret(case.gain, score.at(case.move))) * case.score.exposure - score.exposure
        )

    def _ascend(self, scenario: int, score: Score, lead: np.ndarray, run: Run) -> None:
        last = -math.inf
        for _ in range(_MOST_STEPS):
            if run.is_over(self.rival.has_integers):
                return
            try:
                case = self.rival.case(
                    scenario, self._regions[scenario].worst(lead), run, _SHARE_FOR_ONE_CASE
                )
            except Unsolved as error:
                if error.answer.status != "no_solution":
                    raise
                return
            regret = self.goal.regret(case.gain, score.at(case.move))
            if regret - last <= max(run.settings.gap, 1e-6) * abs(regret):
                return
            last, lead = regret, self._lead(case, score)

    def beyond_whole(self, scenario: int, score: Score) -> float:
        """A bound on a relative regret above 100%, which need not be largest at the edge of the set."""
        least = score.at(self._regions[scenario].worst(-score.exposure))
        return 1 + max(-least, 0.0) / self._floors[scenario]

    def bound(self, portfolio: Portfolio, run: Run) -> float:
        """A proven upper bound on the portfolio's regret. The cases that turn up on the way are kept."""
        run = replace(run.changed(backend="auto", gap=run.settings.gap / 4), progress=None)
        bounds = (
            self._bound(scenario, portfolio, run.share(1 / (len(self._regions) - done), True))
            for done, scenario in enumerate(self._regions)
        )
        upper = max(bounds)
        scale = 1 / min((floor for floor in self._floors.values() if floor > 0), default=1.0)
        return -checked_bound(-upper, -self.attained(portfolio), scale)

    def _bound(self, scenario: int, portfolio: Portfolio, run: Run) -> float:
        goal, ceiling = self.goal, self.ceiling(scenario)
        score, regret = goal.score(scenario, portfolio), self.attained(portfolio)
        handicap, floor = goal.handicap(regret), self._floor(scenario, run)
        if handicap < 0:
            return self.beyond_whole(scenario, score)
        if floor <= 0:
            return math.inf
        origin = score.level - goal.is_relative * regret * floor  # the height at which the regret is zero
        close = max(_CLOSE * ceiling.is_curved, run.settings.gap)
        height = ceiling.by_matrix(
            score.exposure, handicap, origin + floor * regret * (1 + close), run.share(0.5, True)
        )
        for _ in range(_MOST_REFINEMENTS if ceiling.is_curved else 1):
            if (height - origin) / floor <= regret * (1 + close) or run.is_over(True):
                break
            step = run.share(0.9, True).changed(gap=max(close / 4, run.settings.gap))
            latest, exposure = ceiling.by_chords(score.exposure, handicap, origin, step)
            gained, height = height - latest, min(height, latest)
            if exposure is None:
                break
            self._ascend(scenario, score, handicap * exposure - score.exposure, run)
            if (
                self.attained(portfolio) > regret * (1 + close)
                or abs(gained) <= 1e-3 * close * regret * floor
            ):
                break
        return (height - origin) / floor

    def tighten(self, portfolio: Portfolio, wanted: float, run: Run) -> float:
        """An upper bound on the regret by the inner approximation on parts of the ellipsoid; `wanted` will do."""
        goal, bounds = self.goal, []
        if goal.handicap(wanted) < 0:
            return math.inf
        for scenario in self._regions:
            score = goal.score(scenario, portfolio)
            target = score.level + (0.0 if goal.is_relative else wanted)
            height = self.ceiling(scenario).by_matrix(score.exposure, goal.handicap(wanted), target, run)
            bounds.append(
                (wanted if height <= target else math.inf) if goal.is_relative else height - score.level
            )
        return max(bounds)

    def _floor(self, scenario: int, run: Run) -> float:
        """A lower bound on what divides the shortfall."""
        if not self.goal.is_relative:
            return 1.0
        if scenario not in self._floors:
            ceiling, step = self.ceiling(scenario), run.share(0.3, True).changed(gap=0.01)
            height, exposure = ceiling.by_chords(self.goal.still, 1.0, 0.0, step)
            if exposure is not None:  # an error, if the loss can reach zero there
                self.rival.case(scenario, self._regions[scenario].worst(exposure), run, 0.3)
            self._floors[scenario] = -height
        return self._floors[scenario]


def distinct(cases: list[Case], most: int) -> list[Case]:
    """The first few that are not near an earlier one."""
    kept: list[Case] = []
    for case in cases[: 50 * most]:
        moves = [other.move for other in kept if other.scenario == case.scenario]
        if not moves or np.linalg.norm(moves - case.move, axis=1).min() > 0.1 * np.linalg.norm(case.move):
            kept.append(case)
        if len(kept) == most:
            break
    return kept


def _rounds(adversary: Adversary, rules: Formulation, run: Run) -> Iterator[tuple[Bracket, float]]:
    """Each portfolio of least regret over the known cases, with the worst regret that ascent then finds for it."""
    rival, for_all = adversary.rival, 0.0
    for number in range(_MOST_ROUNDS):
        step = replace(run.share(0.25, rival.has_integers), progress=None).changed(gap=run.settings.gap / 4)
        found = least_regret(rival.goal, rules, rival.cases, step)
        lower = max(for_all, found.loss_bound)
        for_all = for_all if found.fee_charge else lower
        if (portfolio := found.portfolio) is None:
            yield Bracket(found, lower), math.inf
            return
        known = adversary.attained(portfolio)
        step = run.share(0.25, rival.has_integers)
        adversary.attack(portfolio, step, widely=not number)
        if number and adversary.attained(portfolio) <= known * (1 + run.settings.gap / 4):
            adversary.attack(portfolio, step, widely=True)
        run.say(f"the least regret is at least {lower:.6g}, from {len(rival.cases):,} means")
        yield Bracket(found, lower, known), adversary.attained(portfolio)


def raise_lower(adversary: Adversary, upper: float, run: Run) -> Bracket:
    """A lower bound to set beside a known upper one, and its portfolio. Stops when a round gains little."""
    lower = 0.0
    for bracket, attained in _rounds(adversary, adversary.rival.rules, run):
        gained, lower = bracket.lower - lower, bracket.lower
        is_close = upper - lower <= run.settings.gap * upper / 2
        is_settled = min(10 * gained, attained - lower) <= min(0.05 * (upper - lower), _CLOSE / 10 * upper)
        if is_close or is_settled or run.is_over(False):
            break
    return Bracket(bracket.answer, lower)


def close_in(adversary: Adversary, rules: Formulation, run: Run) -> Bracket:
    """Time is kept back for a last proof: half of it, until one has shown how long they take."""
    goal, reserve, gap = adversary.goal, run.seconds_left(True) / 2, run.settings.gap
    best, hopeful, least = None, None, math.inf
    for bracket, attained in _rounds(adversary, rules, run.share(1.0, True)):
        if bracket.answer.portfolio is None:
            hopeful = hopeful or bracket.answer
            break
        if hopeful and hopeful.portfolio:
            least = adversary.attained(hopeful.portfolio) + bracket.charge_on(hopeful, goal)
        if attained <= least:
            hopeful = bracket.answer
        is_late = run.seconds_left(True) <= reserve or run.stop.is_set()
        if attained > bracket.upper * (1 + gap / 4) and not is_late:
            continue
        assert hopeful is not None and hopeful.portfolio is not None
        run.say("proving that no mean in the set is worse")
        known, began = adversary.attained(hopeful.portfolio), run.seconds
        upper = adversary.bound(hopeful.portfolio, run.share(0.95 if is_late else 0.7, True))
        reserve = min(reserve, 4 * (run.seconds - began))
        charged = upper + bracket.charge_on(hopeful, goal)
        if best is None or charged < best.upper + bracket.charge_on(best.answer, goal):
            best = Bracket(hopeful, upper=upper)
        is_settled = known <= bracket.upper * (1 + gap / 2)
        is_settled &= adversary.attained(hopeful.portfolio) <= known * (1 + gap / 4)
        if (
            is_settled
            or run.stop.is_set()
            or best.upper * (1 - gap) <= bracket.lower_for(best.answer, goal)
            or run.seconds_left(True) <= reserve
        ):
            break
    assert hopeful is not None
    if best is None:
        best = Bracket(
            hopeful, upper=adversary.bound(hopeful.portfolio, run) if hopeful.portfolio else math.inf
        )
    return replace(best, lower=bracket.lower_for(best.answer, goal))
