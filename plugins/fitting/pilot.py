"""A first look at the data, for the mass and loudness that set every scale of an analysis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kerr_ringdown import frequency
from kerr_ringdown.likelihood.covariance import Covariance
from kerr_ringdown.likelihood.marginal import factorize, log_integral
from kerr_ringdown.likelihood.parameters import Range
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.segment import Segment
from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.units import SOLAR_MASS_SECONDS

from ..posteriors.mergers import TIMES, reference_mergers

# That of most remnants. A frequency alone gives a mass only with a spin.
USUAL_SPIN = 0.69
_SPINS, _MASS_STEP = (-0.6, 0.1, 0.5, 0.7, 0.85, 0.95), 0.04
# The prior on each quadrature has this signal-to-noise ratio, whatever the mass.
_PRIOR_SNR = 30.0
# What noise adds to the fit's squared signal-to-noise ratio: usually, and in one search of 1,000.
_USUAL_NOISE, _MOST_NOISE = 10.0, 33.0
# In M: a merger is sought in data from this long before the start.
LEAD = 120.0


class Pilot(NamedTuple):
    """The best 220 + 221: its `frequency` in Hz, its `power` ⟨h, h⟩, and a strain as loud."""

    frequency: float
    power: float
    strain: float

    @property
    def finds_signal(self) -> bool:
        return self.power > _MOST_NOISE

    @property
    def snr(self) -> float:
        """The signal's own signal-to-noise ratio, without the noise that the fit took up."""
        return math.sqrt(max(self.power - _USUAL_NOISE, self.power / 3))

    @property
    def mass(self) -> float:
        """In M☉, for the usual spin."""
        return ringing(1.0, USUAL_SPIN) / self.frequency


def ringing(mass: float, spin: float) -> float:
    """The frequency of the mode 220 in Hz, for a mass in M☉."""
    return float(frequency(2, 2, 0, spin).real) / (2 * math.pi * mass * SOLAR_MASS_SECONDS)


def pilot(problem: Problem, masses: Range) -> Pilot:
    """Search a grid of remnants, even in the logarithm of the mass, with free polarisation."""
    marginal = problem.with_spectrum(spectrum_of("220 221")).marginal
    count = 1 + round(math.log(masses[1] / masses[0]) / _MASS_STEP)
    mass, spin = (each.ravel() for each in np.meshgrid(np.geomspace(*masses, count), _SPINS))
    found = []
    for _, equations in marginal.unit_blocks({"final_mass": mass, "final_spin": spin}):
        norms = np.diagonal(equations.matrix[:-1]).max(1)  # ⟨h, h⟩ of a unit strain
        scale = _PRIOR_SNR / np.sqrt(norms)
        equations.matrix[:-1] *= scale
        factor = factorize(equations.matrix * scale)
        power, omega = (factor[-1] ** 2).sum(0), equations.omega[0].real
        score = np.where(omega < 2 * np.pi * problem.network.nyquist, log_integral(factor), -np.inf)
        found.append([score, omega / (2 * np.pi), power, np.sqrt(np.maximum(power, 9) / norms)])
    score, *best = np.hstack(found)
    return Pilot(*(float(each[score.argmax()]) for each in best))


def merger_time(segments: Sequence[Segment], mass: float, is_binary: bool) -> float | None:
    """The seconds into the segments at which a binary of about this remnant peaks.

    They must begin `LEAD` M before the start of an analysis. The answer is None if noise explains
    them. Unless the signal `is_binary`, it is None too if the cycles before a merger are clearly
    missing, as in a simulated ringdown.
    """
    unit, times = mass * SOLAR_MASS_SECONDS, segments[0].times
    merger = reference_mergers()[0]
    whole = merger.multipoles[2, 2]
    shapes = [whole * np.clip((TIMES + begin) / rise, 0, 1) for begin, rise in ((70, 25), (22, 10))]
    shapes += [
        (TIMES >= 0) * np.exp(1j * frequency(2, 2, 0, spin) * abs(TIMES)) for spin in _SPINS[::2]
    ]
    lags = np.arange(*np.searchsorted(times, [(LEAD - 50) * unit, (LEAD + 30) * unit]))
    scales = unit * np.geomspace(0.7, 1.35, 24)[:, None]
    waves = np.array([np.interp((times - times[lags[0]]) / scales, TIMES, s, 0, 0) for s in shapes])
    waves = waves.reshape(-1, len(times))
    powers = np.zeros((len(waves), len(lags)))
    for segment in segments:
        data, *solved = Covariance(segment.acf).solve(
            np.vstack([segment.strain, waves.real, waves.imag])
        )
        norms = (np.vstack([waves.real, waves.imag]) * solved).sum(1).reshape(2, -1).mean(0)
        moved = sliding_window_view(np.pad(data, (0, len(lags) - 1)), len(times))
        powers += abs(waves @ moved.T) ** 2 / norms[:, None]
    best, *others = powers.reshape(len(shapes), -1, len(lags)).max(1)
    is_abrupt = not is_binary and np.max(others) > best.max() + _MOST_NOISE
    return float(times[lags[best.argmax()]]) if best.max() > _MOST_NOISE and not is_abrupt else None
