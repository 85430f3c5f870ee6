"""Nonlinear branch and bound for mixed-integer cone programs, on interior-point relaxations.

- The search: `objective` (the entry point), `search`, `tree`, `node_queue`, `incumbent`.
- Bounds: `relaxation`, tightened by `perspective`, `norm_perspective` and `capped_norms` (see `strengthening`).
- Propagation: `reduced_cost_fixing`, and `presolve.bound_propagation`. Branching: `reliability_branching`.
- Primal heuristics: `diving`, `cardinality_diving`, `rens`, `neighbourhood_search`, `scip_fallback`.
- Choosing a support: `support_search` runs `swap_search` on a `support_problem`, which `support_model` reads from the
  program by `substitution` and `local_columns`. `scenario_swaps` does the like on a table of scenarios.
- General integers: `lattice_enumeration`.
"""
