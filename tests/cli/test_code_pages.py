"""Names survive a redirect on a system whose code page is not UTF-8."""

import io
import sys

import pytest

from rpdsl.cli.console import prepare_streams
from rpdsl.cli.main import run


@pytest.fixture
def redirected(tmp_path, monkeypatch):
    def call(name, command, *more, encoding="cp1252"):
        spec = tmp_path / "plan.rpf"
        text = f'param cap = 1; market {{ mean = {{"{name}": 5%, B: 1%}} }}; maximize return'
        spec.write_text(text + "; subject to { weight <= cap }", encoding="utf-8")
        monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
        monkeypatch.setattr(sys, "stderr", io.StringIO())
        prepare_streams()
        assert run([command, str(spec), *more]) == 0
        return stream.buffer.getvalue()

    return call


@pytest.mark.parametrize("name", ["Nestlé", "トヨタ", "Σ μ"])
def test_csv_is_utf8_and_marked_as_such(redirected, name):
    sweep = name, "sweep", "--over", "cap=0.6,1", "--csv"
    assert name in redirected(*sweep, encoding="utf-8").decode()
    assert redirected(*sweep).startswith(b"\xef\xbb\xbf") and name in redirected(*sweep).decode()


def test_text_keeps_the_code_page_unless_a_name_would_be_lost(redirected):
    assert "Nestlé" in redirected("Nestlé", "solve").decode("cp1252")
    assert "トヨタ" in redirected("トヨタ", "solve").decode("utf-8-sig")
