"""A cone program in the Conic Benchmark Format, version 3 (https://cblib.zib.de)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from rpdsl.backends.program import ConeProgram
from rpdsl.model.pyomo.algebra import eigenpairs

_NAMES = {"zero": "L=", "nonnegative": "L+", "second_order": "Q", "exponential": "EXP"}

# A cone's name in the file, and its rows over (x, 1).
_Block = tuple[str, sparse.csr_array]


def cbf_text(program: ConeProgram, objective_scale: float, labels: Sequence[str]) -> str:
    """The file, with the objective times `objective_scale`. CBF has no names, so `labels` go in comments.

    Bounds become rows. A quadratic objective becomes a last variable t with 2·t·1 ≥ ‖F·x‖², FᵀF = quadratic.
    """
    cost = program.cost if program.quadratic is None else np.append(program.cost, 1.0)
    width = len(cost)
    blocks, matrices = _cone_blocks(program, width)
    blocks += _bound_blocks(program, width)
    if program.quadratic is not None:
        blocks.append(_objective_block(program.quadratic))
    blocks = [(name, rows) for name, rows in blocks if rows.shape[0]]
    stacked = sparse.vstack([sparse.csr_array((0, width + 1)), *(rows for _, rows in blocks)], format="csr")
    scalar = _entries(stacked)
    semidefinite = [(index, *entry) for index, rows in enumerate(matrices) for entry in _triangle(rows)]
    cones = "".join(f"{name} {rows.shape[0]}\n" for name, rows in blocks)
    sections = [
        "".join(f"# variable {column}: {label}\n" for column, label in enumerate(labels)) + "VER\n3\n",
        f"OBJSENSE\n{'MAX' if objective_scale < 0 else 'MIN'}\n",
        f"VAR\n{width} 1\nF {width}\n",
        _counted("INT", ((column,) for column in np.flatnonzero(program.integer).tolist())),
        _counted("PSDCON", ((math.isqrt(2 * rows.shape[0]),) for rows in matrices)),
        f"CON\n{stacked.shape[0]} {len(blocks)}\n{cones}" if blocks else "",
        _counted("OBJACOORD", (entry for entry in enumerate((objective_scale * cost).tolist()) if entry[1])),
        f"OBJBCOORD\n{float(objective_scale * program.offset)}\n" if program.offset else "",
        _counted("ACOORD", (entry for entry in scalar if entry[1] < width)),
        _counted("BCOORD", ((row, number) for row, column, number in scalar if column == width)),
        _counted("HCOORD", (entry for entry in semidefinite if entry[1] < width)),
        _counted("DCOORD", ((index, *rest) for index, column, *rest in semidefinite if column == width)),
    ]
    return "\n".join(section for section in sections if section)


def _cone_blocks(program: ConeProgram, width: int) -> tuple[list[_Block], list[sparse.csr_array]]:
    """The program's cones over vectors, and apart from them the rows of its semidefinite ones."""
    rows = _affine(program.matrix, program.constant, width)
    blocks, matrices, start = [], [], 0
    for kind, size in program.cones:
        part = rows[start : start + size]
        start += size
        if kind == "semidefinite":
            matrices.append(part)
        elif kind == "exponential":
            blocks.append((_NAMES[kind], part[[2, 1, 0]]))  # CBF puts the larger side first.
        else:
            blocks.append(("L+" if kind == "second_order" and size == 1 else _NAMES[kind], part))
    return blocks, matrices


def _bound_blocks(program: ConeProgram, width: int) -> list[_Block]:
    identity = sparse.eye_array(len(program.cost), format="csr")
    blocks = []
    for name, bounds in (("L+", program.lower), ("L-", program.upper)):
        finite = np.flatnonzero(np.isfinite(bounds))
        blocks.append((name, _affine(identity[finite], -bounds[finite], width)))
    return blocks


def _objective_block(quadratic: sparse.csc_array) -> _Block:
    size = quadratic.shape[0]
    values, vectors = eigenpairs(quadratic)
    factor = sparse.csr_array(vectors.multiply(np.sqrt(np.maximum(values, 0.0))[:, None]))
    head = sparse.eye_array(2, size + 2, k=size)
    rows = sparse.vstack([head, _affine(factor, np.zeros(len(values)), size + 1)], format="csr")
    return "QR" if len(values) else "L+", rows


def _affine(matrix: sparse.csr_array, constant: np.ndarray, width: int) -> sparse.csr_array:
    padding = sparse.csr_array((len(constant), width - matrix.shape[1]))
    return sparse.hstack([matrix, padding, sparse.csr_array(constant[:, None])], format="csr")


def _entries(rows: sparse.csr_array) -> list[tuple[int, int, float]]:
    """(row, column, number), each place once: CBF forbids repeats."""
    entries = rows.tocoo(copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    return list(zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True))


def _triangle(rows: sparse.csr_array) -> list[tuple[int, int, int, float]]:
    """(column, i, j, number) with i ≥ j, from the rows of a semidefinite cone, without their √2."""
    i, j = (indices.tolist() for indices in np.tril_indices(math.isqrt(2 * rows.shape[0])))
    return [
        (column, i[row], j[row], number if i[row] == j[row] else number / math.sqrt(2))
        for row, column, number in _entries(rows)
    ]


def _counted(keyword: str, entries: Iterable[tuple[float, ...]]) -> str:
    lines = [" ".join(map(str, entry)) + "\n" for entry in entries]
    return f"{keyword}\n{len(lines)}\n{''.join(lines)}" if lines else ""
