import io
import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from small_programs import KNOWN, budget_model, program_of

from rpdsl.errors import SpecError
from rpdsl.model.layout import Layout, Variables
from rpdsl.model.pyomo.model import to_pyomo
from rpdsl.model.pyomo.reader import read_model


def expanded(model):
    return pyo.TransformationFactory("rpdsl.expand").create_using(model)


def test_variables_have_names_bounds_and_domains():
    program = program_of([0] * 5, lower=[0, -1, 0, 2, -float("inf")], upper=[1, 1, 5, 3, 7], whole=[0, 2])
    runs = (Variables("lots", 1, 2, ("X", "a, b")), Variables("cash", 3, 1, scalar=True))
    model = to_pyomo(program, Layout(runs, 1.0))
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


def test_printing_summarises_the_arrays():
    model = budget_model()
    for show in (model.pprint, model.display):
        stream = io.StringIO()
        show(ostream=stream)
        assert "weight" in stream.getvalue() and "Coefficients" in stream.getvalue()


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl", "gms", "bar"])
def test_writers_refuse_a_model_that_is_not_expanded(suffix, tmp_path):
    model = budget_model()
    model.goal = pyo.Objective(expr=model.cash)
    with pytest.raises(SpecError, match="rpdsl.expand"):
        model.write(str(tmp_path / f"model.{suffix}"))


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "scip_direct"])
def test_solvers_need_and_solve_the_expanded_model(solver):
    model = budget_model()
    model.mine = pyo.Constraint(expr=model.weight["A"] <= model.weight["B"])
    with pytest.raises(SpecError, match="rpdsl.expand"):
        pyo.SolverFactory(solver).solve(model)
    plain = expanded(model)
    pyo.SolverFactory(solver).solve(plain)
    assert pyo.value(plain.objective) == pytest.approx(2.5)
    assert plain.weight["B"].value == pytest.approx(0.5)


def test_what_cannot_be_expanded_is_refused():
    with pytest.raises(SpecError, match="semidefinite"):
        expanded(to_pyomo(KNOWN["SDP"][0], Layout((), 1.0)))
    model = budget_model()
    with pytest.raises(SpecError, match="expanded"):
        read_model(expanded(model))
    model.objective = pyo.Var()
    with pytest.raises(SpecError, match="rename"):
        expanded(model)


def test_importing_leaves_scipy_stats_unloaded_but_usable():
    script = """
import sys, scipy, rpdsl.model.pyomo.model
assert "scipy.stats" not in sys.modules
from rpdsl.model.pyomo.loading import _postponing, core
assert "rpdsl.expand" in core.TransformationFactory
with _postponing("scipy.spatial"):
    from scipy.spatial import Delaunay
assert scipy.spatial.Delaunay is Delaunay and scipy.stats.norm.cdf(0) == 0.5
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0
