"""A simulation's multipoles: labels such as ``2m2`` and ``220@21``, window and symmetry."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._checks import integer
from ..spectrum.fits import checked_lbar
from ..spectrum.modes import AnyMode, parse_modes

Index = tuple[int, int]

Multipoles = Mapping[Index, np.ndarray]

# The relative difference between m̄ and -m̄ that marks a source without equatorial symmetry.
_ASYMMETRIC = 1e-3


def multipole_label(index: Index) -> str:
    """``22`` for (2, 2), and ``2m2`` for (2, -2)."""
    return f"{index[0]}{',' if index[0] > 9 else ''}{index[1]}".replace("-", "m")


def parse_multipole(label: str) -> Index:
    """Read ``22``, ``2m2``, ``2-2`` or ``2,-2``."""
    found = re.fullmatch(r"(\d+),([-m]?\d+)|(\d)([-m]?\d)", label.strip())
    if not found:
        raise ValueError(
            f"cannot read the multipole {label!r}; a label is like 22, or 2m2 for m < 0"
        )
    return checked_index(found[1] or found[3], found[2] or found[4], f"the multipole {label}")


def checked_index(degree: str, order: str, source: str) -> Index:
    lbar, mbar = int(degree), int(order.lower().replace("m", "-"))
    if lbar < max(2, abs(mbar)):
        raise ValueError(f"{source}: (l, m) = {lbar, mbar} is impossible; l >= 2 and |m| <= l")
    return lbar, mbar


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


class WindowError(ValueError):
    """The window does not suit the data."""


def fit_window(times: np.ndarray, start: float, stop: float) -> slice:
    if times.ndim != 1 or times.size < 2:
        raise ValueError(f"times must be a 1-D array of samples, not of shape {times.shape}")
    if (late := np.flatnonzero(np.diff(times) <= 0)).size:
        before, after = times[late[0] : late[0] + 2]
        raise ValueError(f"times must ascend, but {after:.10g} follows {before:.10g}")
    if stop <= start:
        raise WindowError(f"the fit window is empty: stop = {stop:.10g} <= start = {start:.10g}")
    # An end that was meant to be on a sample may miss it by round-off.
    slack = 8 * math.ulp(max(abs(times[0]), abs(times[-1])))
    if start < times[0] - slack or stop > times[-1] + slack:
        raise WindowError(
            f"the fit window, from start = {start:.10g} to stop = {stop:.10g}, lies outside the "
            f"data, which run from {times[0]:.10g} to {times[-1]:.10g}"
        )
    return slice(times.searchsorted(start - slack), times.searchsorted(stop + slack, "right"))


def windowed(multipoles: Any, times: np.ndarray, window: slice) -> Multipoles:
    """The samples in the window, conjugated into this package's convention."""
    if not isinstance(multipoles, Mapping):
        raise ValueError("multipoles must be a mapping like {(2, 2): complex array}")
    if not multipoles:
        raise ValueError("multipoles is empty: there are no multipoles to fit")
    read = {}
    for key, series in multipoles.items():
        if not isinstance(key, tuple) or len(key) != 2:
            raise ValueError(f"multipoles: the key {key!r} must be a pair (lbar, mbar)")
        mbar = integer("mbar", key[1])
        index = checked_lbar(key[0], mbar), mbar
        try:
            values = np.asarray(series, complex)
        except (TypeError, ValueError):
            raise ValueError(f"the multipole {index} must hold complex numbers") from None
        if values.shape != times.shape:
            raise ValueError(
                f"the multipole {index} has shape {values.shape}, but times has {times.shape}"
            )
        if (faults := times[window][~np.isfinite(values[window])]).size:
            raise ValueError(f"the multipole {index} is not finite at the time {faults[0]:.10g}")
        if mbar and values.any() and not values.imag.any():
            raise ValueError(f"the multipole {index} is real; give Re h + i Im h")
        read[index] = values[window].conj()
    return read


def reflected(lbar: int, values: np.ndarray) -> np.ndarray:
    """What a multipole at (l̄, m̄) implies at (l̄, -m̄), by symmetry about the equator."""
    return (-1) ** lbar * values.conj()


def asymmetric(multipoles: Multipoles) -> set[int]:
    """Each m̄ > 0 whose multipoles are not the reflections of those given at -m̄."""
    found = set()
    for (lbar, mbar), values in multipoles.items():
        if mbar > 0 and (lbar, -mbar) in multipoles:
            largest = max(abs(each).max() for (_, m), each in multipoles.items() if abs(m) == mbar)
            difference = values - reflected(lbar, multipoles[lbar, -mbar])
            if abs(difference).max() > _ASYMMETRIC * largest:
                found.add(mbar)
    return found


def listed(multipoles: Any) -> str:
    return ", ".join(map(str, multipoles))
