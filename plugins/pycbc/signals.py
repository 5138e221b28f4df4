"""The signal that an inference ini's approximant and keywords describe."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pycbc.waveform import ringdown

from kerr_ringdown._checks import choice, finite, positive, warn_once
from kerr_ringdown.likelihood.spectra import Kerr, spectrum_of
from kerr_ringdown.waveform.sinusoids import Sinusoids

from .arguments import Keywords, optional, read_plan, read_signal

_OURS = ("KerrRingdown", "KerrRingdownBinary")
_FROM_REMNANT = ("TdQNMfromFinalMassSpin", "FdQNMfromFinalMassSpin")
_FROM_FREQUENCIES = ("TdQNMfromFreqTau", "FdQNMfromFreqTau")
_START_AND_QUARTER_PERIOD = np.array([0.0, 0.25])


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
    """A ringdown of the PyCBC keywords in `parameters`. `static` are the fixed ones."""

    def __init__(self, static: Keywords) -> None:
        known = (*_OURS, *_FROM_REMNANT, *_FROM_FREQUENCIES)
        self.approximant = name = choice("approximant", static.get("approximant"), known)
        if name not in _OURS and "lmns" not in static:
            raise ValueError(f"{name} needs lmns")
        if name not in _OURS and "spectrum" in static:
            raise ValueError(f"{name} takes no spectrum; KerrRingdown does")
        # What PyCBC would fill in: it gives a plugin a distance, but not its own ringdowns.
        self._defaults: dict[str, Any] = (
            {"distance": 1.0} if name in _OURS else {"harmonics": "spherical"}
        )
        self._defaults |= {"of_binary": True} if name == "KerrRingdownBinary" else {}
        # PyCBC's own ringdowns have no use for these.
        self._ignored = {} if name in _OURS else {"coa_phase": 0.0, "long_asc_nodes": 0.0}
        if unused := [key for key in self._ignored if optional(static, key)]:
            warn_once(unused[0], f"{name} does not use {unused[0]}; KerrRingdown does")
        if name in _FROM_FREQUENCIES:
            counts = ringdown.format_lmns(static["lmns"])
            labels = [label for count in counts for label in ringdown.parse_mode(count)]
            arbitrary = static.get("harmonics") == "arbitrary"
            stems = ["f_", "tau_", "amp", "phi", "dphi", "dbeta", *["pol", "polnm"] * arbitrary]
            self.parameters = {stem + label for stem in stems for label in labels}
            self.parameters |= {"dphi", "dbeta", "t_0", static.get("ref_amp", "amp220")}
            self.parameters |= set() if arbitrary else {"inclination", "azimuthal"}
            self.spectrum = spectrum_of([f"free{n + 1}" for n in range(len(labels))])
        else:
            plan = read_plan({**self._defaults, **static})
            self.parameters, self.spectrum = (
                {*plan.parameters} - {*self._ignored},
                plan.theory or Kerr(plan.modes),
            )

    def signal(self, parameters: Keywords) -> Sinusoids:
        """h₊ and h×, from the signal's start."""
        if self.approximant in _FROM_FREQUENCIES:
            return _free_sinusoids(parameters)
        return read_signal({**self._defaults, **parameters, **self._ignored})[1]


def start_time(keywords: Keywords, origin: float) -> float:
    """Seconds from the GPS time `origin` to the start of the signal."""
    return (finite("tc", keywords.get("tc")) - origin) + optional(keywords, "t_0")
