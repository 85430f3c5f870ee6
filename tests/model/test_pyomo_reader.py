import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct
from small_programs import KNOWN, budget_model, minimum, model_of, program_of

from rpdsl.errors import SpecError
from rpdsl.model.layout import Layout, Variables
from rpdsl.model.pyomo.reader import read_model


def best(model):
    """The most that the budget model makes, at a point that Pyomo agrees is allowed."""
    reading = read_model(model)
    least, x = minimum(reading.program)
    if x is not None:
        assert reading.broken(x, 1e-6) == []
        reading.store(x)
    return -least


def test_an_untouched_model_gives_back_its_program():
    program = KNOWN["MILP"][0]
    model = model_of(program, Layout((), 1.0))
    read_model(model).store(np.array([0.0, 3.0, 0.25]))
    model.unused = pyo.Param(initialize=1)
    model.off = pyo.Constraint(expr=pyo.sin(model.auxiliary[0]) == 0)
    model.off.deactivate()
    model.auxiliary[1].setub(5)
    assert read_model(model).program is program
    assert model.auxiliary[1].value == 3


def test_added_rows_follow_the_compiled_ones_and_are_scaled():
    model = budget_model()
    model.mine = pyo.Constraint(expr=1e9 * model.weight["A"] <= 2e9 * model.weight["B"])
    reading = read_model(model)
    assert [(added.name, added.rows, added.scale) for added in reading.added] == [("mine", range(1, 2), 2e9)]
    assert reading.program.matrix.toarray().tolist() == [[1, 1, 1, 1], [-0.5, 1, 0, 0]]
    assert best(model) == pytest.approx(8 / 3)


def test_blocks_lists_integers_and_mutable_parameters():
    model = budget_model()
    model.part = pyo.Block()
    model.part.step = pyo.Param(initialize=0.3, mutable=True)
    model.part.steps = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.part.rules = pyo.ConstraintList()
    model.part.rules.add(model.weight["A"] == model.part.step * model.part.steps)
    model.part.rules.add((0.05, model.cash, 0.5))
    assert best(model) == pytest.approx(2.8)
    assert model.part.steps.value == pytest.approx(3)
    model.part.step = 0.4
    assert best(model) == pytest.approx(2.7)
    model.part.deactivate()
    assert best(model) == pytest.approx(3)


def test_a_new_variable_widens_a_quadratic_objective():
    model = model_of(KNOWN["QP"][0], Layout((), 1.0))
    model.floor = pyo.Var(bounds=(1, 2))
    model.mine = pyo.Constraint(expr=model.auxiliary[0] >= model.floor)
    assert minimum(read_model(model).program)[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("change", "name", "most"),
    [
        (lambda m: m.weight["A"].setub(0.25), "upper bound of weight[A]", 2.25),
        (lambda m: m.cash.setlb(0.5), "lower bound of cash", 1.5),
        (lambda m: m.cash.fix(0.25), "fixed value of cash", 2.25),
        (lambda m: m.cash.fix(2, skip_validation=True), "fixed value of cash", -math.inf),
    ],
)
def test_bounds_and_fixings(change, name, most):
    model = budget_model()
    change(model)
    reading = read_model(model)
    assert [added.name for added in reading.added] == [name]
    assert reading.broken(np.array([1.0, 0, 0, -2]), 1e-6) == [name]
    assert best(model) == pytest.approx(most)


def test_a_changed_domain():
    model = budget_model()
    model.weight["A"].domain = pyo.Binary
    model.mine = pyo.Constraint(expr=model.weight["A"] <= 0.9)
    assert read_model(model).broken(np.array([0.5, 0.5, 0, 0]), 1e-6) == ["domain of weight[A]"]
    assert model.cash.value is None
    assert best(model) == pytest.approx(2)


def space():
    """Free x and y, and t and u at or above 0."""
    program = program_of([0] * 4, lower=[-math.inf, -math.inf, 0, 0])
    return model_of(
        program, Layout(tuple(Variables(n, i, 1, scalar=True) for i, n in enumerate("xytu")), 1.0)
    )


CONVEX = {
    "disc": lambda m: m.x**2 + m.y**2 <= 2,
    "tiny disc": lambda m: 1e-12 * m.x**2 + 1e-12 * m.y**2 <= 2e-12,
    "shifted ellipse": lambda m: (m.x - 1) ** 2 + (m.x + 2 * m.y) ** 2 <= 4,
    "singular": lambda m: (m.x + m.y - m.t) ** 2 <= 1,
    "parabola": lambda m: (m.x + m.y) ** 2 + m.x <= 3 * m.t + 1,
    "concave floor": lambda m: m.y - m.x**2 >= -1,
    "cone": lambda m: m.x**2 + m.y**2 <= m.t**2,
    "uneven cone": lambda m: (1e7 * m.x) ** 2 + m.y**2 <= (1e7 * m.t) ** 2,
    "shifted cone": lambda m: (m.x - m.y) ** 2 + 1 <= (2 * m.t + m.u + 0.5) ** 2,
    "rotated cone": lambda m: m.x**2 <= 2 * m.t * m.u,
    "hyperbola": lambda m: m.t * m.u >= 1,
    "norm": lambda m: pyo.sqrt(m.x**2 + (m.y - 1) ** 2) <= m.t + m.x / 2,
    "norm as a power": lambda m: m.y - 2 * (m.x**2 + m.x * m.t + m.t**2 + 0.1) ** 0.5 >= -3,
}


@pytest.mark.parametrize("name", CONVEX)
def test_cone_rows_hold_exactly_where_the_constraint_does(name):
    model = space()
    model.mine = pyo.Constraint(expr=CONVEX[name](model))
    reading = read_model(model)
    program, verdicts = reading.program, set()
    assert [cone.kind for cone in program.cones] == ["second_order"]
    for x in np.random.default_rng(0).uniform([-2, -2, 0, 0], 2, (200, 4)):
        rows = program.matrix @ x + program.constant
        inside = rows[0] >= np.linalg.norm(rows[1:])
        assert reading.broken(x, 1e-9) == ([] if inside else ["mine"])
        verdicts.add(inside)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    "rule",
    [
        lambda m: m.x**2 >= 1,
        lambda m: m.x**2 + m.y**2 == 1,
        lambda m: m.x**2 <= m.y**2,
        lambda m: m.x**2 <= m.t**2 + 1,
        lambda m: m.x**2 <= (m.t - 1) ** 2,
        lambda m: m.x**2 <= m.t**2 + m.y,
        lambda m: m.t * m.u <= 1,
        lambda m: m.x**3 <= 1,
        lambda m: pyo.exp(m.x) <= 2,
        lambda m: pyo.sqrt(m.t) <= m.x,
        lambda m: pyo.sqrt(m.x**2 + m.y**2) >= m.t,
        lambda m: pyo.sqrt(m.x**2 - 1) <= m.t,
        lambda m: m.y * pyo.sqrt(m.x**2 + 1) <= 1,
        lambda m: math.nan * m.x <= 1,
    ],
)
def test_other_constraints_are_refused_by_name(rule):
    model = space()
    model.mine = pyo.Constraint(expr=rule(model))
    with pytest.raises(SpecError, match="`mine`"):
        read_model(model)


def test_impossible_constraints_make_the_program_infeasible():
    for rule in (lambda m: m.cash**2 <= -1, lambda m: pyo.Constraint.Infeasible):
        model = budget_model()
        model.mine = pyo.Constraint(rule=rule)
        assert best(model) == -math.inf


@pytest.mark.parametrize(
    "make",
    [
        lambda m: pyo.Objective(expr=m.cash),
        lambda m: pyo.SOSConstraint(var=m.weight, sos=1),
        lambda m: Disjunct(),
        lambda m: pyo.LogicalConstraint(expr=m.flag),
    ],
)
def test_other_components_are_refused_unless_deactivated(make):
    model = budget_model()
    model.flag = pyo.BooleanVar()
    model.part = pyo.Block()
    model.part.mine = make(model)
    with pytest.raises(SpecError, match="`part.mine`"):
        read_model(model)
    model.part.mine.deactivate()
    assert best(model) == pytest.approx(3)


def test_faulty_variables_are_refused():
    model, other = budget_model(), budget_model()
    model.mine = pyo.Constraint(expr=other.cash >= 0.5)
    with pytest.raises(SpecError, match="another model"):
        read_model(model)
    other.cash.fix()
    with pytest.raises(SpecError, match="`cash` is fixed"):
        read_model(other)
    other.cash.unfix()
    other.choice = pyo.Var(domain=pyo.Set(initialize=[1, 2, 7]))
    with pytest.raises(SpecError, match="`choice` has a domain"):
        read_model(other)


@pytest.mark.parametrize("part", [lambda m: m, lambda m: m.compiled])
def test_the_spec_cannot_be_deactivated(part):
    model = budget_model()
    part(model).deactivate()
    with pytest.raises(SpecError, match="deactivated"):
        read_model(model)
