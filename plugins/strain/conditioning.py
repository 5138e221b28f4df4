"""From raw strain to an analysis segment: high-pass, downsample, trim, estimate the noise."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from .detectors import check_detector, gps_seconds
from .noise import RAISE, check_band, psd_arrays, spectrum_to_lags
from .segment import Segment
from .stretch import Recording, select_stretch

if TYPE_CHECKING:
    from gwpy.frequencyseries import FrequencySeries
    from gwpy.timeseries import TimeSeries

# Durations, in seconds.
_WELCH_SEGMENT = 4.0
_LEAST_FOR_SPECTRUM = 8.0
_LEAST_KEPT = 16.0
_LEAST_TRIM = 1.0
_LEAST_MARGIN = 0.5
_DROPOUT = 1 / 16

# The high-pass rings down as exp(-2π sin(π/8) f_min t): by 4e-11 in this many cycles of f_min.
_SETTLING_CYCLES = 10

# The segment starts on this grid (Hz) in faster data too, so both of GWOSC's rates give one result.
_START_GRID = 4096


@dataclass(frozen=True)
class _Filtered:
    """High-passed, downsampled strain."""

    values: np.ndarray
    rate: float
    segment: slice
    offset: float  # of the segment's first sample from the arrival, in seconds
    kept: slice  # the part from which the noise is estimated
    source: str


def condition(
    series: TimeSeries,
    detector: str,
    t0: float,
    *,
    delay: float = 0.0,
    sample_rate: float = 2048,
    duration: float = 0.2,
    f_min: float = 20,
    psd: FrequencySeries | None = None,
) -> Segment:
    """Filter and downsample strain, and cut out the segment that starts at ``t0 + delay``.

    Parameters
    ----------
    series : gwpy.timeseries.TimeSeries
        Raw strain of any length, with NaN in its gaps. Up to 32 s around ``t0`` are used.
    detector : str
        The detector's name.
    t0 : float
        The start time, in GPS seconds.
    delay : float
        Seconds from ``t0`` to its arrival at this detector, as `detector_response` gives it.
    sample_rate : float
        The segment's rate in Hz, at most that of ``series``.
    duration : float
        The segment's length in seconds.
    f_min : float
        The corner of the high-pass and the low end of the band, in Hz; 0 for no filter.
    psd : gwpy.frequencyseries.FrequencySeries, optional
        The noise's one-sided power spectral density. By default it is estimated from ``series``.

    Returns
    -------
    Segment
    """
    for label in (getattr(series, "channel", None), getattr(series, "name", None)):
        check_detector(detector, label, f"the series {label}")
    data = _filtered(series, t0, delay, sample_rate, duration, f_min, estimate=psd is None)
    frequencies, power = _welch(data)
    # Whatever the PSD says, what is left below the band is what the filter let through.
    level_below = RAISE * power[frequencies < f_min].max(initial=0.0)
    estimated = frequencies, power, f"the spectrum of {data.source}"
    strain = data.values[data.segment]
    acf = spectrum_to_lags(
        *(estimated if psd is None else psd_arrays(psd)),
        sample_rate=sample_rate,
        size=len(strain),
        f_min=f_min,
        level_below=level_below,
    )
    if psd is not None:
        _check_level(estimated, psd_arrays(psd), f_min)
    return Segment(detector, strain, data.offset + np.arange(len(strain)) / sample_rate, acf)


def noise_spectrum(
    series: TimeSeries,
    t0: float,
    *,
    delay: float = 0.0,
    sample_rate: float = 2048,
    duration: float = 0.2,
    f_min: float = 20,
) -> FrequencySeries:
    """Return the PSD that `condition` estimates with the same arguments, in 1/Hz.

    It is the spectrum of the high-passed data. Estimate it before a loud signal is added, and give
    it to `condition` afterwards, to keep the signal out of the noise model.
    """
    from gwpy.frequencyseries import FrequencySeries

    data = _filtered(series, t0, delay, sample_rate, duration, f_min, estimate=True)
    frequencies, power = _welch(data)
    return FrequencySeries(power, f0=0, df=frequencies[1], unit="1/Hz", name=f"of {data.source}")


def _filtered(
    series: TimeSeries,
    t0: float,
    delay: float,
    sample_rate: float,
    duration: float,
    f_min: float,
    *,
    estimate: bool,
) -> _Filtered:
    """Filter the stretch around ``t0``; with ``estimate``, demand enough noise for a spectrum."""
    t0 = gps_seconds(t0)
    check_band(sample_rate, f_min)
    if not abs(delay) <= 1:
        raise ValueError(f"delay must be a light travel time in seconds, not {delay}")
    if not 2 <= duration * sample_rate < math.inf:
        raise ValueError(f"duration must be in seconds and hold two samples, not {duration}")
    stretch = select_stretch(_recording(series), t0)
    if estimate:
        stretch = _without_dropouts(stretch, t0)
    ratio = _rate_ratio(stretch, sample_rate)
    arrival = (t0 - stretch.start) + delay
    margin = max(_LEAST_MARGIN, _SETTLING_CYCLES / f_min if f_min else 0.0)
    # The middle half of 32 s, or more where a long segment resolves the spectrum more finely.
    spare = stretch.duration - max(_LEAST_KEPT, 32 * duration)
    trim = max(spare / 2, _LEAST_TRIM, margin)
    _check_room(stretch, arrival, duration, margin)
    if estimate:
        _check_enough_noise(stretch, duration, trim)
    before, after = min(trim, arrival), min(trim, stretch.duration - arrival - duration)

    nearest = _nearest_sample(stretch, arrival, sample_rate)
    first, remainder = divmod(nearest * ratio, 1)
    values = _high_pass(stretch.samples, stretch.rate, f_min)
    if ratio < 1:
        _taper(values, round(before / 2 * stretch.rate), round(after / 2 * stretch.rate))
        values = _downsample(values, ratio, float(remainder))
    if 2 * trim > stretch.duration - duration:
        kept = slice(round(before * sample_rate), len(values) - round(after * sample_rate))
    else:
        kept = slice(round(trim * sample_rate), len(values) - round(trim * sample_rate))
    return _Filtered(
        values=values - values[kept].mean(),
        rate=sample_rate,
        segment=slice(first, first + round(duration * sample_rate)),
        offset=nearest / stretch.rate - arrival,
        kept=kept,
        source=stretch.source,
    )


def _recording(series: TimeSeries) -> Recording:
    if not hasattr(series, "xspan") or np.iscomplexobj(series):
        raise ValueError(f"series must be a real gwpy TimeSeries, not {type(series).__name__}")
    source = str(series.name or "the series")
    try:
        step = series.dt.to_value("s")
    except (ValueError, IndexError):
        raise ValueError(f"{source} is unevenly sampled") from None
    return Recording(series.value, float(series.t0.to_value("s")), float(1 / step), source)


def _without_dropouts(stretch: Recording, t0: float) -> Recording:
    """Treat runs of one value as gaps: frames hold zeros where a detector was down or gated."""
    values = stretch.samples
    repeats = np.concatenate([[False], values[1:] == values[:-1], [False]])
    runs = np.flatnonzero(repeats[1:] != repeats[:-1]).reshape(-1, 2)
    runs = runs[runs[:, 1] - runs[:, 0] >= _DROPOUT * stretch.rate]
    for first, last in runs:
        if first <= round((t0 - stretch.start) * stretch.rate) <= last:
            raise ValueError(
                f"{stretch.source} has a gap (constant strain) at the start time {t0:.4f}; "
                "data without noise need a PSD"
            )
        values[first : last + 1] = np.nan
    return select_stretch(stretch, t0) if len(runs) else stretch


def _rate_ratio(stretch: Recording, sample_rate: float) -> Fraction:
    if sample_rate > stretch.rate:
        raise ValueError(
            f"sample_rate {sample_rate:g} Hz is above the {stretch.rate:g} Hz of {stretch.source}"
        )
    ratio = Fraction(sample_rate / stretch.rate).limit_denominator(math.ceil(stretch.rate))
    if not math.isclose(ratio, sample_rate / stretch.rate, rel_tol=1e-12):
        raise ValueError(
            f"sample_rate {sample_rate:.12g} Hz is no simple fraction of the "
            f"{stretch.rate:.12g} Hz of {stretch.source}"
        )
    return ratio


def _check_room(stretch: Recording, arrival: float, duration: float, margin: float) -> None:
    if arrival < margin or arrival + duration + margin > stretch.duration:
        raise ValueError(
            f"the {duration:g} s segment from {stretch.start + arrival:.4f} needs {margin:g} s of "
            f"data on each side, but a gap (NaN) or an end of {stretch.source} limits the stretch "
            f"to GPS {stretch.start:.4f} to {stretch.start + stretch.duration:.4f}"
        )


def _check_enough_noise(stretch: Recording, duration: float, trim: float) -> None:
    needed = max(_LEAST_FOR_SPECTRUM, 2 * trim + max(4 * duration, _WELCH_SEGMENT))
    if stretch.duration < needed:
        raise ValueError(
            f"too little data for a spectrum: {stretch.source} gives {stretch.duration:.4g} s "
            f"without a gap, and a {duration:g} s segment needs {needed:.4g} s; give a PSD"
        )


def _nearest_sample(stretch: Recording, arrival: float, sample_rate: float) -> int:
    grid = max(_START_GRID, sample_rate)
    if stretch.rate > grid and stretch.rate % grid == 0:
        fraction = stretch.start % 1
        arrival = round((arrival + fraction) * grid) / grid - fraction
    return round(arrival * stretch.rate)


def _high_pass(values: np.ndarray, rate: float, f_min: float) -> np.ndarray:
    from scipy.signal import butter, sosfiltfilt

    if not f_min:
        return values
    # Around an exactly silent stretch the filter would ring down into slow subnormal numbers. A
    # constant, which it removes, keeps its state clear of them.
    offset = 1e-30 * np.abs(values).max()
    return sosfiltfilt(butter(4, f_min, "highpass", fs=rate, output="sos"), values + offset)


def _taper(values: np.ndarray, rise: int, fall: int) -> None:
    """Apply a Tukey window in place, with its own number of samples at each end."""
    for end, count in ((values, rise), (values[::-1], fall)):
        end[:count] *= np.sin(np.pi / 2 * np.arange(count) / count) ** 2


def _downsample(values: np.ndarray, ratio: Fraction, shift: float) -> np.ndarray:
    """Cut sharply at the new Nyquist frequency, and start ``shift`` new samples late."""
    from scipy.fft import irfft, next_fast_len, rfft

    blocks = next_fast_len(math.ceil(len(values) / ratio.denominator), real=True)
    length = blocks * ratio.numerator
    spectrum = rfft(values, blocks * ratio.denominator)[: length // 2 + 1]
    spectrum *= float(ratio) * np.exp(2j * np.pi * shift / length * np.arange(len(spectrum)))
    if length % 2 == 0:
        # The positive and the negative frequency both land in the new Nyquist bin.
        spectrum[-1] *= 2
    return irfft(spectrum, length)[: math.floor(len(values) * ratio)]


def _welch(data: _Filtered) -> tuple[np.ndarray, np.ndarray]:
    from scipy.signal import welch

    kept = data.values[data.kept]
    half = max(1, min(round(_WELCH_SEGMENT * data.rate / 2), len(kept) // 8))
    return welch(kept, fs=data.rate, nperseg=2 * half, average="median")


def _check_level(
    estimated: tuple[np.ndarray, np.ndarray, str],
    given: tuple[np.ndarray, np.ndarray, str],
    f_min: float,
) -> None:
    """Warn of a PSD that cannot be this noise's. Quieter data are ordinary: zero-noise studies."""
    frequencies, power, data_label = estimated
    band = (frequencies >= 2 * f_min) & (frequencies < 0.75 * frequencies[-1])
    if band.sum() < 32:
        return
    with np.errstate(all="ignore"):
        excess = np.median(power[band] / np.interp(frequencies[band], given[0], given[1]))
    if excess > 3:
        warnings.warn(
            f"{data_label} is {excess:.3g} times {given[2]}, so the noise is underestimated",
            stacklevel=3,
        )
