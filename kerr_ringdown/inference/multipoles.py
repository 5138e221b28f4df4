"""Least-squares fits of Eq. hlm to the multipoles of a numerical simulation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import finite, finite_array, integer, one_spin, positive
from ..spectrum.fits import DEFAULT_FITS, checked_lbar
from ..spectrum.learned import VALIDATED_SPIN
from ..spectrum.modes import parse_modes
from ..waveform.mode_set import ModeSet, mode_set
from ..waveform.ringdown import multipole_weights
from ..waveform.sinusoids import Sinusoids
from .multipole_design import Design, Multipoles, Solution, Term, blocks_of, reflected
from .remnant_search import Search

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# Simulations are good to about 1e-4, so past this their errors can be all of an amplitude.
_ILL_CONDITIONED = 1e4
# The relative difference between m̄ and -m̄ that marks a source without equatorial symmetry.
_ASYMMETRIC = 1e-3
# A mixing coefficient below this is lost in the error of its fit.
_NO_MIXING = 1e-7


@dataclass(frozen=True)
class MultipoleFit:
    """The result of `fit_multipoles`. Its mappings are keyed by mode, as (l, m, n).

    Attributes
    ----------
    amplitudes
        Complex, at `start`, as `kerr_ringdown.multipole` and `polarizations` take them. A
        quadratic mode's key is the pair of its parents.
    mismatch
        1 - |overlap| of the fit and the data, over the window and all the multipoles.
    mass, spin
        The remnant, given or found. The mass is in the unit of the times.
    start, stop
        The window.
    condition_number
        Of the modes' signals, each scaled to unit norm.
    frequencies
        Each mode's ω̃, in radians for each unit of time.
    mirror_amplitudes
        Those of the mirror terms. They differ from `amplitudes` only where m = 0, or where the
        multipoles at ±m̄ are not reflections of each other.
    """

    amplitudes: dict[Any, complex]
    mismatch: float
    mass: float
    spin: float
    start: float
    stop: float
    condition_number: float
    frequencies: dict[Any, complex] = field(repr=False)
    mirror_amplitudes: dict[Any, complex] = field(repr=False)
    _modes: ModeSet = field(repr=False, compare=False)

    def multipole(self, lbar: int, mbar: int, times: ArrayLike) -> np.ndarray:
        """Return the fitted multipole as numerical relativity stores it, zero before `start`."""
        mbar = integer("mbar", mbar)
        lbar, grid = checked_lbar(lbar, mbar), finite_array("times", times)
        omega, mixing = self._modes.spectrum(self.spin)
        direct, mirror = (
            multipole_weights(self._modes, mixing, lbar, m) * [each[k] for k in self._modes.modes]
            for m, each in ((mbar, self.amplitudes), (-mbar, self.mirror_amplitudes))
        )
        mirror *= (-1) ** lbar
        parts = Sinusoids(omega / self.mass, np.array([mirror + direct, -1j * (mirror - direct)]))
        real, imaginary = parts.at(grid.ravel() - self.start, None)
        return (real + 1j * imaginary).reshape(grid.shape)


def _window(times: np.ndarray, start: float, stop: float) -> slice:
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


def _read_multipoles(multipoles: Any, times: np.ndarray, window: slice) -> Multipoles:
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


def _asymmetric(multipoles: Multipoles) -> set[int]:
    """Each m̄ > 0 whose multipoles are not the reflections of those given at -m̄."""
    found = set()
    for (lbar, mbar), values in multipoles.items():
        if mbar > 0 and (lbar, -mbar) in multipoles:
            largest = max(abs(each).max() for (_, m), each in multipoles.items() if abs(m) == mbar)
            difference = values - reflected(lbar, multipoles[lbar, -mbar])
            if abs(difference).max() > _ASYMMETRIC * largest:
                found.add(mbar)
    return found


def _listed(multipoles: Any) -> str:
    return ", ".join(map(str, multipoles))


def _check_modes_are_held(modes: ModeSet, multipoles: Multipoles, spin: float | None) -> None:
    mixing = np.ones(len(modes.terms)) if spin is None else modes.spectrum(spin)[1]
    weights = [multipole_weights(modes, mixing, l, k) for l, m in multipoles for k in (m, -m)]
    for mode, weight in zip(modes.modes, np.abs(weights).max(axis=0), strict=True):
        if weight < _NO_MIXING:
            raise ValueError(
                f"modes: no given multipole can hold the mode {mode.label}, which needs one such "
                f"as {mode.l, abs(mode.m)}; the multipoles are {_listed(multipoles)}"
            )


def _design(modes: ModeSet, times: np.ndarray, duration: float, multipoles: Multipoles) -> Design:
    blocks = blocks_of(modes, multipoles, _asymmetric(multipoles))
    # Mass and spin count as one more complex unknown.
    needed = max(len(block.terms) for block in blocks) + 2
    if times.size < needed:
        raise ValueError(
            f"the fit window holds {times.size} samples, but these modes need at least {needed}"
        )
    if not any(block.values.any() for block in blocks if block.terms):
        raise ValueError("the multipoles that hold these modes are zero throughout the fit window")
    return Design.of(modes, times, duration, blocks)


def _looks_conjugated(design: Design, multipoles: Multipoles, search: Search, found: float) -> bool:
    """Whether the conjugate data fit far better. That is tried only where it could be so."""
    turning = sum(
        mbar * np.vdot((values * design.roots)[:-1], (values * design.roots)[1:]).imag
        for (_, mbar), values in multipoles.items()
    )
    if found < 1e-4 or (turning >= 0 and all(mode.m >= 0 for mode in design.modes.modes)):
        return False
    conjugates = {index: values.conj() for index, values in multipoles.items()}
    other = _design(design.modes, design.times, design.duration, conjugates)
    return other.solve(*search.best(other)[:2]).mismatch < found / 2


def _cautions(design: Design, multipoles: Multipoles, solution: Solution) -> Iterator[str]:
    if solution.condition_number > _ILL_CONDITIONED:
        yield (
            f"the modes {' '.join(design.modes.labels)} are ill-conditioned on this window, with a "
            f"condition number above {_ILL_CONDITIONED:.0f}: small errors in the data can change "
            "their amplitudes entirely; use fewer modes, more multipoles or a longer window"
        )
    held = {abs(block.mbar) for block in design.blocks if block.terms}
    if idle := [index for index in multipoles if abs(index[1]) not in held]:
        yield f"no mode enters {_listed(idle)}, so all of that signal counts in the mismatch"
    if apart := sorted(_asymmetric(multipoles) & held):
        yield (
            f"the multipoles with m = ±{', ±'.join(map(str, apart))} are not reflections of each "
            "other, as for a precessing binary, so the mirror terms have their own amplitudes"
        )


def fit_multipoles(
    times: ArrayLike,
    multipoles: Mapping[tuple[int, int], ArrayLike],
    modes: Any,
    *,
    start: float,
    stop: float,
    mass: float | None = None,
    spin: float | None = None,
    harmonics: str = "spheroidal",
    fits: str = DEFAULT_FITS,
) -> MultipoleFit:
    """Fit Eq. hlm, with its mirror terms, to several multipoles at once.

    Parameters
    ----------
    times : array_like
        Ascending, evenly spaced or not, in any unit: usually the binary's total mass.
    multipoles : mapping
        A complex array for each (l̄, m̄), as numerical relativity stores them: h₂₂ turns as
        exp(-iωt). They are the conjugates of `kerr_ringdown.multipole`.
    modes : str or sequence
        Labels, such as ``"220 221 2m20 220x220"``, or (l, m, n) triples.
    start, stop : float
        The window, in the unit of `times`.
    mass, spin : float, optional
        The remnant's mass, in the unit of `times`, and its dimensionless spin. Whichever is left
        out is found by a global search for the least mismatch, which passes over a remnant whose
        overtone stands in for the fundamental mode.
    harmonics : {"spheroidal", "spherical"}
        Whether modes mix into the other multipoles of their m.
    fits : {"learned", "london2018"}
        This project's fits, or the paper's.

    Returns
    -------
    MultipoleFit
        With `amplitudes` at `start`, `mismatch`, `mass` and `spin`.

    Warns
    -----
    UserWarning
        If the modes are ill-conditioned, or the multipoles look conjugated the other way.
    """
    chosen = mode_set(parse_modes(modes), fits, harmonics)
    grid, start, stop = finite_array("times", times), finite("start", start), finite("stop", stop)
    window = _window(grid, start, stop)
    data = _read_multipoles(multipoles, grid, window)
    overtone = max(parent.n for mode in chosen.modes for parent in mode.parents)
    search = Search(
        mass=None if mass is None else positive("mass", mass),
        spin=None if spin is None else one_spin("spin", spin),
        # Round-off in tanh must not carry the search past the validated spins.
        spin_limit=VALIDATED_SPIN[overtone] - 1e-12,
    )
    _check_modes_are_held(chosen, data, search.spin)
    design = _design(chosen, np.clip(grid[window] - start, 0, stop - start), stop - start, data)

    mass, spin, on_edge, rival = search.best(design)
    solution = design.solve(mass, spin)
    cautions = list(_cautions(design, data, solution))
    if _looks_conjugated(design, data, search, solution.mismatch):
        cautions = [
            "the multipoles look conjugated the other way: their conjugates fit far better. "
            "Numerical relativity's h22 turns as exp(-iωt); conjugate yours if it does not",
            *cautions,
        ]
    elif on_edge:
        cautions.append(
            "the best mass or spin lies on the edge of the search, so these modes and this "
            "window do not measure the remnant"
        )
    elif rival:
        cautions.append(
            f"mass {rival[0]:.3g} and spin {rival[1]:.3f} fit a little better, but were passed "
            "over: there another mode stands in for the lowest one"
        )
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)

    def amplitudes(mirror: bool) -> dict[Any, complex]:
        found = solution.amplitudes
        return {
            mode: found[Term(index, mirror if Term(index, mirror) in found else not mirror)]
            for index, mode in enumerate(chosen.modes)
        }

    frequencies = (chosen.spectrum(spin)[0] / mass).tolist()
    return MultipoleFit(
        amplitudes=amplitudes(mirror=False),
        mismatch=solution.mismatch,
        mass=mass,
        spin=spin,
        start=start,
        stop=stop,
        condition_number=solution.condition_number,
        frequencies=dict(zip(chosen.modes, frequencies, strict=True)),
        mirror_amplitudes=amplitudes(mirror=True),
        _modes=chosen,
    )
