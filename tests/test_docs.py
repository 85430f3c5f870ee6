"""Every spec, snippet and command in the manual runs, from a copy of the examples folder.

A spec whose first line is `# name.rpf` is saved under that name for the blocks after it. A spec or command that is
meant to fail says so with a comment such as `# exits 3`.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rpdsl

TOP = Path(__file__).parent.parent
PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def exit_code(text):
    return int(found[1]) if (found := re.search(r"# exits (\d)", text)) else 0


def run_spec(text):
    named = re.match(r"# (\S+\.rpf)", text)
    path = Path(named[1] if named else "block.rpf")
    path.write_text(text, encoding="utf-8")
    assert rpdsl.solve(path).solved == (exit_code(text) == 0), text


def run_commands(text):
    """Only rpdsl's own commands are run. Returns what the last one printed."""
    printed = None
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line.split(" && ")[-1].removeprefix(".venv/bin/"), comments=True)
        if words[:1] == ["rpdsl"] and "--scheduler" not in words:  # clusters have tests of their own
            done = subprocess.run(
                [sys.executable, "-m", *words],
                capture_output=True,
                encoding="utf-8",
                env=os.environ | {"PYTHONUTF8": "1"},
            )
            assert done.returncode == exit_code(line), (line, done.stderr)
            printed = done.stderr + done.stdout
    return printed


def without_numbers(text):
    """Times, and the last digits of an answer, differ between machines."""
    return set(re.findall(r"[A-Za-z_]{3,}", text))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_a_page_runs(page, tmp_path, monkeypatch):
    for folder in (tmp_path, tmp_path / "examples"):
        shutil.copytree(TOP / "examples", folder, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    namespace, printed = {}, None
    for language, text in blocks(page):
        if language == "rpf":
            run_spec(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh":
            printed = run_commands(text) or printed
        elif language == "text" and printed:
            assert without_numbers(text) <= without_numbers(printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            }


def test_the_readme_shows_the_example_and_the_test_command_as_they_are():
    shown = blocks(TOP / "README.md")
    assert ("rpf", (TOP / "examples" / "rebalance.rpf").read_text(encoding="utf-8")) in shown
    (command,) = (text for language, text in shown if language == "sh" and "pytest" in text)
    assert command in (TOP / ".ci" / "run").read_text(encoding="utf-8")
