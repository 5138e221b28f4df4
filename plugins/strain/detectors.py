"""Detectors' names, as users, files and channels give them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

# bilby calls LIGO India A1. LAL calls it I1, and keeps A1 for a retired bar detector.
_ALIASES = {"A1": "I1", "A": "LISA_A", "E": "LISA_E"}
_GROUPS = {"ET": ("ET1", "ET2", "ET3"), "LISA": ("LISA_A", "LISA_E")}

# A detector leads a channel (H1:...), or follows the site in a file's name (H-H1_...).
_NAMED = re.compile(r"^(?:[A-Z]-(?=[A-Z]\d[_-]))?([A-Z]\d|ET\d|CE(?=:|$))(?:$|[ :_.-])")
_CHANNEL = re.compile(r"(?:^|(?i:lisa|tdi)[ :_-]?)([AETXYZ])2?(?:$|[ .:;])")
_OBSERVATORIES = {"G1", "H1", "H2", "I1", "K1", "L1", "V1", "E1", "E2", "E3", "CE", *_GROUPS["ET"]}
_SITES = {"HANFORD": "H1", "LHO": "H1", "LIVINGSTON": "L1", "LLO": "L1"}
_SITES |= {"VIRGO": "V1", "KAGRA": "K1", "GEO": "G1"}

# Virgo calls its strain Hrec.
_STRAIN = re.compile(r"strain|hrec|hoft", re.IGNORECASE)
_STATUS = re.compile(r"mask|state|flag|quality|[_:-]dq", re.IGNORECASE)


class Nature(NamedTuple):
    """Where a kind of detector is `quietest`, in Hz; and in seconds, the least `time_unit` that is
    read, and its `memory`: how long its output holds on to the strain.
    """

    quietest: tuple[float, float]
    unit: float
    memory: float


GROUND, SPACE = Nature((80.0, 200.0), 1.0, 0.0), Nature((1e-4, 1e-3), 2.0**17, 72.0)


def nature(detector: str) -> Nature:
    return SPACE if lal_name(detector).startswith("LISA") else GROUND


def members(detectors: str | Iterable[str]) -> dict[str, str]:
    """Each detector of a network such as ``"ET CE H1:O5"``, with the sensitivity named for it."""
    found = []
    for word in re.findall(
        r"[^\s,]+", detectors if isinstance(detectors, str) else " ".join(detectors)
    ):
        name, _, sensitivity = word.upper().partition(":")
        name = lal_name(name) if nature(name) is SPACE else name
        found += [(each, sensitivity) for each in _GROUPS.get(name, [name])]
    if not found or len({lal_name(name) for name, _ in found}) < len(found):
        raise ValueError("detectors must list each detector once, such as H1 L1")
    if len({nature(name) for name, _ in found}) > 1:
        raise ValueError("LISA shares no band with detectors on the ground; analyse them apart")
    return dict(found)


def lal_name(detector: str) -> str:
    """Return a detector's one name, which is LAL's prefix if it has one."""
    name = str(detector).strip().upper()
    return _ALIASES.get(name, name)


def named_detector(label: object, wanted: str) -> str | None:
    """Return the detector that a channel, dataset or file is named after, if there is one."""
    if nature(wanted) is SPACE and (channel := _CHANNEL.search(str(label))):
        return f"LISA_{channel[1]}"
    match = _NAMED.match(str(label))
    name = lal_name(match[1]) if match else None
    return name if name in _OBSERVATORIES else None


def mentioned_detectors(label: str) -> set[str]:
    """Return the detectors that a label mentions, by prefix or by site: ``LIGO_Hanford_PSD``."""
    words = {lal_name(word) for word in re.split(r"[^A-Za-z0-9]+", label)}
    return {_SITES.get(word, word) for word in words} & _OBSERVATORIES


def check_detector(detector: str, label: object, where: str) -> None:
    """Refuse data whose label names another detector."""
    found = named_detector(label, detector)
    if found not in (None, lal_name(detector)):
        raise ValueError(f"{where} holds data of {found}, not of {detector}")


def check_file_name(detector: str, path: Path) -> None:
    """Refuse a file that is named after another detector, where its contents name none."""
    words = mentioned_detectors(path.name)
    # Away from the start of a name, V1 is as often a version as it is Virgo.
    found = named_detector(path.name, detector) or min(words & {"H1", "K1", "L1"}, default=None)
    standard = re.match(r"[A-Z]-[A-Z]\d[_-]", path.name)
    if found not in (None, lal_name(detector)) and (standard or lal_name(detector) not in words):
        raise ValueError(
            f"{path} is named as data of {found}, not of {detector}; if you mean it for "
            f"{detector}, give a copy or a link of another name"
        )


def gps_seconds(t0: float) -> float:
    """Return a GPS time as a float, or refuse it."""
    if isinstance(t0, np.float32) and np.spacing(t0) > 1e-6:
        raise ValueError(f"t0 is a float32, which resolves only {np.spacing(t0):g} s; use float64")
    try:
        seconds = float(t0)
    except (TypeError, ValueError):
        seconds = math.nan
    if not abs(seconds) < 2**31:
        raise ValueError(f"t0 must be a GPS time in seconds, not {t0!r}")
    return seconds


def radians(name: str, angle: float, limit: float) -> float:
    angle = float(angle)
    if not math.isfinite(angle):
        raise ValueError(f"{name} must be a finite angle in radians, not {angle}")
    # The allowance admits a limit that was rounded up, such as 1.571 for the pole.
    if abs(angle) > limit + 1e-3:
        raise ValueError(
            f"{name} = {angle:g} is beyond ±{limit:.4f} and looks like degrees; "
            f"give it in radians ({math.radians(angle):.6g})"
        )
    return angle


def choose_channel(
    labels: Mapping[str, str], detector: str, channel: str | None, source: str
) -> str:
    """Return the key of the series that ``channel`` names, or else of the detector's one strain.

    ``labels`` maps where each series is stored to its channel name.
    """
    if channel is not None:
        names = (channel, channel.strip("/"), f"{detector}:{channel}")
        found = [key for key, label in labels.items() if key in names or label in names]
        if not found:
            raise ValueError(f"{source} has no channel {channel}; it has {_listed(labels)}")
    else:
        found = [key for key, label in labels.items() if not _STATUS.search(label)]
        if not found:
            raise ValueError(f"{source} has no strain channel; it has {_listed(labels)}")
    owners = {key: owner(key, labels[key], detector) for key in found}
    own = [key for key in found if owners[key] == lal_name(detector)]
    own = own or [key for key in found if owners[key] is None]
    if not own:
        check_detector(detector, owners[found[0]], source)
    own = [key for key in own if _STRAIN.search(labels[key])] or own
    if len(own) > 1:
        raise ValueError(f"{source} has several channels; name one of {_listed(own)}")
    return own[0]


def owner(key: str, label: str, wanted: str) -> str | None:
    """Return the detector that a series is named after, by its channel or where it is stored."""
    return next(filter(None, (named_detector(n, wanted) for n in [label, *key.split("/")])), None)


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(names)
    more = f" and {len(ordered) - 8} more" if len(ordered) > 8 else ""
    return (", ".join(ordered[:8]) or "none") + more
