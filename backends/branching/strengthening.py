"""Choosing the diagonals that give the perspective form and the split norms their best bound.

The bound rises with dᵢ at the rate wᵢ²·(1/zᵢ − 1), so each round weights the diagonal by the average of
these rates so far. The diagonal then goes to the columns that the relaxation really uses.
"""

from __future__ import annotations

import numpy as np

from rpdsl.backends.branching.diagonal import largest_diagonal
from rpdsl.backends.branching.norms import find_norms, split_norm
from rpdsl.backends.branching.perspective import Perspective
from rpdsl.backends.branching.relaxation import Relaxation, Relaxed
from rpdsl.backends.branching.switches import Count, find_count

_ROUNDS = 4
_MOST_NORMS = 3
_LARGEST_NORM = 1000


def strengthened(plain: Relaxation, root: Relaxed) -> tuple[Relaxation, Relaxed]:
    """A relaxation with the same whole points and a better bound, if there is one, and its root."""
    count = find_count(plain.rows, plain.box, plain.switches)
    relaxation = plain
    if count and root.x is not None and (abs(root.x[count.column]) > 1e-5).sum() > count.most:
        relaxation, root = _with_split_norms(plain, root, count)
    return _with_perspective(relaxation, root, count)


def _with_perspective(
    relaxation: Relaxation, root: Relaxed, count: Count | None
) -> tuple[Relaxation, Relaxed]:
    quadratic, switches = relaxation.program.quadratic, relaxation.switches
    if quadratic is None or root.x is None:
        return relaxation, root
    usable = quadratic.diagonal()[switches.column] > 0
    if count:
        usable &= np.isin(switches.binary, count.binary) | ~np.isin(switches.column, count.column)
    binary, column = switches.one_each(usable)
    if not len(column):
        return relaxation, root
    typical = max(abs(root.x[column]).max() / 2, 1e-6)
    weights = _shares(abs(root.x[column]))
    for step in range(_ROUNDS):
        diagonal = largest_diagonal(quadratic, column, _floored(weights), relaxation.clock)
        some = diagonal > 0
        candidate = relaxation.with_perspective(
            Perspective(binary[some], column[some], diagonal[some], typical)
        )
        trial = candidate.solve(candidate.box, root.idle) if some.any() else root
        if trial.x is None or abs(trial.bound - root.bound) <= _worthwhile(len(column)) * abs(root.bound):
            return (candidate, trial) if trial.bound > root.bound else (relaxation, root)
        if trial.bound > root.bound:
            relaxation, root = candidate, trial
        weights += (_rates(trial.x[column], trial.x[binary]) - weights) / (step + 2)
    return relaxation, root


def _with_split_norms(plain: Relaxation, root: Relaxed, count: Count) -> tuple[Relaxation, Relaxed]:
    assert root.x is not None
    if len(count.column) > _LARGEST_NORM or np.isinf(plain.box.upper - plain.box.lower)[count.column].any():
        return plain, root
    norms = find_norms(plain.program, count)[:_MOST_NORMS]
    weights = [_shares(abs(root.x[norm.columns])) for norm in norms]
    relaxation = plain
    for step in range(_ROUNDS):
        program, parts = plain.program, []
        for norm, weight in zip(norms, weights, strict=True):
            diagonal = largest_diagonal(norm.gram, np.arange(len(weight)), _floored(weight), plain.clock)
            if diagonal.all():
                program, cones = split_norm(program, plain.box, norm, diagonal, count.most)
                parts.append((cones, weight))
        candidate = Relaxation.of(program, plain.clock, [cones for cones, _ in parts]) if parts else None
        trial = candidate.solve(candidate.box, root.idle) if candidate else root
        if not candidate or trial.x is None:
            break
        gain = (trial.bound - root.bound) / max(abs(root.bound), 1e-9)
        if gain > 1e-4:
            relaxation, root = candidate, trial
        if abs(gain) <= _worthwhile(len(count.column)):
            break
        for cones, weight in parts:
            weight += (_rates(trial.x[cones.column], cones.fractions(trial.x)) - weight) / (step + 2)
    return relaxation, root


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
