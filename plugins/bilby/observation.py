"""The data of a likelihood, from bilby's interferometers or from conditioned segments."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import lal
import numpy as np

from kerr_ringdown._checks import finite, finite_array, flag, positive
from kerr_ringdown.likelihood.covariance import Covariance
from kerr_ringdown.likelihood.response import Antenna, Sky
from kerr_ringdown.likelihood.toeplitz import check_size
from kerr_ringdown.sampling.prior import Prior

from ..cautions import collected_warnings
from ..strain import Segment, detector_response
from ..strain.conditioning import CheckedStrain
from ..strain.cutting import Options
from ..strain.detectors import gps_seconds, radians
from ..strain.network import SKIES, latest, network_response
from ..strain.survey import Peak
from .translation import translate, unused_prior

# Recorded with each result, and taken from `condition` so that they are the same everywhere.
_DEFAULTS = {n: getattr(Options, n) for n in ("duration", "first_sample", "level_below")}
# What `condition` needs on each side of a segment that it shifts, in seconds.
_MARGIN = 0.5
# The entry of an interferometer's ``meta_data`` for the time at which its strain jumps.
ABRUPT = "abrupt_start"


def _fixed(name: str, value: Any, priors: Mapping[str, Any]) -> float | None:
    """The argument's value, or else the one at which the priors fix it."""
    prior = priors.get(name)
    if not getattr(prior, "is_fixed", True):
        if name == "geocent_time":
            raise ValueError(unused_prior(name, ()))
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
    excess = data @ Covariance(segment.acf[: len(data)]).solve(data[None])[0] / len(data)
    if excess > 2 + 10 / math.sqrt(len(data)):
        warnings.warn(
            f"late in the segment, {segment.detector}'s whitened data have a variance of "
            f"{excess:.3g}, not 1: its PSD does not describe them, or a signal or glitch lasts on",
            stacklevel=1,
        )


def _is_raw(strain: np.ndarray, rate: float, f_min: float, level: float) -> bool:
    """Whether the strain has more noise below the band than a covariance matrix can describe."""
    from scipy.signal import periodogram

    frequencies, power = periodogram(strain, rate, window="hann", detrend=False)
    return bool(power[frequencies < f_min].max(initial=0) > 1e5 * level)


def _cut(
    interferometer: Any, t0: float, delay: float, chosen: dict[str, Any]
) -> tuple[Segment, dict[str, Any], list[Peak]]:
    """Condition an interferometer's data. Return the options too, with those not `chosen`."""
    from gwpy.frequencyseries import FrequencySeries
    from gwpy.timeseries import TimeSeries

    name, rate = interferometer.name, float(interferometer.sampling_frequency)
    strain, start = interferometer.time_domain_strain, interferometer.start_time
    frequencies, f_min = interferometer.frequency_array, float(interferometer.minimum_frequency)
    power = interferometer.power_spectral_density.get_power_spectral_density_array(frequencies)
    options = {**_DEFAULTS, "f_min": f_min, "masked": _masked_bands(interferometer), **chosen}
    jump = interferometer.meta_data.get(ABRUPT, math.inf)
    if jump < math.inf and "first_sample" not in chosen:
        options["first_sample"] = "next"  # a shift would ring around the jump
    if "high_pass" not in options:
        first = math.ceil((t0 - start + delay) * rate)
        level = np.median(power[interferometer.frequency_mask & np.isfinite(power)])
        options["high_pass"] = _is_raw(strain[first : first + round(2 * rate)], rate, f_min, level)
    arrival, end = t0 - start + delay, len(strain) / rate - options["duration"]
    is_near_an_end = 0 <= arrival <= end and min(arrival, end - arrival) < _MARGIN
    is_shifted = options["first_sample"] == "midpoint" and "first_sample" not in chosen
    if is_near_an_end and is_shifted and not options["high_pass"]:
        warnings.warn(
            f"{name} has under {_MARGIN} s on one side of the segment, too little to shift its "
            "samples, so first_sample is 'next'",
            stacklevel=1,
        )
        options["first_sample"] = "next"
    check_size(round(options["duration"] * rate))
    series = TimeSeries(strain, t0=start, sample_rate=rate, name=name)
    psd = FrequencySeries(power, frequencies=frequencies, name=f"of {name}")
    checked = CheckedStrain(series, name, t0, psd=psd, **options)
    segment = checked.segment(t0, delay)
    _check_noise(segment)
    # Whitening delays the peak of a jump, which would pass for a signal that still grows.
    return segment, options, [] if t0 >= jump else checked.peaks(delay)


def _given_antenna(antenna: Any, name: str) -> np.ndarray:
    pair = finite_array("antenna", antenna.get(name, ()) if isinstance(antenna, Mapping) else ())
    if pair.shape != (2,):
        raise ValueError(f"antenna must map {name} to its (F+, Fx)")
    return pair


def _site(detector: Any) -> tuple[np.ndarray, np.ndarray]:
    """A detector's tensor, and its position in light seconds."""
    if isinstance(detector, Segment):
        sky: Any = network_response([detector.detector], 0, 0, 0, 0, sampled_sky=True)[0]
        return sky.tensors[0], sky.positions[0]
    return detector.detector_tensor, detector.vertex / lal.C_SI


class Observation:
    """A likelihood's `segments`, cut from its `detectors` with the `chosen` conditioning.

    `sky` has those of ``geocent_time``, ``ra``, ``dec`` and ``psi`` that are known, and `antenna`
    each detector's (F₊, F×) there. `conditioning` has the options with which each interferometer
    was cut, `peaks` their transients, and `cautions` the faults of their data.
    """

    def __init__(
        self,
        detectors: Any,
        priors: Mapping[str, Any],
        sky: Mapping[str, Any],
        antenna: Mapping[str, Any] | None,
        chosen: dict[str, Any],
    ) -> None:
        given = {name: _fixed(name, value, priors) for name, value in sky.items()}
        self.sky = {name: value for name, value in given.items() if value is not None}
        self.detectors = list(detectors) if isinstance(detectors, Iterable) else [detectors]
        if not all(isinstance(d, Segment) or hasattr(d, "strain_data") for d in self.detectors):
            raise ValueError("interferometers must hold bilby Interferometers or Segments")
        names = [d.detector if isinstance(d, Segment) else d.name for d in self.detectors]
        if not names or len(set(names)) < len(names):
            raise ValueError(f"interferometers must list each detector once, not {names}")
        ready = [isinstance(each, Segment) for each in self.detectors]
        checks = {"duration": positive, "high_pass": flag}
        chosen = chosen | {n: checks[n](n, chosen[n]) for n in checks if n in chosen}
        if all(ready) and (unused := [name for name, value in chosen.items() if value]):
            raise ValueError(f"{unused[0]} applies to interferometers; Segments are ready")
        self.has_sky = antenna is None
        # With no one position to cut the data for, they start when the signal is sure to have.
        self.latest = not {"ra", "dec"} <= self.sky.keys() and self.has_sky and not any(ready)
        place = {**priors, **self.sky} if self.latest else self.sky
        if not {"geocent_time", "ra", "dec"} <= place.keys() and not (
            all(ready) and not self.has_sky
        ):
            raise ValueError("give t0, ra and dec, or fix geocent_time, ra and dec in the priors")
        self.t0, self.psi = t0, psi = self.sky.get("geocent_time", 0.0), self.sky.get("psi", 0.0)
        skies = [(self.sky.get("ra", 0.0), self.sky.get("dec", 0.0))]
        if self.latest:
            found = translate({name: place[name] for name in ("ra", "dec")})
            drawn = Prior(found.factors).draw(SKIES, np.random.default_rng(0))
            skies = list(zip(drawn["ra"], drawn["dec"], strict=True))

        self.segments, self.conditioning, self.antenna = [], {}, []
        self.delays: list[float] = []
        self.peaks: list[Peak] = []
        with collected_warnings() as self.cautions:
            for name, each in zip(names, self.detectors, strict=True):
                if not isinstance(each, Segment):  # its geometry may be the user's own
                    pair = [each.antenna_response(*skies[0], t0, psi, m) for m in ("plus", "cross")]
                    delay = latest(name, [each.time_delay_from_geocenter(*at, t0) for at in skies])
                    each, self.conditioning[name], peaks = _cut(each, t0, delay, chosen)
                    self.peaks += peaks
                elif self.has_sky:
                    *pair, delay = detector_response(name, t0, *skies[0], psi)
                self.segments.append(each)
                self.antenna.append(
                    np.array(pair) if self.has_sky else _given_antenna(antenna, name)
                )
                self.delays += [delay] if self.has_sky else []
        for caution in self.cautions:
            warnings.warn(str(caution), stacklevel=4)
        self.sky |= {} if self.has_sky else {"psi": self.psi}

    def response(self, moved: bool) -> Antenna | Sky:
        """That at the position for which the data were cut, or at any if the source `moved`."""
        if not ((moved and self.has_sky) or self.latest):
            return Antenna(self.antenna)
        tensors, positions = zip(*map(_site, self.detectors), strict=True)
        time = lal.GreenwichMeanSiderealTime(self.t0)
        return Sky(tensors, positions, time, self.delays, self.psi, geocentric=self.latest)
