"""Gaussian noise, drawn in the frequency domain, with none of the likelihood's code."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fitting.event_data import at_geocentre
from ..fitting.recordings import Recordings
from ..fitting.settings import OPEN_DATA_RATE, Settings, asks_native_rate
from ..fitting.sources import by_detector
from ..strain import detector_response
from ..strain.detectors import lal_name
from ..strain.noise import autocovariance, psd_arrays, usable_values
from ..strain.sources import checksum, load_spectrum
from ..strain.stretch import LENGTH
from .starts import words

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


def simulated_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with what simulated noise assumes where they are silent."""
    is_native = asks_native_rate(values)
    return at_geocentre(
        {**PLACE, **values, **({"sample_rate": OPEN_DATA_RATE} if is_native else {})}
    )


def _design(detector: str, nyquist: float) -> Any:
    import lalsimulation
    from gwpy.frequencyseries import FrequencySeries

    if (name := DESIGNS.get(lal_name(detector))) is None:
        raise ValueError(f"{detector} has no design sensitivity here; give its psd or asd")
    curve = getattr(lalsimulation, f"SimNoisePSD{name}")
    frequencies = np.arange(_LOWEST_DESIGN_HZ, nyquist + _DESIGN_STEP_HZ, _DESIGN_STEP_HZ)
    power = [curve(frequency) for frequency in frequencies.tolist()]
    return FrequencySeries(power, frequencies=frequencies, unit="1/Hz", name=name)


@dataclass(frozen=True)
class GaussianNoise:
    """Each detector's noise spectrum, as a gwpy series."""

    spectra: dict[str, Any]

    @classmethod
    def of(cls, given: dict[str, Any], settings: Settings) -> GaussianNoise:
        """From the settings ``detectors``, ``psd`` and ``asd``, each of which may be absent."""
        if given.get("channel"):
            raise ValueError("channel applies to strain files, and no strain was given")
        psd, asd = (by_detector(name, given.get(name) or {}) for name in ("psd", "asd"))
        if both := sorted(psd.keys() & asd.keys()):
            raise ValueError(f"give {both[0]} either a psd or an asd, not both")
        files = psd | asd
        detectors = [d.upper() for d in words(given.get("detectors") or files or "H1 L1")]
        if not detectors or len(set(map(lal_name, detectors))) < len(detectors):
            raise ValueError("detectors must list each detector once, such as H1 L1")
        if strangers := sorted(files.keys() - set(detectors)):
            raise ValueError(f"{strangers[0]} has a spectrum, but is not among the detectors")
        spectra, s = {}, settings
        for detector in detectors:
            detector_response(detector, s.t0, s.ra, s.dec, 0.0)
            if detector in files:
                spectra[detector] = load_spectrum(files[detector], detector, asd=detector in asd)[0]
            else:
                spectra[detector] = _design(detector, s.sample_rate / 2)
            autocovariance(spectra[detector], sample_rate=s.sample_rate, size=2, f_min=s.f_min)
        return cls(spectra)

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

    def recordings(self, settings: Settings, rng: np.random.Generator | None) -> Recordings:
        """Raw strain around t0, faster than the analysis as real strain is; zero if no `rng`."""
        from gwpy.timeseries import TimeSeries

        rate = settings.sample_rate * max(2, math.ceil(OPEN_DATA_RATE / settings.sample_rate))
        size, start = round(LENGTH * rate), math.floor(settings.t0) - LENGTH // 2
        series = {}
        for detector, spectrum in self.spectra.items():
            values = np.zeros(size) if rng is None else _noise(spectrum, size, rate, settings, rng)
            series[detector] = TimeSeries(values, t0=start, sample_rate=rate, name=detector)
        return Recordings(series, self.spectra, self.provenance)


def _noise(
    spectrum: Any, size: int, rate: float, settings: Settings, rng: np.random.Generator
) -> np.ndarray:
    """Noise of a one-sided `spectrum`, which is continued flat outside the analysis's band."""
    frequencies, power, _ = psd_arrays(spectrum)
    band = (settings.f_min, settings.sample_rate / 2)
    usable = usable_values(frequencies, power, *band)
    grid = np.clip(np.fft.rfftfreq(size, 1 / rate), *band)
    # White noise of unit variance has the one-sided spectrum 2 / rate.
    colour = np.sqrt(np.interp(grid, frequencies[usable], power[usable]) * rate / 2)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * colour, size)
