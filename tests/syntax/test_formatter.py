import pytest

from rpdsl.errors import SpecError
from rpdsl.syntax.formatter import format_text

UNTIDY = """

# A plan.
param   top=7.50%;let t=read( “a.csv” , unit : 1% , )
account
{ # ours

    value=1_000 # cash
    linear_cost=5bp   # broker


    cash = - 1% .. 2%
}
solver{gap=1e-6}
let m = [[1,0],
  [0,1]]
minimize (variance)+ # risk
 - x ^ 2*t.c [ "A" ]
subject to { a:weight<=top; longer : cash≥0; positions<=3 }
"""
TIDY = """\
# A plan.
param top = 7.50%
let t = read("a.csv", unit: 1%)

account {              # ours
  value       = 1_000  # cash
  linear_cost = 5bp    # broker

  cash = -1%..2%
}

solver { gap = 1e-6 }
let m = [
  [1, 0],
  [0, 1],
]
minimize (variance) +  # risk
  -x^2 * t.c["A"]

subject to {
  a:      weight <= top
  longer: cash >= 0
  positions <= 3
}
"""


def test_the_style():
    assert format_text(UNTIDY) == TIDY


@pytest.mark.parametrize(
    "value",
    [
        str([0.125] * 90),
        str([[0.125] * 30] * 4),
        " + ".join(f"0.5 * term_{number}" for number in range(40)),
        "f(" + ", ".join(f"argument_{number}: g({number})" for number in range(12)) + ")",
        "{" + ", ".join(f"A{number}: 1%" for number in range(60)) + "}",
    ],
    ids=["list", "matrix", "sum", "call", "map"],
)
def test_long_lines_are_wrapped(value):
    lines = format_text(f"market {{ mean = {value} }}").splitlines()
    assert len(lines) > 3
    assert max(map(len, lines)) <= 100


def test_a_spec_with_errors_is_refused():
    with pytest.raises(SpecError, match="plan.rpf:1:1"):
        format_text("maximise return", "plan.rpf")


def test_an_empty_spec_stays_empty():
    assert format_text("\n\n") == ""
