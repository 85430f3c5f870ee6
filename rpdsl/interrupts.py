"""Lets Ctrl-C stop a solver that is deep in compiled code."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")


def interruptible(work: Callable[[], T], stop: threading.Event) -> T:
    """Run `work` aside, since Python takes signals only on its main thread and only between instructions.

    The first Ctrl-C sets `stop` and waits for what the work has so far. A second one is raised.
    """
    if threading.current_thread() is not threading.main_thread():
        return work()
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not future.done():
        try:
            wait([future], timeout=0.2)  # Windows delivers no signal during an endless wait
        except KeyboardInterrupt:
            if stop.is_set():
                raise
            stop.set()
    return future.result()
