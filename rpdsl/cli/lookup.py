"""`rpdsl help`: looks up a word or a topic of the language."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Iterable

from rpdsl.cli import exits
from rpdsl.cli.arguments import command_parsers
from rpdsl.errors import SpecError, did_you_mean
from rpdsl.vocabulary.topics import TOPICS, Topic, by_group

_WIDTH = 80


def show_help(options: argparse.Namespace) -> int:
    print("\n\n".join(_overview() if options.name is None else _about(options.name)))
    return exits.DONE


def _overview() -> list[str]:
    return [*_groups(by_group()), "See `rpdsl help NAME` for one of these, and `rpdsl --help` for commands."]


def _about(written: str) -> list[str]:
    """What has this name, the groups with it in their titles, and the calls that take it as an argument."""
    name = written.partition("(")[0].strip().lower().removesuffix(" to").rpartition(".")[2]
    commands = command_parsers()[1]
    if name in commands:
        return [commands[name].format_help().rstrip()]
    topics = [topic for topic in TOPICS if topic.name == name]
    wanted = ("sets",) if name == "uncertain" else (name, f"{name}s", name.replace("_", " "))
    groups = [group for group in by_group() if any(f" {word} " in f" {group} " for word in wanted)]
    if not (topics or groups):
        topics = [t for t in TOPICS if t.entry and any(p.name == name for p in t.entry.parameters or ())]
    if not (topics or groups) and len(name) > 3:
        topics = [topic for topic in TOPICS if name.replace("_", " ") in topic.summary.lower()]
    if not (topics or groups):
        fix = did_you_mean(name, [*(topic.name for topic in TOPICS), *commands])
        raise SpecError(f"nothing is called `{written}`", fix=fix or "`rpdsl help` lists every name")
    return [*map(_described, topics), *_groups(groups)]


def _filled(text: str, further: str = "  ") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent=further, break_on_hyphens=False)


def _described(topic: Topic) -> str:
    facts = (_filled(f"{label.strip('`')}: {fact}", "    ") for label, fact in topic.facts)
    heading = textwrap.fill(f"{topic.form}   [{topic.group}]", _WIDTH, subsequent_indent="    ")
    return "\n".join([heading, _filled(topic.summary), *facts])


def _groups(names: Iterable[str]) -> list[str]:
    members = by_group()
    blocks = (f"{name.capitalize()}\n{_filled(', '.join(t.name for t in members[name]))}" for name in names)
    return [text] if (text := "\n".join(blocks)) else []
