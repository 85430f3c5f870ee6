"""Random mandates that choose a few of 10 to 30 assets, and ones with no integers, for the specialised methods."""

from dataclasses import dataclass, replace

import numpy as np
from differential.account import Account, Portfolios, literal, placed
from differential.generator import LARGEST_WEIGHT, Generator, figures
from differential.mandate import CAP, EQUAL, FLOOR, MAXIMIZE, MINIMIZE, Objective
from differential.quantities import Market, measure


@dataclass(frozen=True, eq=False)
class FactorMarket(Market):
    covariance: np.ndarray = None


class SparseGenerator(Generator):
    """No lots and no fixed fees, so the only integers say which assets are held."""

    needs_risk_cap = False

    def __init__(self, seed):
        super().__init__(seed)
        self.n, self.coarse = self.pick([10, 10, 11, 12, 12, 14, 16, 20, 30]), False
        self.names = int(self.random.integers(3, 7 if self.n < 20 else 5))

    def markets(self, history, regret):
        benchmark, horizon = self.weights(0.9).round(4), self.pick([52, 52, 1])
        market, model = Market(history, horizon, 0.0, True, benchmark), "sample()"
        if self.chance(0.5):
            exposures = self.random.normal([1, 0], 0.4, (self.n, 2)).round(2)
            factors = np.array([[0.03, 0.004], [0.004, 0.01]])
            specific = (self.between(0.08, 0.4, self.n) * ~self.some(self.pick([0, 0, 0.15]))).round(3)
            model = f"risk_model({literal(exposures)}, {literal(factors)}, {literal(specific)})"
            covariance = exposures @ factors @ exposures.T + np.diag(specific**2)
            market = FactorMarket(history, horizon, 0.0, True, benchmark, covariance=covariance)
        return (
            f'market {{\n  returns = read("returns.csv")\n  horizon = {horizon}\n  distribution = historical\n'
            f"  benchmark = {literal(benchmark)}\n  covariance = {model}\n}}\n"
        ), [market]

    def account(self):
        settings = {"value": 1e6, "price": self.between(5, 500, self.n).round(2)}
        if self.chance(0.5):
            settings["holdings"] = np.trunc(self.weights(self.pick([0.3, 1])) * 1e6 / settings["price"])
        if self.chance(0.3):
            settings["linear_cost"] = self.pick([0.0005, 0.002, 0.01])
        if self.chance(0.3):
            settings["short_limit"] = self.pick([0.1, 0.3, 0.2 * self.some(0.5)])
        if self.chance(0.6):
            least = figures(self.pick([0.1, 0.3, 0.6]) / self.names, 1)
            settings["min_position"] = self.pick([least, least, least * self.some(0.7)])
        if self.chance(0.25):
            settings["cash"] = self.pick([(0, 0.05), (0.02, 0.03), (-0.2, 0)])
        return Account(settings)

    def objective(self):
        gain, variance = measure("return"), measure("variance")
        utility = gain.plus(-self.pick([2, 10]), variance)
        risks = [variance, measure("volatility"), measure("tracking_error"), measure("tracking_error")]
        gains = [utility, utility.plus(-0.002, measure("positions")), measure("active_return")]
        chosen = self.pick(
            [*(Objective(risk, MINIMIZE) for risk in risks * 2), *(Objective(q, MAXIMIZE) for q in gains)]
        )
        self.needs_risk_cap = chosen.quantity.text == "active_return"
        return chosen

    def witness(self, account):
        rows = np.zeros((40, self.n))
        for row in rows:
            row[self.random.permutation(self.n)[: self.names]] = self.random.dirichlet([20] * self.names)
        shares = placed(account, rows * (1 - account.cash[0]), self.random)
        broken = np.sum(list(account.breaches(Portfolios(account, shares), 1e-13).values()), axis=0)
        return shares[broken.argmin()]

    def limits(self, account):
        general = super().limits(account)
        linear = [limit for limit in general if limit[1].text.startswith(("sum(weight", "dot(["))]
        has_least = account.get("min_position") > 0
        risk = measure(self.pick(["tracking_error", "volatility"]))
        return [
            *linear,
            (0.4, LARGEST_WEIGHT, CAP),
            (0.7 if has_least.all() else 0.3 if has_least.any() else 1, measure("positions"), CAP),
            (0.2 * has_least.all(), measure("positions"), self.pick([FLOOR, EQUAL])),
            (0.4 * ("holdings" in account.settings), measure("turnover"), CAP),
            (0.4 * ("short_limit" in account.settings), measure("leverage"), CAP),
            (0.3, measure("return"), FLOOR),
            (1 if self.needs_risk_cap else 0.05, risk, CAP),
        ]


class ContinuousGenerator(SparseGenerator):
    """No integers at all, and often a measure with a row for each period."""

    def account(self):
        account = super().account()
        return replace(account, settings={k: v for k, v in account.settings.items() if k != "min_position"})

    def history(self):
        return np.vstack([SparseGenerator.history(self) for _ in range(4)])

    def risk(self):
        tails = [(name, self.pick([0.05, 0.25])) for name in ("cvar", "cdar")]
        return measure(*self.pick([*tails, ("mad",), ("worst_loss",), ("max_drawdown",)]))

    def objective(self):
        risk = self.pick([self.risk(), measure(self.pick(["variance", "volatility", "tracking_error"]))])
        utility = measure("return").plus(-2, measure("variance"))
        gains = [measure("return").plus(-2, risk), utility.plus(-0.2, measure("tracking_error"))]
        return self.pick([Objective(risk, MINIMIZE), Objective(self.pick(gains), MAXIMIZE)])

    def limits(self, account):
        kept = [limit for limit in super().limits(account) if limit[1].text != "positions"]
        return [*kept, (0.25, self.risk(), CAP)]
