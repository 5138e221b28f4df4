"""Recorded noise for injections and trials: where the strain is clean, and cutting it there."""

from __future__ import annotations

import hashlib
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from kerr_ringdown._checks import finite

from ..fitting import parsing
from ..fitting.plan import Plan
from ..fitting.recordings import Recordings
from ..strain.conditioning import CheckedStrain
from ..strain.quality import flagged_spans
from ..strain.sources import is_download, is_stored, time_span
from ..strain.survey import LOUD
from ..strain.welch import clear_of
from .trial_noise import RecordedTrials, TrialStart, stride_of

# Seconds of recorded noise that share one stretch of strain, and so one spectrum.
_TILE = 16.0
# Seconds kept clear before and after the event, and on each side of a gate and of a glitch.
_BEFORE_EVENT, _AFTER_EVENT, _GATE_REACH, _GLITCH_REACH = 2.0, 0.5, 0.5, 0.1
# Seconds at each end of the strain that no filter serves, with the longest delay to a detector.
_LEAST_MARGIN, _DELAY = 1.0, 0.025
# The most seconds of spans, which is over a week.
_LONGEST = 1e6
Span = tuple[float, float]


def parse_spans(name: str, value: Any) -> list[Span]:
    """Read pairs of GPS times."""
    times = [finite(name, word) for word in parsing.words(value)]
    if not times or len(times) % 2 or any(np.diff(times) <= 0):
        raise ValueError(f"{name} must be pairs of GPS times, START END, in ascending order")
    if (total := sum(times[1::2]) - sum(times[::2])) > _LONGEST:
        raise ValueError(f"{name} cover {total:.3g} s, past the limit of {_LONGEST:g} s")
    return list(zip(times[::2], times[1::2], strict=True))


class Tile(NamedTuple):
    """The `slots` that are used of those that are conditioned together, `whole`."""

    whole: range
    slots: list[int]


def _evenly(items: list[Any], count: int) -> list[Any]:
    count = min(count, len(items))
    return [items[(2 * index + 1) * len(items) // (2 * count)] for index in range(count)]


class OffSource:
    """Clean places for trials and injections in the strain.

    The place numbered j is j strides after t0, around which it keeps clear if that `is_event`.
    `skipped` counts the places with bad data.
    """

    def __init__(
        self, plan: Plan, offsets: Sequence[float], spans: list[Span] | None, is_event: bool = True
    ) -> None:
        self._request, self._offsets, self._is_event = plan.request, offsets, is_event
        self._data, self._conditioning = plan.request.data, plan.request.conditioning
        rate = self._conditioning.sample_rate
        self._stride = stride_of(round(self._conditioning.duration * rate), rate, offsets)
        self._seconds = self._stride / rate
        self._spans = self._within_strain(spans, plan.recordings)
        self._conditioned = lru_cache(1)(self._condition)
        self.skipped, self._reason, self.fingerprint = 0, "", ""

    def _within_strain(self, spans: list[Span] | None, read: Recordings) -> list[Span]:
        """The `spans`, which the files must hold; or else all the strain that was given."""
        held = [
            ((-math.inf, math.inf) if spans else read.series[detector].xspan)
            if is_download(source)
            else time_span(source, detector, channel=self._data.channel.get(detector))
            for detector, source in self._data.strain.items()
        ]
        first, last = float(np.max(held, 0)[0]), float(np.min(held, 0)[1])
        f_min = self._conditioning.f_min
        margin = max(_LEAST_MARGIN, 10 / f_min if f_min else 0.0) + _DELAY
        spans = spans or [(first + margin, last - margin)]
        if spans[0][0] < first or spans[-1][1] > last:
            raise ValueError(
                f"spans lie outside the strain, whose times run from {first:.14g} to {last:.14g}"
            )
        return spans

    def _time(self, slot: float) -> float:
        return self._request.target.t0 + slot * self._seconds

    def _wholes(self) -> list[range]:
        """The slots of the spans, without the event's, in groups of at most a tile."""
        origin, most = self._time(0) + self._offsets[0], max(int(_TILE / self._seconds), 1)
        before = math.floor((-_BEFORE_EVENT - max(self._offsets[0], 0)) / self._seconds)
        after = math.ceil((_AFTER_EVENT - min(self._offsets[0], 0)) / self._seconds) + 1
        found: list[range] = []
        for start, end in self._spans:
            first = math.ceil((start - origin) / self._seconds)
            stop = math.floor((end - origin) / self._seconds)
            around = range(first, min(stop, before)), range(max(first, after), stop)
            for part in around if self._is_event else [range(first, stop)]:
                found += [part[begin : begin + most] for begin in range(0, len(part), most)]
        return found

    def _clean(self, wholes: Sequence[range], count: int) -> Iterator[Tile]:
        """The clean slots of each tile. It is an error to run out before `count` are found."""
        self.skipped, found = 0, 0
        if (room := sum(map(len, wholes))) < count:
            raise self._too_little(room, count)
        for whole in wholes:
            try:
                _, clean, sums = self._conditioned(whole)
            except ValueError as error:
                clean, sums, self._reason = [], None, f" ({error})"
            self.skipped, found = self.skipped + len(whole) - len(clean), found + len(clean)
            if clean:
                self.fingerprint = hashlib.sha256(f"{self.fingerprint}{sums}".encode()).hexdigest()
                yield Tile(whole, clean)
        if found < count:
            raise self._too_little(found, count)

    def nearest(self, counts: Mapping[str, int]) -> Iterator[tuple[str, range, Tile]]:
        """Each kind of trial in turn takes the nearest noise that is left: its numbers, by tile."""
        wholes = sorted(self._wholes(), key=lambda whole: min(abs(whole[0]), abs(whole[-1])))
        tiles, left = self._clean(wholes, sum(counts.values())), list[int]()
        for kind, count in counts.items():
            numbers = range(count)
            while numbers:
                if not left:
                    whole, left = next(tiles)
                left = sorted(left, key=abs)
                slots, left = sorted(left[: len(numbers)]), left[len(numbers) :]
                yield kind, numbers[: len(slots)], Tile(whole, slots)
                numbers = numbers[len(slots) :]

    def spread(self, count: int) -> list[Tile]:
        """So many single places, evenly over all the spans."""
        wholes = self._wholes()
        try:
            tiles = list(self._clean(_evenly(wholes, count), count))
        except ValueError:
            tiles = list(self._clean(wholes, count))
        return _evenly([Tile(whole, [slot]) for whole, slots in tiles for slot in slots], count)

    def _too_little(self, room: int, count: int) -> ValueError:
        bad = f", as {self.skipped} more have bad data{self._reason}" if self.skipped else ""
        return ValueError(
            f"the noise has room for {room} segments of {self._seconds:.3g} s, not {count}{bad}; "
            "give longer files or spans, ask for fewer, or use Gaussian noise"
        )

    def trials(self, tile: Tile) -> RecordedTrials:
        """The noise of one tile."""
        trials, clean, _ = self._conditioned(tile.whole)
        values = trials.values[:, :, [clean.index(slot) for slot in tile.slots]]
        return replace(trials, values=values, times=[self._time(slot) for slot in tile.slots])

    def _bad_spans(self, strain: CheckedStrain, first: float, last: float) -> list[Span]:
        source = self._data.strain[strain.detector]
        has_flags = is_stored(source) and not is_download(source)
        flags = flagged_spans(source, strain.detector, first, last) if has_flags else []
        return [(flag.start, flag.end) for flag in flags] + [
            (each.start - reach, each.end + reach)
            for each in strain.transients
            if not 0 < each.energy <= LOUD
            for reach in [_GLITCH_REACH if each.energy else _GATE_REACH]
        ]

    def _condition(self, whole: range) -> tuple[RecordedTrials, list[int], object]:
        """The noise as an analysis there would condition it, its clean slots, and checksums."""
        middle = self._time((whole[0] + whole[-1]) / 2)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of data that are skipped here
            read = Recordings.read(self._data, middle, self._conditioning)
            strains = list(read.checked(self._request.replace(t0=middle)).values())
            # A stretch is tapered up to near the segment that it is cut for, so that is the
            # outermost one, unless a gap is in the way.
            try:
                found = self._cut(strains, whole, max(whole[0], whole[-1], key=abs))
            except ValueError:
                found = self._cut(strains, whole, whole[len(whole) // 2])
        return *found, read.fingerprint

    def _cut(
        self, strains: list[CheckedStrain], whole: range, anchor: int
    ) -> tuple[RecordedTrials, list[int]]:
        slots, request = np.array(whole), self._request.without_data()
        delays = [request.target.delay(each.detector) for each in strains]
        begins = self._time(0) + slots * self._seconds + self._offsets[0]
        clean, rate = np.ones(len(slots), bool), self._conditioning.sample_rate
        for strain, delay in zip(strains, delays, strict=True):
            bad = self._bad_spans(strain, begins[0] - 1, begins[-1] + self._seconds + 1)
            spans = [(start * rate, end * rate) for start, end in bad]
            clean &= clear_of((begins + delay) * rate, self._stride, spans)
        starts, rows = [], []
        for offset in self._offsets:
            arrivals = [(self._time(anchor) + offset, delay) for delay in delays]
            segments = [s.segment(*at) for s, at in zip(strains, arrivals, strict=True)]
            starts.append(TrialStart(segments, request.replace(t0=self._time(0) + offset)))
            for strain, arrival in zip(strains, arrivals, strict=True):
                cut = strain.cut(*arrival)
                places = (slots[:, None] - anchor) * self._stride + np.r_[cut.segment]
                clean &= (places[:, 0] >= cut.usable.start) & (places[:, -1] < cut.usable.stop)
                rows.append(cut.values.take(places, mode="clip"))
        values = np.reshape(rows, (len(starts), len(strains), *rows[0].shape))
        return RecordedTrials(starts, values[:, :, clean]), slots[clean].tolist()
