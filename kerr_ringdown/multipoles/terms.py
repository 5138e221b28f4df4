"""The unknowns of a fit to multipoles: modes, cross modes such as ``220@21``, and constants."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..spectrum.modes import AnyMode, parse_modes
from ..waveform.mode_set import ModeSet
from ..waveform.ringdown import multipole_weights
from .data import Index, Multipoles, listed, multipole_label, parse_multipole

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


class CrossMode(NamedTuple):
    """A mode, or its `mirror` term, with an amplitude of its own in one multipole."""

    mode: AnyMode
    multipole: Index
    mirror: bool

    @property
    def label(self) -> str:
        star = "*" if self.mirror and self.mode.m * self.multipole[1] == 0 else ""
        return f"{self.mode.label}{star}@{multipole_label(self.multipole)}"


def parse_cross_modes(labels: str | Iterable[str] | None) -> tuple[CrossMode, ...]:
    """Read labels such as ``220@21``.

    As at its own m, a mode enters as its mirror term where m and m̄ have opposite signs. Where
    either is zero, both terms enter.
    """
    found: list[CrossMode] = []
    for word in (labels if isinstance(labels, str) else " ".join(map(str, labels or ()))).split():
        label, at, place = word.partition("@")
        modes = parse_modes(label, "cross_modes") if at else ()
        if len(modes) != 1:
            raise ValueError(f"cross_modes: cannot read {word!r}; 220@21 is the mode 220 in (2, 1)")
        index = parse_multipole(place)
        sense = modes[0].m * index[1]
        for mirror in (sense < 0,) if sense else (False, True):
            if (cross := CrossMode(modes[0], index, mirror)) in found:
                raise ValueError(f"cross_modes: {word} is listed twice")
            found.append(cross)
    return tuple(found)


def check_modes_are_held(modes: ModeSet, multipoles: Multipoles, spin: float | None) -> None:
    mixing = np.ones(len(modes.terms)) if spin is None else modes.spectrum(spin)[1]
    weights = [multipole_weights(modes, mixing, l, k) for l, m in multipoles for k in (m, -m)]
    for mode, weight in zip(modes.modes, np.abs(weights).max(axis=0), strict=True):
        if weight < _NO_MIXING:
            raise ValueError(
                f"modes: no given multipole can hold the mode {mode.label}, which needs one such "
                f"as {mode.l, abs(mode.m)}; the multipoles are {listed(multipoles)}. To let it "
                "into a multipole of another m, give it as a cross mode, such as 220@21"
            )


def check_cross_modes(crossed: Iterable[CrossMode], modes: ModeSet, multipoles: Multipoles) -> None:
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
