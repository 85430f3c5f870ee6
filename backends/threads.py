"""Keeping BLAS to one thread. On many small matrices its threads only wait for each other."""

from __future__ import annotations

import threading
from functools import cached_property
from typing import Any


class _OneBlasThread:
    """The limit belongs to the whole process, so the first solve to enter sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._limit: Any = None

    @cached_property
    def _controller(self) -> Any:
        import scipy.linalg  # noqa: F401 (it loads a second BLAS, which the controller must see)
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
