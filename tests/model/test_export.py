import gc
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from small_programs import KNOWN, budget_model, minimum, model_of, program_of

from rpdsl.errors import DataError, SpecError
from rpdsl.model.export import export
from rpdsl.model.layout import Layout, Variables


def by_scip(path):
    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(str(path))
    solver.setParam("limits/gap", 1e-6)
    solver.setParam("limits/time", 20)
    solver.optimize()
    return None if solver.getStatus() == "infeasible" else solver.getObjVal()


def highs_with(path):
    solver = highspy.Highs()
    solver.silent()
    assert solver.readModel(str(path)) != highspy.HighsStatus.kError
    return solver


def by_highs(path):
    solver = highs_with(path)
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver.getObjectiveValue()


def by_clarabel(path):
    """Read CBF as its manual defines it."""
    lines = "\n".join(line for line in path.read_text().splitlines() if not line.startswith("#"))
    parts = {head: rest for head, *rest in (part.split("\n") for part in lines.split("\n\n"))}
    assert list(parts)[0] == "VER" and parts["VAR"][1].startswith("F ")

    def entries(keyword):
        count, *rest = parts.get(keyword, ["0"])
        assert int(count.split()[-1]) == len(rest)
        return [[int(word) if word.isdigit() else word for word in line.split()] for line in rest]

    size = int(parts["VAR"][0].split()[0])
    cost, rows = np.zeros(size), np.zeros((sum(count for _, count in entries("CON")), size + 1))
    matrices = [np.zeros((side, side, size + 1)) for (side,) in entries("PSDCON")]
    for column, number in entries("OBJACOORD"):
        cost[column] = float(number)
    for row, column, number in entries("ACOORD") + [[row, size, number] for row, number in entries("BCOORD")]:
        rows[row, column] = float(number)
    for index, column, i, j, number in entries("HCOORD") + [
        [k, size, *rest] for k, *rest in entries("DCOORD")
    ]:
        assert i >= j
        matrices[index][i, j, column] = float(number) * (1 if i == j else math.sqrt(2))
    cones = [("semidefinite", matrix[np.tril_indices(len(matrix))]) for matrix in matrices]
    for name, count in entries("CON"):
        part, rows = rows[:count], rows[count:]
        if name == "QR":
            part = np.vstack([part[0] + part[1], part[0] - part[1], math.sqrt(2) * part[2:]])
        kinds = {"L=": "zero", "Q": "second_order", "QR": "second_order", "EXP": "exponential"}
        kind = "nonnegative" if name in ("L+", "L-") else kinds[name]
        cones.append((kind, {"L-": -part, "EXP": part[::-1]}.get(name, part)))
    sign = {"MIN": 1, "MAX": -1}[parts["OBJSENSE"][0]]
    least, x = minimum(program_of(sign * cost, cones, integers=[column for (column,) in entries("INT")]))
    return None if x is None else sign * least + float(parts.get("OBJBCOORD", [0])[0])


READERS = [("lp", by_scip), ("mps", by_scip), ("nl", by_scip), ("cbf", by_clarabel)]
LINEAR_READERS = [*READERS, ("lp", by_highs), ("mps", by_highs)]


def readers_for(program):
    if "semidefinite" in program.features:
        return READERS[3:]
    if "exponential" in program.features:
        return READERS[2:]
    return READERS if "second_order" in program.features else LINEAR_READERS


@pytest.mark.parametrize(("scale", "offset"), [(1.0, 0.0), (-20.0, 1.5)])
@pytest.mark.parametrize(
    ("name", "suffix", "read"), [(name, *reader) for name in KNOWN for reader in readers_for(KNOWN[name][0])]
)
def test_a_file_read_back_has_the_known_optimum(name, suffix, read, scale, offset, tmp_path, capfd, caplog):
    program, least = KNOWN[name]
    path = tmp_path / f"model.{suffix}"
    export(model_of(replace(program, offset=offset), Layout((), scale)), path)
    assert capfd.readouterr() == ("", "") and not caplog.records
    assert read(path) == pytest.approx(scale * (least + offset), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("suffix", "read"), READERS)
def test_additions_are_exported(suffix, read, tmp_path):
    model, path = budget_model(), tmp_path / f"model.{suffix}"
    model.cash.fix(0.2)
    model.mine = pyo.Constraint(expr=pyo.sqrt(model.weight["A"] ** 2 + 0.09) <= 0.5)
    export(model, path)
    assert read(path) == pytest.approx(2.0, rel=1e-5)
    model.never = pyo.Constraint(expr=model.cash >= 0.5)
    export(model, path)
    assert read(path) is None


@pytest.mark.parametrize(("suffix", "read"), LINEAR_READERS)
def test_any_names_give_valid_and_distinct_labels(suffix, read, tmp_path):
    assets = (
        "A B",
        "A_B",
        "a b",
        "A'B",
        'A"B',
        "A\nend",
        "Nestlé",
        "Nestle",
        "トヨタ",
        "",
        "0005",
        "x" * 999,
        "\\",
    )
    scalars = ("e1", "end", "inflow", "free", "RHS", "bounds", "st", "ONE_VAR_CONSTANT", "A_B_2")
    size = len(assets) + len(scalars)
    runs = [Variables(name, len(assets) + i, 1, scalar=True) for i, name in enumerate(scalars)]
    program = program_of([1] * size, [("nonnegative", [[1] * size + [0]])], lower=np.arange(size))
    path = tmp_path / f"model.{suffix}"
    export(model_of(program, Layout((Variables("weight", 0, len(assets), assets), *runs), 1.0)), path)
    assert read(path) == pytest.approx(sum(range(size)))
    assert path.read_text().isascii() and "weight(Nestle)" in path.read_text()


def test_labels_name_the_right_columns_and_rows(tmp_path):
    model = budget_model()
    model.mine = pyo.Constraint(expr=model.weight["A"] <= 0.75)
    export(model, tmp_path / "model.LP")
    (tmp_path / "model.LP").rename(tmp_path / "read.lp")
    read = highs_with(tmp_path / "read.lp").getLp()
    costs = dict(zip(read.col_names_, read.col_cost_, strict=True))
    assert costs == {"weight(A)": 3, "weight(B)": 2, "weight(C)": 1, "cash": 0}
    assert "mine" in read.row_names_[1]


@pytest.mark.parametrize(
    ("name", "suffix", "able"),
    [("EXP", "lp", ".nl or .cbf"), ("EXP", "mps", ".nl or .cbf"), ("SDP", "nl", ".cbf")],
)
def test_a_format_that_cannot_hold_the_model_says_which_can(name, suffix, able, tmp_path):
    with pytest.raises(SpecError, match=f"name in {able}$"):
        export(model_of(KNOWN[name][0], Layout((), 1.0)), tmp_path / f"model.{suffix}")
    assert not list(tmp_path.iterdir())


def test_bad_destinations(tmp_path):
    with pytest.raises(DataError, match=".lp or .mps or .nl or .cbf"):
        export(budget_model(), tmp_path / "model.txt")
    source = tmp_path / "prices.lp"
    source.write_text("kept")
    with pytest.raises(DataError, match="input"):
        export(budget_model(), source, iter([source]))
    assert source.read_text() == "kept"


def test_threads_build_and_export_at_once(tmp_path):
    def text(job):
        model, path = budget_model(), tmp_path / f"{job}.{READERS[job % 4][0]}"
        model.mine = pyo.Constraint(expr=model.weight["A"] ** 2 <= 0.1 * (1 + job % 3))
        export(model, path)
        return path.read_text()

    alone = [text(job) for job in range(24)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(text, range(24))) == alone
    assert gc.isenabled()
