"""Whole sets of fits, in the form that `kerr_ringdown.spectrum.learned_data` reads."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from kerr_ringdown._files import atomic_path
from kerr_ringdown.spectrum import learned_data
from kerr_ringdown.spectrum.learned_data import Family
from kerr_ringdown.spectrum.modes import Mode

FILES = (learned_data.COEFFICIENT_FILE, learned_data.INDEX_FILE)


def read(folder: Path) -> dict[Mode, Family]:
    """Every family stored in a folder, which may hold none."""
    if not (folder / learned_data.INDEX_FILE).exists():
        return {}
    store = learned_data.Store(str(folder))
    return {Mode(*map(int, key)): store.read(*map(int, key)) for key in store.modes}


def write(families: Mapping[Mode, Family], folder: Path, *, overwrite: bool = False) -> None:
    """Store the families of modes with m ≥ 0, leaving out each series' trailing zeros."""
    entries, series, start = [], [], 0
    for mode, family in sorted(families.items()):
        trimmed = [[np.trim_zeros(column, "b") for column in piece.T] for piece in family.pieces]
        lengths = [[len(column) for column in piece] for piece in trimmed]
        entry = {
            "zero_damped": family.zero_damped,
            "lbars": family.lbars,
            "edges": family.edges,
            "start": start,
            "lengths": lengths,
        }
        entries.append(f'"{learned_data.key(*mode)}":{json.dumps(entry, separators=(",", ":"))}')
        series += [column for piece in trimmed for column in piece]
        start += sum(map(sum, lengths))
    header = f'"version":{learned_data.FORMAT_VERSION},"coefficients":{start}'
    folder.mkdir(parents=True, exist_ok=True)
    with (
        atomic_path(folder / learned_data.INDEX_FILE, overwrite=overwrite) as index,
        atomic_path(folder / learned_data.COEFFICIENT_FILE, overwrite=overwrite) as coefficients,
    ):
        np.save(coefficients, np.concatenate(series).astype(learned_data.DTYPE))
        index.write_text("{" + header + ',"modes":{\n' + ",\n".join(entries) + "\n}}\n", "utf-8")
