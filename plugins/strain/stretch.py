"""The stretch of data around a start time, joined from what each file holds of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

LENGTH = 32
"""Seconds of data that conditioning uses, where there are that many."""

SHORTEST_GAP = 1 / 16
"""Seconds that missing rows or constant strain must span to count as a gap."""

# Of a sample: how far a piece may lie off the grid of the others, as printed times are rounded.
_GRID_TOLERANCE = 0.05


@dataclass(frozen=True)
class Recording:
    """Evenly sampled strain, with NaN in its gaps.

    ``samples`` is anything that can be sliced into an array, so it may still be on disk.
    ``start`` is the GPS time of the first sample, ``rate`` is in Hz, and ``source`` names the data
    in messages.
    """

    samples: Any
    start: float
    rate: float
    source: str

    def __post_init__(self) -> None:
        if not (math.isfinite(self.start) and 0 < self.rate < math.inf):
            raise ValueError(f"{self.source} has no valid start time and sample rate")
        # A rate is mostly stored as its reciprocal, which is inexact unless a power of two.
        if abs(self.rate - round(self.rate)) < 1e-12 * self.rate:
            object.__setattr__(self, "rate", float(round(self.rate)))

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return len(self.samples) / self.rate


def reach(t0: float) -> tuple[int, int]:
    """Return the GPS times between which the stretch lies, however far it slides."""
    return math.floor(t0) - LENGTH, math.floor(t0) + LENGTH + 1


def outside(source: str, t0: float, start: float, end: float | None) -> ValueError:
    """Return the error for a start time that the data do not include."""
    span = f"from {start:.14g}" + ("" if end is None else f" to {end:.14g}")
    return ValueError(f"the start time {t0:.4f} is outside {source}, whose GPS times run {span}")


def select_stretch(recording: Recording, t0: float) -> Recording:
    """Load the gap-free float64 data that conditioning uses for the GPS time ``t0``.

    It runs 16 s either side of the whole second before ``t0``. Where that meets a gap or an end
    of the data it slides away, and it shrinks only when it is held on both sides.
    """
    start, rate, total = recording.start, recording.rate, len(recording.samples)
    if not start <= t0 < start + recording.duration:
        raise outside(recording.source, t0, start, start + recording.duration)
    target = min(round((t0 - start) * rate), total - 1)
    size = round(LENGTH * rate)
    preferred = round((math.floor(t0) - LENGTH / 2 - start) * rate)
    low, high = 0, total
    while True:
        first = max(low, min(preferred, high - size))
        # A signalling NaN warns as it is cast.
        with np.errstate(invalid="ignore"):
            values = np.array(recording.samples[first : min(first + size, high)], dtype=np.float64)
        gaps = first + np.flatnonzero(~np.isfinite(values))
        if not gaps.size:
            return Recording(values, start + first / rate, rate, recording.source)
        if target in gaps:
            raise ValueError(f"{recording.source} has a gap (NaN) at the start time {t0:.4f}")
        low = int(gaps[gaps < target].max(initial=low - 1)) + 1
        high = int(gaps[gaps > target].min(initial=high))


def constant_runs(stretch: Recording, seconds: float = SHORTEST_GAP) -> np.ndarray:
    """Return the first and last index of each run of one value that lasts ``seconds``."""
    repeats = np.concatenate([[False], stretch.samples[1:] == stretch.samples[:-1], [False]])
    runs = np.flatnonzero(repeats[1:] != repeats[:-1]).reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] + 1 >= max(seconds * stretch.rate, 4)]


def without_dropouts(stretch: Recording, t0: float) -> Recording:
    """Treat runs of one value as gaps: frames hold zeros where a detector was down or gated."""
    runs = constant_runs(stretch)
    if not runs.size:
        return stretch
    values = stretch.samples.copy()
    for first, last in runs:
        if first <= round((t0 - stretch.start) * stretch.rate) <= last:
            raise ValueError(
                f"{stretch.source} has a gap (constant strain) at the start time {t0:.4f}; "
                "data without any noise need a PSD"
            )
        values[first : last + 1] = np.nan
    return select_stretch(replace(stretch, samples=values), t0)


class Request(NamedTuple):
    """Whose strain is wanted, near which GPS time, and under which name if it is known."""

    detector: str
    t0: float
    channel: str | None


class Excerpt(NamedTuple):
    """A file's GPS span, and its strain within `reach` of t0.

    An unknown ``end`` is infinite. A frame file also gives the ``channel`` that it chose, which is
    empty if it could choose none.
    """

    start: float
    end: float
    pieces: Sequence[Recording] = ()
    channel: str | None = None

    @classmethod
    def of(cls, whole: Recording, t0: float) -> Excerpt:
        """Load the part of a recording that lies within reach."""
        first, last = (max(0, round((time - whole.start) * whole.rate)) for time in reach(t0))
        samples = np.array(whole.samples[first:last])
        piece = Recording(samples, whole.start + first / whole.rate, whole.rate, whole.source)
        return cls(whole.start, whole.start + whole.duration, [piece] if len(samples) else [])


def joined(excerpts: Sequence[Excerpt], t0: float, source: str) -> Recording:
    """Return the pieces as one recording, with NaN between them."""
    pieces = sorted((each for part in excerpts for each in part.pieces), key=lambda p: p.start)
    start, end = min(part.start for part in excerpts), max(part.end for part in excerpts)
    if not any(piece.start <= t0 < piece.start + piece.duration for piece in pieces):
        if start <= t0 < end:
            raise ValueError(f"{source} has a gap (no frame or file) at the start time {t0:.4f}")
        raise outside(source, t0, start, end if end < math.inf else None)
    first = pieces[0]
    if len(pieces) == 1:
        return Recording(first.samples, first.start, first.rate, source)
    if other := next((piece for piece in pieces if piece.rate != first.rate), None):
        raise ValueError(
            f"{first.source} is sampled at {first.rate:g} Hz, and {other.source} at "
            f"{other.rate:g} Hz; give data of one rate"
        )
    end = max(piece.start + piece.duration for piece in pieces)
    samples = np.full(round((end - first.start) * first.rate), np.nan)
    for piece in pieces:
        position = (piece.start - first.start) * first.rate
        if abs(position - round(position)) > _GRID_TOLERANCE:
            raise ValueError(
                f"{source} is unevenly sampled: from GPS {piece.start:.6f}, {piece.source} is off "
                "the grid of the data before it"
            )
        place = samples[round(position) : round(position) + len(piece.samples)]
        # A signalling NaN warns as it is compared.
        with np.errstate(invalid="ignore"):
            known = np.isfinite(piece.samples)
            shared = known & np.isfinite(place)
            if not _agree(place[shared], piece.samples[shared]):
                raise ValueError(
                    f"{piece.source} overlaps other data of {source} from GPS {piece.start:.14g}, "
                    "with other values; give the files of one release and channel"
                )
            place[known & ~shared] = piece.samples[known & ~shared]
    return Recording(samples, first.start, first.rate, source)


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two copies of some strain are the same, to single precision."""
    return not one.size or bool(np.abs(one - other).max() <= 1e-6 * np.abs(one).max())
