"""Tools for operator splitting: projection onto the semidefinite cone, and Anderson acceleration."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rpdsl import tolerances

_MEMORY = 10
_REGULARISATION = 1e-10, 1e-6  # shares of the Gram matrix's trace and of the last move's square


def semidefinite_part(matrix: np.ndarray) -> np.ndarray:
    """The nearest positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    root = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return root @ root.T


class Accelerated:
    """Anderson acceleration of the iteration v ← v + move(v), which starts afresh whenever a move grows."""

    def __init__(self, move: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> None:
        self._move = move
        self._changes, self._advances = np.zeros((2, _MEMORY, start.size))
        self._gram = np.zeros((_MEMORY, _MEMORY))
        self.restart(start)

    def restart(self, point: np.ndarray) -> None:
        self.point, self._count = point, 0
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def step(self) -> None:
        shape, move = self.point.shape, self._move(self.point).ravel()
        reached = self.point.ravel() + move
        if self._last is not None:
            last_move, last_reached = self._last
            if self._count and move @ move > 4 * last_move @ last_move:
                self.restart(last_reached.reshape(shape))
                return
            slot = self._count % _MEMORY
            self._changes[slot], self._advances[slot] = move - last_move, reached - last_reached
            self._gram[slot] = self._gram[:, slot] = self._changes @ self._changes[slot]
            self._count += 1
        self._last, held = (move, reached), min(self._count, _MEMORY)
        gram = self._gram[:held, :held]
        # The damping stops a leap where the move hardly changes, as along a face of a box.
        damping = _REGULARISATION[0] * np.trace(gram) + _REGULARISATION[1] * (move @ move) + tolerances.TINY
        weights = np.linalg.solve(gram + damping * np.eye(held), self._changes[:held] @ move)
        self.point = (reached - weights @ self._advances[:held]).reshape(shape)
