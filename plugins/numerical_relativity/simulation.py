"""The strain of one simulation, and the time of its peak."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from kerr_ringdown.multipoles.data import Index

# Times, and one multipole at them.
Series = tuple[np.ndarray, np.ndarray]

# The peak is that of a quartic through the samples above this share of the largest, and at least
# this many on each side. On noisy data, a spline's would follow the noise.
_SUMMIT = 0.99
_SIDE = 2
# A larger fall from one sample to the next is a sudden start, with no smooth peak.
_SMOOTH = 0.8
# Radians between the remnant's spin and z. Amplitudes change by about its square.
_TILTED = 0.1
# An in-plane spin of the heavier body tilts the remnant's by up to about so many times as much.
_TILT_PER_SPIN = 2


@dataclass(frozen=True)
class Simulation:
    """The strain's multipoles at shared times, as `kerr_ringdown.fit_multipoles` takes them.

    Parameters
    ----------
    times : ndarray
        Ascending, in the file's unit: usually the binary's total mass M.
    multipoles : dict
        The complex strain by (l̄, m̄), usually as r·h/M. h₂₂ turns as exp(-iωt).
    metadata : dict
        Whichever the files give of ``final_mass`` (in the unit of the times), ``final_spin``,
        ``spin_tilt`` (radians from the z axis), ``q`` = m₁/m₂ ≥ 1, ``chi1z`` and ``chi2z``,
        and any in-plane spin, such as ``chi1x``.
    quantity : {"strain", "news", "psi4"}
        What the files held, before it was integrated to the strain.
    radius : float or None
        Of the sphere of extraction, if it is known and finite.
    conjugated : bool
        Whether the files' values were conjugated.

    Examples
    --------
    >>> times = np.arange(-30.0, 30.0)
    >>> h22 = np.exp(-0.4j * times) / np.cosh((times - 0.3) / 12)
    >>> round(Simulation(times, {(2, 2): h22}).peak_time, 3)
    0.3
    """

    times: np.ndarray
    multipoles: dict[Index, np.ndarray]
    metadata: dict[str, float] = field(default_factory=dict)
    quantity: str = "strain"
    radius: float | None = None
    conjugated: bool = False

    @property
    def peak_time(self) -> float:
        """When |h₂₂| peaks, or without it Σ|h|² over the multipoles, between samples."""
        return peak_of(self.times, np.hypot.reduce(np.abs([*leading(self.multipoles).values()])))


def is_tilted(metadata: Mapping[str, float]) -> bool:
    """Whether the remnant's spin is off the z axis, or without word of it, may be."""
    in_plane = max(np.hypot.reduce([metadata.get(f"chi{n}{x}", 0) for x in "xy"]) for n in "12")
    return bool(metadata.get("spin_tilt", _TILT_PER_SPIN * in_plane) > _TILTED)


def leading(multipoles: Mapping[Index, np.ndarray]) -> dict[Index, np.ndarray]:
    """The multipoles whose peak is the simulation's: (2, 2), or else (2, -2), or else all."""
    main = [index for index in ((2, 2), (2, -2)) if index in multipoles]
    return {index: multipoles[index] for index in main[:1] or multipoles}


def peak_of(times: np.ndarray, size: np.ndarray) -> float:
    """The time at which a smooth, positive curve is largest."""
    top = int(np.argmax(size))
    if top in (0, size.size - 1) or min(size[top - 1], size[top + 1]) <= _SMOOTH * size[top]:
        return float(times[top])
    low = np.flatnonzero(np.r_[True, size < _SUMMIT * size[top], True]) - 1
    first = max(min(low[low < top][-1] + 1, top - _SIDE), 0)
    near = slice(first, max(low[low > top][0], top + _SIDE + 1))
    curve = np.polynomial.Polynomial.fit(times[near], size[near], min(4, times[near].size - 1))
    turns = np.clip(curve.deriv().roots().real, times[near][0], times[near][-1])
    candidates = np.r_[times[top], turns]
    return float(candidates[np.argmax(curve(candidates))])
