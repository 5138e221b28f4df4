"""The signal that an inference ini's approximant and keywords describe."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pycbc.waveform import ringdown

from kerr_ringdown._checks import choice, finite, positive
from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.spectrum.fits import DEFAULT_FITS
from kerr_ringdown.waveform.binary import binary_modes
from kerr_ringdown.waveform.sinusoids import Sinusoids

from . import arguments, binary
from .arguments import Keywords, optional

_OURS = ("KerrRingdown", "KerrRingdownBinary")
_FROM_REMNANT = ("TdQNMfromFinalMassSpin", "FdQNMfromFinalMassSpin")
_FROM_FREQUENCIES = ("TdQNMfromFreqTau", "FdQNMfromFreqTau")
_START_AND_QUARTER_PERIOD = np.array([0.0, 0.25])


def _overtones(keywords: Keywords) -> list[str]:
    counts = ringdown.format_lmns(keywords["lmns"])
    return [label for count in counts for label in ringdown.parse_mode(count)]


def _free_sinusoids(keywords: Keywords) -> Sinusoids:
    """The built-in with given frequencies. Its labels may be no mode's, such as 110."""
    frequencies, damping_times = ringdown.lm_freqs_taus(**keywords)
    amplitudes, phases, dbetas, dphis = ringdown.lm_amps_phases(**keywords)
    names = ("inclination", "azimuthal", "harmonics")
    shared: dict[str, Any] = {name: keywords[name] for name in names if name in keywords}
    omega, weights = [], []
    for label, frequency in frequencies.items():
        damping_rate = 1 / positive(f"tau_{label}", damping_times[label])
        omega.append(2 * math.pi * finite(f"f_{label}", frequency) + 1j * damping_rate)
        # Undamped, Re w·exp(2πit) is Re w at the start and -Im w a quarter of a period later.
        polarizations = ringdown.td_damped_sinusoid(
            *(1.0, math.inf, amplitudes[label], phases[label], _START_AND_QUARTER_PERIOD),
            *map(int, label),
            dphi=dphis[label],
            dbeta=dbetas[label],
            pol=keywords.get(f"pol{label}"),
            polnm=keywords.get(f"polnm{label}"),
            **shared,
        )
        weights.append(np.dot(polarizations, [1, -1j]))
    return Sinusoids(np.array(omega), np.transpose(weights))


class KeywordRingdown:
    """A ringdown whose parameters are PyCBC's waveform keywords. `static` are the fixed ones."""

    def __init__(self, static: Keywords) -> None:
        known = (*_OURS, *_FROM_REMNANT, *_FROM_FREQUENCIES)
        self.approximant = choice("approximant", static.get("approximant"), known)
        # What PyCBC would fill in: it gives a plugin a distance, but not its own ringdowns.
        built_in = self.approximant not in _OURS
        if built_in and "lmns" not in static:
            raise ValueError(f"{self.approximant} needs lmns")
        self._defaults = {"harmonics": "spherical"} if built_in else {"distance": 1.0}
        if self.approximant in _FROM_FREQUENCIES:
            labels: Any = [f"free{n}" for n, _ in enumerate(_overtones(static), 1)]
        elif self.approximant == "KerrRingdownBinary":
            labels = binary_modes(static.get("modes"), DEFAULT_FITS, "spheroidal").labels
        else:
            labels = arguments.read_plan(static).modes.labels
        self.spectrum = spectrum_of(labels)

    def signal(self, parameters: Keywords) -> Sinusoids:
        """h₊ and h×, from the signal's start."""
        if self.approximant in _FROM_FREQUENCIES:
            return _free_sinusoids(parameters)
        reader = binary if self.approximant == "KerrRingdownBinary" else arguments
        return reader.read_signal({**self._defaults, **parameters})[1]


def start_time(keywords: Keywords, origin: float) -> float:
    """Seconds from the GPS time `origin` to the start of the signal."""
    return (finite("tc", keywords.get("tc")) - origin) + optional(keywords, "t_0")
