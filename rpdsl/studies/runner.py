"""Works through a study's points, here or on an executor, and keeps each as it finishes."""

from __future__ import annotations

import os
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from rpdsl.errors import SpecError
from rpdsl.studies.checkpoint import Checkpoint, digest, in_cache

Point = dict[str, Any]
_ATTEMPTS = 3
_IN_FLIGHT = 256  # an executor may hold a copy of the study's tables for each point that waits


class Job(Protocol):
    """What all the points share. It is pickled for other processes, and so needs no file."""

    def __call__(self, task: Any, stop: threading.Event) -> Point:
        """One point, in JSON's types. The result depends on the job and the task alone."""


@dataclass(frozen=True, eq=False)
class Execution:
    """Where a study runs. With `cached` and no `checkpoint`, an unfinished study is kept in the user's cache."""

    executor: Executor | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: Callable[[str], None] | None = None
    cached: bool = False
    stop: threading.Event = field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise SpecError(
                f"`executor` must be a concurrent.futures Executor, not a {type(self.executor).__name__}"
            )
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise SpecError(f"`checkpoint` must be a path, not a {type(self.checkpoint).__name__}")


def _work(job: Job, task: Any, stop: threading.Event | None) -> Point:
    return job(task, stop or threading.Event())


class Runner:
    """`identity` is all that a point depends on beside its task. `total` is the number of points in the study."""

    def __init__(self, execution: Execution, identity: Any, total: int, protected: Iterable[Path]) -> None:
        self.total, self.stop = total, execution.stop
        self.warnings: list[str] = []
        self._execution, self._executor, self._identity = execution, execution.executor, digest(identity)
        self._is_cached = execution.checkpoint is None and execution.cached
        given = None if execution.checkpoint is None else Path(execution.checkpoint)
        self._checkpoint = Checkpoint(
            in_cache(digest(identity, total)) if self._is_cached else given, protected
        )
        self._done = self._resumed = self._missing = 0

    def map(self, job: Job, tasks: Sequence[Any]) -> list[Point | None]:
        """Each task's result; None where the study was stopped first, or the workers kept failing."""
        keys, known = [digest(self._identity, task) for task in tasks], self._checkpoint.results
        pending = {key: task for key, task in zip(keys, tasks, strict=True) if key not in known}
        self._resumed += sum(key in known for key in keys)
        self._count(len(keys) - len(pending))
        if self._executor is not None:
            self._share_out(self._executor, job, pending)
        if self._executor is None:
            for key, task in pending.items():
                if key not in known and not self.stop.is_set():
                    self._keep(key, job(task, self.stop))
        self._missing += sum(key not in known for key in keys)
        return [known.get(key) for key in keys]

    def finish(self) -> bool:
        """Whether every point was worked out. If so, a checkpoint that nobody asked for is removed."""
        if not self._missing and self._is_cached and self._checkpoint.path:
            self._checkpoint.path.unlink(missing_ok=True)
        if self._missing:
            kept = "; run it again to resume" if self._checkpoint.path else ""
            self.warnings.append(f"the study stopped after {self._done} of {self.total} solves{kept}")
        return not self._missing

    @property
    def notes(self) -> list[str]:
        return [f"{self._resumed} solves were taken from an earlier run"] if self._resumed else []

    def _count(self, points: int) -> None:
        self._done += points
        if self._execution.progress:
            self._execution.progress(f"{self._done} of {self.total} solves done")

    def _keep(self, key: str, result: Point) -> None:
        if self.stop.is_set():
            return  # it may have been cut short
        try:
            self._checkpoint.keep(key, result)
        except OSError as error:
            self.warnings.append(f"`{self._checkpoint.path}` is no longer kept up: {error.strerror}")
            self._checkpoint.path = None
        self._count(1)

    def _share_out(self, executor: Executor, job: Job, tasks: dict[str, Any]) -> None:
        """A point whose worker fails is sent again; after three failures in a row it is given up."""
        queue, failures = deque(tasks), Counter[str]()
        running: dict[Future[Point], str] = {}
        stop = self.stop if isinstance(executor, ThreadPoolExecutor) else None
        try:
            while (queue or running) and not self.stop.is_set():
                # After a second failure points go one at a time, so one that kills workers takes no other along.
                room = 1 if max(failures.values(), default=0) > 1 else _IN_FLIGHT
                while queue and len(running) < room:
                    try:
                        running[executor.submit(_work, job, tasks[queue[0]], stop)] = queue[0]
                    except Exception as error:  # an executor of the caller's may raise anything
                        self.warnings.append(
                            f"the executor takes no more work ({_named(error)}), so the rest was solved here"
                        )
                        self._executor = None
                        return
                    queue.popleft()
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    key = running.pop(future)
                    if not future.cancelled() and future.exception() is None:
                        self._keep(key, future.result())
                        failures = Counter(dict.fromkeys(failures.keys() - {key}, 1))
                        continue
                    failures[key] += 1
                    if failures[key] < _ATTEMPTS:
                        queue.append(key)
                    else:
                        del failures[key]
                        cause = "it was cancelled" if future.cancelled() else _named(future.exception())
                        self.warnings.append(f"a solve failed on the workers {_ATTEMPTS} times ({cause})")
        finally:
            for future in running:
                future.cancel()


def _named(error: BaseException | None) -> str:
    return f"{type(error).__name__}: {error}"
