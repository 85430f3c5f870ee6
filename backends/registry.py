"""Finding the installed backends through their entry point, and ranking them for a class of program."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from functools import lru_cache
from importlib import metadata

from rpdsl.backends.interface import Backend
from rpdsl.backends.program import ConeProgram
from rpdsl.backends.row_generation.tables import scenario_tables


def available() -> dict[str, Backend]:
    """The backends in the entry-point group `rpdsl.backends`, by name. One that fails to load is left out."""
    backends: dict[str, Backend] = {}
    for entry in _entry_points(tuple((folder, _modified(folder)) for folder in sys.path)):
        with suppress(Exception):
            backend = entry.load()()
            if callable(backend.can_solve) and callable(backend.solve):
                backends.setdefault(entry.name, backend)
    return backends


def ranked(program: ConeProgram) -> list[tuple[str, str]]:
    """The name of each backend that can solve `program`, best first, with the reason for its place."""
    features = program.features
    capable = []
    for name, backend in available().items():
        with suppress(Exception):
            if backend.can_solve(features):
                capable.append(name)
    preferred = _preferences(features)
    if not features and scenario_tables(program) is not None:
        del preferred["clarabel"]
        preferred = {"clarabel": "row generation needs few of the many scenarios", **preferred}
    ours = [(name, reason) for name, reason in preferred.items() if name in capable]
    return ours + [(name, "a plug-in that takes this class") for name in capable if name not in preferred]


def _preferences(features: frozenset[str]) -> dict[str, str]:
    if features == {"integer"}:
        return {
            "highs": "branch and cut is fastest on linear programs with integers",
            "scip": "branch and cut on linear relaxations",
            "clarabel": "branch and bound without cutting planes",
        }
    if "integer" in features:
        return {
            "clarabel": "branching on exact cone relaxations is fastest with nonlinear terms",
            "scip": "branch and cut on linear approximations of the cones",
        }
    if not features:
        return {
            "highs": "the simplex method gives an exact vertex of a linear program",
            "clarabel": "an interior-point method",
            "scip": "the simplex method, with more overhead",
        }
    return {
        "clarabel": "an interior-point method is fastest and most accurate with nonlinear terms",
        "highs": "an active-set method",
        "scip": "cutting planes, which are slow on nonlinear terms",
    }


@lru_cache(maxsize=1)
def _entry_points(search_path: tuple[tuple[str, int], ...]) -> tuple[metadata.EntryPoint, ...]:
    """Scanning is slow, so it is repeated only when a folder on the search path has changed."""
    return tuple(sorted(metadata.entry_points(group="rpdsl.backends"), key=lambda entry: entry.name))


def _modified(folder: str) -> int:
    try:
        return os.stat(folder or ".").st_mtime_ns  # noqa: PTH116 (this runs for every solve)
    except OSError:
        return 0
