"""The even grid of times behind a gwpy series, or behind a column of rounded times."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from .detectors import check_detector
from .stretch import SHORTEST_GAP, Recording, outside, reach, time_unit

if TYPE_CHECKING:
    from gwpy.timeseries import TimeSeries

# A step that is a multiple of this, such as 3/4096 s, was meant and not rounded.
_EXACT_STEP = 2.0**-16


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
