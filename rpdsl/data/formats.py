"""Reading a file by what it holds, whatever it is called: text, gzip, zip, xlsx or Parquet."""

from __future__ import annotations

import gzip
import io
import zipfile
import zlib
from typing import IO

from rpdsl import limits
from rpdsl.data.access import check_bytes, check_cells
from rpdsl.data.decoding import decode
from rpdsl.data.delimited import split
from rpdsl.data.frames import frame_sheet
from rpdsl.data.grid import Sheet
from rpdsl.data.header import headed
from rpdsl.data.options import Options
from rpdsl.data.workbook import workbook_grid
from rpdsl.errors import DataError, listing

_RESAVE = "save it again as CSV, xlsx or Parquet"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF-": "a PDF document",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<table": "a web page",
    b"<?xml": "an XML document",
    b'{"': "JSON",
    b'[{"': "JSON",
    b"version https://git-lfs": "a Git LFS pointer",
    b"\xfd7zxz": "xz-compressed",
    b"bzh91ay": "bzip2-compressed",
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


def file_sheet(content: bytes, source: str, options: Options) -> Sheet:
    """The headed columns in a file's bytes."""
    try:
        if content.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(content)) as stream:
                content = _unpacked(stream, source)
        if content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                check_bytes(sum(member.file_size for member in archive.infolist()), source)
                if "[Content_Types].xml" in archive.namelist():
                    return headed(workbook_grid(content, source, options.sheet), None)
                with archive.open(_only_member(archive, source)) as member:
                    content = _unpacked(member, source)
    except _DAMAGE:
        raise DataError(f"{source} is damaged or cut short, and cannot be unpacked", fix=_RESAVE) from None
    if content.startswith(b"PAR1") and b"\0" in content[:1000]:
        return _parquet_sheet(content, source)
    start = content[:200].lstrip().lower()
    for opening, kind in _UNREAD.items():
        if start.startswith(opening):
            raise DataError(f"{source} is {kind}, which cannot be read as a table", fix=_RESAVE)
    text, warnings = decode(content, source, options.encoding)
    return headed(split(text, source, warnings), options.sheet)


def _unpacked(stream: IO[bytes] | gzip.GzipFile, source: str) -> bytes:
    """Measure before keeping, so that refusing a file which unpacks past the limit takes no memory."""
    size = 0
    while block := stream.read(min(1 << 22, limits.FILE_BYTES + 1)):
        size += len(block)
        check_bytes(size, source)
    stream.seek(0)
    return stream.read()


def _only_member(archive: zipfile.ZipFile, source: str) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if "mimetype" in names:
        raise DataError(f"{source} is an OpenDocument file, which cannot be read as a table", fix=_RESAVE)
    if len(names) != 1:
        raise DataError(f"{source} holds {len(names)} files: {listing(names)}", fix="unpack it first")
    return names[0]


def _parquet_sheet(content: bytes, source: str) -> Sheet:
    from pyarrow import BufferReader, parquet

    try:
        file = parquet.ParquetFile(BufferReader(content))
        facts = file.metadata
        check_cells(facts.num_rows * facts.num_columns, source)
        check_bytes(sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups)), source)
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except DataError:
        raise
    except Exception:  # damage surfaces as any of Arrow's, JSON's or pandas' errors
        raise DataError(f"{source} is a damaged Parquet file", fix=_RESAVE) from None
    return frame_sheet(frame, source)
