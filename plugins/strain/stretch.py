"""The evenly sampled stretch around a start time, from files, a series or rounded times."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .detectors import check_detector

if TYPE_CHECKING:
    from gwpy.timeseries import TimeSeries

LENGTH = 32
"""The data that conditioning uses, where there are that many, in units of `time_unit`."""

SHORTEST_GAP = 1 / 16
"""The units that missing rows or constant strain must span to count as a gap."""

# Of a sample: how far a piece may lie off the grid of the others, as printed times are rounded.
_GRID_TOLERANCE = 0.05

# A step that is a multiple of this, such as 3/4096 s, was meant and not rounded.
_EXACT_STEP = 2.0**-16


def time_unit(sample_rate: float, duration: float = 0.0, f_min: float = 0.0) -> float:
    """The seconds in which conditioning counts its stretches, windows and margins.

    It is the least of 1, 2, 4, ... that holds 256 samples, the segment, and five cycles of `f_min`.
    """
    longest = max(1.0, 256 / sample_rate, duration, 5 / f_min if f_min else 0.0)
    return 2.0 ** math.ceil(math.log2(longest) - 1e-3)


@dataclass(frozen=True)
class Recording:
    """Evenly sampled strain, with NaN in its gaps.

    ``samples`` is anything that can be sliced into an array, so it may still be on disk.
    ``start`` is the GPS time of the first sample, ``rate`` is in Hz, and ``source`` names the data
    in messages. A stretch has a ``unit``: the `time_unit`, or less if it is too short for that.
    """

    samples: Any
    start: float
    rate: float
    source: str
    unit: float = 1.0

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


def reach(t0: float, unit: float = 1.0) -> tuple[float, float]:
    """Return the GPS times between which the stretch lies, however far it slides."""
    return (t0 // unit - LENGTH) * unit, (t0 // unit + LENGTH + 1) * unit


def outside(source: str, t0: float, start: float, end: float | None) -> ValueError:
    """Return the error for a start time that the data do not include."""
    span = f"from {start:.14g}" + ("" if end is None else f" to {end:.14g}")
    return ValueError(f"the start time {t0:.4f} is outside {source}, whose GPS times run {span}")


def select_stretch(recording: Recording, t0: float, unit: float) -> Recording:
    """Load the gap-free float64 data that conditioning uses for the GPS time ``t0``.

    It runs 16 units either side of the whole unit before ``t0``. Where that meets a gap or an end
    of the data it slides away, and it shrinks only when it is held on both sides.
    """
    start, rate, total = recording.start, recording.rate, len(recording.samples)
    if not start <= t0 < start + recording.duration:
        raise outside(recording.source, t0, start, start + recording.duration)
    target = min(round((t0 - start) * rate), total - 1)
    size = round(LENGTH * unit * rate)
    preferred = round(((t0 // unit - LENGTH / 2) * unit - start) * rate)
    low, high = 0, total
    while True:
        first = max(low, min(preferred, high - size))
        # A signalling NaN warns as it is cast.
        with np.errstate(invalid="ignore"):
            values = np.array(recording.samples[first : min(first + size, high)], dtype=np.float64)
        gaps = first + np.flatnonzero(~np.isfinite(values))
        if not gaps.size:
            while unit > 1 and len(values) < 0.9 * LENGTH * unit * rate:
                unit /= 2
            return Recording(values, start + first / rate, rate, recording.source, unit)
        if target in gaps:
            raise ValueError(f"{recording.source} has a gap (NaN) at the start time {t0:.4f}")
        low = int(gaps[gaps < target].max(initial=low - 1)) + 1
        high = int(gaps[gaps > target].min(initial=high))


def constant_runs(stretch: Recording, units: float = SHORTEST_GAP) -> np.ndarray:
    """Return the first and last index of each run of one value that lasts so many ``units``."""
    repeats = np.concatenate([[False], stretch.samples[1:] == stretch.samples[:-1], [False]])
    runs = np.flatnonzero(repeats[1:] != repeats[:-1]).reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] + 1 >= max(units * stretch.unit * stretch.rate, 4)]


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
    return select_stretch(replace(stretch, samples=values), t0, stretch.unit)


class Request(NamedTuple):
    """Whose strain is wanted, near which GPS time, under which name, and for which `time_unit`."""

    detector: str
    t0: float
    channel: str | None
    unit: float = 1.0

    @property
    def reach(self) -> tuple[float, float]:
        return reach(self.t0, self.unit)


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
    def of(cls, whole: Recording, request: Request) -> Excerpt:
        """Load the part of a recording that lies within reach."""
        first, last = (max(0, round((time - whole.start) * whole.rate)) for time in request.reach)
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


def as_series(source: Any, detector: str) -> TimeSeries:
    """Return a real series of gwpy or PyCBC as gwpy's, unless it is another detector's."""
    from gwpy.timeseries import TimeSeries

    if hasattr(source, "sample_times") and hasattr(source, "start_time"):
        source = TimeSeries(source.numpy(), t0=float(source.start_time), dt=source.delta_t)
    if not isinstance(source, TimeSeries) or np.iscomplexobj(source):
        raise ValueError(
            f"the strain of {detector} in memory must be a real TimeSeries of gwpy or PyCBC, "
            f"not {type(source).__name__}"
        )
    for label in (source.channel, source.name):
        check_detector(detector, label, f"the series {label}")
    return source


def as_recording(series: TimeSeries, t0: float, unit: float | None = None) -> Recording:
    """Return the evenly sampled run of a series around ``t0``, by default for its rate's unit."""
    source = str(series.name or "the series")
    try:
        step = float(series.dt.to_value("s"))
    except (AttributeError, ValueError):
        # gwpy takes the round-off of GPS times for uneven sampling.
        times = series.times.to_value("s")
        check_order(times, source)
        unit = unit or time_unit(1 / (np.median(np.diff(times)) or 1e-9))
        return on_even_grid(times, series.value, t0, source, unit)
    start = float(series.t0.to_value("s"))
    return Recording(series.value, start, _intended_rate(step, start, source), source)


def _intended_rate(step: float, start: float, source: str) -> float:
    """Undo gwpy's rounding of a step to the difference of two GPS times."""
    resolution = np.spacing(abs(start))
    if resolution > 1e-9 * step and step % resolution == 0 and step % _EXACT_STEP:
        for digits in (-3, -2, -1, 0):
            rate = round(1 / step, digits)
            if abs(rate * step - 1) <= rate * resolution:
                warnings.warn(
                    f"gwpy has rounded the time step of {source} to that of {1 / step:.6g} Hz; "
                    f"{rate:g} Hz is used, but its start is off by {abs(rate * step - 1):.1g} s "
                    "for each second cropped from it; crop it before you read its .times",
                    stacklevel=4,
                )
                return rate
    return 1 / step


def on_even_grid(
    times: np.ndarray, strain: np.ndarray, t0: float, source: str, unit: float
) -> Recording:
    """Return the unbroken run of rows around ``t0``, with its exact start and rate."""
    if not times[0] <= t0 <= times[-1]:
        raise outside(source, t0, times[0], times[-1])
    near = slice(*np.searchsorted(times, reach(t0, unit)))
    times, strain = times[near], strain[near]
    if len(times) < 2 or not times[0] <= t0 <= times[-1]:
        raise ValueError(f"{source} has a gap (missing rows) at the start time {t0:.4f}")
    noise = 2 * np.spacing(np.abs(times).max())
    steps = np.diff(times)
    digit = _last_digit(times, steps, noise)
    step = steps[steps <= 1.5 * (np.median(steps) + digit)].mean()
    jumps = np.flatnonzero(steps > 1.25 * step + digit + noise)
    drops = jumps[steps[jumps] < SHORTEST_GAP * unit]
    if drops.size:
        raise _uneven(source, times[drops[0]])
    first = int(jumps[times[jumps + 1] <= t0].max(initial=-1)) + 1
    last = int(jumps[times[jumps + 1] > t0].min(initial=len(times) - 1))
    if t0 > times[last] or last == first:
        raise ValueError(f"{source} has a gap (missing rows) at the start time {t0:.4f}")
    start, rate = _fit(times[first : last + 1], digit, noise + 1e-3 * step, source)
    return Recording(strain[first : last + 1], start, rate, source)


def check_order(times: np.ndarray, source: str) -> None:
    """Refuse times that are missing, run backwards or never change."""
    missing = np.flatnonzero(~np.isfinite(times))
    if missing.size:
        place = f"after {times[missing[0] - 1]:.6f}" if missing[0] else "at its start"
        raise ValueError(f"{source} has a row without a time, {place}")
    backward = np.flatnonzero(np.diff(times) < 0)
    if backward.size:
        raise _uneven(source, times[backward[0]])
    if len(times) > 1 and times[0] == times[-1]:
        raise ValueError(f"every time in {source} is {times[0]:.14g}; print them with more digits")


def _uneven(source: str, time: float) -> ValueError:
    return ValueError(f"{source} is unevenly sampled near the time {time:.6f}")


def _last_digit(times: np.ndarray, steps: np.ndarray, noise: float) -> float:
    """Return the unit in seconds to which the times were rounded, or 0 if they lost nothing."""
    usual = np.median(steps)
    if usual > 0 and np.mean(np.abs(steps - usual) <= noise) > 0.999:
        return 0.0
    fractions = times % 1
    for decimals in range(7):
        if np.abs(fractions - fractions.round(decimals)).max() <= noise:
            return 10.0**-decimals
    return 0.0


def _fit(times: np.ndarray, digit: float, noise: float, source: str) -> tuple[float, float]:
    """Return the simplest start and rate that round to the printed times."""
    origin = math.floor(times[0])
    elapsed, index = times - origin, np.arange(len(times))
    # Where a printed time repeats, only the rows at which it changes tell the rate.
    changes = np.flatnonzero(np.diff(times)) + 1
    if len(changes) < 2:
        raise ValueError(f"{source} has too few distinct times to give its sample rate")
    centred = changes - changes.mean()
    slope = centred @ elapsed[changes] / (centred @ centred)
    whole = round(1 / slope) if slope < 1 else 1 / float(f"{slope:.4g}")
    for rate in (2.0 ** round(-math.log2(slope)), whole, 1 / slope):
        starts = elapsed - index / rate
        if np.ptp(starts) <= digit + 2 * noise:
            start = (starts.min() + starts.max()) / 2
            on_grid = round(start * rate) / rate
            if np.abs(starts - on_grid).max() <= digit / 2 + noise:
                start = on_grid
            return float(origin + start), float(rate)
    raise _uneven(source, times[np.abs(starts - np.median(starts)).argmax()])
