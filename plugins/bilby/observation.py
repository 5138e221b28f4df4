"""The data of a likelihood, from bilby's interferometers or from conditioned segments."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kerr_ringdown._checks import finite, finite_array, positive
from kerr_ringdown.inference.toeplitz import check_size, levinson

from ..strain import Segment, autocovariance, condition, detector_response
from ..strain.detectors import gps_seconds, radians


@dataclass(frozen=True)
class Observation:
    """Segments, their (F₊, F×), and the ``geocent_time``, ``ra``, ``dec`` and ``psi`` of both."""

    segments: tuple[Segment, ...]
    antenna: np.ndarray
    sky: dict[str, float]


def _fixed(name: str, value: Any, priors: Mapping[str, Any] | None) -> float | None:
    """The argument's value, or else the one at which the priors fix it."""
    prior = None if priors is None else priors.get(name)
    if prior is not None and not getattr(prior, "is_fixed", True):
        if name != "psi":
            raise ValueError(
                f"{name} sets where the analysed data start, so it cannot be sampled; fix its prior"
            )
    elif value is None:
        value = getattr(prior, "peak", prior)
    if value is None:
        return None
    if name == "geocent_time":
        return gps_seconds(value)
    return radians(name, finite(name, value), math.pi / 2 if name == "dec" else 2 * math.pi)


def _noise_spectrum(interferometer: Any) -> tuple[Any, np.ndarray]:
    """The PSD, and what must be added to it so that the bands which bilby masks carry no weight.

    A segment of a time series cannot leave out a notch or the band above `maximum_frequency`.
    """
    from gwpy.frequencyseries import FrequencySeries

    frequencies, used = interferometer.frequency_array, interferometer.frequency_mask
    power = interferometer.power_spectral_density.get_power_spectral_density_array(frequencies)
    masked = ~used & (frequencies > interferometer.minimum_frequency)
    raised = np.zeros(len(power))
    if masked.any():
        loudest = power[masked & np.isfinite(power)].max(initial=0)
        raised[masked] = max(10 * loudest, 1e6 * np.median(power[used]))
        power = np.where(masked, np.interp(frequencies, frequencies[used], power[used]), power)
    name = f"of {interferometer.name}"
    return FrequencySeries(power, frequencies=frequencies, name=name), raised


def _check_noise(segment: Segment) -> None:
    """Warn if the segment's second half, where a ringdown has faded, is far too loud."""
    half = len(segment.strain) // 2
    data = segment.strain[half:]
    excess = data @ levinson(segment.acf[: len(data)], data)[1] / len(data)
    if excess > 2 + 10 / math.sqrt(len(data)):
        warnings.warn(
            f"late in the segment, {segment.detector}'s whitened data have a variance of "
            f"{excess:.3g}, not 1: its PSD does not describe them, or a signal or glitch lasts on",
            stacklevel=4,
        )


def _is_raw(strain: np.ndarray, rate: float, f_min: float, psd: Any) -> bool:
    """Whether the strain has more noise below the band than a covariance matrix can describe."""
    from scipy.signal import periodogram

    frequencies, power = periodogram(strain, rate, window="hann", detrend=False)
    band = psd.value[psd.frequencies.value >= f_min]
    return bool(power[frequencies < f_min].max(initial=0) > 1e5 * np.median(band))


def _cut(
    interferometer: Any, t0: float, delay: float, duration: float, high_pass: bool | None
) -> Segment:
    """The data from the first sample at or after the arrival of `t0`."""
    name, rate = interferometer.name, float(interferometer.sampling_frequency)
    strain = interferometer.time_domain_strain
    psd, raised = _noise_spectrum(interferometer)
    f_min = float(interferometer.minimum_frequency)
    arrival = (t0 - interferometer.start_time) + delay
    # GPS times resolve 0.24 µs, so a sample that close to the arrival is at it.
    first, size = math.ceil((arrival - 2.5e-7) * rate), round(duration * rate)
    check_size(size)
    if first < 0 or first + size > len(strain):
        raise ValueError(
            f"t0: the {duration:g} s from its arrival at {t0 + delay:.4f} lie outside {name}'s "
            f"{interferometer.duration:g} s of data from {interferometer.start_time:.4f}"
        )
    if high_pass is None:
        high_pass = _is_raw(strain[first : first + round(2 * rate)], rate, f_min, psd)
    if high_pass:
        from gwpy.timeseries import TimeSeries

        series = TimeSeries(strain, t0=interferometer.start_time, sample_rate=rate, name=name)
        options = {"sample_rate": rate, "duration": duration, "f_min": f_min}
        segment = condition(series, name, t0, delay=delay, psd=psd, **options)
    else:
        acf = autocovariance(psd, sample_rate=rate, size=size, f_min=f_min)
        times = (first + np.arange(size)) / rate - arrival
        segment = Segment(name, strain[first : first + size], times, acf)
    # Each bin is doubled, so that no lag of the segment wraps round.
    lags = rate / 2 * np.fft.irfft(raised.repeat(2)[:-1])[:size]
    segment = replace(segment, acf=segment.acf + lags)
    _check_noise(segment)
    return segment


def _given_antenna(antenna: Mapping[str, Any], name: str) -> np.ndarray:
    pair = finite_array("antenna", antenna.get(name, ()) if isinstance(antenna, Mapping) else ())
    if pair.shape != (2,):
        raise ValueError(f"antenna must map {name} to its (F+, Fx)")
    return pair


def observe(
    detectors: Any,
    priors: Mapping[str, Any] | None,
    sky: Mapping[str, Any],
    antenna: Mapping[str, Any] | None,
    duration: float | None,
    high_pass: bool | None,
) -> Observation:
    """Check a likelihood's arguments, and cut out its data."""
    given = {name: _fixed(name, value, priors) for name, value in sky.items()}
    known = {name: value for name, value in given.items() if value is not None}
    place = tuple(known.get(name) for name in ("geocent_time", "ra", "dec"))
    detectors = list(detectors) if isinstance(detectors, Iterable) else [detectors]
    if not all(isinstance(each, Segment) or hasattr(each, "strain_data") for each in detectors):
        raise ValueError("interferometers must hold bilby Interferometers or Segments")
    names = [each.detector if isinstance(each, Segment) else each.name for each in detectors]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"interferometers must list each detector once, not {names}")
    conditioned = all(isinstance(each, Segment) for each in detectors)
    if conditioned and (duration is not None or high_pass):
        raise ValueError("duration and high_pass apply to interferometers; Segments are ready")
    if None in place and not (conditioned and antenna is not None):
        raise ValueError("give t0, ra and dec, or fix geocent_time, ra and dec in the priors")
    t0, ra, dec = (value or 0.0 for value in place)
    psi = known.get("psi", 0.0)

    segments, patterns = [], []
    for name, each in zip(names, detectors, strict=True):
        if isinstance(each, Segment):
            segments.append(each)
        else:
            delay = each.time_delay_from_geocenter(ra, dec, t0)
            seconds = 0.2 if duration is None else positive("duration", duration)
            segments.append(_cut(each, t0, delay, seconds, high_pass))
        if antenna is not None:
            patterns.append(_given_antenna(antenna, name))
        elif isinstance(each, Segment):
            patterns.append(np.array(detector_response(name, t0, ra, dec, psi)[:2]))
        else:
            pair = [each.antenna_response(ra, dec, t0, psi, mode) for mode in ("plus", "cross")]
            patterns.append(np.array(pair))
    if antenna is not None:
        known["psi"] = psi
    return Observation(tuple(segments), np.array(patterns), known)
