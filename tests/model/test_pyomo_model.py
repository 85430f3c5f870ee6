import io
import pickle

import pyomo.environ as pyo
import pytest
from small_programs import KNOWN, budget_model, model_of, program_of

from rpdsl.errors import SpecError
from rpdsl.model.layout import Layout, Variables
from rpdsl.model.pyomo.reader import read_model


def expanded(model):
    return pyo.TransformationFactory("rpdsl.expand").create_using(model)


def test_variables_have_names_bounds_and_domains():
    program = program_of([0] * 5, lower=[0, -1, 0, 2, -float("inf")], upper=[1, 1, 5, 3, 7], integers=[0, 2])
    runs = (Variables("lots", 1, 2, ("X", "a, b")), Variables("cash", 3, 1, scalar=True))
    model = model_of(program, Layout(runs, 1.0))
    assert model.lots["X"].bounds == (-1, 1) and model.lots["X"].is_continuous()
    assert model.lots["a, b"].bounds == (0, 5) and model.lots["a, b"].is_integer()
    assert model.cash.bounds == (2, 3)
    assert model.auxiliary[0].is_binary() and model.auxiliary[1].bounds == (None, 7)


@pytest.mark.parametrize(
    "copy", [lambda model: model.clone(), lambda model: pickle.loads(pickle.dumps(model))]
)
def test_a_copy_has_variables_of_its_own(copy):
    model = budget_model()
    other = copy(model)
    assert read_model(other).added == ()
    other.weight["A"].setub(0.5)
    assert [added.name for added in read_model(other).added] == ["upper bound of weight[A]"]
    assert read_model(model).added == ()


def test_printing_shows_the_algebra():
    model, stream = budget_model(), io.StringIO()
    model.pprint(ostream=stream)
    assert "weight[A] + weight[B] + weight[C] + cash" in stream.getvalue()
    assert "maximize : 3.0*weight[A] + 2.0*weight[B] + weight[C]" in stream.getvalue()
    model.display(ostream=stream)


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl", "gms", "bar"])
def test_writers_read_the_model_or_refuse_its_cone(suffix, tmp_path):
    path = tmp_path / f"model.{suffix}"
    with pytest.raises(SpecError, match="semidefinite"):
        model_of(KNOWN["SDP"][0], Layout((), 1.0)).write(str(path))
    assert not path.exists()
    budget_model().write(str(path))
    assert "3" in path.read_text() and "nan" not in path.read_text()


@pytest.mark.parametrize("prepare", [lambda model: model, lambda model: model.clone(), expanded])
@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "scip_direct"])
def test_pyomo_solvers_solve_the_model(solver, prepare):
    model = budget_model()
    model.mine = pyo.Constraint(expr=model.weight["A"] <= model.weight["B"])
    model = prepare(model)
    pyo.SolverFactory(solver).solve(model)
    assert pyo.value(model.objective) == pytest.approx(2.5)
    assert model.weight["B"].value == pytest.approx(0.5)
    with pytest.raises(SpecError, match="semidefinite"):
        pyo.SolverFactory(solver).solve(model_of(KNOWN["SDP"][0], Layout((), 1.0)))


def test_what_cannot_be_expanded_is_refused():
    with pytest.raises(SpecError, match="semidefinite"):
        expanded(model_of(KNOWN["SDP"][0], Layout((), 1.0)))
    model = budget_model()
    model.del_component("objective")
    model.objective = pyo.Var()
    with pytest.raises(SpecError, match="rename"):
        expanded(model)
