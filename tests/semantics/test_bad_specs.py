"""Each spec in bad_specs.txt gives the message in bad_specs.golden. Run with UPDATE_GOLDEN=1 to rewrite that."""

import os
import re
from pathlib import Path

import pytest

import rpdsl

MARKET = 'market { assets = ["A", "B", "C"]; mean = [5%, 8%, 12%]; covariance = diag([0.01, 0.04, 0.09]) }'
GOLDEN = Path(__file__).with_name("bad_specs.golden")


def sections(path):
    parts = re.split(r"^=== (.*)\n", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return {name: body.strip("\n") for name, body in zip(parts[1::2], parts[2::2], strict=True)}


SPECS = sections(GOLDEN.with_suffix(".txt"))


def message(text):
    """The three-asset market comes first, unless the spec stands on its own."""
    with pytest.raises(rpdsl.Error) as caught:
        rpdsl.compile(rpdsl.parse(text if "# on its own" in text else f"{MARKET}\n{text}", "bad.rpf"))
    return str(caught.value)


@pytest.fixture(scope="module")
def golden():
    if os.environ.get("UPDATE_GOLDEN"):
        GOLDEN.write_text(
            "".join(f"=== {name}\n{message(text)}\n\n" for name, text in SPECS.items()), "utf-8"
        )
    return sections(GOLDEN)


@pytest.mark.parametrize("name", SPECS)
def test_the_message(name, golden):
    assert message(SPECS[name]) == golden[name]
    assert re.match(r"bad\.rpf:\d+:\d+: error: ", golden[name])
