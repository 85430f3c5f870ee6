"""`check`, `explain`, `export` and `verify`: the commands that look at a spec and deliver no portfolio."""

from __future__ import annotations

import argparse
import json

from rpdsl.cli import exits
from rpdsl.cli.console import progress_line, report, say
from rpdsl.cli.loading import compile_spec
from rpdsl.errors import printable
from rpdsl.files import check_writable


def check(options: argparse.Namespace) -> int:
    compiled = compile_spec(options)
    from rpdsl.editor.backend_check import check_backend

    report(compiled.warnings)
    check_backend(compiled, options.solver)
    counts = {
        "asset": len(compiled.assets),
        "constraint": len({line.name for line in compiled._problem.lines}),
        "warning": len(compiled.warnings),
    }
    summary = ", ".join(f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
    print(printable(f"{options.spec}: no errors; {summary}"))
    for note in compiled._problem.notes:
        print(f"  {printable(note)}")
    return exits.DONE


def explain(options: argparse.Namespace) -> int:
    compiled = compile_spec(options)
    report(compiled.warnings)
    with progress_line("building the model"):
        text = compiled.explain(options.solver)
    print(text)
    return exits.DONE


def export(options: argparse.Namespace) -> int:
    compiled = compile_spec(options)
    report(compiled.warnings)
    check_writable(options.output, compiled._inputs())
    with progress_line("building the model"):
        compiled.export(options.output)
    say(printable(f"wrote {options.output}"))
    return exits.DONE


def verify(options: argparse.Namespace) -> int:
    compiled = compile_spec(options)
    report(compiled.warnings)
    with progress_line("verifying"):
        verification = compiled.verify(options.weights)
    reported = {warning.headline() for warning in compiled.warnings}
    for warning in verification.warnings:
        if warning not in reported:
            say(warning)
    print(json.dumps(verification.to_dict()) if options.json else verification)
    return exits.DONE if verification.holds else exits.IMPOSSIBLE
