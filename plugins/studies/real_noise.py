"""Places for injections in recorded strain, each with noise of its own."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from kerr_ringdown._checks import finite

from ..fitting.recordings import Recordings
from ..fitting.settings import Settings
from ..fitting.sources import Sources
from .inputs import fingerprint, try_conditioning
from .starts import words

Span = tuple[float, float]

# Seconds kept clear before and after the event at t0.
_BEFORE_EVENT, _AFTER_EVENT = 2.0, 0.5
# The longest light travel time from the geocentre to a detector, rounded up.
_DELAY = 0.025


def parse_spans(value: Any) -> list[Span]:
    """Read pairs of GPS times."""
    times = [finite("spans", word) for word in words(value)]
    if not times or len(times) % 2 or any(np.diff(times) <= 0):
        raise ValueError("spans must be pairs of GPS times, START END, in ascending order")
    return list(zip(times[::2], times[1::2], strict=True))


def _usable(recordings: Recordings, settings: Settings) -> Span:
    """The times that every detector has, less the ends at which the high-pass settles."""
    margin = max(1.0, 10 / settings.f_min + _DELAY if settings.f_min else 0.0)
    starts, ends = zip(*(series.xspan for series in recordings.series.values()), strict=True)
    return float(max(starts)) + margin, float(min(ends)) - margin


def _without_event(spans: list[Span], t0: float) -> list[Span]:
    before = [(start, min(end, t0 - _BEFORE_EVENT)) for start, end in spans]
    after = [(max(start, t0 + _AFTER_EVENT), end) for start, end in spans]
    return [(start, end) for start, end in before + after if start < end]


def spread(spans: list[Span], count: int, duration: float) -> list[float]:
    """Start times of `count` segments that lie in the spans, evenly and without overlap."""
    room = [math.floor((end - start) / duration + 1e-5) for start, end in spans]
    if sum(room) < count:
        raise ValueError(
            f"the noise has room for {sum(room)} segments of {duration:g} s, not {count}; "
            "give fewer injections, a shorter duration, or spans of a longer file"
        )
    shares = np.diff(np.cumsum([0, *room]) * count // sum(room)).tolist()
    return [
        start + (end - start) * index / share
        for (start, end), share in zip(spans, shares, strict=True)
        for index in range(share)
    ]


class RealNoise:
    """`times` for `count` injections: in `spans`, or else around the `event`, but never on it."""

    def __init__(
        self,
        sources: Sources,
        settings: Settings,
        count: int,
        spans: list[Span] | None,
        event: float | None,
    ) -> None:
        self._read = lru_cache(16)(lambda time: sources.read(time, settings.sample_rate))
        anchor = settings.t0
        covered = (0.0, 0.0) if spans else _usable(self._read(anchor), settings)
        spans = spans or [covered]
        self.times = spread(
            spans if event is None else _without_event(spans, event), count, settings.duration
        )
        # Neighbours share one stretch, so that a long file is read once in about 15 s.
        self._anchors: list[float] = []
        self.fingerprint = []
        for time in self.times:
            if not covered[0] <= time <= covered[1] - settings.duration + 1e-5:
                anchor, covered = time, _usable(self._read(time), settings)
            if self._anchors[-1:] != [anchor]:
                try_conditioning(self._read(anchor), replace(settings, t0=time))
                self.fingerprint.append(fingerprint(self._read(anchor)))
            self._anchors.append(anchor)

    def recordings(self, index: int) -> Recordings:
        """The stretch that holds one injection's noise."""
        return self._read(self._anchors[index])
