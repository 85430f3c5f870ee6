"""Phrases that the messages about a conflict share."""

from __future__ import annotations

from rpdsl.errors import listing

NOT_ENOUGH = "; that alone may not be enough for the other rules"


def quoted(names: list[str]) -> str:
    each = [f"`{name}`" for name in names]
    return listing(each, 12) if not 1 < len(each) <= 12 else f"{', '.join(each[:-1])} and {each[-1]}"
