import csv
import json
from pathlib import Path

import openpyxl
import pytest

import rpdsl
from rpdsl.reporting.csv_text import safe_text

NAMES = ["=1+1", "0005", "Nestlé", 'A,"B"', "[red]x"]
ODD = '''
market { assets = ["=1+1", "0005", "Nestlé", "A,""B""", "[red]x"]; mean = [5%, 4%, 3%, 2%, 1%] }
account { value = 1000; price = 10; lot = 1 }
maximize return
subject to { weight <= 20% }
'''


def test_solve_gives_the_papers_table(command):
    done = command(
        "solve", "paper.rpf", "--set", "target=4.1", "--json", "--gap", "0.1%", "--time-limit", "1m"
    )
    result = json.loads(done.out)
    assert (done.code, done.err) == (0, "")
    assert result["objective"] == pytest.approx(0.335938, abs=1e-6)
    assert list(result["weights"].values()) == pytest.approx(
        [0.049415, 0.127189, 0.045022, 0.778375], abs=1e-5
    )


def test_infeasible_prints_json_and_points_out_stale_orders(command):
    Path("orders.csv").write_text("old")
    done = command("solve", "paper.rpf", "--set", "target=9", "--json", "--orders", "orders.csv")
    assert (done.code, json.loads(done.out)["conflict"]) == (3, ["goal"])
    assert "earlier run" in done.err and Path("orders.csv").read_text() == "old"
    done = command("solve", "paper.rpf", "--set", "target=9", "--orders", "new.csv")
    assert done.out.startswith("Infeasible") and "goal" in done.err and not Path("new.csv").exists()


def test_no_portfolio_in_time_is_exit_4(command):
    done = command("solve", "paper.rpf", "--time-limit", "1e-9", "--json")
    assert (done.code, json.loads(done.out)["status"]) == (4, "no_solution")


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ("slove paper.rpf", "did you mean `solve`"),
        ("paper.rpf", "rpdsl solve paper.rpf"),
        ("solve", "SPEC"),
        ("solve papr.rpf", "did you mean `paper.rpf`"),
        ("solve paper.rpf --frob", "rpdsl solve --help"),
        ("solve paper.rpf --set target", "needs a name"),
        ("solve paper.rpf --set targt=4", "did you mean `target`"),
        ("solve paper.rpf --time-limit nan", "not a time"),
        ("solve paper.rpf --gap -1", "from zero up"),
        ("solve paper.rpf --solver hihgs", "did you mean `highs`"),
        ("solve paper.rpf --orders paper.rpf", "overwrite the input"),
        ("solve paper.rpf --report none/r.html", "folder does not exist"),
        ("solve paper.rpf --orders x --report ./x", "same file"),
        ("export paper.rpf -o paper.rpf", "overwrite the input"),
        ("verify paper.rpf --weights none.csv", "none.csv"),
        ("init paper.rpf", "exists already"),
        ("init paper.rpf/inner.rpf", "paper.rpf"),
        ("help cvra", "did you mean `cvar`"),
    ],
)
def test_a_fault_in_the_call(command, arguments, says):
    before = Path("paper.rpf").read_bytes()
    done = command(*arguments.split())
    assert (done.code, done.out) == (2, "") and says in done.err
    assert Path("paper.rpf").read_bytes() == before


def test_an_unexpected_exception_is_a_short_message(command, monkeypatch):
    monkeypatch.delenv("RPDSL_DEBUG", raising=False)
    monkeypatch.setattr(rpdsl.Compiled, "solve", lambda *_, **__: 1 / 0)
    done = command("solve", "paper.rpf")
    assert done.code == 1 and "ZeroDivisionError" in done.err and len(done.err.splitlines()) == 2


def test_a_failed_write_does_not_lose_the_result(command, monkeypatch):
    def fail(*_):
        raise rpdsl.DataError("the disk is full")

    monkeypatch.setattr("rpdsl.cli.solve.write_atomically", fail)
    done = command("solve", "paper.rpf", "--orders", "orders.csv")
    assert done.code == 2 and "Amazon" in done.out and "disk is full" in done.err


def test_orders_keep_names_as_text(command):
    Path("odd.rpf").write_text(ODD, encoding="utf-8")
    assert command("solve", "odd.rpf", "--orders", "orders.csv", "--report", "page.html").code == 0
    assert Path("orders.csv").read_bytes().startswith(b"\xef\xbb\xbfasset,shares,value,cost")
    with Path("orders.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = {row["asset"]: (row["shares"], row["side"]) for row in csv.DictReader(file)}
    assert rows == dict.fromkeys(["'=1+1", "\t0005", *NAMES[2:]], ("20", "buy"))
    assert "Nestlé" in Path("page.html").read_text(encoding="utf-8")
    assert command("solve", "odd.rpf", "--orders", "orders.xlsx").code == 0
    cells = openpyxl.load_workbook("orders.xlsx").active["A"][1:]
    assert {(cell.value, cell.data_type) for cell in cells} == {(name, "s") for name in NAMES}


def test_only_names_at_risk_are_changed():
    for name in ("AAPL", "BRK.B", "0005.HK", "3M", "MAR", "E", "E1", "NA", "S12"):
        assert safe_text(name) == name
    for name in ("0005", "1E5", "MAR24", "1-2", "TRUE", "12%"):
        assert safe_text(name) == f"\t{name}"
    for name in ("+1", "-A", "@SUM(A1)", " =A1"):
        assert safe_text(name) == f"'{name}"


def test_inputs_and_the_data_root(command):
    Path("data").mkdir()
    Path("means.csv").write_text("asset,mean\nA,0.1\nB,0.2\n")
    Path("given.rpf").write_text('market { mean = input("m").mean }\nmaximize return')
    Path("reads.rpf").write_text('market { mean = read("means.csv").mean }\nmaximize return')
    done = command("solve", "given.rpf", "--input", "m=means.csv", "--input", "spare=means.csv", "--json")
    assert json.loads(done.out)["weights"] == {"A": 0, "B": 1} and "`spare` is not used" in done.err
    assert command("solve", "given.rpf", "--input", "m=means.csv", "--orders", "means.csv").code == 2
    assert command("check", "reads.rpf", "--data-root", ".").code == 0
    assert command("check", "reads.rpf", "--data-root", "data").code == 2


def test_check_finds_a_backend_that_cannot_do_the_job(command):
    assert "no errors; 4 assets, 1 constraint" in command("check", "paper.rpf").out
    text = Path("paper.rpf").read_text().replace("variance / 2", "cvar(5%)")
    Path("cone.rpf").write_text('solver { backend = "highs" }\n' + text)
    done = command("check", "cone.rpf")
    assert done.code == 2 and done.err.startswith("cone.rpf:1:") and "clarabel" in done.err
    assert command("check", "cone.rpf", "--solver", "scip").code == 0
    Path("regret.rpf").write_text(text.replace("cvar(5%)", "regret(return)"))
    assert command("check", "regret.rpf").code == 0
    assert "no solver `none`" in command("check", "regret.rpf", "--solver", "none").err


def test_explain_and_export(command):
    text = command("explain", "paper.rpf").out
    assert text.index("goal: return >= target") < text.index("mean box") < text.index("QP: convex quadratic")
    assert "highs: it was asked for" in command("explain", "paper.rpf", "--solver", "highs").out
    assert command("export", "paper.rpf", "-o", "model.lp").code == 0
    assert "Bajaj" in Path("model.lp").read_text()


def test_verify_exits_3_for_a_broken_constraint(command):
    Path("good.csv").write_text("asset,weight\nAmazon,1\n")
    Path("bad.csv").write_text("asset,weight\nBritannia,1\n")
    done = command("verify", "paper.rpf", "--weights", "good.csv")
    assert done.code == 0 and "holds" in done.out
    done = command("verify", "paper.rpf", "--weights", "bad.csv", "--json")
    assert (done.code, json.loads(done.out)["broken"]) == (3, ["goal"])


def test_init_writes_a_formatted_spec_that_solves(command):
    for path in ([], ["new/"], ["other"]):
        assert command("init", *path).code == 0
    assert Path("new/portfolio.rpf").exists() and Path("other.rpf").exists()
    assert command("fmt", "--check").code == 0
    done = command("solve", "portfolio.rpf", "--set", "cap=30%")
    assert (done.code, done.err) == (0, "") and done.out.startswith("Optimal")


def test_fmt_goes_on_past_a_broken_spec(command):
    Path("a.rpf").write_text("minimize (")
    Path("b.rpf").write_bytes(b"minimize   variance\r\n")
    assert command("fmt", "--check", "b.rpf").code == 1
    assert Path("b.rpf").read_bytes() == b"minimize   variance\r\n"
    assert command("fmt", ".").code == 2
    assert Path("a.rpf").read_text() == "minimize ("
    assert Path("b.rpf").read_bytes() == b"minimize variance\r\n"
    assert command("fmt", "--check", "b.rpf").code == 0


def test_lsp_without_pygls_says_what_to_install(command, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    done = command("lsp")
    assert done.code == 2 and "pip install pygls" in done.err
