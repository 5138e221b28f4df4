"""Simulated strain: Gaussian noise, and a binary's whole signal. None of it uses the likelihood."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from kerr_ringdown.likelihood.parameters import Range

from ..fitting.recordings import OPEN_DATA_RATE, Recordings
from ..fitting.request import Request, Target
from ..posteriors.imr import Binary, placed
from ..strain.conditioning import noise_spectrum
from ..strain.detectors import lal_name
from ..strain.noise import autocovariance, psd_arrays, usable_values
from ..strain.sources import checksum, load_spectrum
from ..strain.stretch import LENGTH

# GW150914's time and place, for simulations that name none.
PLACE = {"t0": 1126259462.4, "ra": 1.95, "dec": -1.27}
# Design sensitivities, by their names in LALSimulation.
DESIGNS = {
    **dict.fromkeys(("H1", "L1", "I1"), "aLIGOZeroDetHighPower"),
    "V1": "AdvVirgo",
    "K1": "KAGRA",
    "G1": "GEOHF",
}
_LOWEST_DESIGN_HZ, _DESIGN_STEP_HZ = 5.0, 0.25


def _design(detector: str, nyquist: float) -> Any:
    import lalsimulation
    from gwpy.frequencyseries import FrequencySeries

    if (name := DESIGNS.get(lal_name(detector))) is None:
        raise ValueError(f"{detector} has no design sensitivity here; give its psd or asd")
    curve = getattr(lalsimulation, f"SimNoisePSD{name}")
    frequencies = np.arange(_LOWEST_DESIGN_HZ, nyquist + _DESIGN_STEP_HZ, _DESIGN_STEP_HZ)
    power = [curve(frequency) for frequency in frequencies.tolist()]
    return FrequencySeries(power, frequencies=frequencies, unit="1/Hz", name=name)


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
        data, asked = request.data, request.conditioning.sample_rate
        # Raw strain is faster than an analysis that downsamples it.
        rate = OPEN_DATA_RATE if math.isinf(asked) else asked * math.ceil(OPEN_DATA_RATE / asked)
        files = {**data.psd, **data.asd}
        detectors = [each.upper() for each in detectors or files or ("H1", "L1")]
        if len(set(map(lal_name, detectors))) < len(detectors):
            raise ValueError("detectors must list each detector once, such as H1 L1")
        if strangers := sorted(files.keys() - set(detectors)):
            raise ValueError(f"{strangers[0]} has a spectrum, but is not among the detectors")
        spectra, band = {}, {"sample_rate": min(asked, rate), "f_min": request.conditioning.f_min}
        for name in detectors:
            request.target.response(name)
            if name in files:
                spectra[name] = load_spectrum(files[name], name, asd=name in data.asd)[0]
            else:
                spectra[name] = _design(name, band["sample_rate"] / 2)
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

        size, start = round(LENGTH * self.rate), math.floor(request.target.t0) - LENGTH // 2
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
        (plus, cross, peak), (f_plus, f_cross, delay) = waveform(rate), target.response(name)
        position = (target.t0 - begin + delay) * rate
        yield name, placed(f_plus * plus + f_cross * cross, position, peak * rate, size)


def with_binary(noise: Recordings, binary: Binary, request: Request) -> Recordings:
    """Add the signal to raw strain, whose spectrum is estimated first."""
    target, spectra = request.target, dict(noise.spectra)
    series = {name: raw.copy() for name, raw in noise.series.items()}
    like = {d: (s.t0.value, float(s.sample_rate.value), len(s)) for d, s in series.items()}
    for name, signal in projected(binary, like, target):
        if name not in spectra:
            options = {"delay": target.response(name)[2], **vars(request.conditioning)}
            spectra[name] = noise_spectrum(noise.series[name], target.t0, **options)
        series[name].value[:] += signal
    record = {"approximant": binary.approximant, **binary.parameters, "peak_time": target.t0}
    provenance = {"sources": {}, "noise": noise.provenance, "binary": record}
    return Recordings(series, spectra, provenance, noise.cautions, binary.remnant())
