"""From a text file's bytes to its text."""

from __future__ import annotations

import codecs
import re
import unicodedata

from rpdsl.errors import DataError
from rpdsl.readers.table import shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "gbk", "cp932", "cp949", "cp950"]
_INVISIBLE = re.compile("[\0\x1a\ufeff\u200b\u200e\u200f]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_SAMPLE = 100_000


def decode(content: bytes, source: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text, with composed accents and plain line ends, and a warning if its encoding was a guess."""
    warnings = []
    if encoding := encoding or _marked(content):
        try:
            text = content.decode(encoding)
        except UnicodeError:
            raise DataError(f"{source} is not valid {encoding} text", fix="save it as UTF-8") from None
        except (LookupError, ValueError):
            raise DataError(f'there is no encoding "{encoding}"', fix='try `encoding: "cp1252"`') from None
    else:
        try:
            text = content.decode()
        except UnicodeDecodeError:
            text, guess = _guessed(content)
            warnings.append(
                f"{source} is not UTF-8 and was read as {guess}, which gives {_first_accent(text)}; "
                'if that is wrong, name its encoding in `read`, like `encoding: "cp1250"`'
            )
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 8:
        raise DataError(f"{source} is not a text file", fix="save it as CSV, xlsx or Parquet")
    if not text.isascii() or "\0" in text or "\x1a" in text:
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), warnings


def _marked(content: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero in every other byte of UTF-16."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[zeros::2].count(0) > len(start) / 3 and start[others::2].count(0) < len(start) / 20:
            return encoding
    return None


def _guessed(content: bytes) -> tuple[str, str]:
    text = content.decode(errors="surrogateescape")
    stray = len(_STRAY_BYTE.findall(text[:_SAMPLE]))
    if len(re.findall("[^\0-\x7f]", text[:_SAMPLE])) >= 3 * stray:
        as_western = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
        return text.translate(as_western), "UTF-8 with some cp1252 letters"
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){3}", content[:_SAMPLE]):
        import charset_normalizer

        words = re.split(rb"[,;\t\r\n]", content[:_SAMPLE])
        sample = b" ".join(word for word in words if not word.isascii())
        best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    return content.decode(encoding, "replace"), encoding


def _first_accent(text: str) -> str:
    found = re.search("[^\0-\x7f]", text)
    at = found.start() if found else 0
    before = re.split("[,;\t\r\n]", text[max(0, at - 20) : at])[-1]
    after = re.split("[,;\t\r\n]", text[at : at + 20])[0]
    return f"`{shown(before + after)}`"
