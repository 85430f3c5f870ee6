"""The tables a spec can reach: files beside it, and inputs handed in."""

from __future__ import annotations

import csv
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rpdsl.data.table import Table, Text
from rpdsl.errors import DataError


class Sources:
    """Reads tables, once each, and records what was read."""

    def __init__(
        self, folder: Path, inputs: Mapping[str, object] | None = None, data_root: Path | None = None
    ) -> None:
        self._folder, self._inputs = Path(folder), dict(inputs or {})
        self.files: dict[str, str] = {}

    def read(
        self,
        path: str,
        *,
        drop: Sequence[str] | None = None,
        columns: Sequence[str] | None = None,
        unit: float | None = None,
        **options: Any,
    ) -> Table:
        file = self._folder / path
        if not file.is_file():
            raise DataError(f"there is no file {path}")
        self.files[str(file.resolve())] = hashlib.sha256(file.read_bytes()).hexdigest()
        header, *body = csv.reader(file.read_text().splitlines())
        values, text = np.full((len(body), len(header) - 1), np.nan), {}
        for position, name in enumerate(header[1:]):
            cells = [row[position + 1] for row in body]
            try:
                values[:, position] = [float(cell or "nan") for cell in cells]
            except ValueError:
                text[name] = Text(np.array(cells, dtype=object), np.ones(len(cells), dtype=bool))
        table = Table(path, tuple(row[0] for row in body), tuple(header[1:]), values * (unit or 1), text=text)
        return table.select(columns or [name for name in table.columns if name not in (drop or ())])

    def input(self, name: str) -> Table:
        given: Any = self._inputs.get(name)
        if given is None:
            raise DataError(f"no input `{name}` was given")
        if isinstance(given, Table):
            return given
        if isinstance(given, str | Path):
            return self.read(str(Path(given).absolute()))
        frame = given.to_frame() if given.ndim == 1 else given
        table = Table.of(name, list(map(str, frame.index)), list(map(str, frame.columns)), frame.to_numpy())
        return replace(table, dates=frame.index.to_numpy() if frame.index.dtype.kind == "M" else None)
