"""Minimax regret: the portfolio whose largest shortfall from the best portfolio in hindsight is least.

`method` chooses the algorithm. A case is one scenario with one mean from its uncertainty set. The rival, as the
spec calls it, is the portfolio chosen in hindsight, knowing the case.
"""
