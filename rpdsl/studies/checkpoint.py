"""Finished points, one JSON line each, so that a study can resume."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from rpdsl.errors import DataError
from rpdsl.files import check_writable
from rpdsl.reporting.json_values import as_json

_HEADER = b'{"rpdsl_checkpoint": 1}'


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=as_json).encode()).hexdigest()


class Checkpoint:
    """Results by key, where a key digests all that the result depends on.

    Lines are only ever appended. One that is torn, or that belongs to another spec or other data, is never matched.
    """

    def __init__(self, path: Path | None, protected: Iterable[Path] = ()) -> None:
        self.path = path
        self.results: dict[str, Any] = {}
        if path is not None:
            check_writable(path, protected)
            self._read(path)

    def _read(self, path: Path) -> None:
        try:
            first, *lines = (path.read_bytes() if path.is_file() else b"").split(b"\n")
        except OSError as error:
            raise DataError(f"cannot read the checkpoint `{path}`: {error.strerror}") from error
        if not _HEADER.startswith(first):
            raise DataError(f"`{path}` exists and is not a checkpoint", fix="choose another name")
        for line in lines:
            with suppress(ValueError, TypeError, KeyError):
                entry = json.loads(line)
                self.results[entry["key"]] = entry["result"]

    def keep(self, key: str, result: Any) -> None:
        """Raises OSError. Each entry starts its own line, so it survives a torn one before it."""
        self.results[key] = result
        if self.path is not None:
            entry = b"\n" + json.dumps({"key": key, "result": result}).encode()
            with self.path.open("ab") as file:
                file.write(entry if file.tell() else _HEADER + entry)


def in_cache(name: str) -> Path | None:
    """A place for a checkpoint in the user's cache folder; None if nothing can be written there."""
    try:
        cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        path = Path(cache, "rpdsl", f"{name}.jsonl")
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        check_writable(path)
    except (OSError, RuntimeError, DataError):
        return None
    return path
