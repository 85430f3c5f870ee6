import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import pytest

from rpdsl import limits
from rpdsl.errors import SpecError
from rpdsl.syntax import ast
from rpdsl.syntax.parser import load, parse, parse_expression
from rpdsl.syntax.unparse import unparse
from rpdsl.syntax.walk import walk


@pytest.mark.parametrize(
    ("text", "grouped"),
    [
        ("-x^2", "-(x^2)"),
        ("a^b^c", "a^(b^c)"),
        ("a^-b * c", "(a^(-b)) * c"),
        ("a - b - c", "(a - b) - c"),
        ("a / b * c + d", "((a / b) * c) + d"),
        ("-5%..5%", "(-0.05)..(0.05)"),
        ("1..2", "(1)..(2)"),
        ("0..2% + a", "0..(0.02 + a)"),
        ("not a == b and c or d", "((not (a == b)) and c) or d"),
        ("f(a) & g(b) & h", "(f(a) & g(b)) & h"),
        ("-a.b[c].d", "-(((a.b)[c]).d)"),
        ("f(a, b: [1, 2,], c: {A: 1,},)", "f(a, b: [1, 2], c: {A: 1})"),
        ("−1 ≤ x\u00a0≥ 2 × 1e−2", "-1 <= x >= 2 * 0.01"),
        ("f(“a”, „b“)", 'f("a", "b")'),
    ],
)
def test_same_tree(text, grouped):
    assert parse_expression(text) == parse_expression(grouped)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("250_000", 250000.0),
        ("10bp", 0.001),
        ("1e-4", 0.0001),
        ("1.e-4", 0.0001),
        ("2.", 2.0),
        (".5%", 0.005),
        ("1.5e2%", 1.5),
        ("1_000bp", 0.1),
        ("inf", float("inf")),
        ("true", True),
        (r'"C:\new\table.csv"', r"C:\new\table.csv"),
        ('"data\\"', "data\\"),
        ('"a ""b"" # c"', 'a "b" # c'),
    ],
)
def test_literal(text, value):
    assert parse_expression(text).value == value


def test_units_are_rounded_once():
    for tenths in range(1000):
        digits = f"{tenths // 10}.{tenths % 10}"
        assert parse_expression(f"{digits}%").value == float(Fraction(tenths, 1000))
        assert parse_expression(f"{digits}bp").value == float(Fraction(tenths, 100_000))


def test_keywords_serve_as_names():
    let, limits_block = parse(
        "let to = read(from: market.stderr, to: t.in, by: {or: return, Nestlé: t.true, *: solver})\n"
        "subject to { market: account <= 1; minimize: to <= 2 }"
    ).statements
    assert [each.name for each in let.value.arguments] == ["from", "to", "by"]
    assert [each.key for each in let.value.arguments[2].value.entries] == ["or", "Nestlé", None]
    assert [each.label.name for each in limits_block.constraints] == ["market", "minimize"]


def test_line_breaks():
    spread = """
        market
        {
          mean = {
            A: 1,  # first
            B: 2
          }
          covariance =
            f(1
              + 2)
        };;
        uncertain mean in
          a &

          b
        subject to { {A: 1} <= x
          -x <= 1 }
    """
    assert parse(spread) == parse(
        "market { mean = {A: 1, B: 2}; covariance = f(1 + 2) }; uncertain mean in a & b\n"
        "subject to { {A: 1} <= x; -x <= 1 }"
    )


def test_walk_gives_nodes_in_order_with_their_text():
    spec = parse("scenario bad { mean = (a + 1) * t.c }")
    assert [node.span.text for node in walk(spec)][1:] == [
        *("bad", "mean = (a + 1) * t.c", "mean", "(a + 1) * t.c"),
        *("(a + 1)", "a", "1", "t.c", "t", "c"),
    ]


def test_a_long_sum_keeps_its_value_and_stays_usable():
    text = "1" + "".join(f" {'+--'[term % 3]} {term} * 2" for term in range(2000))
    tree = parse_expression(text)
    assert eval(unparse(tree)) == 1 + sum(2 * term * (-1 if term % 3 else 1) for term in range(2000))
    assert {pickle.loads(pickle.dumps(tree))} == {tree}


def test_a_long_product_keeps_its_value():
    tree = parse_expression("1" + " * 4 / 2 / 2 * 2" * 100)
    assert eval(unparse(tree)) == 2.0**100


def test_the_deepest_tree_is_usable():
    depth = limits.NESTING - 1
    tree = parse_expression("[" * depth + "1" + "]" * depth)
    assert copy.deepcopy(tree) == pickle.loads(pickle.dumps(tree)) == parse_expression(unparse(tree))


@pytest.mark.parametrize(
    "text", ["(" * 5000 + "1" + ")" * 5000, "-" * 5000 + "1", "2^" * 5000 + "2", "a" + ".b" * 5000], ids=len
)
def test_deep_nesting_is_refused(text):
    with pytest.raises(SpecError, match="levels deep") as raised:
        parse(f"let a = {text}")
    assert len(raised.value.diagnostics) == 1


def test_a_large_spec_is_refused(tmp_path):
    text = "#" + "é" * (limits.SPEC_BYTES // 2)
    (tmp_path / "large.rpf").write_text(text, encoding="utf-8")
    for attempt in (lambda: parse(text), lambda: load(tmp_path / "large.rpf")):
        with pytest.raises(SpecError, match="the limit for a spec"):
            attempt()


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_saved_any_way(tmp_path, encoding, ending):
    path = tmp_path / "plan.rpf"
    path.write_bytes(f"# in €{ending}let a = {{Nestlé: “é”}}{ending}minimize a".encode(encoding))
    spec = load(path)
    assert spec == parse('let a = {Nestlé: "é"}; minimize a')
    assert (spec.source.name, spec.folder, spec.statements[1].span.line) == (str(path), tmp_path, 3)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("plna.rpf", "did you mean `plan.rpf`"),
        (".", "is a folder"),
        ("plan.rpf", "plain text"),
        ("\0", "cannot"),
    ],
)
def test_unreadable(tmp_path, name, words):
    (tmp_path / "plan.rpf").write_bytes(b"PK\3\4" + bytes(range(256)))
    with pytest.raises(SpecError, match=words):
        load(tmp_path / name)


def test_the_folder_defaults_to_the_working_directory():
    assert parse("").folder == Path.cwd()


def test_threads_do_not_disturb_each_other():
    def values(number):
        spec = parse(f"let a = {[number] * 500}")
        return {node.value for node in walk(spec) if isinstance(node, ast.Number)}

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(values, range(12))) == [{number} for number in range(12)]


def test_formatting_loads_no_numerical_library():
    code = (
        "import sys; from rpdsl.syntax.formatter import format_text; format_text('minimize a');"
        "print([name for name in ('numpy', 'scipy', 'pyomo') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
