"""The binary and its remnant, from the metadata of SXS, the LVC and other catalogues."""

from __future__ import annotations

import json
import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..tables import read_text

_FILE_NAME = re.compile(r"(.*?)[-_:.]?metadata\.(json|txt)", re.IGNORECASE)
# When a body's mass or spin was measured, the best first: once the junk radiation has left.
_EPOCHS = ("reference_", "relaxed_", "", "horizon_", "initial_", "initial_bh_")


def read_fields(path: Path) -> dict[str, Any]:
    """The fields of a JSON object, or of lines such as ``remnant-mass = 0.95``."""
    text = read_text(path)
    if path.suffix.lower() != ".json":
        return dict(re.findall(r"^[ \t]*([\w-]+)[ \t]*=([^#\n]*)", text, re.MULTILINE))
    try:
        return dict(json.loads(text))
    except (TypeError, ValueError) as error:
        warnings.warn(f"{path} is not a JSON object, and is left out: {error}", stacklevel=1)
        return {}


def _words(name: str) -> str:
    """A name's words between dashes, less the ``id3`` that only RIT's metadata have."""
    return re.sub(r"[\W_]+", "-", "-" + re.sub(r"-id\d+$", "", name.lower()) + "-")


def fields_beside(path: Path) -> dict[str, Any]:
    """Those of ``metadata.json`` or ``.txt`` in a folder, beside a file, or in RIT's ``Metadata``.

    A prefix, as in ``Lev3:metadata.json``, must be whole words of the file's name.
    """
    folder, found = path if path.is_dir() else path.parent, []
    for other in (*folder.glob("*[dD]ata.*"), *folder.glob("../Metadata/RIT*")):
        if (named := _FILE_NAME.fullmatch(other.name)) and _words(named[1]) in _words(path.name):
            found.append((-len(named[1]), named[2].lower(), other))
    return read_fields(min(found)[2]) if found else {}


def _numbers(fields: Mapping[str, Any], *keys: str) -> np.ndarray | None:
    """The first of these fields that is one number or three. Some hold NaN or words instead."""
    for key in keys:
        value = fields.get(key)
        try:
            numbers = np.array(value.split(",") if isinstance(value, str) else value, float).ravel()
        except (TypeError, ValueError):
            continue
        if numbers.size in (1, 3) and np.isfinite(numbers).all():
            return numbers
    return None


def _spin(
    fields: Mapping[str, Any], keys: list[str], momentum: str, mass: float | None
) -> np.ndarray | None:
    """A dimensionless spin, which SXS's first catalogue gives only as an angular momentum."""
    for key in keys:
        if (spin := _numbers(fields, key)) is not None:
            plane = [_numbers(fields, key[:-1] + axis) for axis in "xy" if key.endswith("z")]
            return np.concatenate([*([0.0] if each is None else each for each in plane), spin])
    vector = _numbers(fields, momentum)
    return vector / mass**2 if vector is not None and mass else None


def _mass(fields: Mapping[str, Any], *keys: str) -> float | None:
    found = _numbers(fields, *keys)
    return float(found[0]) if found is not None and found[0] > 0 else None


def binary_and_remnant(given: Mapping[str, Any], in_total_mass: bool) -> dict[str, float]:
    """`Simulation.metadata` from a catalogue's fields. Its masses are in the code's unit."""
    fields = {key.lower().replace("-", "_"): value for key, value in given.items()}
    masses = [_mass(fields, *(f"{epoch}mass{body}" for epoch in _EPOCHS)) for body in (1, 2)]
    total, ratio = None, _mass(fields, "reference_mass_ratio", "mass_ratio", "q")
    if masses[0] and masses[1]:
        total, ratio = masses[0] + masses[1], masses[0] / masses[1]
    found = {} if ratio is None else {"q": max(ratio, 1 / ratio)}
    for body, mass in enumerate(masses, 1):
        forms = (f"dimensionless_spin{body}", f"chi{body}z", f"spin{body}z")
        keys = [epoch + form for epoch in _EPOCHS for form in forms]
        if (spin := _spin(fields, keys, f"relaxed_spin{body}", mass)) is not None:
            name = f"chi{3 - body if ratio and ratio < 1 else body}"
            parts = zip("zyx", spin[::-1].tolist(), strict=False)
            found |= {name + axis: part for axis, part in parts if part or axis == "z"}

    mass = _mass(fields, "remnant_mass", "final_mass")
    if mass is not None:
        found["final_mass"] = mass / total if total and in_total_mass else mass
    keys = ["remnant_dimensionless_spin", "final_dimensionless_spin", "final_chi", "final_spin"]
    if (spin := _spin(fields, keys, "remnant_spin", mass)) is not None:
        found["final_spin"] = math.copysign(np.linalg.norm(spin), spin[-1])
    if spin is not None and spin.size == 3:
        found["spin_tilt"] = math.atan2(np.linalg.norm(spin[:-1]), abs(spin[-1]))
    return found
