"""Keeping other libraries' warnings off the terminal."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_FILTERS = threading.Lock()  # they belong to the process, so threads take turns to change them


@contextmanager
def quiet(module: str) -> Iterator[None]:
    """Ignore the warnings that a package gives meanwhile."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=module)
        yield
