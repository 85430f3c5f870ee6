from pathlib import Path

import pytest

import rpdsl
from rpdsl.syntax.formatter import format_text

EXAMPLES = sorted((Path(__file__).parent.parent / "examples").rglob("*.rpf"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_formatted_and_solves(path):
    text = path.read_text(encoding="utf-8")
    assert format_text(text) == text
    result = rpdsl.solve(path)
    assert result.solved
    assert result.warnings == []
