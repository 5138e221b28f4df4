"""A ringdown in terms of named parameters, as samplers hand them over."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._checks import above, finite, finite_array, within
from ..spectrum.fits import DEFAULT_FITS
from ..spectrum.modes import parse_modes
from ..units import SOLAR_MASS_SECONDS
from ..waveform.mode_set import mode_set
from ..waveform.sinusoids import Sinusoids, deviated

Parameters = Mapping[str, Any]


def required(parameters: Parameters, name: str) -> Any:
    """The value of a parameter that must be there."""
    try:
        return parameters[name]
    except KeyError:
        raise ValueError(f"the parameter {name} is missing") from None


def rotated(plus: Any, cross: Any, angle: Any) -> tuple[Any, Any]:
    """F₊ and F×, after the polarisation angle has grown by `angle`."""
    cosine, sine = np.cos(2 * angle), np.sin(2 * angle)
    return plus * cosine + cross * sine, cross * cosine - plus * sine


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


def broadcast(parameters: Parameters, names: Sequence[str]) -> tuple[tuple[int, ...], Parameters]:
    """The shape that these parameters broadcast to, and each one flattened."""
    values = [finite_array(name, required(parameters, name)) for name in names]
    try:
        values = list(np.broadcast_arrays(*values))
    except ValueError:
        shapes = ", ".join(f"{n} {v.shape}" for n, v in zip(names, values, strict=True))
        raise ValueError(f"the parameters' shapes do not match: {shapes}") from None
    return values[0].shape, {n: v.ravel() for n, v in zip(names, values, strict=True)}


class RingdownModel:
    """Some modes, of which those in `deviations` may depart from Kerr.

    `spectrum_names` lists the parameters that fix the frequencies, and `signal_names` those that
    fix the two polarisations.
    """

    def __init__(
        self,
        modes: Any,
        deviations: Any = (),
        fits: str = DEFAULT_FITS,
        harmonics: str = "spheroidal",
    ) -> None:
        self.modes = mode_set(parse_modes(modes, free=True), fits, harmonics)
        self.fits, self.harmonics, self.labels = fits, harmonics, self.modes.labels
        none = deviations is None or (hasattr(deviations, "__len__") and len(deviations) == 0)
        asked = [] if none else [mode.label for mode in parse_modes(deviations, "deviations")]
        if strangers := [label for label in asked if label not in self.labels]:
            raise ValueError(
                f"deviations: {strangers[0]} is not among the modes, {' '.join(self.labels)}"
            )
        self.deviations = tuple(label for label in self.labels if label in asked)
        self.free = tuple(sorted(mode.label for mode in self.modes.modes if not mode.parents))
        self.is_kerr = len(self.free) < len(self.labels)
        self.spectrum_names = (
            *(("final_mass", "final_spin") if self.is_kerr else ()),
            *(f"delta_{name}_{label}" for label in self.deviations for name in ("f", "tau")),
            *(f"{name}_{label}" for label in self.free for name in ("frequency", "damping_time")),
        )
        self._amplitudes = [(f"amplitude_{label}", f"phase_{label}") for label in self.labels]
        self.signal_names = (
            *self.spectrum_names[: 2 * self.is_kerr],
            "theta_jn",
            *(name for pair in self._amplitudes for name in pair),
            *self.spectrum_names[2 * self.is_kerr :],
        )

    def spectrum(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Each ω̃ in rad/s, and the mixing coefficients, along the last axis.

        The parameters are all numbers, or all 1-D arrays of one length.
        """
        if self.is_kerr:
            mass = above("final_mass", required(parameters, "final_mass"), 0.0)
            spin = within("final_spin", required(parameters, "final_spin"), -1.0, 1.0)
            omega, mixing = self.modes.spectrum(spin)
            omega = (omega.T * (1 / (mass * SOLAR_MASS_SECONDS))).T
        else:
            shape = np.shape(required(parameters, self.spectrum_names[0]))
            omega, mixing = self.modes.spectrum(np.zeros(shape))
        for label in self.deviations:
            fractions = (
                above(name, required(parameters, name), -1.0)
                for name in (f"delta_f_{label}", f"delta_tau_{label}")
            )
            index = self.labels.index(label)
            omega[..., index] = deviated(omega[..., index], *fractions)
        for label in self.free:
            frequency, damping_time = (
                above(name, required(parameters, name), 0.0)
                for name in (f"frequency_{label}", f"damping_time_{label}")
            )
            omega[..., self.labels.index(label)] = 2 * math.pi * frequency + 1j / damping_time
        return omega, mixing

    def signal(self, parameters: Parameters) -> Sinusoids:
        """h₊ and h× at one point."""
        point = {name: finite(name, required(parameters, name)) for name in self.spectrum_names}
        omega, mixing = self.spectrum(point)
        weights = self.modes.weights(mixing, finite("theta_jn", required(parameters, "theta_jn")))
        weights *= np.array(
            [
                cmath.rect(
                    finite(size, required(parameters, size)),
                    finite(phase, required(parameters, phase)),
                )
                for size, phase in self._amplitudes
            ]
        )
        return Sinusoids(omega, weights)
