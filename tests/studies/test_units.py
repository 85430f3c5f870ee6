"""A study prints its figures in the units that `solve` does."""

import re
from pathlib import Path

import pytest
from markets import THREE

from rpdsl.cli.main import run

IN_PER_CENT = Path(__file__).parents[2] / "examples" / "swain_ojha.rpf"


@pytest.mark.parametrize("command", ["frontier --points 2", "sweep --over target=4.54"])
def test_a_market_in_per_cent_keeps_its_numbers(command, tmp_path, capsys):
    name, *options = command.split()
    report = tmp_path / "study.html"
    assert run([name, str(IN_PER_CENT), *options, "--report", str(report)]) == 0
    printed, page = capsys.readouterr().out, report.read_text(encoding="utf-8")
    assert "4.57" in printed.split() and "457" not in printed
    assert ">4.57<" in page
    assert max(map(float, re.findall(r">([\d.]+)%<", page)), default=0) <= 100  # only weights are percentages


def test_a_market_in_fractions_gets_percentages(tmp_path, capsys):
    (spec := tmp_path / "three.rpf").write_text(THREE + "minimize variance", encoding="utf-8")
    assert run(["frontier", str(spec), "--points", "2"]) == 0
    assert {"12.00%", "30.00%"} <= set(capsys.readouterr().out.split())
