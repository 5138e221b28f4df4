"""Recorded noise for a background's trials: where the strain is clean, and cutting it there."""

from __future__ import annotations

import hashlib
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..fitting.event_data import EventData
from ..fitting.recordings import Recordings, delay_of
from ..fitting.settings import Settings
from ..strain import Segment
from ..strain.checked import CheckedStrain
from ..strain.quality import flagged_spans
from ..strain.reading import is_download
from ..strain.sources import is_stored, time_span
from ..strain.survey import LOUD
from ..strain.welch import clear_of
from .inputs import fingerprint
from .real_noise import Span
from .trial_noise import RecordedTrials, Template, stride_of

# Seconds of recorded noise that share one stretch of strain, and so one spectrum.
_TILE = 16.0
# Seconds kept clear before and after the event, and on each side of a gate and of a glitch.
_BEFORE_EVENT, _AFTER_EVENT, _GATE_REACH, _GLITCH_REACH = 2.0, 0.5, 0.5, 0.1
# Seconds at each end of the strain that no filter serves, with the longest delay to a detector.
_LEAST_MARGIN, _DELAY = 1.0, 0.025


class Tile(NamedTuple):
    """The `slots` that are used of those that are conditioned together, `whole`."""

    whole: range
    slots: list[int]


class OffSource:
    """Clean places for trials in the strain, nearest to the event first.

    The place numbered j is j strides after the event. `skipped` counts those with bad data.
    """

    def __init__(
        self,
        event: EventData,
        settings: Settings,
        offsets: Sequence[float],
        segment: Segment,
        spans: list[Span] | None,
    ) -> None:
        self._sources, self._settings, self._offsets = event.sources, settings, offsets
        self._stride = stride_of(segment, offsets)
        self._seconds = self._stride / settings.sample_rate
        self.spans = spans or [self._whole_span(event.recordings)]
        self.skipped, self._reason = 0, ""
        self.fingerprint = ""

    def _whole_span(self, read: Recordings) -> Span:
        starts, ends = zip(
            *(
                read.series[detector].xspan
                if is_download(source)
                else time_span(source, detector, channel=self._sources.channel.get(detector))
                for detector, source in self._sources.strain.items()
            ),
            strict=True,
        )
        f_min = self._settings.f_min
        margin = max(_LEAST_MARGIN, 10 / f_min if f_min else 0.0) + _DELAY
        return float(max(starts)) + margin, float(min(ends)) - margin

    def _time(self, slot: float) -> float:
        return self._settings.t0 + slot * self._seconds

    def _wholes(self) -> list[range]:
        """The slots of the spans, without the event's, in groups of at most a tile."""
        origin, most = self._settings.t0 + self._offsets[0], max(int(_TILE / self._seconds), 1)
        before = math.floor((-_BEFORE_EVENT - max(self._offsets[0], 0)) / self._seconds)
        after = math.ceil((_AFTER_EVENT - min(self._offsets[0], 0)) / self._seconds) + 1
        found: list[range] = []
        for start, end in self.spans:
            first = math.ceil((start - origin) / self._seconds)
            stop = math.floor((end - origin) / self._seconds)
            for part in (range(first, min(stop, before)), range(max(first, after), stop)):
                found += [part[begin : begin + most] for begin in range(0, len(part), most)]
        return sorted(found, key=lambda whole: min(abs(whole[0]), abs(whole[-1])))

    def tiles(self, count: int) -> Iterator[Tile]:
        """Tiles that hold `count` trials in all."""
        wholes, found = self._wholes(), 0
        if (room := sum(map(len, wholes))) < count:
            raise self._too_little(room, count)
        for whole in wholes:
            try:
                _, clean, sums = self._conditioned(whole)
            except ValueError as error:
                self.skipped, self._reason = self.skipped + len(whole), f" ({error})"
                continue
            self.skipped += len(whole) - len(clean)
            self.fingerprint = hashlib.sha256(f"{self.fingerprint}{sums}".encode()).hexdigest()
            if slots := sorted(sorted(clean, key=abs)[: count - found]):
                yield Tile(whole, slots)
            if (found := found + len(slots)) == count:
                return
        raise self._too_little(found, count)

    def _too_little(self, room: int, count: int) -> ValueError:
        bad = f", as {self.skipped} more have bad data{self._reason}" if self.skipped else ""
        return ValueError(
            f"the noise has room for {room} trials of {self._seconds:.3g} s, not {count}{bad}; "
            "give longer files or spans, fewer trials, or Gaussian noise"
        )

    def trials(self, tile: Tile) -> RecordedTrials:
        """The noise of one tile."""
        trials, clean, _ = self._conditioned(tile.whole)
        values = trials.values[:, :, [clean.index(slot) for slot in tile.slots]]
        return replace(trials, values=values, times=[self._time(slot) for slot in tile.slots])

    def _bad_spans(self, strain: CheckedStrain, first: float, last: float) -> list[Span]:
        source = self._sources.strain[strain.detector]
        has_flags = is_stored(source) and not is_download(source)
        flags = flagged_spans(source, strain.detector, first, last) if has_flags else []
        return [(flag.start, flag.end) for flag in flags] + [
            (each.start - reach, each.end + reach)
            for each in strain.transients
            if not 0 < each.energy <= LOUD
            for reach in [_GLITCH_REACH if each.energy else _GATE_REACH]
        ]

    def _conditioned(self, whole: range) -> tuple[RecordedTrials, list[int], object]:
        """The noise as an analysis there would condition it, its clean slots, and checksums."""
        s, middle = self._settings, self._time((whole[0] + whole[-1]) / 2)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of data that are skipped here
            read = self._sources.read(middle, s.sample_rate)
            strains = [
                CheckedStrain(series, name, middle, psd=read.spectra.get(name), **s.conditioning)
                for name, series in read.series.items()
            ]
            # A stretch is tapered up to near the segment that it is cut for, so that is the
            # outermost one, unless a gap is in the way.
            try:
                found = self._cut(strains, whole, max(whole[0], whole[-1], key=abs))
            except ValueError:
                found = self._cut(strains, whole, whole[len(whole) // 2])
        return *found, fingerprint(read)

    def _cut(
        self, strains: list[CheckedStrain], whole: range, anchor: int
    ) -> tuple[RecordedTrials, list[int]]:
        slots, delays = np.array(whole), [delay_of(s.detector, self._settings) for s in strains]
        begins = self._time(0) + slots * self._seconds + self._offsets[0]
        clean, rate = np.ones(len(slots), bool), self._settings.sample_rate
        for strain, delay in zip(strains, delays, strict=True):
            bad = self._bad_spans(strain, begins[0] - 1, begins[-1] + self._seconds + 1)
            spans = [(start * rate, end * rate) for start, end in bad]
            clean &= clear_of((begins + delay) * rate, self._stride, spans)
        templates, rows = [], []
        for offset in self._offsets:
            arrivals = [(self._time(anchor) + offset, delay) for delay in delays]
            segments = [s.segment(*at) for s, at in zip(strains, arrivals, strict=True)]
            templates.append(Template(segments, replace(self._settings, t0=self._time(0) + offset)))
            for strain, arrival in zip(strains, arrivals, strict=True):
                cut = strain.cut(*arrival)
                places = (slots[:, None] - anchor) * self._stride + np.r_[cut.segment]
                clean &= (places[:, 0] >= cut.usable.start) & (places[:, -1] < cut.usable.stop)
                rows.append(cut.values.take(places, mode="clip"))
        values = np.reshape(rows, (len(templates), len(strains), *rows[0].shape))
        return RecordedTrials(templates, values[:, :, clean]), slots[clean].tolist()
