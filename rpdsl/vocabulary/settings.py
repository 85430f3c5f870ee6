"""The settings of the `market`, `account` and `solver` blocks, except those of account rules."""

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
    _setting("market", "residual_variance", "radii", "With `factors`: each asset's known residual variance for one holding "
             "period.", "the regression's"),
    _setting("market", "distribution", "value", "The distribution of returns that tail measures assume.", "`normal`"),
    _setting("market", "risk_free", "number", "What cash earns, and borrowing costs, in one holding period.", "0"),
    _setting("market", "benchmark", "weights", "The weights that `tracking_error` and `active_return` are measured from."),
    _setting("market", "index", "value", "A column of prices, in place of `benchmark`. It is estimated with the assets, "
             "and cannot be held."),
    _setting("market", "missing", "text", "What to do about gaps in the history.", '`"drop_rows"`',
             "drop_rows", "drop_assets", "carry", "error"),
    _setting("account", "value", "positive", "All wealth before trading, holdings included, in currency. "
             "Lots and fixed costs need it.", "the holdings at `price`, their file's cash, and `deposit`"),
    _setting("account", "deposit", "number", "Currency paid in before trading, in place of `value`. Negative "
             "withdraws.", "0"),
    _setting("account", "holdings", "weights", "Shares held now.", "all cash"),
    _setting("account", "current", "weights", "Weights held now, in place of `holdings`.", "all cash"),
    _setting("account", "price", "radii", "Price of one share.", "the last row of `prices`, or else the broker's"),
    _setting("solver", "backend", "text", '`"auto"`, `"clarabel"`, `"highs"`, `"scip"` or a plug-in.', '`"auto"`'),
    Builtin("time_limit", "setting", "Seconds, after which the best verified portfolio is delivered.",
            subject="solver", shape="positive", default="60 with integers, else none", may_be_infinite=True),
    _setting("solver", "gap", "nonnegative", "The solve stops as optimal once the objective is within this share of the proven bound.", "1e-4"),
    _setting("solver", "method", "text", "`\"spline\"` minimises a tail measure approximately, on a very large sample.", '`"auto"`',
             "auto", "spline"),
    _setting("solver", "grid", "count", "For the spline method: the nodes along each edge of its grid, ends included.",
             "5 to 21, by the problem's size"),
    _setting("solver", "knots", "count", "For the spline method: the evenly spaced knots of each weight's spline, ends "
             "included. Fewer smooth more.", "one at every second node"),
    _setting("solver", "seed", "whole", "Seeds everything random in the solve.", "0"),
)
# fmt: on
