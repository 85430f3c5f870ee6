"""Checks a given portfolio against a spec."""

from __future__ import annotations

from rpdsl.measures.views import Views
from rpdsl.methods.audit_weights import read_portfolio
from rpdsl.methods.run import Run
from rpdsl.results.record import FORMAT, by_asset, constraint, witness
from rpdsl.results.verification import Verification
from rpdsl.results.verify import verify


def audit(views: Views, weights: object, run: Run) -> Verification:
    problem = views.problem
    given = read_portfolio(problem, weights)
    verdict = verify(views, given.portfolio)
    return Verification(
        {
            "format": FORMAT,
            "holds": not verdict.broken,
            "broken": verdict.broken,
            "weights": by_asset(problem.assets, given.portfolio.weights),
            "tolerance": {"decimals": given.decimals, "weight": given.slip},
            "account": [{"name": k, "holds": False, "fault": v} for k, v in verdict.faults.items()],
            "constraints": [
                constraint(check, None) | {"holds": check.holds, "within_rounding": False, "growth": None}
                for check in verdict.checks
            ],
            "certificates": {},
            "worst_case": {c.line.name: case for c in verdict.checks if (case := witness(c.cause))},
            "has_sets": False,
            "growth": None,
            "objective": {"sense": problem.objective.sense, "nominal": None, "worst": None},
            "price_of_robustness": None,
            "warnings": list(given.warnings),
        }
    )
