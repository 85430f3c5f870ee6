"""The rpdsl command."""

import argparse
import json
import sys

import rpdsl


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("command", choices=["solve"])
    parser.add_argument("spec")
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--solver")
    parser.add_argument("--time-limit", type=float)
    options = parser.parse_args()
    try:
        params = dict(pair.split("=", 1) for pair in options.set)
        result = rpdsl.solve(options.spec, params, solver=options.solver, time_limit=options.time_limit)
    except rpdsl.Error as error:
        print(error, file=sys.stderr)
        return 2
    print(*result._diagnostics, sep="\n", file=sys.stderr)
    print(json.dumps(result.to_dict()))
    return 0 if result.solved else 4 if result.status == "no_solution" else 3
