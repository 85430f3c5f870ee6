"""Small markets with an uncertain covariance, and the two sides of each set."""

import numpy as np

import rpdsl
from rpdsl.backends.clarabel import Clarabel
from rpdsl.backends.interface import Options
from rpdsl.cones.builder import Builder
from rpdsl.methods.choose import plan_for
from rpdsl.methods.run import Run


def sample_covariance(count, rows=40, seed=0):
    """Singular if there are no more rows than assets."""
    rng = np.random.default_rng(seed)
    returns = rng.normal(size=(rows, count)) + rng.normal(size=(rows, 1)) * rng.uniform(-0.3, 1.2, count)
    return np.atleast_2d(np.cov((returns * rng.uniform(0.1, 0.3, count)).T))


def compile_with(covariance, declared, rest="minimize variance", scale=1.0, market=""):
    """`scale` multiplies the returns."""
    count = len(covariance)
    names = ", ".join(f'"A{i}"' for i in range(count))
    mean = scale * np.random.default_rng(count).uniform(0.02, 0.2, count)
    text = f"""
        market {{ assets = [{names}]; mean = {mean.tolist()}; covariance = {(scale**2 * covariance).tolist()}
                  {market} }}
        uncertain covariance in {declared}
        {rest}
    """
    return rpdsl.compile(rpdsl.parse(text))


def set_of(compiled):
    return compiled._models.robust[0].uncertainty.covariance


def counterpart(form, x, kind="variance", signed=False):
    """The least bound that a whole form allows at x, and the class of its program."""
    builder = Builder()
    lower, upper = (
        (np.where(x >= 0, 0, -np.inf), np.where(x >= 0, np.inf, 0)) if signed else (-np.inf, np.inf)
    )
    weights = builder.variables(len(x), lower=lower, upper=upper)
    builder.zero(weights - x)
    program, scale = builder.finish(getattr(form, kind)(builder, weights))
    solution = Clarabel().solve(program, Options())
    assert solution.status == "optimal"
    return scale * program.objective(solution.x), program.problem_class


def solved_without_cuts(compiled):
    """The answer of the plain semidefinite model."""
    run = Run(compiled._problem.solver)
    plan = plan_for(compiled._models, run, cuts=False)
    answer = plan.solve(plan.formulation, run)
    assert answer.problem_class.endswith("SDP")
    return answer
