"""Did robustness pay? Tunes the size of four sets out of sample: python set_sizes.py WEEKLY_RETURNS.csv"""

import sys

import rpdsl

SPEC = """
param doubt = 1
market {{ returns = input("returns"); horizon = 52; distribution = historical }}
account {{ linear_cost = 10bp }}
uncertain {}
maximize return - 0.5 * cvar(5%)
"""
SETS = (
    "mean in box(doubt * market.stderr)",
    "mean in ellipsoid(doubt * market.stderr)",
    "mean in budget(doubt * market.stderr, gamma: 5)",
    "distribution in wasserstein(doubt * 1%)",
)
SIZES = (0.25, 1, 4, 16, 64)


def study(uncertain, returns, window=260, every=26, sizes=SIZES):
    spec = rpdsl.parse(SPEC.format(uncertain))
    return rpdsl.backtest(
        spec, window, every, inputs={"returns": returns}, over={"doubt": sizes}, tune="sharpe"
    )


if __name__ == "__main__":
    for uncertain in SETS:
        table = study(uncertain, sys.argv[1])
        figures = table[["strategy", "annual_return", "volatility", "sharpe", "turnover", "failed"]]
        print(uncertain, figures.round(3).to_string(index=False), *table.attrs["verdict"], "", sep="\n")
