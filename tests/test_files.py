import errno
import os
import stat
import subprocess
import sys

import pytest

from rpdsl.errors import DataError
from rpdsl.files import check_writable, write_atomically

BOTH = [check_writable, lambda path, protected=(): write_atomically(path, "new", protected)]


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.csv"
    path.write_text("old")
    return path


def test_text_is_utf8_with_its_line_ends_and_the_usual_permissions(tmp_path, old):
    path = tmp_path / ("n" * 250)
    check_writable(path)
    assert list(tmp_path.iterdir()) == [old]
    write_atomically(path, "é\r\n")
    assert path.read_bytes() == b"\xc3\xa9\r\n"
    assert path.stat().st_mode == old.stat().st_mode
    assert len(list(tmp_path.iterdir())) == 2


def test_a_link_is_followed_and_permissions_are_kept(tmp_path, old):
    old.chmod(0o600)
    link = tmp_path / "link"
    link.symlink_to(old)
    write_atomically(link, b"new", [tmp_path / "gone.csv"])
    assert link.is_symlink() and old.read_text() == "new"
    assert stat.S_IMODE(old.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "No space"), DataError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_what_was_there(tmp_path, old, monkeypatch, fault, raised):
    def fail(descriptor):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_atomically(old, "new")
    assert old.read_text() == "old" and list(tmp_path.iterdir()) == [old]


@pytest.mark.parametrize("act", BOTH)
def test_an_input_is_refused_under_any_name(act, tmp_path, old):
    (tmp_path / "soft").symlink_to(old)
    (tmp_path / "hard").hardlink_to(old)
    (tmp_path / "folder").mkdir()
    for name in ("old.csv", "soft", "hard", "folder/../old.csv", "missing/../old.csv"):
        with pytest.raises(DataError, match="overwrite the input"):
            act(tmp_path / name, [old])
    assert old.read_text() == "old"


@pytest.mark.parametrize("act", BOTH)
@pytest.mark.parametrize("name", ["missing/out.csv", "", "new/", "old.csv/out", "loop", "a\0b", "n" * 300])
def test_an_impossible_path_is_a_data_error(act, name, tmp_path, old):
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    with pytest.raises(DataError, match="cannot write"):
        act(f"{tmp_path}/{name}")
    assert len(list(tmp_path.iterdir())) == 2


def test_a_pipe_is_written_in_place(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    check_writable(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(pipe, "through")
        assert reader.read() == b"through"
    assert pipe.is_fifo()


def test_standard_output_keeps_its_order_when_appended_to_a_file(old):
    script = (
        "from rpdsl.files import write_atomically; print(1); write_atomically('/dev/stdout', '2'); print(3)"
    )
    with old.open("a") as output:
        subprocess.run([sys.executable, "-c", script], stdout=output, check=True, timeout=60)
    assert old.read_text() == "old1\n23\n"
