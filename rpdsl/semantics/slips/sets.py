"""Uncertainty sets that are far larger than meant, or that hold nothing but the nominal point."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rpdsl import tolerances
from rpdsl.errors import Diagnostic
from rpdsl.semantics.covariance import ROUNDING, Covariance
from rpdsl.semantics.names import Outline
from rpdsl.semantics.problem import Applied, Market, Problem
from rpdsl.semantics.slips.percentages import typical_rate
from rpdsl.semantics.slips.written import has_percentage
from rpdsl.syntax import ast
from rpdsl.syntax.walk import reached

_LEAST_CONFIDENCE = 0.68  # one standard deviation of a normal distribution
_RANK_TOLERANCE = 1e-8  # on the singular values of a matrix of unit vectors


def suspect_sets(problem: Problem, outline: Outline) -> Iterator[Diagnostic]:
    for subject, declared in problem.sets.items():
        nodes = reached(outline.definitions, outline.uncertain[subject].set)
        calls = {node.span: node for node in nodes if isinstance(node, ast.Call)}
        for piece in declared.pieces:
            if piece.span in calls:
                yield from _suspect_radii(problem.markets[0], outline, piece, calls[piece.span])
        if len(declared.pieces) > 1 and all(_only_nominal(declared.pieces, m) for m in problem.markets):
            yield Diagnostic(
                f"these sets have only the nominal {subject} in common, so they protect against nothing",
                declared.span,
                "`&` keeps only the moves that every set allows; use one set that allows them all",
                "warning",
            )


def _suspect_radii(market: Market, outline: Outline, piece: Applied, call: ast.Call) -> Iterator[Diagnostic]:
    rate = typical_rate(market)
    for argument, given in piece.arguments.items():
        value = given.variances if isinstance(given, Covariance) else given  # they hold its largest entry
        if argument not in ("r", "values", "radius", "gamma", "volatility") or not isinstance(
            value, float | np.ndarray
        ):
            continue
        if piece.entry.subject == "distribution":
            argument = "r"  # its radius is a return, and not a multiple
        size = float(np.max(value))
        is_probability = np.min(value) == size and _LEAST_CONFIDENCE <= size < 1
        if piece.entry.name == "correlation":
            is_confidence, is_percentage = False, size > 2
        elif argument in ("radius", "gamma"):
            is_confidence, is_percentage = is_probability and has_percentage(outline, call, size), False
        else:
            is_confidence, is_percentage = is_probability and size > 1.5 * rate, size >= max(1.0, 3 * rate)
        if is_confidence:
            yield _confidence_warning(market, piece, argument, size)
        elif (
            is_percentage
            and not has_percentage(outline, call, 1.0)
            and not _in_standard_errors(outline, call)
        ):
            yield _percentage_warning(market, piece, size)


def _in_standard_errors(outline: Outline, call: ast.Call) -> bool:
    """Such a radius has the unit of the data, however large a short history makes it."""
    nodes = reached(outline.definitions, call)
    return any(isinstance(node, ast.Attribute) and node.name.name == "stderr" for node in nodes)


def _percentage_warning(market: Market, piece: Applied, size: float) -> Diagnostic:
    fix = f"write {size:g}% for a percentage"
    if piece.entry.subject == "mean" and market.history:
        fix += f", or {size:g} * market.stderr for standard errors"
    return Diagnostic(f"the radius of {size:g} means {100 * size:,.6g}%", piece.span, fix, "warning")


def _confidence_warning(market: Market, piece: Applied, argument: str, size: float) -> Diagnostic:
    subject, level = piece.entry.subject, f"{100 * size:g}%"
    meaning = {
        "radius": "it multiplies the square root of `shape`",
        "gamma": "it counts the means that may be off",
    }.get(argument, f"the {subject} may be off by {size:g}")
    if subject == "covariance":
        fix = "give a share of the estimate, as in `box(20% * abs(market.covariance))`"
    elif subject == "distribution":
        fix = "give the average distance that returns may move, as in `wasserstein(1%)`"
    elif market.history:
        fix = f"for a confidence region, write `ellipsoid(confidence: {level})`"
    else:
        fix = "give how far each mean may be off, as in `box(2%)`"
    return Diagnostic(
        f"{level} is read as a size, not as a confidence: {meaning}", piece.span, fix, "warning"
    )


def _only_nominal(pieces: Sequence[Applied], market: Market) -> bool:
    """Whether each set allows some move, and no move is allowed by all."""
    moves = [_moves(piece, market) for piece in pieces]
    if not all(move.any() for move in moves):
        return False
    free = np.logical_and.reduce(moves).any(axis=0)
    shapes = [p.arguments["shape"] for p in pieces if p.entry.subject == "mean" and "shape" in p.arguments]
    if not free.any() or not shapes:
        return not free.any()
    # A singular ellipsoid is flat: a move must be orthogonal to the null space of its shape.
    null_spaces = [
        vectors[:, values <= ROUNDING * values.max()] for values, vectors in map(np.linalg.eigh, shapes)
    ]
    normals = np.hstack(null_spaces)[free]
    return normals.shape[1] >= len(normals) and np.linalg.matrix_rank(normals, tol=_RANK_TOLERANCE) == len(
        normals
    )


def _moves(piece: Applied, market: Market) -> np.ndarray:
    """Two masks: the entries that the set lets fall, and those that it lets rise. In doubt, an entry can move."""
    arguments, count = piece.arguments, len(market.assets)
    is_mean, is_correlation = piece.entry.subject == "mean", piece.entry.name == "correlation"
    moves = np.ones((2, count) if is_mean else (2, count, count), dtype=bool)
    if isinstance(radii := arguments.get("r"), np.ndarray):
        moves &= radii > 0
    elif isinstance(lower := arguments.get("lower"), np.ndarray) and "upper" in arguments:
        centre = market.mean if is_mean else market.covariance.matrix
        if is_correlation:
            volatility = np.sqrt(np.maximum(market.covariance.variances, tolerances.TINY))
            centre = centre / np.outer(volatility, volatility)
        moves &= np.stack([centre - lower, arguments["upper"] - centre]) > ROUNDING * np.abs(centre)
    elif (shape := arguments.get("shape")) is not None and is_mean:
        moves &= np.diag(shape) > 0
    elif shape is not None and shape.shape == (count * (count + 1) // 2,) * 2:
        upper = np.zeros((count, count), dtype=bool)
        upper[np.triu_indices(count)] = np.diag(shape) > 0
        moves &= upper | upper.T
    if not is_correlation:
        return moves
    varies = np.asarray(arguments.get("volatility", np.zeros(count))) > 0
    return (moves & ~np.eye(count, dtype=bool)) | varies | varies[:, None]
