"""Where a segment lies in a high-passed stretch, and the samples at its rate."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from kerr_ringdown._checks import choice, flag

from .filters import resample, taper
from .noise import check_band
from .stretch import Recording, time_unit
from .welch import WINDOW

FIRST_SAMPLES = ("nearest", "next", "midpoint")
PSD_WINDOWS = ("off-source", "all")

# Durations, in units of time.
_LEAST_FOR_SPECTRUM = 8.0
_LEAST_KEPT = 16.0
_LEAST_TRIM = 1.0
_LEAST_MARGIN = 0.5

# The high-pass rings down as exp(-2π sin(π/8) f_min t): by 4e-11 in this many cycles of f_min.
_SETTLING_CYCLES = 10

# The segment starts on this grid (Hz) in faster data too, so both of GWOSC's rates give one result.
_START_GRID = 4096
# GPS times resolve 0.24 µs, so a sample that close to the arrival is at it.
_SAME_TIME = 2.5e-7


@dataclass(frozen=True)
class Options:
    """The arguments of `condition` that shape a segment, with the rate in Hz."""

    sample_rate: float
    duration: float = 0.2
    f_min: float = 20
    first_sample: str = "midpoint"
    high_pass: bool = True
    level_below: str = "data"
    psd_windows: str = "off-source"

    def __post_init__(self) -> None:
        check_band(self.sample_rate, self.f_min)
        object.__setattr__(self, "high_pass", flag("high_pass", self.high_pass))
        choice("first_sample", self.first_sample, FIRST_SAMPLES)
        choice("level_below", self.level_below, ("data", "psd"))
        choice("psd_windows", self.psd_windows, PSD_WINDOWS)
        if not 2 <= self.duration * self.sample_rate < math.inf:
            raise ValueError(f"duration must be seconds that hold two samples, not {self.duration}")

    @property
    def corner(self) -> float:
        """The high-pass's corner in Hz, or 0 for no filter."""
        return self.f_min if self.high_pass else 0.0

    @property
    def unit(self) -> float:
        """The `time_unit` in seconds."""
        return time_unit(self.sample_rate, self.duration, self.f_min)

    @property
    def margin(self) -> float:
        """Seconds at each end of a stretch in which the filters have not settled."""
        settling = _SETTLING_CYCLES / self.corner if self.corner else 0.0
        return max(_LEAST_MARGIN * time_unit(self.sample_rate), settling)


class Cut(NamedTuple):
    """The samples around a segment, or a whole stretch, on the segment's grid of times."""

    values: np.ndarray
    segment: slice
    offset: float  # of the segment's first sample from the arrival, in seconds
    # In samples of the whole stretch at the segment's rate:
    kept: slice  # the middle, which sets the size and the number of the spectrum's windows
    usable: slice  # the part that neither the tapers nor the filter's settling reach


def cut(
    stretch: Recording, arrival: float, options: Options, *, estimate: bool, whole: bool = False
) -> Cut:
    """Resample a high-passed stretch for a segment from ``arrival`` seconds after its start.

    With ``estimate``, demand enough noise for a spectrum. Unless the ``whole`` is asked for, only
    what the segment needs is resampled.
    """
    rate, duration, margin = options.sample_rate, options.duration, options.margin
    ratio, size = rate_ratio(stretch, rate), round(duration * rate)
    resampled = ratio < 1 or options.first_sample == "midpoint"
    position = _first_position(stretch, arrival, options)
    room = np.array([arrival, stretch.duration - arrival - duration])  # before and after
    if (options.high_pass or resampled) and room.min() < margin:
        raise ValueError(
            f"the {duration:g} s segment from {stretch.start + arrival:.4f} needs {margin:g} s of "
            f"data on each side, but a gap (NaN) or an end of {stretch.source} limits the stretch "
            f"to GPS {stretch.start:.4f} to {stretch.start + stretch.duration:.4f}"
        )
    if not 0 <= position <= len(stretch.samples) - size:
        raise ValueError(
            f"t0: the {duration:g} s from its arrival at {stretch.start + arrival:.4f} lie outside "
            f"the {stretch.duration:g} s of {stretch.source} from {stretch.start:.4f}"
        )
    # The middle half of the stretch, or more where a long segment resolves the spectrum finely.
    spare = stretch.duration - max(_LEAST_KEPT * stretch.unit, 32 * duration)
    unsettled = max(_LEAST_TRIM * stretch.unit, margin)
    trim = max(spare / 2, unsettled)
    if estimate:
        _check_enough_noise(stretch, duration, trim)
    room = room.clip(0, trim)

    def without(before: float, after: float) -> slice:
        total = math.floor(len(stretch.samples) * ratio)
        return slice(round(before * rate), total - round(after * rate))

    kept = without(*room) if 2 * trim > stretch.duration - duration else without(trim, trim)
    usable = without(*np.maximum(room / 2, unsettled))
    low, high = 0, len(stretch.samples)
    # The ringdown package takes the mean and the spectrum from the whole.
    is_package = options.psd_windows == "all"
    if not (whole or is_package):
        room = room.clip(0, unsettled)
        low = max(round((arrival - room[0]) * stretch.rate), 0)
        high = round((arrival + duration + room[1]) * stretch.rate)
    first, remainder = divmod((position - low) * ratio, 1)
    values = stretch.samples[low:high].copy()
    if resampled:
        taper(values, *(round(each / 2 * stretch.rate) for each in room))
        values = resample(values, ratio, float(remainder))
    if options.high_pass and is_package:
        values -= values[kept].mean()
    offset = float(position) / stretch.rate - arrival
    return Cut(values, slice(first, first + size), offset, kept, usable)


def rate_ratio(stretch: Recording, sample_rate: float) -> Fraction:
    """Return ``sample_rate`` over the stretch's rate."""
    if sample_rate > stretch.rate * (1 + 1e-11):
        raise ValueError(
            f"sample_rate {sample_rate:g} Hz is above the {stretch.rate:g} Hz of {stretch.source}"
        )
    ratio = Fraction(sample_rate / stretch.rate).limit_denominator(
        max(math.ceil(stretch.rate), 4096)
    )
    if not math.isclose(ratio, sample_rate / stretch.rate, rel_tol=1e-11):
        raise ValueError(
            f"sample_rate {sample_rate:.12g} Hz is no simple fraction of the "
            f"{stretch.rate:.12g} Hz of {stretch.source}"
        )
    return ratio


def _check_enough_noise(stretch: Recording, duration: float, trim: float) -> None:
    unit = stretch.unit
    needed = max(_LEAST_FOR_SPECTRUM * unit, 2 * trim + max(4 * duration, WINDOW * unit))
    if stretch.duration < needed:
        raise ValueError(
            f"too little data for a spectrum: {stretch.source} gives {stretch.duration:.4g} s "
            f"without a gap, and a {duration:g} s segment needs {needed:.4g} s; give a PSD"
        )
    if stretch.duration < _LEAST_KEPT * unit or duration > WINDOW * unit:
        warnings.warn(
            f"{stretch.source} gives only {stretch.duration:.4g} s without a gap, so its spectrum "
            "is rough; give more data or a PSD",
            stacklevel=5,
        )


def _first_position(stretch: Recording, arrival: float, options: Options) -> Fraction:
    """Return where the segment starts, in samples of the stretch."""
    if options.first_sample == "midpoint":
        return Fraction((arrival + 0.5 / options.sample_rate) * stretch.rate)
    pick = round if options.first_sample == "nearest" else math.ceil
    if pick is math.ceil:
        arrival -= _SAME_TIME
    grid = max(_START_GRID, options.sample_rate)
    if stretch.rate > grid and stretch.rate % grid == 0:
        fraction = stretch.start % 1
        return Fraction(round((pick((arrival + fraction) * grid) / grid - fraction) * stretch.rate))
    return Fraction(pick(arrival * stretch.rate))
