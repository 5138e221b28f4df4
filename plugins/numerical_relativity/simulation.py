"""One simulation as a value: its strain and peak, and what a catalogue's metadata say of it."""

from __future__ import annotations

import json
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from kerr_ringdown.multipoles.data import Index

from ..tables import read_text

# Times, and one multipole at them.
Series = tuple[np.ndarray, np.ndarray]

# The peak is that of a quartic through the samples above this share of the largest, and at least
# this many on each side. On noisy data, a spline's would follow the noise.
_SUMMIT = 0.99
_SIDE = 2
# A larger fall from one sample to the next is a sudden start, with no smooth peak.
_SMOOTH = 0.8
# Radians between the remnant's spin and z. Amplitudes change by about its square.
_TILTED = 0.1
# An in-plane spin of the heavier body tilts the remnant's by up to about so many times as much.
_TILT_PER_SPIN = 2
_FILE_NAME = re.compile(r"(.*?)[-_:.]?metadata\.(json|txt)", re.IGNORECASE)
# When a body's mass or spin was measured, the best first: once the junk radiation has left.
_EPOCHS = ("reference_", "relaxed_", "", "horizon_", "initial_", "initial_bh_")


@dataclass(frozen=True)
class Simulation:
    """The strain's multipoles at shared times, as `kerr_ringdown.fit_multipoles` takes them.

    Parameters
    ----------
    times : ndarray
        Ascending, in the file's unit: usually the binary's total mass M.
    multipoles : dict
        The complex strain by (l̄, m̄), usually as r·h/M. h₂₂ turns as exp(-iωt).
    metadata : dict
        Whichever the files give of ``final_mass`` (in the unit of the times), ``final_spin``,
        ``spin_tilt`` (radians from the z axis), ``q`` = m₁/m₂ ≥ 1, ``chi1z`` and ``chi2z``,
        and any in-plane spin, such as ``chi1x``.
    quantity : {"strain", "news", "psi4"}
        What the files held, before it was integrated to the strain.
    radius : float or None
        Of the sphere of extraction, if it is known and finite.
    conjugated : bool
        Whether the files' values were conjugated.

    Examples
    --------
    >>> times = np.arange(-30.0, 30.0)
    >>> h22 = np.exp(-0.4j * times) / np.cosh((times - 0.3) / 12)
    >>> round(Simulation(times, {(2, 2): h22}).peak_time, 3)
    0.3
    """

    times: np.ndarray
    multipoles: dict[Index, np.ndarray]
    metadata: dict[str, float] = field(default_factory=dict)
    quantity: str = "strain"
    radius: float | None = None
    conjugated: bool = False

    @property
    def peak_time(self) -> float:
        """When |h₂₂| peaks, or without it Σ|h|² over the multipoles, between samples."""
        return peak_of(self.times, np.hypot.reduce(np.abs([*leading(self.multipoles).values()])))


def is_tilted(metadata: Mapping[str, float]) -> bool:
    """Whether the remnant's spin is off the z axis, or without word of it, may be."""
    in_plane = max(np.hypot.reduce([metadata.get(f"chi{n}{x}", 0) for x in "xy"]) for n in "12")
    return bool(metadata.get("spin_tilt", _TILT_PER_SPIN * in_plane) > _TILTED)


def leading(multipoles: Mapping[Index, np.ndarray]) -> dict[Index, np.ndarray]:
    """The multipoles whose peak is the simulation's: (2, 2), or else (2, -2), or else all."""
    main = [index for index in ((2, 2), (2, -2)) if index in multipoles]
    return {index: multipoles[index] for index in main[:1] or multipoles}


def peak_of(times: np.ndarray, size: np.ndarray) -> float:
    """The time at which a smooth, positive curve is largest."""
    top = int(np.argmax(size))
    if top in (0, size.size - 1) or min(size[top - 1], size[top + 1]) <= _SMOOTH * size[top]:
        return float(times[top])
    low = np.flatnonzero(np.r_[True, size < _SUMMIT * size[top], True]) - 1
    first = max(min(low[low < top][-1] + 1, top - _SIDE), 0)
    near = slice(first, max(low[low > top][0], top + _SIDE + 1))
    curve = np.polynomial.Polynomial.fit(times[near], size[near], min(4, times[near].size - 1))
    turns = np.clip(curve.deriv().roots().real, times[near][0], times[near][-1])
    candidates = np.r_[times[top], turns]
    return float(candidates[np.argmax(curve(candidates))])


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
