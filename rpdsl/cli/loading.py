"""From a command's arguments to a compiled spec."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from rpdsl.cli.console import report
from rpdsl.cli.options import inputs_of, params_of
from rpdsl.errors import Diagnostic
from rpdsl.syntax import ast
from rpdsl.syntax.parser import load
from rpdsl.syntax.walk import walk

if TYPE_CHECKING:
    from rpdsl.compiled import Compiled


def compile_spec(options: argparse.Namespace) -> Compiled:
    """The syntax is checked before the numerical libraries are loaded."""
    params, inputs, spec = params_of(options), inputs_of(options), load(options.spec)
    from rpdsl.api import compile

    compiled = compile(spec, params, inputs, data_root=options.data_root)
    if inputs:
        mentioned = {node.value for node in walk(spec) if isinstance(node, ast.String)} | {*params.values()}
        report(
            Diagnostic(f"the input `{name}` is not used", None, f'read it with input("{name}")', "warning")
            for name in inputs
            if name not in mentioned
        )
    return compiled
