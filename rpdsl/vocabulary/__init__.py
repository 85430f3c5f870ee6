"""The one table of built-in names. It feeds the checker, the editor, `rpdsl help` and the reference."""

from typing import Any

from rpdsl.vocabulary import data, measures, rules, sets, settings
from rpdsl.vocabulary.entry import Builtin, Kind, Parameter

__all__ = [
    "BUILTINS",
    "FILE_READERS",
    "SUBJECTS",
    "Builtin",
    "Parameter",
    "find",
    "named",
    "of_kind",
    "rule_classes",
]

BUILTINS: tuple[Builtin, ...] = (*settings.TABLE, *data.TABLE, *measures.TABLE, *rules.TABLE, *sets.TABLE)
FILE_READERS = tuple(e.name for e in BUILTINS if e.parameters and e.parameters[0].name == "path")
SUBJECTS = ("mean", "covariance", "factor_model", "distribution")


def of_kind(kind: Kind, subject: str = "") -> dict[str, Builtin]:
    return {entry.name: entry for entry in BUILTINS if entry.kind == kind and entry.subject == subject}


def find(kind: Kind, name: str, subject: str = "") -> Builtin:
    return of_kind(kind, subject)[name]


def rule_classes() -> list[Any]:
    """The account rules, in the order in which they are read."""
    return [entry.load_rule() for entry in {entry.rule: entry for entry in BUILTINS if entry.rule}.values()]


def named(name: str) -> list[Builtin]:
    """The entries that this name can mean inside an expression."""
    return [e for e in BUILTINS if e.name == name and e.is_word]
