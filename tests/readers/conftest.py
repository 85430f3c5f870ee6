import pytest

import rpdsl
from rpdsl.readers.sources import Sources
from rpdsl.semantics.check import Checker


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it back as a table."""

    def save_and_read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return Sources(tmp_path).read(name, **options)

    return save_and_read


@pytest.fixture
def checked(tmp_path):
    """The problem of a spec with these market settings, in which `input("x")` is the frame."""

    def check(market, frame, rest="minimize variance"):
        return Checker(
            rpdsl.parse(f"market {{ {market} }}\n{rest}"), Sources(tmp_path, {"x": frame})
        ).problem()

    return check
