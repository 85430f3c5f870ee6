"""Random mandates under a Wasserstein ball, whose worst cases are written here from the manual."""

from dataclasses import replace

import numpy as np
import pytest
from differential.account import literal
from differential.check import Trial
from differential.generator import Generator, figures
from differential.mandate import CAP, FLOOR, MAXIMIZE, MINIMIZE, Mandate, Objective
from differential.quantities import Quantity, cvar, measure

MOVED = ("tracking_error", "sharpe", "volatility", "variance", "cvar", "mad", "return")


class UnderBall(Generator):
    def __init__(self, seed):
        super().__init__(seed)
        self.norm, self.radius = self.pick([1, 2]), figures(self.between(1e-4, 1e-2), 1)

    def reach(self, weights):
        return self.radius * np.linalg.norm(weights, ord={1: np.inf, 2: 2}[self.norm], axis=1)

    def cvar(self):
        tail = self.pick([0.05, 0.1, 0.25])
        return Quantity(
            f"cvar({tail})", lambda m, p: cvar(m, p, tail) + (1 / tail - 1) * self.reach(p.weight)
        )

    def mad(self, market, portfolios):
        d, r = market.deviations(portfolios), self.reach(portfolios.weight)
        return r + np.maximum(np.abs(d - r[:, None]).mean(1), np.abs(d + r[:, None]).mean(1))

    def risk(self):
        return self.pick([self.cvar(), Quantity("mad", self.mad)])

    def objective(self):
        gains = [measure("return").plus(-0.5, self.cvar()), measure("return"), measure("active_return")]
        return self.pick([Objective(self.risk(), MINIMIZE), Objective(self.pick(gains), MAXIMIZE)])

    def limits(self, account):
        """Those on measures that the ball moves are drawn anew."""
        kept = [
            limit for limit in super().limits(account) if not any(word in limit[1].text for word in MOVED)
        ]
        return [*kept, (0.3, measure("return"), FLOOR), (0.4, self.risk(), CAP)]

    def markets(self, history, regret):
        text, markets = super().markets(history, regret)
        text = text.replace("  distribution = normal\n", "")
        text += f"uncertain distribution in wasserstein({literal(self.radius)}, norm: {self.norm})\n"
        shifted = markets[0].mean_loss
        return text, [
            replace(market, historical=True, mean_loss=lambda x: shifted(x) + self.reach(x))
            for market in markets
        ]

    def function(self):
        return self.risk()


@pytest.mark.parametrize("seed", range(8))
def test_no_claim_under_a_wasserstein_ball_is_refuted(seed, tmp_path):
    generator = UnderBall(seed)
    history, account, objective = generator.history(), generator.account(), generator.objective()
    text, markets = generator.markets(history, False)
    witness = generator.witness(account)
    constraints = generator.constraints(account, markets, witness)
    mandate = Mandate(history, text, markets, account, objective, constraints, witness, 1e-4)
    done = Trial(seed, mandate, tmp_path, time_limit=30).run()
    assert not done.faults, "\n".join([mandate.text(), *map(str, done.faults)])
