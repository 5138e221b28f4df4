"""Simulated strain: Gaussian noise, and a binary's whole signal. None of it uses the likelihood."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from kerr_ringdown.likelihood.parameters import Range

from ..fitting.recordings import Recordings
from ..fitting.request import Request, Target
from ..posteriors.imr import Binary, placed
from ..strain.conditioning import noise_spectrum
from ..strain.detectors import members
from ..strain.network import network_response, project
from ..strain.noise import autocovariance, psd_arrays, usable_values
from ..strain.sensitivities import design_psd
from ..strain.sources import checksum, load_spectrum
from ..strain.stretch import LENGTH, time_unit

# GW150914's time and place, for simulations that name none.
PLACE = {"t0": 1126259462.4, "ra": 1.95, "dec": -1.27}
# Raw strain has so many samples in a unit of time, and at most so many in all.
_RAW_SAMPLES, _MOST_SAMPLES = 4096, 2**25


def _response(detectors: Sequence[str], target: Target) -> tuple[Any, list[float]]:
    return network_response(detectors, target.t0, target.ra, target.dec, target.fixed_psi)


def _unit(request: Request, rate: float) -> float:
    options = request.conditioning
    return time_unit(min(options.sample_rate, rate), options.duration, options.f_min)


def _noise(
    spectrum: Any, size: int, rate: float, band: Range, rng: np.random.Generator
) -> np.ndarray:
    """Noise of a one-sided `spectrum`, which is continued flat outside the analysis's band."""
    frequencies, power, _ = psd_arrays(spectrum)
    usable = usable_values(frequencies, power, *band)
    grid = np.clip(np.fft.rfftfreq(size, 1 / rate), *band)
    # White noise of unit variance has the one-sided spectrum 2 / rate.
    colour = np.sqrt(np.interp(grid, frequencies[usable], power[usable]) * rate / 2)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * colour, size)


@dataclass(frozen=True)
class GaussianNoise:
    """Each detector's noise spectrum, as a gwpy series, and the `rate` of its raw strain in Hz."""

    spectra: Mapping[str, Any]
    rate: float

    @classmethod
    def of(cls, request: Request, detectors: Sequence[str] = ()) -> GaussianNoise:
        """At design sensitivity, but for the detectors whose spectrum the request gives."""
        data, options, target = request.data, request.conditioning, request.target
        # Raw strain is faster than an analysis that downsamples it.
        asked = options.sample_rate
        rate = _RAW_SAMPLES / time_unit(asked, options.duration)
        rate = rate if math.isinf(asked) else asked * math.ceil(rate / asked)
        given = {**data.psd, **data.asd}
        files = {name: key for key in given for name in members(key)}
        network = members(detectors or files or ("H1", "L1"))
        if strangers := sorted(files.keys() - network.keys()):
            raise ValueError(f"{strangers[0]} has a spectrum, but is not among the detectors")
        _response(list(network), target)
        spectra, band = {}, {"sample_rate": min(asked, rate), "f_min": options.f_min}
        if LENGTH * (unit := _unit(request, rate)) * rate > _MOST_SAMPLES:
            raise ValueError(
                f"f_min = {options.f_min:g} Hz needs {LENGTH * unit:g} s of noise, too much to "
                f"simulate at {rate:g} Hz; raise f_min"
            )
        for name, sensitivity in network.items():
            if (key := files.get(name)) and sensitivity:
                raise ValueError(f"{name} has both a spectrum and the sensitivity {sensitivity}")
            if key:
                spectra[name] = load_spectrum(given[key], name, asd=key in data.asd)[0]
            else:
                spectra[name] = design_psd(name, band["sample_rate"] / 2, unit, sensitivity)
            autocovariance(spectra[name], size=2, **band)
        return cls(spectra, rate)

    @property
    def fingerprint(self) -> list[list[str]]:
        """Checksums of the spectra, in single precision, which any machine reproduces."""
        return [
            [detector, checksum(each.frequencies.value, np.sqrt(each.value).astype(np.float32))]
            for detector, each in self.spectra.items()
        ]

    @property
    def provenance(self) -> dict[str, Any]:
        return {"simulated_from": {detector: s.name for detector, s in self.spectra.items()}}

    def recordings(self, request: Request, rng: np.random.Generator | None) -> Recordings:
        """Raw strain around t0; zero if there is no `rng`."""
        from gwpy.timeseries import TimeSeries

        unit = _unit(request, self.rate)
        size = round(LENGTH * unit * self.rate)
        start = (request.target.t0 // unit - LENGTH / 2) * unit
        band = request.conditioning.f_min, min(request.conditioning.sample_rate, self.rate) / 2
        series = {}
        for name, spectrum in self.spectra.items():
            values = np.zeros(size) if rng is None else _noise(spectrum, size, self.rate, band, rng)
            series[name] = TimeSeries(values, t0=start, sample_rate=self.rate, name=name)
        return Recordings(series, self.spectra, self.provenance)


def projected(
    binary: Binary, like: Mapping[str, tuple[float, float, int]], target: Target
) -> Iterator[tuple[str, np.ndarray]]:
    """Each detector's raw strain of a binary whose peak passes the geocentre at the target's t0.

    `like` holds each detector's first GPS time, sample rate and number of samples.
    """
    waveform = cache(binary.waveform)
    target = replace(target, psi=binary.parameters.get("polarization", target.fixed_psi))
    for name, (begin, rate, size) in like.items():
        (plus, cross, peak), (response, [delay]) = waveform(rate), _response([name], target)
        position = (target.t0 - begin + delay) * rate
        yield name, placed(project(response, plus, cross, rate)[0], position, peak * rate, size)


def with_binary(noise: Recordings, binary: Binary, request: Request) -> Recordings:
    """Add the signal to raw strain, whose spectrum is estimated first."""
    target, spectra = request.target, dict(noise.spectra)
    series = {name: raw.copy() for name, raw in noise.series.items()}
    like = {d: (s.t0.value, float(s.sample_rate.value), len(s)) for d, s in series.items()}
    for name, signal in projected(binary, like, target):
        if name not in spectra:
            options = {"delay": _response([name], target)[1][0], **vars(request.conditioning)}
            spectra[name] = noise_spectrum(noise.series[name], target.t0, **options)
        series[name].value[:] += signal
    record = {"approximant": binary.approximant, **binary.parameters, "peak_time": target.t0}
    provenance = {"sources": {}, "noise": noise.provenance, "binary": record}
    return Recordings(series, spectra, provenance, noise.cautions, binary.remnant())
