"""Nonlinear branch and bound for mixed-integer cone programs, on interior-point relaxations.

- The search: `objective` (the entry point), `search`, `tree`, `node_queue`, `incumbent`.
- Bounds: `relaxation`, tightened by `perspective` and `norm_perspective` (see `strengthening`).
- Propagation: `reduced_cost_fixing`, and `presolve.bound_propagation`. Branching: `reliability_branching`.
- Primal heuristics: `diving`, `cardinality_diving`, `rens`, `neighbourhood_search`, `scip_fallback`.
- General integers: `lattice_enumeration`.
"""
