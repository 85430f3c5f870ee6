"""The table of built-ins in words, for `rpdsl help`, the editor and the reference."""

from __future__ import annotations

from dataclasses import dataclass

from rpdsl.vocabulary import BUILTINS, Builtin, Parameter
from rpdsl.vocabulary.statements import STATEMENTS

_GROUPS = {
    "setting": "{subject} settings",
    "estimator": "estimators of the {subject}",
    "set": "sets for the {subject}",
    "market data": "market data",
    "account data": "account data",
    "portfolio": "portfolio vectors",
}
_SHAPES = {
    "value": "",
    "number": "a number",
    "nonnegative": "a number from 0 up",
    "positive": "a number above 0",
    "count": "a whole number from 1 up",
    "whole": "a whole number",
    "probability": "a share between 0 and 1",
    "tail": "the tail's probability, such as 5%",
    "range": "a number or a range",
    "text": "text",
    "file": "a path, or `input(name)`",
    "names": "a name or a list of names",
    "table": "a table",
    "array": "a matrix",
    "vector": "a number for each asset",
    "radii": "a number from 0 up, for all assets or for each",
    "weights": "a number for each asset; those not named are 0",
    "matrix": "a matrix over the assets",
    "matrix radii": "a number or a matrix, from 0 up",
}
_USES = {
    "linear": "minimise it, maximise it or limit it either way",
    "convex": "minimise it or give it an upper limit",
    "concave": "maximise it or give it a lower limit",
    "objective": "minimise it; it cannot be in a constraint",
}


@dataclass(frozen=True)
class Topic:
    """`form` is the name as a spec writes it. `facts` are pairs of a label and its text; `entry` is None for a statement."""

    name: str
    group: str
    form: str
    summary: str
    facts: tuple[tuple[str, str], ...] = ()
    entry: Builtin | None = None

    def markdown(self) -> str:
        facts = "\n".join(f"- {label}: {fact}" for label, fact in self.facts)
        return f"```rpf\n{self.form}\n```\n*{self.group.capitalize()}*. {self.summary}\n\n{facts}".rstrip()


def _argument(parameter: Parameter) -> str:
    words = _SHAPES.get(parameter.shape, parameter.shape) + ", or `sensitivity(…)`" * parameter.sizable
    return words if parameter.required else f"{words} (optional)".strip()


def _topic(entry: Builtin) -> Topic:
    facts = [
        ("Formula", entry.formula),
        ("Use", _USES[entry.curvature] if entry.kind == "measure" else ""),
        ("Value", ", ".join(f'`"{choice}"`' for choice in entry.choices) or _SHAPES.get(entry.shape, "")),
        ("Default", entry.default),
        *((f"`{parameter.name}`", _argument(parameter)) for parameter in entry.parameters or ()),
    ]
    group = _GROUPS.get(entry.kind, f"{entry.kind}s").format(subject=entry.subject.replace("_", " "))
    form = f"{entry.block}.{entry.name}" if entry.block else entry.signature
    return Topic(entry.name, group, form, entry.summary, tuple(fact for fact in facts if fact[1]), entry)


TOPICS = (
    *(Topic(name, "statements", form, summary) for name, (form, summary) in STATEMENTS.items()),
    *map(_topic, BUILTINS),
)


def by_group() -> dict[str, list[Topic]]:
    groups: dict[str, list[Topic]] = {}
    for topic in TOPICS:
        groups.setdefault(topic.group, []).append(topic)
    return groups
