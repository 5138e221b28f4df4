"""A ringdown in terms of named parameters, as samplers hand them over."""

from __future__ import annotations

import cmath
from collections.abc import Sequence

import numpy as np

from .._checks import finite
from ..waveform.sinusoids import Sinusoids
from .parameters import Parameters, required
from .spectra import Spectrum


def ellipses(amplitudes: np.ndarray) -> dict[str, np.ndarray]:
    """Each mode's amplitude and phase, from its complex A along the first axis.

    With those of h₊ and h× there, its ellipticity and angle too. docs/analysis.md defines them.
    """
    if len(amplitudes) == 1:
        return {"amplitude": abs(amplitudes[0]), "phase": np.angle(amplitudes[0]) % (2 * np.pi)}
    # h₊ + i·h× = right·exp(iω̃t) + conj(left·exp(iω̃t))
    plus, cross = amplitudes
    right, left = (plus + 1j * cross) / 2, (plus - 1j * cross) / 2
    amplitude = abs(right) + abs(left)
    angle = np.angle(right * left.conj()) / 2 % np.pi
    return {
        "amplitude": amplitude,
        "phase": (np.angle(right) - angle) % (2 * np.pi),
        "ellipticity": (abs(right) - abs(left)) / np.where(amplitude > 0, amplitude, 1),
        "angle": angle,
    }


def complex_amplitudes(values: Parameters, labels: Sequence[str], free: bool) -> np.ndarray:
    """The inverse of `ellipses`, as (2 if the polarisation is `free` else 1, modes, points)."""

    def rows(kind: str) -> np.ndarray:
        return np.array([values[f"{kind}_{label}"] for label in labels])

    amplitudes = rows("amplitude") * np.exp(1j * rows("phase"))
    if not free:
        return amplitudes[None]
    cosine, sine, minor = np.cos(rows("angle")), np.sin(rows("angle")), 1j * rows("ellipticity")
    return amplitudes * np.array([cosine + minor * sine, sine - minor * cosine])


class Ringdown:
    """A spectrum with an inclination, and an amplitude and phase for each mode: all its `names`."""

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum = spectrum
        self._amplitudes = [(f"amplitude_{n}", f"phase_{n}") for n in spectrum.modes.labels]
        remnant = [name for name, kind in spectrum.parameters.items() if not kind.of_mode]
        others = [name for name in spectrum.parameters if name not in remnant]
        self.names = (*remnant, "theta_jn", *sum(self._amplitudes, ()), *others)

    def signal(self, parameters: Parameters) -> Sinusoids:
        """h₊ and h× at one point."""
        point = {n: finite(n, required(parameters, n)) for n in self.spectrum.parameters}
        omega, mixing = self.spectrum(point)
        inclination = finite("theta_jn", required(parameters, "theta_jn"))
        amplitudes = [
            cmath.rect(finite(a, required(parameters, a)), finite(phi, required(parameters, phi)))
            for a, phi in self._amplitudes
        ]
        return Sinusoids(omega, self.spectrum.modes.weights(mixing, inclination) * amplitudes)
