"""Random mandates with `count`, threshold sums and `or`, each with its own evaluation in NumPy."""

import operator
from dataclasses import dataclass, replace

import numpy as np
from differential.account import Portfolios, literal
from differential.generator import Generator, figures, random_mandate
from differential.mandate import CAP, EQUAL, FLOOR, Constraint
from differential.quantities import Quantity

_OPERATORS = {">": operator.gt, "<": operator.lt, ">=": operator.ge, "<=": operator.le, "!=": operator.ne}


@dataclass(frozen=True, eq=False)
class Either:
    alternatives: list[Constraint]

    @property
    def text(self):
        return " or ".join(each.text for each in self.alternatives)

    def miss(self, markets, portfolios):
        return np.min([each.miss(markets, portfolios) for each in self.alternatives], axis=0)


class ConditionGenerator(Generator):
    def __init__(self, seed, mandate):
        self.random, self.n = np.random.default_rng([seed, 2]), len(mandate.assets)
        self.mandate, self.witness = mandate, Portfolios(mandate.account, mandate.witness)
        groups = self.random.integers(max(2, self.n // 2), size=self.n)
        self.by, self.adder = literal(groups.astype(float)), np.unique(groups)[:, None] == groups

    def vector(self):
        return self.pick(
            [
                *[Quantity("weight", lambda m, p: p.weight)] * 3,
                Quantity("trade", lambda m, p: p.trade),
                Quantity(f"sum(weight, by: {self.by})", lambda m, p: p.weight @ self.adder.T),
            ]
        )

    def comparison(self, x, may_be_zero):
        """One that the witness meets in some entries. A difference in the last digits of a double is none."""
        if self.chance(0.15):
            x = Quantity(f"abs({x.text})", lambda m, p, x=x: np.abs(x.value(m, p)))
        level = figures(self.pick(x.value(None, self.witness)[0]) * self.pick([0.7, 1.2]) + 0.003, 2)
        symbol = self.pick([">", ">", ">", "<", ">=", "<="])
        if may_be_zero and self.chance(0.5):
            level, symbol = 0, self.pick([">", "<", "!=", "!="])
        holds = _OPERATORS[symbol]
        text = f"{x.text} {symbol} {literal(level)}"
        return Quantity(text, lambda m, p: holds((x.value(m, p) - level).round(12), 0))

    def limited(self, quantity, sign):
        value = quantity.value(None, self.witness)[0]
        if np.issubdtype(value.dtype, np.integer):
            return Constraint(quantity, sign, value + sign * self.pick([0, 0, 0, 1, -1]))
        return Constraint(quantity, sign, figures(value + sign * self.pick([0.01, 0.05, -0.02])))

    def count(self):
        x, sign = self.vector(), self.pick([CAP, CAP, CAP, FLOOR, EQUAL])
        settings = self.mandate.account.settings
        has_least_sizes = all(np.all(settings.get(name, 0)) for name in ("min_position", "min_trade"))
        met = self.comparison(x, may_be_zero=sign == CAP or has_least_sizes)
        if sign == CAP and "by" not in x.text and self.chance(0.5):
            text = f"count({met.text}, by: {self.by})"
            return self.limited(
                Quantity(text, lambda m, p: (met.value(m, p) @ (1 * self.adder.T)).max(1)), sign
            )
        return self.limited(Quantity(f"count({met.text})", lambda m, p: met.value(m, p).sum(1)), sign)

    def threshold_sum(self):
        x, sign = self.vector(), self.pick([CAP, CAP, FLOOR])
        met = self.comparison(x, may_be_zero=True)
        total = Quantity(f"sum({x.text}[{met.text}])", lambda m, p: (x.value(m, p) * met.value(m, p)).sum(1))
        return self.limited(total, sign)

    def alternative(self):
        i, j = self.random.permutation(self.n)[:2]
        weight = Quantity(f'weight["S{i}"]', lambda m, p: p.weight[:, i])
        pair = Quantity(f'sum(weight["S{i}", "S{j}"])', lambda m, p: p.weight[:, [i, j]].sum(1))
        return self.pick(
            [
                Constraint(weight, EQUAL, 0),
                Constraint(Quantity(f'trade["S{i}"]', lambda m, p: p.trade[:, i]), EQUAL, 0),
                self.limited(weight, self.pick([CAP, FLOOR])),
                self.limited(pair, self.pick([CAP, FLOOR])),
                self.limited(Quantity("cash", lambda m, p: p.cash), FLOOR),
            ]
        )

    def either(self):
        return Either([self.alternative() for _ in range(self.pick([2, 2, 3]))])


def mandate_with_conditions(seed):
    mandate = random_mandate(seed)
    generator = ConditionGenerator(seed, mandate)
    kinds = [generator.count, generator.threshold_sum, generator.either]
    added = [generator.pick(kinds)() for _ in range(generator.pick([1, 2]))]
    return replace(mandate, constraints=[*mandate.constraints[:2], *added])
