"""Branch and bound for quadratic programs whose only integers switch single columns on and off.

Minimum buy-ins and a limit on the number of names give such programs. Their perspective relaxations are
separable but for one matrix and a few rows, so NumPy can solve hundreds of nodes at once.

- `structure` finds that form in a cone program.
- `splitting` estimates the relaxations' solutions, `epigraphs` corrects their duals, and `dual_bound` proves a
  bound from any estimate.
- `search` is the main loop, on the open nodes in `pool`, with the rule in `branching`.
- `turns` runs it beside the general `branch_and_bound`.
"""
