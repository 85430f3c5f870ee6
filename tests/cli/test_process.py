"""What only a real process shows: imports, signals, pipes, encodings and terminals."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


def command_line(*arguments, before="", after=""):
    program = f"import sys\nfrom rpdsl.cli import console, main\n{before}\ncode = main.main()\n{after}\nsys.exit(code)"
    return [sys.executable, "-c", program, *map(str, arguments)]


@pytest.mark.parametrize(
    ("arguments", "code"), [("--help", 0), ("help cvar", 0), ("fmt -", 0), ("init", 0), ("solve bad.rpf", 2)]
)
def test_light_commands_load_no_numerics(tmp_path, arguments, code):
    (tmp_path / "bad.rpf").write_text("minimize (")
    line = command_line(*arguments.split(), after="print(*sys.modules)")
    done = subprocess.run(
        line, cwd=tmp_path, input="minimize  variance", capture_output=True, encoding="utf-8"
    )
    assert done.returncode == code and "rpdsl.cli.main" in done.stdout
    assert {"numpy", "scipy", "pyomo", "pandas"} & set(done.stdout.split()) == set()


def test_solving_from_csv_on_an_ascii_console_without_pandas(tmp_path):
    spec = tmp_path / "plan.rpf"
    prices = EXAMPLES / "data" / "prices.csv"
    spec.write_text(
        f'market {{ prices = read("{prices}"); horizon = 52 }}; minimize variance', encoding="utf-8"
    )
    line = command_line("solve", spec, after="print(*sys.modules)")
    done = subprocess.run(line, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    text = done.stdout.decode("ascii")
    assert (done.returncode, done.stderr) == (0, b"") and "====" in text and "\x1b" not in text
    assert {"pandas", "matplotlib", "sklearn"} & set(text.split()) == set()


def test_python_m_gives_the_version():
    done = subprocess.run([sys.executable, "-m", "rpdsl", "--version"], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.startswith("rpdsl 0")


@posix_only
def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(command_line("help"), stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@posix_only
@pytest.mark.parametrize("no_colour", ["", "1"])
def test_a_terminal_gets_colour_unless_refused(no_colour):
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": no_colour}
    subprocess.run(command_line("solve", "none.rpf"), stderr=theirs, env=environment)
    shown = os.read(ours, 4096)
    for end in (ours, theirs):
        os.close(end)
    assert b"error:" in shown and (b"\x1b[" in shown) != bool(no_colour)


def interrupted(line, cue):
    """Sends Ctrl-C once standard error has said `cue`."""
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any(cue in said for said in process.stderr)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    return process.returncode, out, err


EAGER = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); console.PLAIN_SECONDS = 0.05"
)


@posix_only
@pytest.mark.parametrize("solver", ["clarabel", "highs", "scip"])
def test_ctrl_c_delivers_the_best_portfolio_so_far(tmp_path, solver):
    returns = np.random.default_rng(1).normal(0.002, 0.03, (80, 60))
    rows = [["row", *(f"A{i}" for i in range(60))], *([f"T{t}", *row] for t, row in enumerate(returns))]
    (tmp_path / "returns.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    spec = tmp_path / "hard.rpf"
    spec.write_text('market { returns = read("returns.csv") }; minimize mad; subject to { positions <= 12 }')
    line = command_line("solve", spec, "--json", "--solver", solver, "--time-limit", 600, before=EAGER)
    code, out, err = interrupted(line, "best portfolio so far")
    result = json.loads(out)
    weights = np.array(list(result["weights"].values()))
    assert (code, result["status"], result["solver"]["name"]) == (
        0,
        "feasible",
        solver,
    ) and "stopped early" in err
    assert np.count_nonzero(weights) <= 12
    assert result["objective"] == pytest.approx(abs((returns - returns.mean(axis=0)) @ weights).mean())


@posix_only
def test_ctrl_c_before_the_solve_is_one_word(tmp_path):
    os.mkfifo(tmp_path / "never.rpf")
    code, out, err = interrupted(command_line("solve", tmp_path / "never.rpf", before=EAGER), "reading")
    assert (code, out) == (130, "") and err.endswith("interrupted\n") and "Traceback" not in err
