"""Numbers, vectors and params in the types that JSON can hold."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def number(value: float | None) -> float | None:
    """Infinities and NaN become null."""
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def by_asset(assets: Sequence[str], values: np.ndarray) -> dict[str, float]:
    return dict(zip(assets, (values + 0.0).tolist(), strict=True))


def as_json(value: Any) -> Any:
    """A param's value, with no entry left out."""
    for method in ("to_dict", "tolist"):
        if hasattr(value, method):
            return as_json(getattr(value, method)())
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)
