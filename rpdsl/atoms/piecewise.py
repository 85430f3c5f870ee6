"""Piecewise-linear atoms, which keep a linear program linear."""

from __future__ import annotations

import numpy as np

from rpdsl.atoms.base import Atom
from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import absolute, maximum, positive_part, typical
from rpdsl.cones.builder import Builder


class Absolute(Atom):
    """|x|."""

    is_even = True

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        return np.abs(arguments[0])

    def form(self, builder: Builder, *arguments: Affine) -> Affine:
        return absolute(builder, arguments[0])

    def largest_argument(self, cap: np.ndarray, least: np.ndarray) -> np.ndarray:
        return cap


class Maximum(Atom):
    """The largest of several vectors, entry by entry."""

    description = "a variable that bounds each argument (linear)"

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        return np.max(arguments, axis=0)

    def form(self, builder: Builder, *arguments: Affine) -> Affine:
        """An entry where the columns' bounds settle the choice needs no new column."""
        lows, highs = np.array([builder.interval(argument) for argument in arguments]).transpose(1, 0, 2)
        leader, floor = lows.argmax(axis=0), lows.max(axis=0)
        is_leader = np.arange(len(arguments))[:, None] == leader
        is_open = ((highs > floor) & ~is_leader).any(axis=0)
        scale = typical(stack(arguments).values)
        largest = builder.variables(int(is_open.sum()), lower=floor[is_open], scale=scale).placed(is_open)
        builder.nonnegative(
            stack((largest - x)[is_open & (high > floor)] for x, high in zip(arguments, highs, strict=True))
        )
        for x, leads in zip(arguments, is_leader & ~is_open, strict=True):
            largest += x[leads].placed(leads)
        return largest

    def largest_argument(self, cap: np.ndarray, least: np.ndarray) -> np.ndarray:
        return cap


class SumLargest(Atom):
    """The sum of the `count` largest entries."""

    description = "a threshold, and each entry's excess over it (linear)"
    reduces = True

    def __init__(self, count: int) -> None:
        self.count = count

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        return np.sort(arguments[0])[-self.count :].sum(keepdims=True)

    def form(self, builder: Builder, *arguments: Affine) -> Affine:
        """The least k·t + Σ max(x − t, 0) over t (Ogryczak and Tamir 2003)."""
        (x,) = arguments
        if self.count == 1:
            return maximum(builder, x)
        scale = typical(x.values)
        level = builder.variables(scale=scale)
        return self.count * level + positive_part(builder, x - level, scale).sum()

    def largest_argument(self, cap: np.ndarray, least: np.ndarray) -> np.ndarray:
        others = (self.count - 1) * least.min() if self.count > 1 else 0.0
        return np.full(len(least), cap[0] - others)
