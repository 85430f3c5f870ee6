"""What a Pyomo user does with `compiled.model`, against the same thing written in the spec."""

import io
import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pyscipopt
import pytest
from markets import THREE, compiled, solved

from rpdsl import SpecError

UTILITY = THREE + "maximize return - 2 * variance\n"
LOTS = "account { value = 10000; price = [11, 23, 37]; lot = 1; cash = 0..5%; min_position = 5% }\n"
BOX = "uncertain mean in box(1%)\n"
SIZED = THREE + "uncertain mean in box(sensitivity(50%))\nmaximize return - 2 * variance\n"
SCENARIO = "scenario low { mean = [8%, 3%, 2%] }\nscenario high { mean = [1%, 9%, 20%] }\n"


@pytest.mark.parametrize(
    "text",
    [
        UTILITY,
        THREE + BOX + LOTS + "maximize return\n",
        THREE + "maximize sharpe\n",
        THREE + SCENARIO + "minimize regret(return)\n",
        SIZED,
    ],
)
def test_a_deactivated_constraint_is_as_if_never_written(text):
    job = compiled(text + "subject to { cap: weight <= 35%; few: weight <= 90% }")
    capped, free = job.solve(), solved(text + "subject to { few: weight <= 90% }")
    assert abs(capped.objective - free.objective) > 1e-4
    job.model.compiled["cap"].deactivate()
    result = job.solve()
    assert (result.status, list(result.constraints.index)) == ("optimal", ["few"])
    assert result.objective == pytest.approx(free.objective, rel=1e-6)
    assert job.verify(result.weights).holds
    job.model.compiled["cap"].activate()
    assert job.verify(result.weights).broken == ["cap"]
    assert job.solve().objective == pytest.approx(capped.objective, rel=1e-6)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_pyomo_solvers_keep_no_big_m_of_a_deactivated_constraint(copy):
    text = THREE + BOX + LOTS + "maximize return\n"
    job = compiled(text + "subject to { cap: weight <= 35% }")
    other = copy(job.model)
    other.compiled["cap"].deactivate()
    for model, expected in ((other, solved(text)), (job.model, job.solve())):
        pyo.SolverFactory("highs").solve(model)
        assert pyo.value(model.objective) == pytest.approx(expected.objective, rel=2e-4)


def test_the_model_takes_no_other_name_and_holds_the_last_answer():
    job = compiled(UTILITY + "subject to { risk: volatility <= 15% }")
    result = job.solve()
    model = job.model
    assert set(model.component_map()) <= {"weight", "cash", "cost", "auxiliary", "objective", "compiled"}
    assert pyo.value(model.objective) == pytest.approx(result.objective, rel=1e-6)
    assert min(row.slack() for row in model.component_data_objects(pyo.Constraint)) > -1e-6
    model.objective = pyo.Var(bounds=(0.5, 1))
    model.mine = pyo.Constraint(expr=model.weight["A"] >= model.objective)
    assert job.solve().weights["A"] == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize(
    "write", [lambda job, path: job.model.write(path), lambda job, path: job.export(path)]
)
def test_a_written_file_has_the_labels_and_the_optimum(write, tmp_path):
    job = compiled(THREE + "maximize return\nsubject to { cap: weight <= 45%; risk: volatility <= 13% }")
    write(job, path := tmp_path / "x.lp")
    assert all(name in path.read_text() for name in ("_cap(B)_", "_risk_", "weight(A)"))
    reader = pyscipopt.Model()
    reader.hideOutput()
    reader.readProblem(str(path))
    reader.optimize()
    assert reader.getObjVal() == pytest.approx(job.solve().objective, rel=1e-4)


def test_a_first_program_is_not_passed_off_as_the_problem(tmp_path):
    model = compiled(THREE + "maximize sharpe").model
    model.pprint(ostream=io.StringIO())
    with pytest.raises(SpecError, match="only the first"):
        model.write(str(tmp_path / "x.lp"))
    pyo.TransformationFactory("rpdsl.expand").create_using(model).write(str(tmp_path / "x.nl"))
    assert (tmp_path / "x.nl").exists()


@pytest.mark.parametrize(
    "goal", ["maximize return - 2 * variance", "minimize 3 * variance - return", "maximize sharpe"]
)
@pytest.mark.parametrize(
    ("rule", "limit"),
    [
        (lambda m, k: 100 * m.weight["A"] >= k, 70),
        (lambda m, k: m.weight["B"] - m.weight["C"] == k, 0.4),
        (lambda m, k: (-5, 7 * m.weight["C"], k), 0.3),
        (lambda m, k: 50 * (m.weight["B"] ** 2 + m.weight["C"] ** 2) <= k, 2),
        (lambda m, k: pyo.sqrt(m.weight["B"] ** 2 + m.weight["C"] ** 2) <= k, 0.2),
    ],
)
def test_the_dual_of_an_addition_is_the_slope_in_its_limit(goal, rule, limit):
    def optimum(limit):
        job = compiled(THREE + goal)
        job.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        job.model.mine = pyo.Constraint(expr=rule(job.model, limit))
        return job.solve().objective, job.model.dual[job.model.mine]

    slope = (optimum(1.01 * limit)[0] - optimum(0.99 * limit)[0]) / (0.02 * limit)
    assert abs(slope) > 1e-5 and optimum(limit)[1] == pytest.approx(slope, rel=5e-3)


def test_duals_are_those_of_a_pyomo_solver_and_the_shadow_prices():
    job = compiled(THREE + 'maximize return\nsubject to { cap: 2 * weight <= 1; floor: weight["A"] >= 10% }')
    model = job.model
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    other = model.clone()
    pyo.SolverFactory("highs").solve(other)
    prices = job.solve().constraints["shadow_price"]
    assert [model.dual[model.compiled[label]] for label in prices.index] == pytest.approx(list(prices))
    for row in model.component_data_objects(pyo.Constraint):
        assert model.dual[row] == pytest.approx(other.dual[other.find_component(row)], abs=1e-8)


def test_no_dual_or_symbol_outlives_its_row(tmp_path):
    job = compiled(UTILITY + "subject to { cap: weight <= 40% }")
    job.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    job.solve()
    job.model.write(tmp_path / "x.lp")
    job.model.compiled["cap"].deactivate()
    assert [key.name for key in job.model.clone().dual] == ["compiled[cap]"]


def test_a_method_without_duals_says_so():
    job = compiled(THREE + SCENARIO + "minimize regret(return)")
    job.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert "`dual` Suffix is empty" in str(job.solve().warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.cash.setlb(-1), "lower bound of `cash` was loosened"),
        (lambda m: m.cash.setub(None), "upper bound of `cash` was loosened"),
        (
            lambda m: pyo.TransformationFactory("core.relax_integer_vars").apply_to(m),
            "integer .* was relaxed",
        ),
        (lambda m: m.objective.set_value(m.cash), "`objective` was changed"),
        (lambda m: m.objective.set_sense(pyo.minimize), "`objective` was changed"),
        (lambda m: m.compiled["cap"].row["A"].deactivate(), r"compiled\[cap\].row"),
        (lambda m: m.compiled["cap"].row["A"].set_value(m.weight["A"] <= 1), r"compiled\[cap\].row"),
    ],
)
def test_a_change_that_solve_cannot_honour_is_refused(change, message):
    job = compiled(THREE + LOTS + "maximize return\nsubject to { cap: weight <= 60% }")
    change(job.model)
    with pytest.raises(SpecError, match=message):
        job.solve()


def test_verify_sees_additions():
    job = compiled(UTILITY)
    model = job.model
    model.pick = pyo.Var(domain=pyo.Binary)
    model.first = pyo.Constraint(expr=model.weight["A"] <= model.pick)
    model.spare = pyo.Constraint(expr=model.cash <= 2 + model.pick)
    model.second = pyo.Constraint(expr=model.weight["B"] <= 1 - model.pick)
    model.disc = pyo.Constraint(expr=model.weight["C"] ** 2 <= 0.25)
    model.weight["A"].setub(0.7)
    result = job.solve()
    verification = job.verify(result.weights)
    assert verification.holds and job.verify({"B": 0.5, "C": 0.5}).holds
    assert verification.to_dict()["price_of_robustness"]["robust"]["objective"] == pytest.approx(
        result.objective
    )
    assert job.verify({"A": 0.5, "B": 0.5}).broken == ["first", "second"]
    assert job.verify({"A": 0.4, "C": 0.6}).broken == ["disc"]
    assert "upper bound of weight[A]" in str(job.verify({"A": 1}))


def test_verify_names_the_specs_own_constraints_first():
    job = compiled(UTILITY + "subject to { cap: weight <= 60% }")
    job.model.mine = pyo.Constraint(expr=job.model.weight["A"] == 0.3)
    verification = job.verify({"A": 1})
    assert verification.broken == ["cap"] and "mine: added to the Pyomo model, and not met" in str(
        verification
    )


def test_sizing_sees_additions():
    job = compiled(SIZED)
    job.model.mine = pyo.Constraint(expr=job.model.weight["C"] <= 0.2)
    radii = job.solve().to_dict()["radii"]["mean"]
    written = solved(SIZED + 'subject to { weight["C"] <= 20% }').to_dict()["radii"]["mean"]
    assert radii == pytest.approx(written, rel=1e-3)
    assert radii != pytest.approx(solved(SIZED).to_dict()["radii"]["mean"], rel=1e-2)
    job.model.never = pyo.Constraint(expr=job.model.weight["C"] >= 0.3)
    assert job.solve().conflict == ["mine", "never"]


def test_pyomo_is_loaded_only_for_those_who_use_it():
    script = f"""
import sys, rpdsl
job = rpdsl.compile(rpdsl.parse({UTILITY!r}))
assert job.verify(job.solve().weights) and job.explain() and "pyomo" not in sys.modules
import pyomo.environ as pyo
job.solve()
pyo.TransformationFactory("rpdsl.expand").create_using(job.model)
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0
