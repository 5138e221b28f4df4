"""The data-quality and injection masks that GWOSC's files carry beside the strain."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .detectors import lal_name
from .files import Files, file_format, list_files, open_hdf5, text
from .frames import between, open_frames
from .stretch import Recording

# Units of time either side of the start time: a segment, and the ringing of its high-pass.
_NEAR = 2.0

# Each mask's place in HDF5, and the names of its bits from the lowest, which frames do not give.
_MASKS = {
    "DQMASK": (
        "quality/simple/DQmask",
        "quality/simple/DQShortnames",
        ("DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3", "BURST_CAT1", "BURST_CAT2", "BURST_CAT3"),
    ),
    "INJMASK": (
        "quality/injections/Injmask",
        "quality/injections/InjShortnames",
        ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ"),
    ),
}
# Continuous-wave and stochastic injections run for months, far below the noise of a segment,
# and the vetoes of those searches say nothing about transients.
_LASTING = re.compile(r"CW|STOCH")


class Flag(NamedTuple):
    """GPS times during which the bit ``name`` is clear: a test failed, or a signal was injected."""

    start: float
    end: float
    name: str


def flagged_spans(
    source: Files, detector: str, start: float = -math.inf, end: float = math.inf
) -> list[Flag]:
    """Return the spans of bad quality or of a transient hardware injection, in order of time.

    ``source`` is any of `read_strain`'s files. Only spans that meet ``start`` to ``end`` are
    returned; those of different bits may overlap. A file without masks has none.
    """
    from gwpy.segments import DataQualityDict
    from gwpy.timeseries import StateTimeSeries

    entries, _ = list_files(source, detector)
    paths = [entry.path for entry in entries if entry.start < end and entry.end > start]
    spans = DataQualityDict()
    for path in paths:
        for mask, names in _masks(path, detector, start, end):
            bits = np.nan_to_num(mask.samples).astype(np.int64)
            for bit, name in enumerate(names):
                if not _LASTING.search(name) and (is_clear := (bits >> bit) & 1 == 0).any():
                    state = StateTimeSeries(is_clear, t0=mask.start, sample_rate=mask.rate)
                    spans |= {name: state.to_dqflag(name)}
    flags = (Flag(float(a), float(b), name) for name in spans for a, b in spans[name].active)
    return sorted(flag for flag in flags if flag.start < end and flag.end > start)


def warn_of_flags(paths: Files, detector: str, t0: float, stretch: Recording) -> None:
    """Warn if the files' masks flag the data near the start time."""
    source, near = stretch.source, _NEAR * stretch.unit
    flags = flagged_spans(paths, detector, t0 - near, t0 + near)
    for is_injection in (False, True):
        found = [flag for flag in flags if ("INJ" in flag.name) == is_injection]
        if not found:
            continue
        names = ", ".join(dict.fromkeys(flag.name.removeprefix("NO_") for flag in found))
        span = f"from GPS {found[0].start:.14g} to {max(flag.end for flag in found):.14g}"
        if is_injection:
            cause = f"a hardware injection ({names}) {span}, so a signal there may be artificial"
        else:
            cause = f"failed data quality ({names}) {span}, so the noise there may not be Gaussian"
        warnings.warn(
            f"{source} flags {cause}; that is within {near:g} s of the start time: check the "
            f"time, or leave {detector} out",
            stacklevel=4,
        )


def _masks(
    path: Path, detector: str, start: float, end: float
) -> Iterator[tuple[Recording, Sequence[str]]]:
    """Yield each mask of a file, with the names of its bits."""
    kind = file_format(path)
    if kind == "gwf":
        pattern = re.compile(rf"{re.escape(lal_name(detector))}:(?:GW|L)OSC.*(DQMASK|INJMASK)")
        with open_frames(path) as file:
            for match in filter(None, map(pattern.fullmatch, file.channels)):
                for mask in between(file, match[0], start, end):
                    if not np.any(np.nan_to_num(mask.samples) % 1):
                        yield mask, _MASKS[match[1]][2]
    elif kind == "hdf5":
        with open_hdf5(path) as file:
            for place, place_of_names, usual_names in _MASKS.values():
                if place in file and "strain/Strain" in file:
                    axis = {**file["strain/Strain"].attrs, "Xspacing": 1, **file[place].attrs}
                    values = file[place][()]
                    mask = Recording(
                        values, float(axis["Xstart"]), 1 / float(axis["Xspacing"]), str(path)
                    )
                    yield mask, [text(name) for name in file.get(place_of_names, usual_names)]
