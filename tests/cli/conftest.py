import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from rpdsl.cli.main import run

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in a folder that has paper.rpf."""
    shutil.copy(EXAMPLES / "swain_ojha.rpf", tmp_path / "paper.rpf")
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        code = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return call
