"""What an atom provides: a value, a curvature, a monotonicity and a cone form (Grant, Boyd and Ye 2006)."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder

Interval = tuple[np.ndarray, np.ndarray]  # the least and the most of each entry


class Atom(ABC):
    """A convex or concave function of vectors of one length, entry by entry unless it `reduces` them to one number.

    It never falls as an argument rises or, if it `is_even`, as the argument's absolute value rises. The argument
    of an even atom is affine in the weights or is never negative. So each argument has one worst direction.
    """

    description = ""  # its form in words, for `explain`
    is_convex = True
    is_even = False
    reduces = False
    keeps_unit = True  # whether it makes a share of the account from shares

    @property
    def direction(self) -> float:
        """The sign that makes the atom, and each of its arguments, a convex loss."""
        return 1.0 if self.is_convex else -1.0

    @abstractmethod
    def value(self, *arguments: np.ndarray) -> np.ndarray:
        """For the verifier, so it shares nothing with `form`."""

    @abstractmethod
    def form(self, builder: Builder, *arguments: Affine) -> Affine:
        """For the model: an upper bound if it is convex, and a lower bound if concave."""

    def weighted_form(self, builder: Builder, weights: sparse.csr_array, *arguments: Affine) -> Affine:
        """`form` times a matrix with no negative entry."""
        return self.form(builder, *arguments).mapped(weights)

    def slope(self, *arguments: np.ndarray) -> float:
        """How far an error of 1 in an entry of these arguments moves the value. Tolerances grow by it."""
        return 1.0

    def interval(self, *arguments: Interval) -> Interval:
        """The range of its value."""
        if self.is_even:
            arguments = tuple((np.maximum(np.maximum(a, -b), 0.0), np.maximum(-a, b)) for a, b in arguments)
        lows, highs = zip(*arguments, strict=True)
        return self.value(*lows), self.value(*highs)

    def largest_argument(self, cap: np.ndarray, least: np.ndarray) -> np.ndarray:
        """How large each entry of an argument can be, given its `least` and a `cap` on the value."""
        return np.full(len(least), np.inf)
