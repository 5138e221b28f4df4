"""A catalogue's rows, as the settings of each event's study."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..fitting.parsing import Setting, parsed
from ..tables import lines, read_text

Cells = list[tuple[str, Any]]
# What the one word gwosc stands for, until the event's name tells which of these observed.
OPEN_DATA = dict.fromkeys(("H1", "L1", "V1", "K1"), "gwosc")
_DETECTOR = re.compile(r"(?!t0)[a-z]\d|et\d|ce|(lisa_)?[ae]")


def _key(head: Any) -> str:
    key = re.sub(r"[\s-]+", "_", str(head).strip().lstrip("-").lower())
    return "priors" if key == "prior" else key


def _from_file(path: Path) -> list[Cells]:
    found = lines(read_text(path).splitlines())
    for _, header, _ in found:  # any title comes first
        for mark in ",;\t|":
            if "name" in map(_key, heads := next(csv.reader([header], delimiter=mark))):
                texts = (text for _, text, is_comment in found if not is_comment)
                rows = csv.reader(texts, delimiter=mark, skipinitialspace=True)
                return [list(zip([*heads, *[""] * len(row)], row, strict=False)) for row in rows]
    raise ValueError(f"{path} has no header with a column 'name', parted by commas, ; or tabs")


def _is_filled(cell: Any) -> bool:
    return bool(cell.strip()) if isinstance(cell, str) else cell is not None


def read_rows(events: Any, known: Mapping[str, Setting]) -> tuple[list[Cells], Path]:
    """Each row's filled cells under their settings' names, and the folder of their paths."""
    folder = Path.cwd()
    if isinstance(events, (str, os.PathLike)):
        rows, folder = _from_file(Path(events)), Path(events).parent
    else:
        if hasattr(events, "notna"):
            events = events.astype(object).where(events.notna(), None).to_dict("records")
        if not (isinstance(events, (list, tuple)) and all(isinstance(e, Mapping) for e in events)):
            raise ValueError("give events: a table's file, a DataFrame, or a list of mappings")
        rows = [list(each.items()) for each in events]
    rows = [[(_key(head), cell) for head, cell in row if _is_filled(cell)] for row in rows]
    if not any(rows):
        raise ValueError("the table of events has no rows")
    parsed({k: None for row in rows for k, _ in row if k and not _DETECTOR.fullmatch(k)}, known)
    return [row for row in rows if row], folder


def settings_in(cells: Cells, folder: Path, known: Mapping[str, Setting]) -> dict[str, Any]:
    """A row as keywords of `event`."""
    values = {key: cell.strip() if isinstance(cell, str) else cell for key, cell in cells}
    if "" in values:
        raise ValueError(f"its cell {values['']!r} is under no column; quote a cell with commas")
    if len(values) < len(cells):
        raise ValueError("two columns of one name are both filled")
    strain = {key: values.pop(key) for key in list(values) if _DETECTOR.fullmatch(key)}
    if strain and values.setdefault("strain", strain) is not strain:
        raise ValueError("give the column strain or the detectors' columns, not both")
    if values.get("strain") in ("gwosc", ["gwosc"]):
        values["strain"] = OPEN_DATA
    for key in values.keys() & known.keys():
        if "FILE" in (form := known[key].form):
            values[key] = known[key].parse(key, values[key], folder)
        elif isinstance(values[key], str) and isinstance(form, str) and "…" not in form:
            values[key] = re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", values[key])  # a decimal comma
    return values
