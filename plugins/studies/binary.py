"""A binary's whole signal from PyCBC, in raw strain. Scanning it shows an early start's bias."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kerr_ringdown._checks import finite, flag, positive, within

from ..fitting.event_data import read_event
from ..fitting.recordings import Recordings
from ..fitting.settings import Settings
from ..fitting.sources import SOURCE_SETTINGS
from ..posteriors.binary import SPINS, Binary, placed
from ..strain import detector_response
from ..strain.conditioning import noise_spectrum
from ..strain.detectors import radians
from .gaussian_noise import GaussianNoise, simulated_values
from .inputs import fingerprint
from .jobs import derived_seed
from .scan import SCAN_SETTINGS, Scan, mode_sets
from .starts import Starts, words

BINARY_SETTINGS = ("imr", "binary", "zero_noise", *SCAN_SETTINGS)

_REQUIRED = ("mass1", "mass2", "distance")
_ANGLES = {"inclination": math.pi, "coa_phase": 2 * math.pi, "polarization": 2 * math.pi}


def parse_binary(approximant: str, value: Any) -> Binary:
    """From a mapping or words NAME=VALUE, under PyCBC's names: detector-frame M☉, Mpc, radians."""
    known, found = (*_REQUIRED, *SPINS, *_ANGLES, "f_ref"), {}
    if isinstance(value, Mapping):
        value = [f"{name}={number}" for name, number in value.items()]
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
        raise ValueError(f"binary needs {', '.join(missing)}, as in mass1=39 mass2=32 distance=440")
    for body, names in enumerate((SPINS[:3], SPINS[3:]), 1):
        within(f"the size of spin{body}", math.hypot(*(found.get(n, 0) for n in names)), 0, 1)
    return Binary(approximant, found)


def inject(noise: Recordings, binary: Binary, settings: Settings) -> Recordings:
    """Add the signal to raw strain, so that its peak passes the geocentre at `settings.t0`."""
    s, series, spectra = settings, {}, dict(noise.spectra)
    psi = binary.parameters.get("polarization", s.fixed_psi)
    rates = {detector: float(raw.sample_rate.value) for detector, raw in noise.series.items()}
    waveforms = {rate: binary.waveform(rate) for rate in set(rates.values())}
    for detector, raw in noise.series.items():
        f_plus, f_cross, delay = detector_response(detector, s.t0, s.ra, s.dec, psi)
        if detector not in spectra:
            spectra[detector] = noise_spectrum(raw, s.t0, delay=delay, **s.conditioning)
        rate = rates[detector]
        plus, cross, peak = waveforms[rate]
        position = (s.t0 - raw.t0.value + delay) * rate
        series[detector] = raw.copy()
        series[detector].value[:] += placed(
            f_plus * plus + f_cross * cross, position, peak * rate, len(raw)
        )
    record = {"approximant": binary.approximant, **binary.parameters, "peak_time": s.t0}
    provenance = {"sources": {}, "noise": noise.provenance, "binary": record}
    return Recordings(series, spectra, provenance, noise.warnings)


def binary_scan(values: dict[str, Any]) -> Scan:
    """The campaign of ``kerr-ringdown inject --imr``, from its unchecked settings."""
    binary = parse_binary(values.pop("imr"), values.pop("binary", None))
    silent = flag("zero_noise", values.pop("zero_noise", False))
    offsets, reference_mass = values.pop("starts", None), values.pop("reference_mass", None)
    if values.get("strain"):
        if silent:
            raise ValueError("give strain or zero_noise, not both")
        event = read_event(values, mode_sets)
        noise, sets = event.recordings, mode_sets(event.values)
        settings = next(iter(sets.values()))
        data = fingerprint(noise)
    else:
        given = {name: values.pop(name, None) for name in (*SOURCE_SETTINGS, "detectors")}
        sets = mode_sets(simulated_values(values))
        settings = next(iter(sets.values()))
        gaussian = GaussianNoise.of(given, settings)
        rng = None if silent else np.random.default_rng(derived_seed(settings.seed, "noise"))
        noise, data = gaussian.recordings(settings, rng), gaussian.fingerprint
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
