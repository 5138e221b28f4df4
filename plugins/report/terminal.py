"""A report's parts as the commands print them."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..fitting.settings_file import text_of
from .parts import Table

_WIDTH = 100


def _choices(record: Mapping[str, Any]) -> Iterator[str]:
    yield from record.get("posterior", {}).get("notes", ())
    if choices := record.get("choices"):
        yield "Chosen for this event:"
    for name, each in (choices or {}).items():
        subject = f"for {name}:" if " " in name else f"--{name.replace('_', '-')}"
        yield f"  {subject} {text_of(each['value'])}"
        yield textwrap.indent(textwrap.fill(each["reason"], _WIDTH - 6), " " * 6)


def _table(table: Table) -> Iterator[str]:
    lines = [table.heads, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    yield f"{table.title}:"
    for first, *others in lines:
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip()
    yield from textwrap.wrap(table.note, _WIDTH)


def as_text(record: Mapping[str, Any], tables: Sequence[Table], findings: Sequence[str]) -> str:
    """What was chosen for the user and why, the tables, and a paragraph for each finding."""
    bullets = [
        textwrap.fill(s, _WIDTH, initial_indent="- ", subsequent_indent="  ") for s in findings
    ]
    blocks = [_choices(record), *map(_table, tables), bullets]
    return "\n\n".join(filter(None, map("\n".join, blocks)))
