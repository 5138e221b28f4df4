"""Spectra estimated from strain, by the median over overlapping windows.

Times are in samples, and so is `unit`, the stretch's unit of time, in which the constants count.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

WINDOW = 4.0
"""The length of each window of the spectrum that sets the covariance."""

# Windows are halved, down to this length, where too few fit between transients.
_SHORTEST_WINDOW = 1.0
_FEWEST_WINDOWS = 4
# The time before a start that is always taken for the event, and that which may hold its inspiral:
# from 20 Hz it lasts 8 s at a chirp mass of 7 solar masses.
MERGER, _INSPIRAL = 2.0, 8.0
# The length of each of the `stairs`, and the part of it on either side of its middle that is flat.
_STAIR, _FLAT = 1 / 8, 5 / 16

Windows = tuple[list[int], int]
"""The first sample of each window, and their size."""


def stairs(start: float) -> float:
    """Return the time from which to lay the off-source windows of a start, both in units.

    It rests in the middle of each stair, so that nearby starts share one covariance. In between
    it catches up, so that the spectrum is continuous in the start.
    """
    middle = (start // _STAIR + 0.5) * _STAIR
    knots = np.array([_FLAT - 1, -_FLAT, _FLAT, 1 - _FLAT]) * _STAIR
    return middle + float(np.interp(start - middle, knots, [-_STAIR, 0, 0, _STAIR]))


def window_size(kept: slice, unit: float) -> int:
    """Return the samples in each window, of which at least seven overlap in the part ``kept``."""
    return 2 * max(1, min(round(WINDOW * unit / 2), (kept.stop - kept.start) // 8))


def clear_of(starts: np.ndarray, size: int, spans: Sequence[tuple[float, float]]) -> np.ndarray:
    """Mark the windows of ``size`` samples from ``starts`` that meet none of the spans."""
    first, last = np.reshape(spans, (-1, 2, 1)).transpose(1, 0, 2)
    return ((starts + size <= first) | (starts >= last)).all(0)


def clean_windows(
    kept: slice, usable: slice, size: int, unit: float, spans: Sequence[tuple[float, float]]
) -> Windows | None:
    """Return windows that avoid the spans; None if there is no room.

    They are those that tile ``kept``, with the nearest in ``usable`` for any that meet a span.
    """
    while True:
        hop = size // 2
        count = (kept.stop - kept.start) // hop - 1
        first = kept.start - max(kept.start - usable.start, 0) // hop * hop
        starts = np.arange(first, max(kept.stop, usable.stop) - size + 1, hop)
        starts = starts[clear_of(starts, size, spans)]
        if len(starts) >= min(count, _FEWEST_WINDOWS):
            middle = kept.start + hop * (count - 1) / 2
            return sorted(sorted(starts, key=lambda start: abs(start - middle))[:count]), size
        size = 2 * (hop // 2)
        if size < _SHORTEST_WINDOW * unit:
            return None


def off_source_windows(
    usable: tuple[float, float],
    arrival: float,
    resumes: float,
    count: int,
    size: int,
    unit: float,
    spans: Sequence[tuple[float, float]],
) -> Windows | None:
    """Return ``count`` windows without the event; None if there is no room.

    The windows lie within ``usable``, and meet none of the ``spans``. Those
    from where the noise ``resumes`` come first, as no signal follows a ringdown. Next are those
    before any likely inspiral, and last those nearer the ``arrival``. All slide with that, so
    the spectrum is continuous in it, where windows on a fixed grid would drop in and out.
    """
    while True:
        hop = size // 2
        steps = hop * np.arange((usable[1] - usable[0]) // hop + 2 * _INSPIRAL * unit // hop)
        early = arrival - _INSPIRAL * unit - size
        late = (early + steps[1:])[early + steps[1:] + size <= arrival - MERGER * unit + 0.5]
        starts = np.concatenate([resumes + steps, early - steps, late]).round().astype(int)
        starts = starts[(starts >= usable[0]) & (starts + size <= usable[1])]
        starts = starts[clear_of(starts, size, spans)][:count]
        if len(starts) >= min(count, _FEWEST_WINDOWS):
            return starts.tolist(), size
        size = 2 * max(hop // 2, math.ceil(_SHORTEST_WINDOW * unit / 2))
        count = 2 * count + 1
        if size >= 2 * hop:
            return None


def welch(
    values: np.ndarray, rate: float, starts: list[int], size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies and the median PSD of the windows of ``size`` samples from ``starts``."""
    from scipy.signal import welch

    joined = np.concatenate([values[start : start + size] for start in starts])
    return welch(joined, fs=rate, nperseg=size, noverlap=0, average="median")
