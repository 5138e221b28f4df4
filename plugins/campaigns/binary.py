"""A binary's whole signal from PyCBC, in raw strain. Scanning it shows an early start's bias."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from kerr_ringdown._checks import finite, flag, positive, within
from kerr_ringdown.units import SOLAR_MASS_SECONDS

from ..analysis.recordings import SOURCE_SETTINGS, Recordings, Sources
from ..analysis.settings import Settings
from ..strain import detector_response
from ..strain.conditioning import noise_spectrum
from ..strain.detectors import radians
from ..strain.filters import taper
from .inputs import fingerprint
from .jobs import derived_seed
from .scan import SCAN_SETTINGS, Scan, mode_sets
from .simulation import PLACE, Simulation
from .starts import Starts, words

BINARY_SETTINGS = ("imr", "binary", "zero_noise", *SCAN_SETTINGS)

_REQUIRED = ("mass1", "mass2", "distance")
_SPINS = tuple(f"spin{body}{axis}" for body in "12" for axis in "xyz")
_ANGLES = {"inclination": math.pi, "coa_phase": 2 * math.pi, "polarization": 2 * math.pi}
# M·f at the waveform's start, some 70 cycles before the merger.
_START = 0.004


class Waveform(NamedTuple):
    """h₊ and h×, which peak `peak` seconds after their first sample."""

    plus: np.ndarray
    cross: np.ndarray
    peak: float


@dataclass(frozen=True)
class Binary:
    """An approximant, and `parameters` under PyCBC's names: detector-frame M☉, Mpc, radians."""

    approximant: str
    parameters: dict[str, float]

    @classmethod
    def parse(cls, approximant: str, value: Any) -> Binary:
        known, found = (*_REQUIRED, *_SPINS, *_ANGLES, "f_ref"), {}
        for word in words(value or ""):
            name, _, number = word.partition("=")
            if name not in known or name in found:
                raise ValueError(
                    f"binary: cannot take {word!r}; write NAME=VALUE, once each, "
                    f"for any of {', '.join(known)}"
                )
            found[name] = (positive if name in (*_REQUIRED, "f_ref") else finite)(name, number)
            if name in _ANGLES:
                radians(name, found[name], _ANGLES[name])
        if missing := [name for name in _REQUIRED if name not in found]:
            raise ValueError(
                f"binary needs {', '.join(missing)}, as in mass1=39 mass2=32 distance=440"
            )
        for body, names in enumerate((_SPINS[:3], _SPINS[3:]), 1):
            within(f"the size of spin{body}", math.hypot(*(found.get(n, 0) for n in names)), 0, 1)
        return cls(approximant, found)

    def remnant(self) -> dict[str, float]:
        """The final mass and spin, from the fits to numerical relativity of the model's family."""
        import lalsimulation
        from pycbc.conversions import get_final_from_initial

        m1, m2 = self.parameters["mass1"], self.parameters["mass2"]
        spins = [self.parameters.get(name, 0.0) for name in _SPINS]
        aligned = not any(spins[:2] + spins[3:5])
        if aligned and re.match("IMRPhenom[TX]", self.approximant):
            heavier_first = (spins[2], spins[5]) if m1 >= m2 else (spins[5], spins[2])
            shape = (min(m1 * m2 / (m1 + m2) ** 2, 0.25), *heavier_first)
            mass = (m1 + m2) * lalsimulation.SimIMRPhenomXFinalMass2017(*shape)
            spin = lalsimulation.SimIMRPhenomXFinalSpin2017(*shape)
        else:
            family = "SEOBNRv4" if aligned else "SEOBNRv4PHM"
            mass, spin = get_final_from_initial(m1, m2, *spins, approximant=family)
        return {"final_mass": float(mass), "final_spin": float(spin)}

    def _generate(self, rate: float, **changes: float) -> tuple[Any, Any]:
        import lal
        from pycbc.waveform import get_td_waveform, td_approximants

        whole = [name for name in td_approximants() if re.search("IMR|EOB|^NR", name)]
        if self.approximant not in whole:
            guess = (get_close_matches(self.approximant, whole, 1) or ["IMRPhenomTHM"])[0]
            raise ValueError(
                f"imr: {self.approximant!r} is not one of PyCBC's approximants with a merger and "
                f"a ringdown; try {guess}"
            )
        source = {name: v for name, v in self.parameters.items() if name != "polarization"}
        total = (source["mass1"] + source["mass2"]) * SOLAR_MASS_SECONDS
        f_lower = min(_START / total, source.get("f_ref", math.inf))
        level = lal.GetDebugLevel()
        lal.ClobberDebugLevel(0)
        try:
            return get_td_waveform(
                approximant=self.approximant, delta_t=1 / rate, f_lower=f_lower, **source | changes
            )
        except (RuntimeError, ValueError) as error:
            raise ValueError(
                f"imr: {self.approximant} cannot make this binary at {rate:g} Hz ({error}); check "
                "that it allows these spins and masses, and has any data files that it needs"
            ) from None
        finally:
            lal.ClobberDebugLevel(level)

    def waveform(self, rate: float) -> Waveform:
        """The signal. Its peak is that of |h| seen face on, where the 22 mode is nearly alone."""
        plus, cross = self._generate(rate)
        face_on = self._generate(rate, inclination=0.0)
        size = np.hypot(*(each.numpy() for each in face_on))
        top = int(size.argmax())
        if not (0 < top < len(size) - 2 and np.isfinite(size).all()):
            raise ValueError(
                f"imr: {self.approximant} gives this binary no ringdown at {rate:g} Hz"
            )
        before, at, after = size[top - 1 : top + 2]
        vertex = top + (before - after) / (2 * (before - 2 * at + after))
        lead = float(face_on[0].start_time - plus.start_time)
        return Waveform(plus.numpy(), cross.numpy(), lead + vertex / rate)


def _placed(signal: np.ndarray, position: float, peak: float, size: int) -> np.ndarray:
    """`size` samples, with `signal`'s fractional index `peak` at the index `position`."""
    from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

    first, fraction = divmod(position - peak, 1)
    cut = max(-int(first), 0)
    kept, first = signal[cut:].copy(), int(first) + cut
    taper(kept, max(int((peak - cut) / 4), 0), 0)
    length = next_fast_len(2 * len(kept), real=True)
    kept = irfft(rfft(kept, length) * np.exp(-2j * np.pi * fraction * rfftfreq(length)), length)
    placed = np.zeros(size)
    count = min(length, size - first)
    placed[first : first + count] = kept[:count]
    return placed


def inject(noise: Recordings, binary: Binary, settings: Settings) -> Recordings:
    """Add the signal to raw strain, so that its peak passes the geocentre at `settings.t0`."""
    s, series, spectra = settings, {}, dict(noise.spectra)
    psi = binary.parameters.get("polarization", s.fixed_psi)
    rates = {detector: float(raw.sample_rate.value) for detector, raw in noise.series.items()}
    waveforms = {rate: binary.waveform(rate) for rate in set(rates.values())}
    for detector, raw in noise.series.items():
        f_plus, f_cross, delay = detector_response(detector, s.t0, s.ra, s.dec, psi)
        if detector not in spectra:
            band = {"sample_rate": s.sample_rate, "duration": s.duration, "f_min": s.f_min}
            spectra[detector] = noise_spectrum(raw, s.t0, delay=delay, **band)
        rate = rates[detector]
        plus, cross, peak = waveforms[rate]
        position = (s.t0 - raw.t0.value + delay) * rate
        series[detector] = raw.copy()
        series[detector].value[:] += _placed(
            f_plus * plus + f_cross * cross, position, peak * rate, len(raw)
        )
    record = {"approximant": binary.approximant, **binary.parameters, "peak_time": s.t0}
    return Recordings(series, spectra, {"sources": {}, "noise": noise.provenance, "binary": record})


def binary_scan(values: dict[str, Any]) -> Scan:
    """The campaign of ``kerr-ringdown inject --imr``, from its unchecked settings."""
    binary = Binary.parse(values.pop("imr"), values.pop("binary", None))
    silent = flag("zero_noise", values.pop("zero_noise", False))
    offsets, reference_mass = values.pop("starts", None), values.pop("reference_mass", None)
    if values.get("strain"):
        if silent:
            raise ValueError("give strain or zero_noise, not both")
        sources, sets = Sources.taken_from(values), mode_sets(values)
        settings = next(iter(sets.values()))
        noise = sources.read(settings.t0, settings.sample_rate)
        data = fingerprint(noise)
    else:
        given = {name: values.pop(name, None) for name in (*SOURCE_SETTINGS, "detectors")}
        sets = mode_sets(PLACE | values)
        settings = next(iter(sets.values()))
        simulation = Simulation.of(given, settings)
        rng = None if silent else np.random.default_rng(derived_seed(settings.seed, "noise"))
        noise, data = simulation.recordings(settings, rng), simulation.fingerprint
    recordings, truth = inject(noise, binary, settings), binary.remnant()
    starts = Starts.parse(
        offsets, truth["final_mass"] if reference_mass is None else reference_mass
    )
    origin = {
        "command": "inject --imr",
        "imr": binary.approximant,
        "binary": binary.parameters,
        "zero_noise": silent,
        "data": data,
    }
    return Scan(recordings, starts, sets, origin, truth)
