"""Solving in a child process."""

import sys
import threading

import pytest
from cone_programs import program

from rpdsl.backends import Options, clarabel_adapter
from rpdsl.backends.clock import Clock
from rpdsl.backends.subprocess_solve import solve_in_subprocess

PARABOLA = program([-3.0], quadratic=[[2.0]])


def test_a_child_gives_the_answer():
    solution = solve_in_subprocess(clarabel_adapter.solve_continuous, PARABOLA, Clock.start(Options()))
    assert solution.status == "optimal"
    assert solution.x == pytest.approx([1.5])


def test_a_child_that_never_looks_at_the_clock_is_ended(tmp_path, monkeypatch):
    (tmp_path / "deaf_solver.py").write_text("import time\ndef solve(*_):\n    time.sleep(3600)\n")
    monkeypatch.syspath_prepend(tmp_path)
    from deaf_solver import solve

    before = set(threading.enumerate())
    assert solve_in_subprocess(solve, PARABOLA, Clock.start(Options(time_limit=0.1))).status == "time_limit"
    for thread in set(threading.enumerate()) - before:
        thread.join()


def test_without_an_interpreter_to_start_it_is_solved_here(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    monkeypatch.setattr(clarabel_adapter, "_LARGE_ENTRIES", 0)
    monkeypatch.setattr(clarabel_adapter, "_SUBPROCESS_ENTRIES", 0)
    assert clarabel_adapter.solve_continuous(PARABOLA, Clock.start(Options())).x == pytest.approx([1.5])
