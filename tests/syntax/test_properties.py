import random

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from random_specs import damaged, well_formed

from rpdsl.errors import SpecError
from rpdsl.syntax import ast
from rpdsl.syntax.formatter import format_text
from rpdsl.syntax.parser import load, parse, parse_expression, parse_partly
from rpdsl.syntax.unparse import unparse
from rpdsl.syntax.walk import walk

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
specs = st.randoms(use_true_random=True).map(well_formed)


def notes(text):
    return [line.partition("# note")[2].strip() for line in text.split("\n") if "# note" in line]


@seeded
@given(specs)
def test_formatting_keeps_the_tree_and_the_comments_and_settles(text):
    formatted = format_text(text)
    assert parse(formatted) == parse(text)
    assert notes(formatted) == notes(text)
    assert format_text(formatted) == formatted


@seeded
@given(specs)
def test_unparsed_expressions_parse_back(text):
    for node in walk(parse(text)):
        if isinstance(node, ast.Let | ast.Param | ast.Setting):
            assert parse_expression(unparse(node.value)) == node.value


def check_any_text(text):
    spec, diagnostics = parse_partly(text)
    lines = spec.source.text.split("\n")
    for diagnostic in diagnostics:
        assert diagnostic.span.column <= len(lines[diagnostic.span.line - 1]) + 1
        assert "$END" not in str(diagnostic).replace(lines[diagnostic.span.line - 1], "")
    if not diagnostics:
        assert parse(format_text(text)) == spec
    return bool(diagnostics)


def test_damaged_specs_give_a_tree_or_placed_errors():
    refused = [check_any_text(damaged(random.Random(seed))) for seed in range(600)]
    assert any(refused) and not all(refused)


@seeded
@given(st.text())
def test_any_text_gives_a_tree_or_placed_errors(text):
    check_any_text(text)


@seeded
@given(st.binary())
def test_any_file_gives_a_tree_or_an_error(tmp_path, content):
    (tmp_path / "any.rpf").write_bytes(content)
    try:
        assert isinstance(load(tmp_path / "any.rpf"), ast.Spec)
    except SpecError as error:
        assert "any.rpf" in str(error)
