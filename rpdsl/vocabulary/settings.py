"""The settings of the `market`, `account` and `solver` blocks."""

from rpdsl.vocabulary.entry import Builtin, Shape


def _setting(block: str, name: str, shape: Shape, summary: str, default: str = "", *choices: str) -> Builtin:
    return Builtin(name, "setting", summary, subject=block, shape=shape, default=default, choices=choices)


# fmt: off
TABLE = (
    _setting("market", "prices", "table", "Price history, one column for each asset."),
    _setting("market", "returns", "table", "History of simple returns, in place of `prices`."),
    _setting("market", "assets", "names", "Which assets, in which order.", "every column, or the names in `mean`"),
    _setting("market", "horizon", "value", 'Rows in one holding period, h; or `"day"`, `"week"`, `"month"`, '
             '`"quarter"` or `"year"` when rows are dated. It multiplies estimated means and '
             "covariances; numbers you give, and all rates, are already for one holding period.", "1"),
    _setting("market", "mean", "vector", "Expected returns: numbers or an estimator.", "`sample()`"),
    _setting("market", "covariance", "matrix", "Covariance of returns: numbers or an estimator.", "`sample()`"),
    _setting("market", "factors", "table", "Factor returns. Mean and covariance then come from a regression."),
    _setting("market", "factor_covariance", "value", "The factors' covariance for one holding period.",
             "their sample covariance"),
    _setting("market", "distribution", "value", "The distribution of returns that tail measures assume.", "`normal`"),
    _setting("market", "risk_free", "number", "What cash earns, and borrowing costs, in one holding period.", "0"),
    _setting("market", "benchmark", "weights", "The weights that `tracking_error` is measured from."),
    _setting("market", "missing", "text", "What to do about gaps in the history.", '`"drop_rows"`',
             "drop_rows", "drop_assets", "carry", "error"),
    _setting("account", "value", "positive", "All wealth before trading, holdings included, in currency. "
             "Lots and fixed costs need it.", "the holdings at `price`, their file's cash, and `deposit`"),
    _setting("account", "deposit", "number", "Currency paid in before trading, in place of `value`. Negative "
             "withdraws.", "0"),
    _setting("account", "holdings", "weights", "Shares held now.", "all cash"),
    _setting("account", "current", "weights", "Weights held now, in place of `holdings`.", "all cash"),
    _setting("account", "price", "radii", "Price of one share.", "the last row of `prices`, or else the broker's"),
    _setting("account", "lot", "radii", "Shares in a lot. A trade is whole lots, or closes the position. "
             "0 lets an asset trade in any amount.", "0"),
    _setting("account", "fixed_cost", "radii", "Currency paid for each asset traded.", "0"),
    _setting("account", "buy_fixed_cost", "radii", "Currency paid for each asset bought.", "`fixed_cost`"),
    _setting("account", "sell_fixed_cost", "radii", "Currency paid for each asset sold.", "`fixed_cost`"),
    _setting("account", "linear_cost", "radii", "Share of the amount traded that is paid as a fee.", "0"),
    _setting("account", "buy_linear_cost", "radii", "Share of the amount bought that is paid as a fee.", "`linear_cost`"),
    _setting("account", "sell_linear_cost", "radii", "Share of the amount sold that is paid as a fee.", "`linear_cost`"),
    _setting("account", "short_limit", "radii", "The largest short position in any asset, as a weight. May be `inf`.", "0"),
    _setting("account", "cash", "range", "Share of `value` left in cash: a number or a range. Negative borrows.",
             "0; with lots, up to the price of the most expensive lot"),
    _setting("account", "min_position", "radii", "A weight is zero, or at least this in size.", "0"),
    _setting("account", "min_trade", "radii", "A trade is zero, or at least this weight in size.",
             "0; 1bp with fixed costs and no lots"),
    _setting("solver", "backend", "text", '`"auto"`, `"clarabel"`, `"highs"`, `"scip"` or a plug-in.', '`"auto"`'),
    _setting("solver", "time_limit", "positive", "Seconds, after which the best verified portfolio is delivered.",
             "60 with integers, else none"),
    _setting("solver", "gap", "nonnegative", "The solve stops as optimal once the objective is within this share of the proven bound.", "1e-4"),
    _setting("solver", "method", "text", "`\"spline\"` minimises a tail measure approximately, on a very large sample.", '`"auto"`',
             "auto", "spline"),
    _setting("solver", "seed", "whole", "Seeds everything random in the solve.", "0"),
)
# fmt: on
