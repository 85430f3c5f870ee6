"""Solving in a child process, for programs so large that the solver can overrun its time limit by seconds.

A thread could only be abandoned: it would keep its memory and its cores, and the interpreter must wait for it
at exit, since a native solver aborts the process if it returns into one that is shutting down.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Options, Solution
from rpdsl.backends.program import ConeProgram

Solve = Callable[[ConeProgram, Clock], Solution]
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def solve_in_subprocess(solve: Solve, program: ConeProgram, clock: Clock) -> Solution | None:
    """Run a module's function in a child that is killed if it is late. None if no child can be started."""
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    try:
        child = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
    except OSError:
        return None

    def exchange() -> Solution | None:
        assert child.stdin is not None and child.stdout is not None
        try:
            request = memoryview(pickle.dumps((solve, program, clock.remaining)))
            while request:
                request = request[child.stdin.write(request) :]
            answer: Solution = pickle.loads(child.stdout.read())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return answer

    with child, ThreadPoolExecutor(1) as pool:
        try:
            solution = clock.wait_for(pool.submit(exchange).result)
        finally:
            child.kill()
    return solution or (Solution(clock.status) if clock.expired else None)


def serve() -> None:
    """The child's side. It ends as soon as its parent does, which closes its input."""
    solve, program, seconds = pickle.load(sys.stdin.buffer)

    def follow_parent() -> None:
        sys.stdin.buffer.read()
        os._exit(1)

    threading.Thread(target=follow_parent).start()
    try:
        pickle.dump(solve(program, Clock.start(Options(time_limit=seconds))), sys.stdout.buffer)
        sys.stdout.buffer.flush()
    finally:
        os._exit(0)
