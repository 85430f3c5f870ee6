"""Random mandates. A new set, objective or constraint is one more row in `mean_set`, `objective` or `limits`."""

from dataclasses import replace

import numpy as np
from differential.account import Account, Portfolios, literal, placed
from differential.functions import convex_functions
from differential.mandate import (
    CAP,
    EQUAL,
    FLOOR,
    MAXIMIZE,
    MINIMIZE,
    Constraint,
    Mandate,
    Objective,
    asset_names,
)
from differential.quantities import RATIOS, Market, Quantity, measure

LARGEST_WEIGHT = Quantity("weight", lambda m, p: p.weight.max(1))


def figures(x, count=3):
    """Rounded to significant figures, as a person would write it."""
    return float(f"{x:.{count}g}")


class Generator:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.coarse = self.chance(0.3)  # lots so large that every portfolio can be listed
        sizes = [2, 3, 4, 4, 5] if self.coarse else [3, 4, 5, 6, 7, 8, 9, 11]
        self.n = (
            int(self.random.integers(15, 31)) if not self.coarse and self.chance(0.08) else self.pick(sizes)
        )

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def between(self, low, high, size=None):
        """Uniform in the logarithm."""
        return np.exp(self.random.uniform(np.log(low), np.log(high), size))

    def some(self, share):
        return self.random.random(self.n) < share

    def weights(self, share):
        """Weights that sum to one, on about that share of the assets."""
        chosen = self.some(share)
        chosen[self.random.integers(self.n)] = True
        weights = chosen * self.random.gamma(2.0, size=self.n)
        return weights / weights.sum()

    def history(self):
        random, length = self.random, self.pick([24, 40, 40, 60, 104])
        loadings = random.normal([[0.8], [0.0]], 0.4, (2, self.n))
        shocks = random.standard_t(5, (length, 2)) @ loadings + random.standard_t(5, (length, self.n))
        rows = self.between(0.007, 0.03, self.n) * (shocks - shocks.mean(0))
        rows += random.normal(0.0022, 0.0015, self.n)
        if self.chance(0.12):  # a money-market fund
            rows[:, 0] = 0.0006 + rows[:, 0] / 50
        if self.chance(0.1):  # two share classes
            rows[:, -1] = rows[:, -2] + self.pick([0, 1e-6, 1e-4]) * random.normal(size=length)
        return rows.clip(-0.6, 0.9).round(7)

    def mean_set(self, nominal):
        size, gamma = self.pick([0.05, 0.1, 0.25]), self.pick([1, 1.5, 2])
        r = size * nominal.horizon * nominal.rows.std(0, ddof=1) / np.sqrt(len(nominal.rows))
        radii, counted = f"{size} * market.stderr", np.clip(gamma - np.arange(self.n), 0, 1)
        return self.pick(
            [
                (f"box({radii})", lambda w: np.abs(w) @ r),
                (f"ellipsoid({radii})", lambda w: np.linalg.norm(w * r, axis=1)),
                (f"polyhedral({radii})", lambda w: np.abs(w * r).max(1)),
                (f"budget({radii}, {gamma})", lambda w: -np.sort(-np.abs(w * r), axis=1) @ counted),
            ]
        )

    def covariance_set(self, nominal):
        sigma = np.sqrt(np.diag(nominal.covariance))
        shift = figures(0.1 * np.mean(sigma**2), 2)
        return self.pick(
            [
                (
                    "box(0.1 * outer(market.volatility, market.volatility))",
                    lambda x: 0.1 * (np.abs(x) @ sigma) ** 2,
                ),
                (f"eigen(values: {literal(shift)})", lambda x: shift * (x**2).sum(1)),
            ]
        )

    def markets(self, history, regret):
        """The text of the market, its scenarios and its sets, and a Market for each scenario."""
        horizon = self.pick([52, 52, 52, 13, 1])
        risk_free = figures(self.pick([0, 0, 0.02]) * horizon / 52)
        market = Market(history, horizon, risk_free, self.chance(0.5), self.weights(0.9).round(4))
        market = replace(market, is_one_component=self.chance(0.15))
        text = (
            f'let history = read("returns.csv")\nmarket {{\n  returns = history\n  horizon = {horizon}\n'
            f"  risk_free = {literal(risk_free)}\n  benchmark = {literal(market.benchmark)}\n"
            f"  covariance = {'pca(1)' if market.is_one_component else 'sample()'}\n"
            f"  distribution = {'historical' if market.historical else 'normal'}\n}}\n"
        )
        if not regret and self.chance(0.3):
            declared, loss = self.mean_set(market)
            text, market = text + f"uncertain mean in {declared}\n", replace(market, mean_loss=loss)
        if not regret and self.chance(0.08):
            declared, extra = self.covariance_set(market)
            text, market = (
                text + f"uncertain covariance in {declared}\n",
                replace(market, extra_variance=extra),
            )
        if not regret and not self.chance(0.08):
            return text, [market]
        rows = len(history) * 3 // 4
        text += f"scenario early {{ returns = head(history, {rows}) }}\n"
        text += f"scenario late {{ returns = tail(history, {rows}) }}\n"
        return text, [replace(market, rows=history[:rows]), replace(market, rows=history[-rows:])]

    def lots(self, value, price):
        if self.coarse:
            lots = self.between(0.015 * self.n, 0.25, self.n) * value / price
            return np.array([max(figures(lot, 1), 1) for lot in lots])
        mixed = [self.random.choice(sizes, self.n) for sizes in ([0, 1], [1, 10, 100], [0, 1, 100])]
        lots = self.pick([0, 0, 1, 1, 1, 1, 10, 100, 100, 0.001, *mixed]) * np.ones(self.n)
        return np.where(lots * price > 0.2 * value, 1, lots)

    def fees(self, value):
        settings = {}
        if self.chance(0.5):
            settings["linear_cost"] = self.pick([0.0001, 0.0005, 0.002, 0.005, 0.01])
        if self.chance(0.12):
            settings[self.pick(["buy", "sell"]) + "_linear_cost"] = self.between(1e-4, 0.01, self.n).round(4)
        if self.chance(0.3):
            name = self.pick(["fixed_cost", "fixed_cost", "buy_fixed_cost", "sell_fixed_cost"])
            settings[name] = self.pick([1, 4.95, 10, 25, figures(value * 2e-4, 1)])
        return settings

    def other_costs(self, settings):
        """A commission schedule, impact and financing, for an account with these settings."""
        costs, value = {}, settings["value"]
        if self.chance(0.25):
            costs["share_cost"] = figures(settings["price"].min() * self.pick([0.001, 0.005]), 1)
            if self.chance(0.7):
                costs["min_cost"] = figures(value * self.pick([1e-5, 1e-4, 5e-4]), 1)
            if self.chance(0.6):
                most = figures(value * self.pick([6e-4, 1e-3]), 2)
                costs["max_cost"] = max(most, costs.get("min_cost", 0))
        if self.chance(0.25):
            costs["impact"] = self.pick([0.002, 0.01, 0.03, 0.02 * self.some(0.5)])
            costs["impact_power"] = self.pick([1.5, 1.5, 1.6, 2])
        if "short_limit" in settings and self.chance(0.5):
            costs["short_fee"] = self.pick([0.003, 0.03])
        if settings.get("cash", (0, 0))[0] < 0 and self.chance(0.6):
            costs["borrow_rate"] = 0.06
        return costs

    def account(self):
        value = figures(self.between(2e3, 2e9), self.pick([1, 2, 7]))
        low, high = self.pick([(0.02, 5000), (0.02, 5), (5, 500), (5, 500), (10, 5000)])
        price = np.minimum(self.between(low, high, self.n), value / 4).round(2)
        settings, lot = {"value": value, "price": price}, self.lots(value, price)
        if self.chance(0.7):
            held = self.weights(self.pick([0.5, 1])) * self.pick([1, 1, 0.9, 0.5])
            if self.chance(0.12):
                held[self.random.integers(self.n)] *= -0.3
            step = self.pick([1, 1, 0.001, np.maximum(lot, 1)])
            settings["holdings"] = (step * np.trunc(held * value / price / step)).round(3) + 0.0
        if lot.any():
            settings["lot"] = lot
        settings |= self.fees(value)
        if self.chance(0.25):
            settings["short_limit"] = self.pick([0.05, 0.1, 0.3, 1, 0.2 * self.some(0.5)])
        if self.chance(0.25):
            settings["min_position"] = figures(self.pick([0.05, 0.2, 0.5]) / self.n, 1)
        if self.chance(0.2):
            settings["min_trade"] = self.pick([0.0005, 0.002, 0.01, 0.03, 0.02 * self.some(0.5)])
        if self.chance(0.5):
            low = self.pick([0, 0, 0, 0, 0.02, -0.2])
            width = self.pick([0.03, 0.1, 0.3] if self.coarse else [0.0001, 0.001, 0.01, 0.05, 0.3])
            settings["cash"] = (low, round(low + width, 6))
        if np.all(settings.get("short_limit", 0)) and self.chance(0.15):  # as much short as long
            settings["cash"] = (0.98, 1)
        return Account(settings | self.other_costs(settings))

    def risk(self):
        tail = self.pick([0.05, 0.1, 0.25])
        plain = ["variance", "volatility"] * 2 + ["mad", "semivariance", "worst_loss", "max_drawdown"]
        tails = [("cvar", tail), ("cvar", tail), ("cdar", tail), ("evar", tail), ("value_at_risk", 0.05)]
        return measure(*self.pick([*((name,) for name in plain), *tails]))

    def function(self):
        return self.pick(convex_functions(self.pick([0.02, 0.1, 0.2])))

    def ratio(self):
        return measure("diversification_ratio" if self.n % 3 == 0 else "sharpe")

    def objective(self):
        gain, aversion = measure("return"), self.pick([0.5, 2, 10])
        utility = gain.plus(-aversion, measure("variance"))
        choices = [
            (5, Objective(self.risk(), MINIMIZE)),
            (3, Objective(self.ratio(), MAXIMIZE)),
            (2, Objective(gain, MAXIMIZE)),
            (1.5, Objective(utility, MAXIMIZE)),
            (1.5, Objective(gain.plus(-aversion, self.risk()), MAXIMIZE)),
            (1.5, Objective(measure("tracking_error"), MINIMIZE)),
            (0.7, Objective(measure("active_return").plus(-aversion, measure("tracking_error")), MAXIMIZE)),
            (0.5, Objective(measure("tracking_error").plus(aversion, measure("cost")), MINIMIZE)),
            (0.5, Objective(self.risk().plus(0.01, measure("turnover")), MINIMIZE)),
            (0.5, Objective(utility.plus(-0.002, measure(self.pick(["positions", "trades"]))), MAXIMIZE)),
            (1.2, Objective(measure(self.pick(["turnover", "cost"])), MINIMIZE)),
            (1, Objective(measure(self.pick(["positions", "trades"])), MINIMIZE)),
            (1, Objective(self.function(), MINIMIZE)),
            (1.5, Objective(gain.plus(-aversion, self.function()), MAXIMIZE)),
            (0.3, Objective(measure("gini_simpson"), MAXIMIZE)),
            (1, Objective(self.pick([gain, utility]), MAXIMIZE, regret=True)),
        ]
        odds = np.array([odds for odds, _ in choices])
        chosen = choices[self.random.choice(len(choices), p=odds / odds.sum())][1]
        return replace(chosen, unit=self.pick([0.01, 100, 10_000])) if self.chance(0.1) else chosen

    def limits(self, account):
        """What may be limited: how often, the quantity, and on which side."""
        group = self.random.permutation(self.n)[: max(self.n // 3, 1)]
        names = ", ".join(f'"{asset_names(self.n)[i]}"' for i in group)
        sector = Quantity(f"sum(weight[{names}])", lambda m, p: p.weight[:, group].sum(1))
        scores = self.random.normal(50, 20, self.n).round(1)
        score = Quantity(f"dot({literal(scores)}, weight)", lambda m, p: p.weight @ scores)
        return [
            (0.6, LARGEST_WEIGHT, CAP),
            (0.06, Quantity("weight", lambda m, p: p.weight.min(1)), FLOOR),
            (0.06, Quantity("abs(trade)", lambda m, p: np.abs(p.trade).max(1)), CAP),
            (0.25, sector, self.pick([CAP, FLOOR])),
            (0.15 * (not account.lot.any()), sector, EQUAL),
            (0.1, score, self.pick([CAP, FLOOR])),
            (0.25, measure("positions"), CAP),
            (0.2 * ("min_position" in account.settings), measure("positions"), FLOOR),
            (0.2, measure("trades"), CAP),
            (0.2, measure("turnover"), CAP),
            (0.5 * ("short_limit" in account.settings), measure("leverage"), CAP),
            (0.08, measure("cost"), CAP),
            (0.3, measure("return"), FLOOR),
            (0.1, measure("active_return"), FLOOR),
            (0.25, self.risk(), CAP),
            (0.08, measure("tracking_error"), CAP),
            (0.2, self.function(), CAP),
            (0.05, self.ratio(), FLOOR),
        ]

    def witness(self, account):
        """Orders that meet the account's rules, if any of forty do. Some holdings are left alone."""
        current, rows = account.holdings * account.share, []
        for _ in range(40):
            kept = self.some(self.pick([0, 0.4])) & (current > 0)
            weights = self.weights(self.pick([0.6, 1])) * (1 - account.cash[0] - current @ kept)
            long_short = self.random.random() * account.get("short_limit").min() * self.pick([0, 1])
            rows.append(weights + current * kept + long_short * (self.weights(0.5) - self.weights(0.5)))
        shares = placed(account, np.array(rows), self.random)
        broken = np.sum(list(account.breaches(Portfolios(account, shares), 1e-13).values()), axis=0)
        return shares[broken.argmin()]

    def constraints(self, account, markets, witness):
        """Limits near the witness's own figures. A few cut it off, so that some specs are infeasible."""
        if self.chance(0.06):  # limits that leave no room but what the fees and the cash make
            count = self.pick([1, 2, 4, 5, 10][: 1 + self.n // 2])
            return [Constraint(LARGEST_WEIGHT, CAP, 1 / count), Constraint(measure("positions"), CAP, count)]
        portfolio, constraints = Portfolios(account, witness), []
        for odds, quantity, sign in self.limits(account):
            value = quantity.worst(sign or CAP, markets, portfolio)[0]
            if not self.chance(odds) or not np.isfinite(value):
                continue
            if sign == EQUAL:
                limit = self.pick([value, round(value, 2)])
            elif np.issubdtype(value.dtype, np.integer):
                limit = sign * (value + self.pick([0, 0, 0, 0, 1, 1, -1]))
            else:
                limit = figures(
                    sign * (value + abs(value) * self.pick([0.01, 0.01, 0.05, 0.1, 0.1, 0.3, -0.1]))
                )
            if quantity.text not in RATIOS or limit > 0:
                constraints.append(Constraint(quantity, sign, limit))
        return constraints


def random_mandate(seed, kind=Generator):
    generator = kind(seed)
    history, account, objective = generator.history(), generator.account(), generator.objective()
    market_text, markets = generator.markets(history, objective.regret)
    witness = generator.witness(account)
    constraints = generator.constraints(account, markets, witness)
    gap = generator.pick([1e-4, 1e-4, 1e-4, 1e-6])
    return Mandate(history, market_text, markets, account, objective, constraints, witness, gap)
