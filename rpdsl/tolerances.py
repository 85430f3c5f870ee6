"""The numerical tolerances that more than one module relies on.

Programs are scaled to order one and weights are shares of the account, so these are absolute unless they say
otherwise. A parameter of a single algorithm, such as its step or stopping rule, is named in its own module.
"""

# Floating point
TINY = 1e-300  # keeps a divisor or a logarithm's argument above zero
EIGENVALUE = 1e-14  # an eigenvalue this small beside the largest is zero
ROUNDING = 1e-12  # what a short computation in doubles may lose
EPSILON = 1e-9  # numbers this close are equal, as are a bound and the integer beside it
SYMMETRY = 1e-8  # a given matrix may differ from its transpose by this share

# Solvers
FEASIBILITY = 1e-7  # a constraint may be violated by this share of the size of its terms
INTEGRALITY = 1e-5  # a relaxed column this near an integer is integral
ZERO = 1e-6  # a primal or dual value this small in a relaxation is zero

# Optimality
DEFAULT_GAP = 1e-4  # the relative gap that counts as optimal, unless the spec sets one
LEAST_GAP = 1e-6  # no smaller relative gap can be proven
ABSOLUTE_GAP = 1e-9  # the gap that counts as optimal when the objective is near zero
