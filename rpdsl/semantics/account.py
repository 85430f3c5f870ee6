"""The `account` block as an Account."""

from __future__ import annotations

import numpy as np

from rpdsl.errors import SpecError, listing
from rpdsl.semantics.market import MarketReader
from rpdsl.semantics.problem import Account
from rpdsl.semantics.settings import BlockReader

_FIXED = ("fixed_cost", "buy_fixed_cost", "sell_fixed_cost")
_LINEAR = ("linear_cost", "buy_linear_cost", "sell_linear_cost")
_DEFAULT_MIN_TRADE = 1e-4
# A fee must come with a trade that a solver can tell from none, or it could be paid just to shrink the portfolio.
SMALLEST_CHARGED_TRADE = 1e-5


def read_account(block: BlockReader, market: MarketReader) -> Account:
    block.refuse_both("holdings", "current")
    zero = np.zeros(len(market.assets))
    value, lot, holdings = block.setting("value"), block.setting("lot", zero), block.setting("holdings")
    price = block.setting("price", market.price())
    for name in ("holdings", "lot", *_FIXED):
        if value is None and block.setting(name, zero).any():
            fix = "add the account's total, as in `value = 250_000`"
            raise SpecError(f"`{name}` needs the account's `value`", block.place(name), fix)
        if price is None and name not in _FIXED and block.setting(name, zero).any():
            fix = "set `price` in the account, or `prices` in the market"
            raise SpecError(f"`{name}` needs the price of a share", block.place(name), fix)
    if price is not None and not price.all():
        free = listing(np.array(market.assets)[price == 0])
        raise SpecError(f"the price of {free} must be above zero", block.place("price"))
    for name in _LINEAR:
        if (rate := block.setting(name, zero).max()) >= 1:
            raise SpecError(
                f"`{name}` of {rate:g} takes the whole trade", block.place(name), f"did you mean {rate:g}bp?"
            )

    current = block.setting("current", zero)
    if value is not None and price is not None:
        current = current if holdings is None else holdings * price / value
        holdings = current * value / price if holdings is None else holdings
    buy_fixed, sell_fixed = (
        block.setting(name, block.setting(_FIXED[0], zero)) / (value or 1) for name in _FIXED[1:]
    )
    buy_linear, sell_linear = (block.setting(name, block.setting(_LINEAR[0], zero)) for name in _LINEAR[1:])
    charged = (buy_fixed + sell_fixed > 0) & (lot == 0)
    min_trade = np.maximum(
        block.setting("min_trade", _DEFAULT_MIN_TRADE * charged), SMALLEST_CHARGED_TRADE * charged
    )
    given = block.setting("cash")
    cash = (
        (given.low, given.high) if given else (0.0, float((lot * price).max() / value) if lot.any() else 0.0)
    )
    if cash[0] == np.inf or cash[1] == -np.inf:
        raise SpecError("`cash` cannot be infinite", block.place("cash"))
    account = Account(
        value=value,
        price=price,
        holdings=holdings if value is not None and price is not None else None,
        current=current,
        lot=lot,
        buy_fixed=buy_fixed,
        sell_fixed=sell_fixed,
        buy_linear=buy_linear,
        sell_linear=sell_linear,
        short_limit=block.setting("short_limit", zero),
        cash=cash,
        min_position=block.setting("min_position", zero),
        min_trade=min_trade,
        places={name: setting.span for name, setting in block.settings.items()},
    )
    _warn_of_oddities(block, account)
    return account


def _warn_of_oddities(block: BlockReader, account: Account) -> None:
    held = account.current.sum()
    if held > 1.001 - min(account.cash[0], 0):
        block.scope.warn(
            f"what is held now is {held:.1%} of the account, so the rest counts as a debt to repay",
            block.place("holdings", "current"),
            "`value` is all wealth, holdings included"
            if "holdings" in block.settings
            else "weights add up to 100%",
        )
    if account.lot.all() and account.cash[0] == account.cash[1]:
        block.scope.warn(
            "whole lots rarely add up to an exact `cash`", block.place("cash"), "give a range, as in 0..1%"
        )
