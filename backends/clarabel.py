"""The backend on Clarabel, an interior-point solver for every cone (Goulart and Chen, 2024).

A wide continuous program is tried by `block_angular` and by column pricing first, one with a long table of
scenarios by `row_generation`, and a small quadratic one by `active_set`. Integers go to `branch_and_bound`.
"""

from __future__ import annotations

from rpdsl.backends.active_set import solve_by_active_set
from rpdsl.backends.block_angular.interior_point import solve_by_blocks
from rpdsl.backends.clarabel_adapter import solve_continuous
from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Options, Solution
from rpdsl.backends.presolve.column_pricing import solve_by_sifting
from rpdsl.backends.presolve.fixed_columns import solve_without_fixed
from rpdsl.backends.program import ConeProgram
from rpdsl.backends.row_generation.method import solve_by_row_generation
from rpdsl.backends.threads import one_blas_thread

_DENSE_COLUMN = 100  # with more entries in an average column, as a history gives, pricing is the faster


class Clarabel:
    """The backend `clarabel`."""

    least_integer_step = 0.0
    """No integer is too fine: each relaxation is scaled, and each node's bound is recomputed from the duals."""

    def can_solve(self, features: frozenset[str]) -> bool:
        return features <= {"quadratic", "second_order", "exponential", "semidefinite", "integer"}

    def solve(self, program: ConeProgram, options: Options) -> Solution:
        if not program.integer.any():
            clock = Clock.start(options)
            if solution := solve_without_fixed(program, clock):
                return solution
            if solution := solve_by_active_set(program) or solve_by_row_generation(program, clock):
                return solution
            is_dense = program.matrix.nnz > _DENSE_COLUMN * len(program.cost)
            first, second = (
                (solve_by_sifting, solve_by_blocks) if is_dense else (solve_by_blocks, solve_by_sifting)
            )
            return first(program, clock) or second(program, clock) or solve_continuous(program, clock)
        from rpdsl.backends.branch_and_bound.objective import solve_with_integers

        with one_blas_thread:
            return solve_with_integers(program, options)
