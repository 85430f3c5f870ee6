"""Each slip gets exactly one message, at its place, with a fix."""

import pytest

from rpdsl.errors import SpecError
from rpdsl.syntax import ast
from rpdsl.syntax.parser import parse, parse_expression, parse_partly

# The spec, the text under the caret, and words of the message or its fix.
SLIPS = [
    ("subject to { cash = 0 }", "=", "write `==`"),
    ('let a = weight[info.sector = "Tech"]', "=", "write `==`"),
    ("maximise return", "maximise", "did you mean `maximize`?"),
    ("Minimize variance", "Minimize", "did you mean `minimize`?"),
    ("min variance", "min", "did you mean `minimize`?"),
    ("minimize: variance", "minimize", "takes no `:`"),
    ("minimize", "minimize", "a value is missing after `minimize`"),
    ("markte {\n  horizon = 1\n  risk_free = 0\n}", "markte", "did you mean `market`?"),
    ("constraints {\n  weight <= 1\n}", "constraints", "did you mean `subject to`?"),
    ("subject_to { weight <= 1 }", "subject_to", "did you mean `subject to`?"),
    ("subject { weight <= 1 }", "{", "`to` must follow `subject`"),
    ("subject to: weight <= 1", "to", "takes no `:`"),
    ("subject to weight <= 1", "weight", "`{` must follow `to`"),
    ("scenario { mean = 0 }", "{", "a name must follow `scenario`"),
    ("market = { horizon = 1 }", "=", "`{` must follow `market`"),
    ("uncertain mean box(1%)", "box", "`in` must follow `mean`"),
    ("uncertain mean = box(1%)", "=", "uncertain mean in box(1%)"),
    ("param cap 5%", "5%", "`=` must follow `cap`"),
    ("param my-cap = 5%", "-", "join its words with `_`"),
    ("let true = 1", "true", "choose another name"),
    ("cap = 5%", "cap", "put `let` or `param` before"),
    ("weight <= 5%", "weight", "move it into `subject to { }`"),
    ("param cap = 5 %", "%", "write `5%`"),
    ("param fee = 10 bp", "bp", "write `10bp`"),
    ("param fee = 10bps", "bps", "write `10bp`"),
    ("param size = 250k", "k", "`250k` is not a number"),
    ("param size = 1,000,000", "1,000,000", "write `1_000_000`"),
    ("account { value = 250,500 }", "250,500", "write `250_500`"),
    ("let a = [1,000, 2]", "1,000", "write `1_000`"),
    ("let a = [0,05]", "0,05", "write `0.05`"),
    ("param cap = 2,5%", "2,5%", "write `2.5%`"),
    ("param size = 250 000", "000", "`250_000`"),
    ("param size = 250'000", "'", "`250_000`"),
    ("param size = $100", "$", "no currency sign"),
    ("param size = 1e999", "1e999", "write `inf`"),
    ("let a = 0...5", "...", "two dots"),
    ("let a = 0 to 5", "to", "two dots"),
    ("let a = 0..1..2", "..", "only two ends"),
    ("let a = read('a.csv')", "'a.csv'", 'write `"a.csv"`'),
    ('let a = read("a.csv)', '"a.csv)', "no closing quote"),
    ("let a = x ** 2", "**", "write `^`"),
    ("let a = x²", "²", "write `^2`"),
    ("let a = x ± 2", "±", "plus-minus sign"),
    ("let a = x AND y", "AND", "write `and`"),
    ("let a = 1 // why", "// why", "write `#`"),
    ("let a = 1 + \\\n  2", "\\", "goes on by itself"),
    ("subject to { weight =< 1 }", "=<", "write `<=`"),
    ("subject to { weight < = 1 }", "=", "write `<=`"),
    ("subject to { weight in 0..1 }", "in", "a <= x <= b"),
    ("subject to { single name: weight <= 1 }", "name", "a label is one word"),
    ('subject to { "cap": weight <= 1 }', ":", "a label is one word"),
    ("subject to { weight <= 1, cash <= 0 }", ",", "a line break or `;`"),
    ("subject to {\n  weight <=\n  low: cash >= 0\n}", "<=", "a value is missing after `<=`"),
    ("subject to {\n  let a = 1\n}", "let", "cannot stand inside a block"),
    ("market { horizon: 52 }", ":", "write `horizon = value`"),
    ("market { risk free = 1% }", "free", "one word"),
    ("market { horizon = }", "}", "a value is missing after `=`"),
    ("market { horizon = 1 risk_free = 0 }", "risk_free", "start a new line"),
    ('market { assets = "A", "B" }', ",", "write a list"),
    ("account { leverage <= 2 }", "<=", "move it into `subject to { }`"),
    ("let a = box(lower = 1)", "=", "write `lower: value`"),
    ("let a = {BRK.B: 1}", "BRK.B", 'write `"BRK.B"`'),
    ("let a = {0005: 1}", "0005", 'write `"0005"`'),
    ("let a = {A = 1}", "=", "{AAPL: 5%}"),
    ("let a = [1 2]", "2", "put `,` between items"),
    ("let a = [1, 2; 3, 4]", ";", "write a matrix like"),
    ("let a = (1, 2)", ",", "square brackets"),
    ("let a = [1, 2)", ")", "needs `]`"),
    ("let a = f(1))", ")", "closes nothing"),
    ("let a = info.", ".", "a column's name must follow"),
    ("let a = f(1\nminimize variance", "(", "no closing `)`"),
    ("market {\n  mean = [1, 2\n  horizon = 1\n}", "[", "no closing `]`"),
    ("market {\n  mean = [1, 2,\n  horizon = 1\n}", "[", "no closing `]`"),
    ("market {\n  mean = f(1\n}", "(", "no closing `)`"),
    ("market {\n  mean = {A: 1\n  horizon = 1\n}", "{", "this `{` has no closing `}`"),
    ("subject to {\n  weight <= 1\n", "{", "the `subject to` block has no closing `}`"),
    ("market {\n  horizon = 1\naccount { lot = 1 }", "{", "the `market` block has no closing `}`"),
    ("market { horizon = 1 }\n}", "}", "closes nothing"),
    ("minimize variance\n  + cost\n  + turnover", "+", "the end of that line"),
    ("market\n  horizon = 1\n  risk_free = 0\n}", "market", "`{` must follow `market`"),
    ("let a = read(b, from: 2024-01-31)", "2024-01-31", 'write `"2024-01-31"`'),
    ("minimize 2 variance", "variance", "add an operator"),
    ("minimize variance subject to { cash == 0 }", "subject", "a line of its own"),
]


@pytest.mark.parametrize(("text", "place", "words"), SLIPS)
def test_slip(text, place, words):
    spec, diagnostics = parse_partly(f"let before = 1\n{text}\nlet after = 2\n")
    assert len(diagnostics) == 1, diagnostics
    (diagnostic,) = diagnostics
    assert words in f"{diagnostic.message} {diagnostic.fix}"
    assert diagnostic.span.text == place
    assert diagnostic.fix
    names = [each.name.name for each in spec.statements if isinstance(each, ast.Let)]
    assert names == ["before", "after"]


def test_several_errors_are_reported_and_the_rest_is_kept():
    text = "param a = 5 %\nmarket {\n  horizon: 1\n  risk_free = 0\n  mean = }\nsubject to { a = 1; a <= 2 }"
    spec, diagnostics = parse_partly(text)
    assert [each.span.line for each in diagnostics] == [1, 3, 5, 6]
    assert spec == parse("market { risk_free = 0 }\nsubject to { a <= 2 }")
    with pytest.raises(SpecError) as raised:
        parse(text)
    assert raised.value.diagnostics == diagnostics


def test_an_unclosed_block_keeps_its_lines():
    spec, (diagnostic,) = parse_partly("minimize variance\nsubject to {\n  weight <= 1", "plan.rpf")
    assert spec == parse("minimize variance\nsubject to { weight <= 1 }")
    assert str(diagnostic).startswith("plan.rpf:2:12: ")


def test_a_file_of_something_else_gets_a_bounded_report():
    _, diagnostics = parse_partly("2024-01-05,101.5\n" * 1000)
    assert len(diagnostics) == 51
    assert "too many errors" in diagnostics[-1].message


@pytest.mark.parametrize("text", ["", "1 +", "1; 2", "5 %", "[1", "let a = 1", "1\n2"])
def test_a_bad_lone_expression_is_named(text):
    with pytest.raises(SpecError, match=r"^--set cap:\d:\d: error"):
        parse_expression(text, "--set cap")
