"""Following the fix of a conflict, as its reader would, gives a spec that has a portfolio."""

import os
import re

import numpy as np
import pytest
from markets import THREE, compiled, market_block, random_moments

import rpdsl

SEEDS = int(os.environ.get("FIX_SPECS", "10"))
NUMBER = r"(-?[\d.]+(?:e[-+]\d+)?%?)"
FEES = "value = 10_000; current = [50%, 30%, 20%]; fixed_cost = 5"


def notes(result):
    """The first word of the line that each note points at, and the note's fix."""
    with pytest.raises(rpdsl.Error) as caught:
        _ = result.weights
    return [(re.match(r"\w*", note.span.text)[0], note.fix) for note in caught.value.diagnostics if note.fix]


def fixes(account, constraints):
    result = compiled(
        f"{THREE}account {{ {account} }}\nminimize variance\nsubject to {{ {constraints} }}"
    ).solve()
    assert result.status == "infeasible"
    return result.conflict, [fix for _, fix in notes(result)]


@pytest.mark.parametrize(
    ("account", "constraint", "settings"),
    [
        ("", "cash >= 5%", ["cash = 5%"]),
        ("short_limit = 100%", "sum(weight) == 0", ["cash = 100%"]),
        ("short_limit = 100%; linear_cost = 1%", "sum(weight) == 0", ["cash = 0%..100%"]),
        ("", "sum(weight) == 130%", ["cash = -30%"]),
        ("", 'weight["A"] <= -10%', ["short_limit = 10%"]),
        ("", "weight == [20%, -20%, 0]", ["cash = 100%", "short_limit = 20%"]),
        ("linear_cost = 1%", "weight == [50%, 30%, 20%]", ["cash = -1%..0%"]),
        (FEES, "weight == [40%, 30%, 20%]", ["cash = 0%..9.95%"]),
        (f"{FEES}; cash = -1%..1%", 'weight["A"] == 50.005%', ["min_trade = 0"]),
        ("", "volatility <= 5%", ["cash = 0%..41.7%"]),  # the least volatility is 3/35
    ],
)
def test_a_default_at_fault_is_named_and_stays_out_of_the_conflict(account, constraint, settings):
    conflict, (fix, *_) = fixes(account, f"rule: {constraint}")
    assert conflict == ["rule"]
    assert re.findall("`(.*?)`", fix) == settings
    text = f"{THREE}account {{ {account}\n{'; '.join(settings)} }}\nminimize variance\nsubject to {{ {constraint} }}"
    assert compiled(text).solve().solved


def test_a_floor_on_return_is_not_met_by_offering_debt():
    assert fixes("", "return >= 15%")[1] == ["move its limit to 12%"]


def test_a_note_states_the_figure_of_its_fix():
    """C must be 25% for a return of 9% with the rest in B, and 43.75% with a quarter in A."""
    limits = 'cap: weight["C"] <= 10%; earn: return >= 9%; keep: weight["A"] >= 25%'
    result = compiled(f"{THREE}minimize variance\nsubject to {{ {limits} }}").solve()
    assert result.conflict == ["cap", "earn"]
    text = "\n".join(result.messages)
    assert "`cap` would have to rise from 10% to 25% under `earn`, and to 43.8% under all the rules" in text
    assert "under `cap` is 8.4%, below your 9%; under all the rules it is 7.65%" in text
    assert [fix for _, fix in notes(result)][-2:] == ["move its limit to 43.8%", "move its limit to 7.65%"]


def number(text):
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def random_spec(rng):
    """The settings as text, and each constraint as [lower, expression, upper], with None for no limit."""

    def draw(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 3)

    settings = {
        "cash": rng.choice(["0..3%", "10%", "-5%..0"]),
        "short_limit": rng.choice(["5%", "[0, 2%, 5%, 10%]"]),
        "min_position": rng.choice(["30%", "[10%, 20%, 30%, 40%]"]),
        "min_trade": "20%",
        "current": "[40%, 30%, 20%, 10%]",
        "linear_cost": "50bp",
        "fixed_cost": "7",
        "lot": "10",
    }
    targets, total, goal = draw(-0.1, 0.5, 4), draw(0, 1.3), draw(0, 0.3)
    constraints = [
        [None, "weight", draw(0.15, 0.4)],
        [None, "weight", draw(0.05, 0.4, 4)],
        [draw(0.02, 0.2), "weight", draw(0.2, 0.3)],
        [draw(0.2, 0.35), "weight", 0.6],
        [targets, "weight", targets],
        [total, "sum(weight)", total],
        [goal, "return", goal],
        [None, 'weight["B"]', draw(-0.2, 0.05)],
        [draw(0.02, 0.2), "cash", None],
        [draw(0.1, 0.25), "return", None],
        [None, "volatility", draw(0.02, 0.15)],
        [None, "turnover", draw(0.05, 0.5)],
        [None, "positions", 2],
        [draw(0.5, 3), "sharpe", None],
    ]
    chosen = rng.choice(len(constraints), rng.integers(1, 4), replace=False)
    return {name: text for name, text in settings.items() if rng.random() < 0.25}, {
        f"r{i}": constraints[i] for i in chosen
    }


def solve(head, settings, constraints):
    def comparison(lower, expression, upper):
        low, high = (np.asarray(limit).tolist() for limit in (lower, upper))
        if low == high:
            return f"{expression} == {high}"
        return " <= ".join(str(part) for part in (low, expression, high) if part is not None)

    account = "".join(f"{name} = {text}\n" for name, text in settings.items())
    rules = "".join(f"{name}: {comparison(*constraint)}\n" for name, constraint in constraints.items())
    text = (
        f"{head}account {{ value = 20_000; price = [9, 21, 35, 48]\n{account} }}\nsubject to {{\n{rules} }}"
    )
    return compiled(text).solve(gap=0.5)


def followed(name, fix, settings, constraints):
    settings, constraints = (
        dict(settings),
        {label: list(constraint) for label, constraint in constraints.items()},
    )
    if floor := re.search(f"`sharpe >= {NUMBER}`", fix):
        constraints[name][0] = number(floor[1])
    elif written := re.findall(r"`(\w+) = (.*?)`", fix):
        settings.update(written)
    elif change := re.match(f"add {NUMBER} to every|multiply every .* by {NUMBER}", fix):
        settings[name] += f" + {change[1]}" if change[1] else f" * {change[2]}"
    elif "drop it" in fix or "or none" in fix:
        del (constraints if name in constraints else settings)[name]
    else:
        constraint = constraints[name]
        for which, figure in re.findall(f"move its (lower |upper |)limit to {NUMBER}", fix):
            for place in {"lower ": [0], "upper ": [2], "": [0, 2]}[which]:
                constraint[place] = None if constraint[place] is None else number(figure)
        for verb, figure in re.findall(f"(raise|lower) all its .*?limits by {NUMBER}", fix):
            place, sign = (2, 1) if verb == "raise" else (0, -1)
            constraint[place] = constraint[place] + sign * number(figure)
    return settings, constraints


@pytest.mark.parametrize("seed", range(SEEDS))
def test_every_fix_that_claims_to_be_enough_is(seed):
    rng = np.random.default_rng(seed)
    head = market_block(*random_moments(seed)[:2]) + "maximize return\n"
    head += "uncertain mean in box(1%)\n" * (seed % 3 == 0)
    while True:
        settings, constraints = random_spec(rng)
        if (result := solve(head, settings, constraints)).status == "infeasible":
            break
    assert notes(result)
    for name, fix in notes(result):
        after = solve(head, *followed(name, fix, settings, constraints))
        if "may not be enough" in fix:
            assert after.conflict != result.conflict, (name, fix, settings, constraints)
        else:
            assert after.solved, (name, fix, settings, constraints, after.messages)
