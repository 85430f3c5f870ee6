"""Places in a source, messages about them, and the exceptions that carry the messages."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

_SHOWN_WIDTH = 140


@dataclass(frozen=True)
class Source:
    """A spec's text, under the name that messages give it."""

    name: str
    text: str = field(repr=False)


@dataclass(frozen=True)
class Span:
    """A stretch of a source. Lines and columns count from 1; the end column is exclusive."""

    source: Source
    line: int
    column: int
    end_line: int
    end_column: int

    @property
    def text(self) -> str:
        """The stretch as written, on one line and without its comments' line breaks."""
        lines = self.source.text.split("\n")[self.line - 1 : self.end_line] or [""]
        lines[-1] = lines[-1][: self.end_column - 1]
        lines[0] = lines[0][self.column - 1 :]
        return " ".join(" ".join(lines).split())


@dataclass(frozen=True)
class Diagnostic:
    """One error, warning, or note on an error. `fix` says what to do about it."""

    message: str
    span: Span | None = None
    fix: str | None = None
    severity: Literal["error", "warning", "note"] = "error"

    def headline(self) -> str:
        """The message on one line, after its place if it has one."""
        place = f"{self.span.source.name}:{self.span.line}:{self.span.column}: " if self.span else ""
        return printable(f"{place}{self.severity}: {self.message}")

    def __str__(self) -> str:
        parts = [self.headline()]
        if self.span:
            parts += _excerpt(self.span)
        if self.fix:
            parts.append(f"  fix: {printable(self.fix)}")
        return "\n".join(parts)


def _excerpt(span: Span) -> list[str]:
    lines = span.source.text.split("\n")
    line = lines[span.line - 1].rstrip("\r").replace("\t", " ") if span.line <= len(lines) else ""
    start = span.column - 1
    end = span.end_column - 1 if span.end_line == span.line else len(line)
    first = max(0, start - _SHOWN_WIDTH // 2) if len(line) > _SHOWN_WIDTH else 0
    last = first + _SHOWN_WIDTH
    indent = len(printable(line[first:start]))
    width = max(1, len(printable(line[start : min(end, last)])))
    return [f"  {printable(line[first:last])}".rstrip(), f"  {' ' * indent}{'^' * width}"]


def printable(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot steer a terminal."""
    if text.isprintable():
        return text
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) in hidden else char for char in text)


def did_you_mean(word: str, choices: Iterable[str]) -> str | None:
    """A fix naming the choice nearest to `word`, if any is near; or the few whose first word it is."""
    by_lowercase = {choice.lower(): choice for choice in choices}
    if 1 < len(begun := [c for c in by_lowercase.values() if c.startswith(f"{word}_")]) <= 4:
        return f"did you mean {', '.join(f'`{c}`' for c in begun[:-1])} or `{begun[-1]}`?"
    near = difflib.get_close_matches(word.lower()[:100], by_lowercase, n=1, cutoff=0.65)
    return f"did you mean `{by_lowercase[near[0]]}`?" if near else None


def listing(names: Iterable[str], most: int = 8) -> str:
    """Names joined for a message, cut short past `most`."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


class Error(Exception):
    """The base of everything rpdsl raises. `diagnostics` holds one entry for each fault found."""

    def __init__(
        self, message: str | Iterable[Diagnostic], span: Span | None = None, fix: str | None = None
    ) -> None:
        self.diagnostics = (Diagnostic(message, span, fix),) if isinstance(message, str) else tuple(message)
        super().__init__("\n".join(map(str, self.diagnostics)))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.diagnostics,)

    def at(self, span: Span | None) -> Error:
        """The same error, with `span` as the place of every diagnostic that lacks one."""
        return type(self)(Diagnostic(d.message, d.span or span, d.fix, d.severity) for d in self.diagnostics)


class SpecError(Error):
    """The spec, or the way it was called, is at fault."""


class DataError(Error):
    """A table or file is at fault."""


class SolverError(Error):
    """No solver, or not the chosen one, can do the job."""
