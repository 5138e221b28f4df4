"""From a noise spectrum to the autocovariance of a segment."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from kerr_ringdown._checks import finite_array

from .spectra import as_psd
from .stretch import time_unit

if TYPE_CHECKING:
    from gwpy.frequencyseries import FrequencySeries

Spectrum = tuple[np.ndarray, np.ndarray, str]
"""Frequencies, a one-sided PSD, and what messages should call it."""

# Below the band, the spectrum is set to this many times its maximum there.
_RAISE = 10.0

# Levels as multiples of the band's `_typical` one.
# Below the band: above what high-passed LIGO data hold there, yet harmless to a Toeplitz solver.
_CEILING = 1e6
# Below the band: hides what the high-pass took from a loud signal, where the noise alone would not.
_LEAST_AFTER_FILTER = 1e4
# In the band: only a notch filter goes lower, and only a covariance that is singular goes higher.
_FLOOR = 1e-4
_LARGEST_RANGE = 1e11
# Anywhere: not a measurement at all.
_PLACEHOLDER = 1e16

_FINEST_STEP = 1 / 128  # in cycles per unit of time


def check_band(sample_rate: float, f_min: float) -> None:
    """Refuse a sample rate and low-frequency cut that leave no band."""
    if not 0 < sample_rate < math.inf:
        raise ValueError(f"sample_rate must be positive, in Hz, not {sample_rate}")
    if not 0 <= f_min < sample_rate / 4:
        raise ValueError(
            f"f_min must be from 0 up to a quarter of sample_rate, {sample_rate / 4:g} Hz, "
            f"not {f_min}"
        )


def autocovariance(
    psd: FrequencySeries, *, sample_rate: float, size: int, f_min: float
) -> np.ndarray:
    """Return the autocovariance of noise with a given spectrum.

    Below ``f_min`` the spectrum is set to ten times its maximum there, so that those frequencies
    carry no weight. That level is held to a million times the band's median, so data with more
    noise than that below ``f_min``, as raw detector strain has, must be high-passed.

    Parameters
    ----------
    psd : gwpy.frequencyseries.FrequencySeries
        One-sided power spectral density in 1/Hz, on any increasing frequencies. It must cover
        ``f_min`` to ``sample_rate / 2``; elsewhere it may be infinite, zero or absent.
    sample_rate, f_min : float
        In Hz.
    size : int
        The number of lags.

    Returns
    -------
    ndarray
        The first row of the noise's covariance matrix, which is Toeplitz and positive definite.

    Examples
    --------
    White noise has the variance ``psd × sample_rate / 2``, and no correlation.

    >>> from gwpy.frequencyseries import FrequencySeries
    >>> psd = FrequencySeries(np.full(1025, 1e-46), f0=0, df=1)
    >>> acf = autocovariance(psd, sample_rate=2048, size=3, f_min=0)
    >>> np.allclose(acf / 1e-46, [1024, 0, 0])
    True
    """
    check_band(sample_rate, f_min)
    if not (size >= 1 and float(size).is_integer()):
        raise ValueError(f"size must be a positive whole number of samples, not {size}")
    return spectrum_to_lags(psd_arrays(psd), sample_rate, int(size), f_min)


def psd_arrays(psd: FrequencySeries, detector: str | None = None) -> Spectrum:
    """Return a spectrum's frequencies, its values, and what messages should call it."""
    psd = as_psd(psd, detector)
    label = f"the PSD {psd.name}" if psd.name else "the PSD"
    frequencies = np.asarray(psd.frequencies.to_value("Hz"), dtype=np.float64)
    if np.iscomplexobj(psd.value) or len(frequencies) < 2 or not (np.diff(frequencies) > 0).all():
        raise ValueError(f"{label} must have real values at two or more increasing frequencies")
    return frequencies, np.asarray(psd.value, dtype=np.float64), label


def spectrum_to_lags(
    spectrum: Spectrum, sample_rate: float, size: int, f_min: float, below: float | None = None
) -> np.ndarray:
    """Do the work of `autocovariance`. ``below`` is the data's loudest PSD below the band."""
    frequencies, power, label = spectrum
    nyquist = sample_rate / 2
    usable = _covering(spectrum, f_min, nyquist, time_unit(sample_rate, size / sample_rate, f_min))
    length = _transform_length(frequencies, f_min, sample_rate, size)
    grid = np.arange(length // 2 + 1) * (sample_rate / length)
    in_band = grid >= f_min
    band = np.interp(grid[in_band], frequencies[usable], power[usable])
    band = _without_roll_off(grid[in_band], band)
    median = _typical(grid[in_band], band)
    if band.max() > _LARGEST_RANGE * median:
        raise ValueError(
            f"{label} is {band.max() / median:.0e} times its median at "
            f"{grid[in_band][band.argmax()]:g} Hz, too much for a covariance matrix; raise f_min"
        )
    if below is None:
        low = frequencies < f_min
        level = max(_CEILING * median, _RAISE * band[0])
        if low.any() and usable[low].all():
            level = min(_RAISE * power[low].max(), level)
    else:
        level = max(_RAISE * below, _LEAST_AFTER_FILTER * median)
    whole = np.full(len(grid), max(level, band[0]))
    whole[in_band] = np.maximum(band, _FLOOR * median)
    # C(τ) = ∫ S(f) cos(2πfτ) df, from 0 to the Nyquist frequency
    return nyquist * np.fft.irfft(whole)[:size]


def _typical(frequencies: np.ndarray, band: np.ndarray) -> float:
    """The median, unless most octaves lie far below it, as in LISA's steeply rising noise."""
    octaves = np.interp(np.geomspace(frequencies[1], frequencies[-1], 99), frequencies, band)
    return float(min(np.median(band), 30 * np.median(octaves)))


def masked_bands(
    masked: Sequence[tuple[float, float]], given: Spectrum | None, f_min: float, nyquist: float
) -> np.ndarray:
    """Return the masked bands as rows of (low, high), with all above the end of a spectrum."""
    bands = finite_array("masked", masked)
    if bands.size and (bands.shape[1:] != (2,) or (bands[:, 0] > bands[:, 1]).any()):
        raise ValueError(f"masked must hold bands (low, high) in Hz, not {masked!r}")
    bands = bands.reshape(-1, 2)
    if given is None:
        return bands
    covered = given[0][usable_values(*given[:2], f_min, nyquist)]
    if len(covered) < 2 or covered[-1] <= f_min:
        raise ValueError(f"{given[2]} does not cover the band: it has no values above {f_min:g} Hz")
    if covered[-1] < nyquist - _high_slack(covered, nyquist):
        return np.vstack([bands, (np.nextafter(covered[-1], np.inf), nyquist)])
    return bands


def within(frequencies: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Mark the frequencies that lie in any of the bands."""
    return np.asarray(((bands[:, :1] <= frequencies) & (frequencies <= bands[:, 1:])).any(0))


def masked_lags(
    spectrum: Spectrum, bands: np.ndarray, sample_rate: float, size: int, f_min: float
) -> tuple[Spectrum, np.ndarray]:
    """Return the spectrum bridged over the masked bands, and the lags that take their weight away.

    A segment of a time series cannot leave a band out, so the noise there is raised instead.
    """
    if not bands.size:
        return spectrum, np.zeros(size)
    frequencies, power, label = spectrum
    length = _transform_length(frequencies, f_min, sample_rate, size)
    grid = np.linspace(0, sample_rate / 2, length // 2 + 1)
    known = usable_values(frequencies, power, f_min, sample_rate / 2)
    power = np.interp(grid, frequencies, np.where(known, power, np.nan), np.nan, np.nan)
    hidden = within(grid, bands) & (grid > f_min)
    used = ~hidden & (grid >= f_min) & np.isfinite(power)
    if used.sum() < 2:
        raise ValueError(f"{label} has no values above f_min and outside the masked bands")
    loudest = power[hidden & np.isfinite(power)].max(initial=0)
    raised = hidden * max(_RAISE * loudest, _CEILING * _typical(grid[used], power[used]))
    power = np.where(hidden, np.interp(grid, grid[used], power[used]), power)
    # Each bin is doubled, so that no lag of the segment wraps round.
    return (grid, power, label), sample_rate / 2 * np.fft.irfft(raised.repeat(2)[:-1])[:size]


def usable_values(
    frequencies: np.ndarray, power: np.ndarray, f_min: float, nyquist: float
) -> np.ndarray:
    """Mark real values, as against the 0, inf or 1 that programs write where they have none."""
    usable = np.isfinite(power) & (power > 0)
    band = power[usable & (frequencies >= f_min) & (frequencies <= nyquist)]
    if band.size:
        usable &= power < _PLACEHOLDER * np.quantile(band, 0.1)
    return usable


def _high_slack(covered: np.ndarray, nyquist: float) -> float:
    return 1.001 * min(covered[-1] - covered[-2], 0.01 * nyquist)


def _covering(spectrum: Spectrum, f_min: float, nyquist: float, unit: float) -> np.ndarray:
    """Return the `usable_values`, which must fill the band."""
    frequencies, power, label = spectrum
    usable = usable_values(frequencies, power, f_min, nyquist)
    problem = f"{label} does not cover the band from {f_min:g} to {nyquist:g} Hz"
    covered = frequencies[usable]
    if len(covered) < 2:
        raise ValueError(f"{problem}: it has no positive, finite values")
    # Spectra commonly lack the bin at either end of the band that they were made for.
    low_slack = 1.001 * min(covered[1] - covered[0], max(1 / unit, 0.05 * f_min))
    high_slack = _high_slack(covered, nyquist)
    if covered[0] > f_min + low_slack:
        raise ValueError(f"{problem}: it starts at {covered[0]:g} Hz; raise f_min")
    if covered[-1] < nyquist - high_slack:
        raise ValueError(f"{problem}: it ends at {covered[-1]:g} Hz; lower the sample rate")
    holes = frequencies[~usable]
    holes = holes[(holes > f_min + low_slack) & (holes < nyquist - high_slack)]
    if holes.size:
        raise ValueError(f"{problem}: it has no usable value at {holes[0]:g} Hz")
    return usable


def _transform_length(frequencies: np.ndarray, f_min: float, sample_rate: float, size: int) -> int:
    """Return an even length whose grid resolves the spectrum's lines and whose lags do not wrap.

    An even grid from zero is kept, or subdivided, so that its values are used as they stand.
    """
    overlaps = (frequencies[1:] > f_min) & (frequencies[:-1] < sample_rate / 2)
    steps, unit = np.diff(frequencies)[overlaps], time_unit(sample_rate, size / sample_rate, f_min)
    if steps.size and np.ptp(steps) < 1e-6 * steps[0] and steps[0] * unit <= 1:
        length = 2 * round(sample_rate / steps.mean() / 2)
    else:
        step = max(steps.min(initial=0.25 / unit), _FINEST_STEP / unit)
        length = 2 ** math.ceil(math.log2(sample_rate / step))
    length = max(length, 16)
    while length < 2 * size:
        length *= 2
    return length


def _without_roll_off(frequencies: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Fill the top of the band where an anti-aliasing filter has emptied it.

    The filter took the signal out along with the noise. A model that has not been filtered would
    otherwise be given enormous weight there.
    """
    fraction = frequencies / frequencies[-1]
    top = fraction > 0.75
    level = np.median(band[(fraction >= 0.5) & ~top])
    if np.median(band[fraction >= 0.97]) > 0.1 * level:
        return band
    return np.where(top, np.maximum(band, level), band)
