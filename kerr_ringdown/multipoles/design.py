"""The linear part of a fit to multipoles: the best amplitudes at one mass and spin.

Multipoles here are in this package's convention, the conjugate of numerical relativity's. Each is
H[l̄, m̄] = h[l̄, m̄] + (-1)^l̄·conj(h[l̄, -m̄]), with h from the paper's mode sum. That is linear in
the amplitudes of the modes with m = m̄ and in the conjugate amplitudes of those with m = -m̄, and
multipoles of different m̄ share none of them. A constant, or a mode of another m, is an unknown of
one multipole alone.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..waveform.mode_set import ModeSet
from ..waveform.ringdown import multipole_weights
from .data import CrossMode, Index, Multipoles, WindowError, asymmetric, listed, reflected

# In place of a mode's index: the term of zero frequency.
CONSTANT = -1
# A mixing coefficient below this is lost in the error of its fit.
_NO_MIXING = 1e-7


class Term(NamedTuple):
    """One unknown: the amplitude of a mode, or the conjugate amplitude of its mirror term.

    It enters every multipole of its m by mixing, or else `only` this one, with unit weight.
    """

    mode: int
    mirror: bool
    only: Index | None = None


def check_terms(
    modes: ModeSet, crossed: Iterable[CrossMode], multipoles: Multipoles, spin: float | None
) -> None:
    mixing = np.ones(len(modes.terms)) if spin is None else modes.spectrum(spin)[1]
    weights = [multipole_weights(modes, mixing, l, k) for l, m in multipoles for k in (m, -m)]
    for mode, weight in zip(modes.modes, np.abs(weights).max(axis=0), strict=True):
        if weight < _NO_MIXING:
            raise ValueError(
                f"modes: no given multipole can hold the mode {mode.label}, which needs one such "
                f"as {mode.l, abs(mode.m)}; the multipoles are {listed(multipoles)}. To let it "
                "into a multipole of another m, give it as a cross mode, such as 220@21"
            )
    mixed = {(modes.modes[index], lbar) for index, lbar in modes.terms}
    for cross in crossed:
        lbar, mbar = cross.multipole
        if cross.multipole not in multipoles:
            raise ValueError(
                f"cross_modes: {cross.label} needs the multipole {cross.multipole}, but the "
                f"multipoles are {listed(multipoles)}"
            )
        if (cross.mode, lbar) in mixed and abs(cross.mode.m) == abs(mbar):
            raise ValueError(
                f"cross_modes: {cross.label} repeats the mode {cross.mode.label}, which already "
                f"enters {cross.multipole}"
            )


@dataclass(frozen=True)
class Block:
    """The multipoles of one m̄, one to a row of `values`, and the terms that they can hold.

    `indices` are the multipoles as given, so those at -m̄ have been reflected.
    """

    mbar: int
    indices: tuple[Index, ...]
    values: np.ndarray
    terms: tuple[Term, ...]

    def mirrored(self, term: Term) -> bool:
        """Whether a term shows as a mirror term here. Reflection swaps the two kinds."""
        return term.mirror != (term.only is not None and term.only[1] != self.mbar)

    def spectrum(
        self, modes: ModeSet, omega: np.ndarray, mixing: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each term's M·ω̃, and its weight in each multipole, from `modes.spectrum`."""
        mirror = np.array([self.mirrored(term) for term in self.terms])
        index = np.array([term.mode for term in self.terms])
        mixed = np.array([term.only is None for term in self.terms])
        weights = []  # (multipoles, terms)
        for own in self.indices:
            lbar, alone = own[0], [term.only == own for term in self.terms]
            direct, opposite = (
                np.where(mixed, multipole_weights(modes, mixing, lbar, m)[index], alone)
                for m in (self.mbar, -self.mbar)
            )
            weights.append(np.where(mirror, reflected(lbar, opposite), direct))
        omega = np.where(index == CONSTANT, 0, omega[index])
        return np.where(mirror, -omega.conj(), omega), np.array(weights)


class Solution(NamedTuple):
    """A least-squares fit, whose weighted `residual` is in units of the data's norm."""

    amplitudes: dict[Term, complex]
    residual: np.ndarray
    condition_number: float

    @property
    def cost(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)

    @property
    def mismatch(self) -> float:
        """1 - |overlap|. The fit is a projection, so the overlap is √(1 - cost)."""
        cost = min(self.cost, 1.0)
        return cost / (1 + (1 - cost) ** 0.5)


@dataclass(frozen=True)
class Design:
    """Modes and multipoles at `times` from the start of a window of this `duration`."""

    modes: ModeSet
    times: np.ndarray
    duration: float
    blocks: tuple[Block, ...]

    @cached_property
    def roots(self) -> np.ndarray:
        """Square roots of the quadrature weights, over the data's norm."""
        times, duration = self.times, self.duration
        # The trapezoid rule weights each time by the share of the window that lies nearest it.
        roots = np.sqrt(np.diff(np.r_[0.0, (times[1:] + times[:-1]) / 2, duration]) / duration)
        values = np.concatenate([block.values for block in self.blocks]) * roots
        largest = np.abs(values).max()
        # Dividing by the largest value first keeps the squares from underflowing.
        return roots / (largest * np.linalg.norm(values / largest) if largest else 1.0)

    def without(self, modes: set[int]) -> Design:
        """The same fit without the modes at these indices."""
        blocks = (
            replace(block, terms=tuple(term for term in block.terms if term.mode not in modes))
            for block in self.blocks
        )
        return replace(self, blocks=tuple(blocks))

    def _columns(self, omega: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each term's signal, of shape (..., multipoles × times, terms), for ω̃ of (..., terms)."""
        waves = np.exp(1j * self.times[:, None] * omega[..., None, :])
        waves *= (self.roots / self.roots.max())[:, None]
        columns = waves[..., None, :, :] * weights[:, None, :]
        return columns.reshape(*omega.shape[:-1], -1, omega.shape[-1])

    def solve(self, mass: float, spin: float) -> Solution:
        """Fit the amplitudes at one remnant."""
        spectrum = self.modes.spectrum(spin)
        amplitudes: dict[Term, complex] = {}
        residuals, condition = [], 1.0
        for block in self.blocks:
            residual = (block.values * self.roots).ravel()
            if block.terms:
                omega, weights = block.spectrum(self.modes, *spectrum)
                columns = self._columns(omega / mass, weights)
                norms = np.linalg.norm(columns, axis=0)
                norms[norms == 0] = 1
                columns /= norms
                found, _, _, singular = np.linalg.lstsq(columns, residual, rcond=1e-14)
                residual = residual - columns @ found
                condition = max(condition, singular[0] / max(singular[-1], 1e-300))
                found /= norms * self.roots.max()
                for term, value in zip(block.terms, found.tolist(), strict=True):
                    amplitudes[term] = value.conjugate() if block.mirrored(term) else value
            residuals.append(residual)
        return Solution(amplitudes, np.concatenate(residuals), float(condition))

    def costs(self, masses: np.ndarray, spin: float) -> np.ndarray:
        """`Solution.cost` at many masses, but for the multipoles that hold no mode."""
        spectrum = self.modes.spectrum(spin)
        total = np.zeros(masses.size)
        for block in self.blocks:
            if block.terms:
                omega, weights = block.spectrum(self.modes, *spectrum)
                columns = self._columns(omega / masses[:, None], weights)
                data = (block.values * self.roots).reshape(-1, 1)
                data = np.broadcast_to(data, (masses.size, *data.shape))
                # With the data as its last column, R ends in the norm of the residual.
                triangle = np.linalg.qr(np.concatenate([columns, data], axis=2), mode="r")
                total += np.abs(np.asarray(triangle)[:, -1, -1]) ** 2
        return total


def design_for(
    modes: ModeSet,
    mixed: int,
    others: list[Term],
    times: np.ndarray,
    duration: float,
    multipoles: Multipoles,
) -> Design:
    """Group the multipoles by m̄, with the terms of the first `mixed` modes, and the `others`.

    Those with m̄ < 0 are reflected onto -m̄, which gives a mode and its mirror term one amplitude,
    unless the data lack that symmetry.
    """
    apart = asymmetric(multipoles)
    rows: dict[int, dict[Index, np.ndarray]] = {}
    for (lbar, mbar), values in multipoles.items():
        if mbar < 0 and -mbar not in apart:
            rows.setdefault(-mbar, {})[lbar, mbar] = reflected(lbar, values)
        else:
            rows.setdefault(mbar, {})[lbar, mbar] = values
    blocks = []
    for mbar, members in rows.items():
        lbars = [lbar for lbar, _ in members]
        present = sorted({index for index, lbar in modes.terms if lbar in lbars and index < mixed})
        terms = [
            Term(index, mirror)
            for index in present
            for mirror in (False, True)
            if modes.modes[index].m == (-mbar if mirror else mbar)
        ]
        terms += [term for term in others if term.only in members]
        blocks.append(Block(mbar, tuple(members), np.array([*members.values()]), tuple(terms)))
    # Mass and spin count as one more complex unknown.
    needed = max(len(block.terms) for block in blocks) + 2
    if times.size < needed:
        raise WindowError(
            f"the fit window holds {times.size} samples, but these modes need at least {needed}"
        )
    if not any(block.values.any() for block in blocks if block.terms):
        raise WindowError("the multipoles that hold these modes are zero throughout the fit window")
    return Design(modes, times, duration, tuple(blocks))
