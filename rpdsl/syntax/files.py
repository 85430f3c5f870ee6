"""Reads a spec's text from a file, however an editor saved it."""

from __future__ import annotations

import codecs
from pathlib import Path

from rpdsl import limits
from rpdsl.errors import SpecError, did_you_mean

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAVE = "save it as plain text in UTF-8"


def too_large(name: str) -> SpecError:
    return SpecError(
        f"{name} is larger than {limits.SPEC_BYTES:,} bytes, the limit for a spec",
        fix='keep large tables in files and load them with `read("file.csv")`',
    )


def read_text(path: str | Path) -> str:
    """The file's text, with its line endings as saved."""
    try:
        if Path(path).is_dir():
            raise SpecError(f"{path} is a folder, not a spec", fix="name an .rpf file in it")
        with Path(path).open("rb") as file:
            content = file.read(limits.SPEC_BYTES + 1)
    except FileNotFoundError:
        raise SpecError(f"cannot find the spec {path}", fix=_nearest(Path(path))) from None
    except (OSError, ValueError) as error:
        raise SpecError(f"cannot read the spec {path}: {getattr(error, 'strerror', error)}") from None
    if len(content) > limits.SPEC_BYTES:
        raise too_large(str(path))
    text = _decode(content)
    if text is None or "\0" in text or text.startswith(("{\\rtf", "%PDF", "PK\3\4")):
        raise SpecError(f"{path} is not a plain text file", fix=_SAVE)
    return text


def _nearest(path: Path) -> str:
    try:
        names = [str(each) for each in path.parent.glob("*.rpf*")]
    except OSError:
        names = []
    near = did_you_mean(path.name, (Path(name).name for name in names))
    return near or "check the path, or start a spec with `rpdsl init`"


def _encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return [encoding]
    if content.count(0) > len(content) // 4:
        return ["utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"]
    # A spec has too few letters beyond ASCII to tell code pages apart; Windows' western one is the likeliest.
    return ["utf-8", "cp1252", "latin-1"]


def _decode(content: bytes) -> str | None:
    for encoding in _encodings(content):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None
