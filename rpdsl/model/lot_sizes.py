"""Warns of assets that cannot be bought at all, because a single lot is more than a limit allows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rpdsl.errors import Diagnostic, listing
from rpdsl.model.bounds import weight_bounds
from rpdsl.semantics.problem import Problem


def oversized_lots(problem: Problem) -> Iterator[Diagnostic]:
    account = problem.account
    if not account.lot.any():
        return
    one_lot = account.lot * account.share_weight

    def too_large(limited: Problem) -> np.ndarray:
        upper = weight_bounds(limited)[1]
        return (account.current == 0) & (upper > 0) & (one_lot > upper * (1 + 1e-9))

    unexplained = too_large(problem)
    for constraint in (None, *problem.constraints):
        if not unexplained.any():
            return
        assets = unexplained & too_large(replace(problem, constraints=(constraint,) if constraint else ()))
        unexplained &= ~assets
        if assets.any():
            sizes = listing((f"{problem.assets[i]} ({one_lot[i]:.1%})" for i in np.flatnonzero(assets)), 5)
            yield Diagnostic(
                f"one lot is already more than "
                f"{f'`{constraint.name}` allows' if constraint else 'the account can buy'}, "
                f"so these cannot be held: {sizes}",
                constraint.span if constraint else account.places.get("lot"),
                "use smaller lots, or raise the limit"
                if constraint
                else "use smaller lots, or check `value`",
                "warning",
            )
