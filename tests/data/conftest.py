import pytest

from rpdsl.data.sources import Sources


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it back as a table."""

    def save_and_read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return Sources(tmp_path).read(name, **options)

    return save_and_read
