"""Checks of the window, the multipoles and the modes of a fit to multipoles."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._checks import integer
from ..spectrum.fits import checked_lbar
from ..waveform.mode_set import ModeSet
from ..waveform.ringdown import multipole_weights
from .design import Multipoles, reflected
from .labels import CrossMode

# The relative difference between m̄ and -m̄ that marks a source without equatorial symmetry.
_ASYMMETRIC = 1e-3
# A mixing coefficient below this is lost in the error of its fit.
_NO_MIXING = 1e-7


def fit_window(times: np.ndarray, start: float, stop: float) -> slice:
    if times.ndim != 1 or times.size < 2:
        raise ValueError(f"times must be a 1-D array of samples, not of shape {times.shape}")
    if (late := np.flatnonzero(np.diff(times) <= 0)).size:
        before, after = times[late[0] : late[0] + 2]
        raise ValueError(f"times must ascend, but {after:.10g} follows {before:.10g}")
    if stop <= start:
        raise ValueError(f"the fit window is empty: stop = {stop:.10g} <= start = {start:.10g}")
    # An end that was meant to be on a sample may miss it by round-off.
    slack = 8 * math.ulp(max(abs(times[0]), abs(times[-1])))
    if start < times[0] - slack or stop > times[-1] + slack:
        raise ValueError(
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
