"""How a run was made, as tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..fitting.settings_file import text_of
from .parts import Table


def provenance_tables(settings: Mapping[str, Any], record: Mapping[str, Any]) -> list[Table]:
    """The settings with the reason for each choice, the files that were read, and the versions."""
    data = record.get("noise", record)
    choices, rows = data.get("choices", {}), []
    for name, value in {**{k: each["value"] for k, each in choices.items()}, **settings}.items():
        reason = choices.get(name, {}).get("reason", "")
        if reason and text_of(choices[name]["value"]) != text_of(value):
            reason += f" It chose {text_of(choices[name]['value'])}."
        text = text_of(value) or ("free" if name == "inclination" else "none")
        if value and name in ("spectrum", "calibration"):  # whole tables, which each result holds
            text = text_of(value.get("name") or list(value))
        rows.append({"setting": name, "value": text, "why it was chosen": reason})
    files = {}
    for detector, each in data.get("inputs", {}).items():
        named = data["sources"]["strain"].get(detector)
        files[f"strain of {detector}"] = {"path": text_of(named), **each}
        files |= {f"spectrum of {detector}": each["spectrum"]} if "spectrum" in each else {}
    for detector, curve in data.get("simulated_from", {}).items():
        files[f"noise of {detector}"] = {"path": f"simulated from {curve or 'a given spectrum'}"}
    files |= {"posterior": data["posterior"]} if "posterior" in data else {}
    sources = [
        {
            "input": name,
            "source": each.get("path") or "given in Python",
            "label": each.get("label") or "",
            "SHA-256 of the file": each.get("sha256") or "",
            "notes": " ".join(each.get("notes", ())),
        }
        for name, each in files.items()
    ]
    versions = [{"package": name, "version": each} for name, each in record["versions"].items()]
    note = "Times are in seconds, frequencies in Hz, angles in radians and masses in M☉."
    tables = [
        Table.of("Settings", rows, note, is_prose=True),
        Table.of("Data", sources, is_prose=True),
        Table.of("Versions that made the results", versions, is_prose=True),
    ]
    return [each for each in tables if each.rows]
