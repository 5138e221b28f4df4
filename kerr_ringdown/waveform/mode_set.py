"""A set of modes, prepared once so that each new spin and inclination costs a few products."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._checks import checked_once, choice, warn_once
from ..spectrum.fits import fit_set
from ..spectrum.modes import AnyMode, Mode
from .harmonics import fourier_series

HARMONICS = ("spheroidal", "spherical")
# Twice the number of fitted modes. Only products of modes can pass it, at a cost of its square.
MAX_MODES = 1000


def deviated(omega: np.ndarray, delta_f: Any, delta_tau: Any) -> np.ndarray:
    """ω̃ with the frequency f·(1 + δf) and the damping time τ·(1 + δτ)."""
    return omega.real * (1 + delta_f) + 1j * (omega.imag / (1 + delta_tau))


class ModeSet:
    """The frequencies of some modes, and the weight of each in the two polarisations.

    `terms` lists the (index of the mode, l̄) of each mixing coefficient. A free sinusoid has no
    Kerr frequency, and gets 0. A branch gets the values of the mode that it splits from.
    """

    def __init__(self, modes: tuple[AnyMode, ...], fits: str, harmonics: str) -> None:
        if len(modes) > MAX_MODES:
            raise ValueError(f"modes: {len(modes)} are given, past the limit of {MAX_MODES}")
        self.modes, self.fits, self.harmonics = modes, fits, harmonics
        self.labels = tuple(mode.label for mode in modes)
        self.free = tuple(sorted(mode.label for mode in modes if not mode.parents))
        self.m = np.array([mode.m for mode in modes], dtype=float)
        self._count = len(modes)
        parents = tuple(dict.fromkeys(parent for mode in modes for parent in mode.parents))
        mixed = choice("harmonics", harmonics, HARMONICS) == "spheroidal"
        module = fit_set(fits)
        self._stack = module.stack(parents, mixed) if parents else None
        lbars = dict(zip(parents, self._stack.lbars, strict=True)) if self._stack else {}
        self.terms = [
            (index, lbar)
            for index, mode in enumerate(modes)
            for lbar in (lbars[mode.parents[0]] if mixed and len(mode.parents) == 1 else (mode.l,))
        ]
        self._is_stack = mixed and parents == modes
        self._link_to_stack(lbars)
        self._tabulate_harmonics()

    def __reduce__(self) -> tuple[Any, ...]:
        return mode_set, (self.modes, self.fits, self.harmonics)

    def _link_to_stack(self, lbars: dict[Mode, tuple[int, ...]]) -> None:
        """Write our values as a linear map of the stack's: ω̃ adds up, and an unmixed σ is 1."""
        fitted: list[object] = [*lbars, *((mode, lbar) for mode in lbars for lbar in lbars[mode])]
        self._map = np.zeros((len(fitted), self._count + len(self.terms)), complex)
        self._offset = np.zeros(self._map.shape[1], complex)
        for index, mode in enumerate(self.modes):
            for parent in mode.parents:
                self._map[fitted.index(parent), index] += 1
        for column, (index, lbar) in enumerate(self.terms, self._count):
            if (term := (*self.modes[index].parents, lbar)) in fitted:
                self._map[fitted.index(term), column] = 1
            else:
                self._offset[column] = 1

    def _tabulate_harmonics(self) -> None:
        # h₊ + i·h× = x·Y[l̄, m] + conj(x)·(-1)^l̄·Y[l̄, -m] for x = A·σ·exp(iω̃t), so h₊ and h× are
        # the real parts of x·(direct + mirror) and -i·x·(direct - mirror).
        order = max(lbar for _, lbar in self.terms)
        table = np.zeros((2 * order + 1, 2, len(self.terms)), complex)
        self._owners = np.zeros((len(self.terms), self._count), complex)
        for column, (index, lbar) in enumerate(self.terms):
            m = self.modes[index].m
            direct = fourier_series(lbar, m, order)
            mirror = (-1) ** lbar * fourier_series(lbar, -m, order) if m else 0
            table[:, :, column] = np.transpose([direct + mirror, -1j * (direct - mirror)])
            self._owners[column, index] = 1
        self._table = table.reshape(len(table), -1)
        self._orders = 1j * np.arange(-order, order + 1)

    def spectrum(self, spin: Any) -> tuple[np.ndarray, np.ndarray]:
        """M·ω̃ of each mode and σ of each term, along the last axis, at checked spins."""
        if self._stack is None:
            values = np.tile(self._offset, (*np.shape(spin), 1))
        else:
            values = self._stack(spin)
            if not self._is_stack:
                values = values.dot(self._map) + self._offset
        return values[..., : self._count], values[..., self._count :]

    def weights(self, mixing: np.ndarray, inclination: Any) -> np.ndarray:
        """Complex w of shape (..., 2, modes): h₊ and h× are Re Σ A·w·exp(iω̃t), at azimuth 0."""
        if mixing.ndim == 1:
            harmonics = np.exp(self._orders * inclination).dot(self._table).reshape(2, -1)
            return (harmonics * mixing).dot(self._owners)
        harmonics = np.exp(np.multiply.outer(inclination, self._orders)) @ self._table
        terms = harmonics.reshape(-1, 2, len(self.terms)) * mixing[:, None]
        return (terms.reshape(-1, len(self.terms)) @ self._owners).reshape(-1, 2, self._count)

    def warn_above(self, omega: np.ndarray, nyquist: float) -> None:
        """Warn once if a mode, with ω̃ in rad/s, lies above `nyquist` Hz."""
        highest = max(omega.real.tolist()) if omega.ndim == 1 else omega.real.max()
        if highest > 2 * math.pi * nyquist:
            label = self.labels[np.argmax(omega.real) % self._count]
            warn_once(
                ("nyquist", self.labels),
                f"the mode {label}, at {highest / (2 * math.pi):.0f} Hz, is above the Nyquist "
                f"frequency of {nyquist:.0f} Hz, so these samples cannot represent it",
            )


@checked_once
def mode_set(modes: tuple[AnyMode, ...], fits: str, harmonics: str) -> ModeSet:
    """The shared `ModeSet` of these parsed modes."""
    return ModeSet(modes, fits, harmonics)
