"""Any spec that parses gives a result or an rpdsl.Error. FUZZ_SPECS sets how many are tried."""

import json
import os
import random
import warnings

import pandas as pd
import pytest
from markets import NAMES, random_prices

import rpdsl
from rpdsl.vocabulary import BUILTINS, SUBJECTS, of_kind

INPUTS = {
    "prices": random_prices(0, 30),
    "index": random_prices(1, 30, ["M"]),
    "info": pd.DataFrame({"sector": ["x", "y", "x", "y"], "score": [1, 2, None, 4]}, NAMES),
}
PLAIN = (
    "0 1 2 -1 3 5% 50% 95% 10bp 0.2 1e-300 1e300 inf -inf true weight weight trade x [] {} 0..1% -inf..inf"
)
ATOMS = [
    *PLAIN.split(),
    *(
        '"A"',
        '"x"',
        '""',
        '["A", "B"]',
        "[1, 2, 3, 4]",
        "[0.1, 0, 0, 0.2]",
        "[[1, 0], [0, 1]]",
        "{A: 1, *: 0}",
        "{B: 5%}",
    ),
    *(
        'input("prices")',
        'input("info")',
        'input("info").sector',
        'input("info").score',
        'to_returns(input("index"))',
    ),
    *(f"{entry.block}.{entry.name}" for entry in BUILTINS if entry.block),
]
WORDS = [entry for entry in BUILTINS if entry.is_word]
FITTING = {
    "tail": "5%", "probability": "60%", "radii": "1%", "matrix radii": "0.001", "matrix": "market.covariance",
    "positive": "4", "nonnegative": "0.1", "count": "9", "whole": "1", "weights": "25%", "vector": "market.mean",
    "range": "1.5", "table": 'input("prices")', "value": "return",
}  # fmt: skip


def call(rng, entry, depth):
    if entry.parameters is None:
        return entry.name
    given = [
        p
        for p in entry.parameters
        if p.required or rng.random() < (0.8 if p is entry.parameters[0] else 0.25)
    ]
    return f"{entry.name}({', '.join(f'{p.name}: {argument(rng, p.shape, depth - 1)}' for p in given)})"


def argument(rng, shape, depth):
    return FITTING[shape] if shape in FITTING and rng.random() < 0.6 else expression(rng, depth)


def expression(rng, depth):
    roll = rng.random()
    if depth <= 0 or roll < 0.45:
        return rng.choice(ATOMS)
    if roll < 0.7:
        return call(rng, rng.choice(WORDS), depth)
    left, right = expression(rng, depth - 1), expression(rng, depth - 1)
    form = rng.choice(["({} + {})", "({} - {})", "({} * {})", "({} / {})", "({} ^ {})", "({} == {})", "({} & {})",
                       "({} < {})", "({} and not {})", "({})[{}]", "[{}, {}]", "{{A: {}, *: {}}}"])  # fmt: skip
    return form.format(f"({left})", f"({right})")


def measure(rng):
    return call(rng, rng.choice(list(of_kind("measure").values())), 1)


def statement(rng):
    roll, setting = rng.random(), rng.choice([entry for entry in BUILTINS if entry.kind == "setting"])
    if roll < 0.3 and setting.name != "time_limit":
        block = "scenario s" if setting.subject == "market" and rng.random() < 0.3 else setting.subject
        return f"{block} {{ {setting.name} = {argument(rng, setting.shape, 2)} }}"
    if roll < 0.55:
        subject = rng.choice(SUBJECTS)
        sets = [
            call(rng, rng.choice(list(of_kind("set", subject).values())), 1)
            for _ in range(rng.choice([1, 1, 2]))
        ]
        factors = '; market { factors = to_returns(input("index")) }' * (subject == "factor_model")
        return f"uncertain {subject} in {' & '.join(sets)}{factors}"
    if roll < 0.6:
        return (
            f"market {{ distribution = {call(rng, rng.choice(list(of_kind('distribution').values())), 1)} }}"
        )
    left = measure(rng) if roll < 0.8 else expression(rng, 3)
    return (
        f"subject to {{ ({left}) {rng.choice(['<=', '>=', '=='])} ({expression(rng, rng.choice([0, 1]))}) }}"
    )


def random_spec(seed):
    rng = random.Random(seed)
    objective = rng.choice(["minimize variance", "maximize return", "maximize sharpe", "minimize cvar(5%)"])
    if rng.random() < 0.3:
        objective = f"minimize {measure(rng)} + ({rng.choice(ATOMS[:12])}) * {measure(rng)}"
    start = 'market { prices = input("prices") }\naccount { value = 1e4 }\nlet x = [0, 1, 0, 1]'
    return "\n".join([start, objective, *(statement(rng) for _ in range(rng.choice([1, 1, 2, 3])))])


def outcome(text):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            result = rpdsl.solve(rpdsl.parse(text), inputs=INPUTS, time_limit=2)
    except rpdsl.Error:
        return "refused"
    json.dumps(result.to_dict(), allow_nan=False)
    assert str(result)
    return result.status


@pytest.mark.parametrize("batch", range(2))
def test_random_specs_give_a_result_or_an_error(batch):
    count = int(os.environ.get("FUZZ_SPECS", 400)) // 2
    assert {"refused", "optimal"} <= {outcome(random_spec(2 * seed + batch)) for seed in range(count)}
