"""Pyomo, imported without the parts of SciPy that it would load and that we never use.

On import, Pyomo runs `import scipy.stats` and two more like it, only to make them attributes of `scipy`.
They take several times as long as Pyomo itself, and SciPy loads them on first use anyway.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


class _Postponed(ModuleType):
    """Satisfies an import statement, and gives way to the real module if anybody looks inside."""

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            sys.modules.pop(self.__name__, None)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name not in ("__path__", "__all__"):
            raise AttributeError(name)
        self.withdraw()
        return getattr(importlib.import_module(self.__name__), name)


@contextmanager
def _postponing(*names: str) -> Iterator[None]:
    importlib.import_module("scipy.sparse")
    stand_ins = [_Postponed(name) for name in names]
    for stand_in in stand_ins:
        sys.modules.setdefault(stand_in.__name__, stand_in)
    try:
        yield
    finally:
        for stand_in in stand_ins:
            stand_in.withdraw()


with _postponing("scipy.stats", "scipy.integrate", "scipy.spatial"):
    importlib.import_module("pyomo.common.dependencies")

core: Any = importlib.import_module("pyomo.core")
generate_standard_repn: Any = importlib.import_module("pyomo.repn.standard_repn").generate_standard_repn
