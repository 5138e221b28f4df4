"""The data of a likelihood, from bilby's interferometers or from conditioned segments."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kerr_ringdown._checks import finite, finite_array, flag, positive
from kerr_ringdown.likelihood.toeplitz import check_size, levinson

from ..strain import Segment, condition, detector_response
from ..strain.cutting import Options
from ..strain.detectors import gps_seconds, radians

# Recorded with each result, and taken from `condition` so that they are the same everywhere.
_DEFAULTS = {n: getattr(Options, n) for n in ("duration", "first_sample", "level_below")}
# What `condition` needs on each side of a segment that it shifts, in seconds.
_MARGIN = 0.5


@dataclass(frozen=True)
class LikelihoodData:
    """Segments, their (F₊, F×), and the ``geocent_time``, ``ra``, ``dec`` and ``psi`` of both.

    ``conditioning`` has, for each interferometer, the options with which `condition` cut it.
    """

    segments: tuple[Segment, ...]
    antenna: np.ndarray
    sky: dict[str, float]
    conditioning: dict[str, dict[str, Any]]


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


def _masked_bands(interferometer: Any) -> list[list[float]]:
    """The notches, and all above the maximum frequency."""
    frequencies = interferometer.frequency_array
    masked = ~interferometer.frequency_mask & (frequencies > interferometer.minimum_frequency)
    edges = np.flatnonzero(np.diff(np.r_[False, masked, False])).reshape(-1, 2)
    return frequencies[edges - [0, 1]].tolist()


def _check_noise(segment: Segment) -> None:
    """Warn if the segment's second half, where a ringdown has faded, is far too loud."""
    half = len(segment.strain) // 2
    data = segment.strain[half:]
    excess = data @ levinson(segment.acf[: len(data)], data)[1] / len(data)
    if excess > 2 + 10 / math.sqrt(len(data)):
        warnings.warn(
            f"late in the segment, {segment.detector}'s whitened data have a variance of "
            f"{excess:.3g}, not 1: its PSD does not describe them, or a signal or glitch lasts on",
            stacklevel=5,
        )


def _is_raw(strain: np.ndarray, rate: float, f_min: float, level: float) -> bool:
    """Whether the strain has more noise below the band than a covariance matrix can describe."""
    from scipy.signal import periodogram

    frequencies, power = periodogram(strain, rate, window="hann", detrend=False)
    return bool(power[frequencies < f_min].max(initial=0) > 1e5 * level)


def _cut(
    interferometer: Any, t0: float, delay: float, chosen: dict[str, Any]
) -> tuple[Segment, dict[str, Any]]:
    """Condition an interferometer's data. Return the options too, with those not `chosen`."""
    from gwpy.frequencyseries import FrequencySeries
    from gwpy.timeseries import TimeSeries

    name, rate = interferometer.name, float(interferometer.sampling_frequency)
    strain, start = interferometer.time_domain_strain, interferometer.start_time
    frequencies, f_min = interferometer.frequency_array, float(interferometer.minimum_frequency)
    power = interferometer.power_spectral_density.get_power_spectral_density_array(frequencies)
    options = {**_DEFAULTS, "f_min": f_min, "masked": _masked_bands(interferometer), **chosen}
    if "high_pass" not in options:
        first = math.ceil((t0 - start + delay) * rate)
        level = np.median(power[interferometer.frequency_mask & np.isfinite(power)])
        options["high_pass"] = _is_raw(strain[first : first + round(2 * rate)], rate, f_min, level)
    arrival, end = t0 - start + delay, len(strain) / rate - options["duration"]
    is_near_an_end = 0 <= arrival <= end and min(arrival, end - arrival) < _MARGIN
    if is_near_an_end and not options["high_pass"] and "first_sample" not in chosen:
        warnings.warn(
            f"{name} has under {_MARGIN} s on one side of the segment, too little to shift its "
            "samples, so first_sample is 'next'",
            stacklevel=5,
        )
        options["first_sample"] = "next"
    check_size(round(options["duration"] * rate))
    series = TimeSeries(strain, t0=start, sample_rate=rate, name=name)
    psd = FrequencySeries(power, frequencies=frequencies, name=f"of {name}")
    segment = condition(series, name, t0, delay=delay, psd=psd, **options)
    _check_noise(segment)
    return segment, options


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
    chosen: dict[str, Any],
) -> LikelihoodData:
    """Check a likelihood's arguments, and cut out its data with the `chosen` conditioning."""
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
    checks = {"duration": positive, "high_pass": flag}
    chosen = chosen | {name: checks[name](name, chosen[name]) for name in checks if name in chosen}
    if conditioned and (unused := [name for name, value in chosen.items() if value]):
        raise ValueError(f"{unused[0]} applies to interferometers; Segments are ready")
    if None in place and not (conditioned and antenna is not None):
        raise ValueError("give t0, ra and dec, or fix geocent_time, ra and dec in the priors")
    t0, ra, dec = (value or 0.0 for value in place)
    psi = known.get("psi", 0.0)

    segments, patterns, conditioning = [], [], {}
    for name, each in zip(names, detectors, strict=True):
        if isinstance(each, Segment):
            segments.append(each)
        else:
            delay = each.time_delay_from_geocenter(ra, dec, t0)
            segment, conditioning[name] = _cut(each, t0, delay, chosen)
            segments.append(segment)
        if antenna is not None:
            patterns.append(_given_antenna(antenna, name))
        elif isinstance(each, Segment):
            patterns.append(np.array(detector_response(name, t0, ra, dec, psi)[:2]))
        else:  # its geometry is the user's, and may be one that LAL does not know
            pair = [each.antenna_response(ra, dec, t0, psi, mode) for mode in ("plus", "cross")]
            patterns.append(np.array(pair))
    if antenna is not None:
        known["psi"] = psi
    return LikelihoodData(tuple(segments), np.array(patterns), known, conditioning)
