"""Choosing the diagonals that give the perspective form and the split norms their best bound.

The bound rises with dᵢ at the rate wᵢ²·(1/zᵢ − 1), so each round weights the diagonal by the average of
these rates so far. The diagonal then goes to the columns that the relaxation really uses.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

import numpy as np

from rpdsl.backends.branch_and_bound.diagonal import largest_diagonal
from rpdsl.backends.branch_and_bound.norms import find_norms, split_norm
from rpdsl.backends.branch_and_bound.perspective import Perspective
from rpdsl.backends.branch_and_bound.relaxation import Relaxation, Relaxed
from rpdsl.backends.branch_and_bound.switches import Count, Switches, find_count

_ROUNDS = 4
_MOST_NORMS = 4


def with_perspective(relaxation: Relaxation, root: Relaxed) -> tuple[Relaxation, Relaxed]:
    """The relaxation with perspective terms, if they raise its bound, and its root."""
    quadratic = relaxation.program.quadratic
    if quadratic is None or root.x is None:
        return relaxation, root
    switches, _ = _best_switches(relaxation)
    binary, column = switches.one_each(quadratic.diagonal()[switches.column] > 0)
    if not len(column):
        return relaxation, root
    typical = max(abs(root.x[column]).max() / 2, 1e-6)
    weights = _shares(abs(root.x[column]))
    for step in range(_ROUNDS):
        diagonal = largest_diagonal(quadratic, column, _floored(weights), relaxation.clock)
        if not (some := diagonal > 0).any():
            break
        candidate = replace(
            relaxation, perspective=Perspective(binary[some], column[some], diagonal[some], typical)
        )
        trial = candidate.solve(candidate.box, root.idle)
        gain = trial.bound - root.bound
        if gain > 0:
            relaxation, root = candidate, trial
        if trial.x is None or abs(gain) <= _worthwhile(len(column)) * abs(root.bound):
            break
        weights += (_rates(trial.x[column], trial.x[binary]) - weights) / (step + 2)
    return relaxation, root


def with_split_norms(base: Relaxation, root: Relaxed) -> tuple[Relaxation, Relaxed]:
    """The relaxation with its norms split, if it counts switches and that raises its bound, and its root."""
    switches, count = _best_switches(base)
    if root.x is None or count is None:
        return base, root
    norms = list(islice(find_norms(base.program, base.box, switches), _MOST_NORMS))
    weights = [_shares(abs(root.x[norm.switches.column])) for norm in norms]
    relaxation = base
    for step in range(_ROUNDS):
        program, parts = base.program, []
        for norm, weight in zip(norms, weights, strict=True):
            diagonal = largest_diagonal(norm.gram, norm.positions, _floored(weight), base.clock)
            if diagonal.all():
                program, cones = split_norm(program, norm, diagonal, count)
                parts.append((cones, weight))
        candidate = Relaxation.of(program, base.clock) if parts else None
        if candidate is None:
            break
        candidate = replace(
            candidate, perspective=base.perspective, small_cones=[cones for cones, _ in parts]
        )
        trial = candidate.solve(candidate.box, root.idle)
        gain = trial.bound - root.bound
        if gain > 0 and trial.x is not None:
            relaxation, root = candidate, trial
        if trial.x is None or abs(gain) <= _worthwhile(len(switches.column)) * abs(root.bound):
            break
        for cones, weight in parts:
            weight += (_rates(trial.x[cones.column], cones.fractions(trial.x)) - weight) / (step + 2)
    return relaxation, root


def _best_switches(relaxation: Relaxation) -> tuple[Switches, Count | None]:
    """One switch for each column, the counted one if it has several; and the count."""
    switches = relaxation.switches
    count = find_count(relaxation.rows, relaxation.box, switches)
    chosen = np.ones(len(switches.column), dtype=bool)
    if count:
        chosen = np.isin(switches.binary, count.binary) | ~np.isin(switches.column, count.column)
    return switches.one_each(chosen), count


def _worthwhile(size: int) -> float:
    """The relative gain in the bound that pays for another round, whose cost grows steeply with the size."""
    return 2e-4 * (size / 100) ** 4


def _rates(w: np.ndarray, z: np.ndarray) -> np.ndarray:
    return _shares(w**2 * (1 / z.clip(1e-6, 1.0) - 1))


def _shares(values: np.ndarray) -> np.ndarray:
    return values / max(values.sum(), 1e-12)


def _floored(weights: np.ndarray) -> np.ndarray:
    """Columns that are idle at the root still enter deeper in the tree."""
    return weights + 0.01 * weights.max() + 1e-12
