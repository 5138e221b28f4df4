"""What sets the modes' frequencies: the `Spectrum` protocol, Kerr, deviations, free sinusoids."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from .._checks import above, within
from ..spectrum.fits import DEFAULT_FITS
from ..spectrum.modes import parse_modes
from ..units import SOLAR_MASS_SECONDS
from ..waveform.mode_set import ModeSet, deviated, mode_set
from .parameters import Kind, Parameters, kinds_of, required


class Spectrum(Protocol):
    """The complex frequencies of some modes, as a function of named parameters."""

    @property
    def modes(self) -> ModeSet:
        """The modes, whose `terms` order the mixing coefficients."""

    @property
    def parameters(self) -> Mapping[str, Kind]:
        """The parameters that the frequencies depend on."""

    def __call__(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Each ω̃ in rad/s, and the mixing coefficients, along the last axis of new arrays.

        The `values` are all numbers, or all 1-D arrays of one length.
        """


class Kerr:
    """A Kerr black hole's modes. Free sinusoids among them are left at 0."""

    def __init__(self, modes: ModeSet) -> None:
        self.modes, self.parameters = modes, kinds_of(["final_mass", "final_spin"])

    def __call__(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        mass = above("final_mass", required(values, "final_mass"), 0.0)
        spin = within("final_spin", required(values, "final_spin"), -1.0, 1.0)
        omega, mixing = self.modes.spectrum(spin)
        return (omega.T * (1 / (mass * SOLAR_MASS_SECONDS))).T, mixing


class Deviated:
    """Another spectrum, with f·(1 + δf) and τ·(1 + δτ) for the modes in `labels`."""

    def __init__(self, base: Spectrum, labels: list[str]) -> None:
        self._base, self.modes = base, base.modes
        if strangers := [label for label in labels if label not in self.modes.labels]:
            raise ValueError(
                f"deviations: {strangers[0]} is not among the modes, {' '.join(self.modes.labels)}"
            )
        self._names = {
            index: (f"delta_f_{label}", f"delta_tau_{label}")
            for index, label in enumerate(self.modes.labels)
            if label in labels
        }
        self.parameters = {**base.parameters, **kinds_of(sum(self._names.values(), ()))}

    def __call__(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        omega, mixing = self._base(values)
        for index, names in self._names.items():
            fractions = (above(name, required(values, name), -1.0) for name in names)
            omega[..., index] = deviated(omega[..., index], *fractions)
        return omega, mixing


class FreeSinusoids:
    """A frequency and a damping time for each free mode. A `base` spectrum gives any others."""

    def __init__(self, modes: ModeSet, base: Spectrum | None = None) -> None:
        self._base, self.modes = base, modes
        self._names = {
            modes.labels.index(label): (f"frequency_{label}", f"damping_time_{label}")
            for label in modes.free
        }
        own = kinds_of(sum(self._names.values(), ()))
        self.parameters = {**base.parameters, **own} if base else own

    def __call__(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        if self._base:
            omega, mixing = self._base(values)
        else:
            shape = np.shape(required(values, next(iter(self.parameters))))
            omega, mixing = self.modes.spectrum(np.zeros(shape))
        for index, names in self._names.items():
            frequency, damping_time = (above(name, required(values, name), 0.0) for name in names)
            omega[..., index] = 2 * math.pi * frequency + 1j / damping_time
        return omega, mixing


def spectrum_of(
    modes: Any, deviations: Any = (), fits: str = DEFAULT_FITS, harmonics: str = "spheroidal"
) -> Spectrum:
    """The spectrum of labels such as ``"220 221 free1"``. Those in `deviations` may leave Kerr."""
    chosen = mode_set(parse_modes(modes, free=True), fits, harmonics)
    spectrum: Spectrum = Kerr(chosen)
    if deviations is not None and not (hasattr(deviations, "__len__") and len(deviations) == 0):
        labels = [mode.label for mode in parse_modes(deviations, "deviations")]
        spectrum = Deviated(spectrum, labels)
    if chosen.free:
        return FreeSinusoids(chosen, spectrum if len(chosen.free) < len(chosen.labels) else None)
    return spectrum


def deviated_modes(spectrum: Spectrum) -> tuple[str, ...]:
    """The labels of the modes that have deviations."""
    return tuple(n for n in spectrum.modes.labels if f"delta_f_{n}" in spectrum.parameters)
