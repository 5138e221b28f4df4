"""Least-squares fits of the paper's mode sum to the multipoles of a numerical simulation."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite, finite_array, flag, integer, one_spin, positive
from ..spectrum.fits import DEFAULT_FITS, checked_lbar
from ..spectrum.learned import VALIDATED_SPIN
from ..spectrum.modes import parse_modes
from ..waveform.mode_set import ModeSet, mode_set
from ..waveform.ringdown import multipole_weights
from ..waveform.sinusoids import Sinusoids
from .data import (
    CrossMode,
    Index,
    Multipoles,
    asymmetric,
    fit_window,
    listed,
    parse_cross_modes,
    windowed,
)
from .design import CONSTANT, Design, Solution, Term, check_terms, design_for
from .remnant_search import Search

# Simulations are good to about 1e-4, so past this their errors can be all of an amplitude.
_ILL_CONDITIONED = 1e4


class ConjugationWarning(UserWarning):
    """The multipoles seem to turn the other way than numerical relativity's."""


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
    constants
        The constant in each multipole, by (l̄, m̄), as numerical relativity stores it.
    cross_amplitudes
        Complex, at `start`, by labels such as ``"220@21"``. A is in its multipole as
        conj(A·exp(iω̃t)), or for a mirror term as (-1)^l̄·A·exp(iω̃t). Where m or m̄ is zero both
        enter, and the mirror term's label is like ``"220*@20"``.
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
    constants: dict[Index, complex] = field(default_factory=dict, repr=False)
    cross_amplitudes: dict[str, complex] = field(default_factory=dict, repr=False)
    # Each cross mode's ω̃, in radians for each unit of time.
    _crossed: dict[CrossMode, complex] = field(default_factory=dict, repr=False, compare=False)

    def multipole(self, lbar: int, mbar: int, times: ArrayLike) -> np.ndarray:
        """Return the fitted multipole as numerical relativity stores it, zero before `start`.

        Parameters
        ----------
        lbar, mbar : int
            The spherical harmonic (l̄, m̄).
        times : array_like
            In the unit of the fitted times.
        """
        mbar = integer("mbar", mbar)
        lbar, grid = checked_lbar(lbar, mbar), finite_array("times", times)
        omega, mixing = self._modes.spectrum(self.spin)
        direct, mirror = (
            multipole_weights(self._modes, mixing, lbar, m) * [each[k] for k in self._modes.modes]
            for m, each in ((mbar, self.amplitudes), (-mbar, self.mirror_amplitudes))
        )
        crossed = [cross for cross in self._crossed if cross.multipole == (lbar, mbar)]
        # The constant is one more direct term, of zero frequency.
        omega = np.r_[omega / self.mass, [self._crossed[cross] for cross in crossed], 0]
        sizes = np.array([self.cross_amplitudes[cross.label] for cross in crossed])
        mirrored = np.array([cross.mirror for cross in crossed], bool)
        direct = np.r_[direct, sizes * ~mirrored, np.conj(self.constants.get((lbar, mbar), 0))]
        mirror = np.r_[mirror, sizes * mirrored, 0] * (-1) ** lbar
        parts = Sinusoids(omega, np.array([mirror + direct, -1j * (mirror - direct)]))
        real, imaginary = parts.at(grid.ravel() - self.start, None)
        return (real + 1j * imaginary).reshape(grid.shape)


def _looks_conjugated(
    design_of: Callable[[Multipoles], Design], multipoles: Multipoles, search: Search, found: float
) -> bool:
    """Whether the conjugate data fit far better. That is tried only where it could be so."""
    design = design_of(multipoles)
    turning = sum(
        mbar * np.vdot((values * design.roots)[:-1], (values * design.roots)[1:]).imag
        for (_, mbar), values in multipoles.items()
    )
    if found < 1e-4 or (turning >= 0 and all(mode.m >= 0 for mode in design.modes.modes)):
        return False
    other = design_of({index: values.conj() for index, values in multipoles.items()})
    return other.solve(*search.best(other)[:2]).mismatch < found / 2


def _cautions(design: Design, multipoles: Multipoles, solution: Solution) -> Iterator[str]:
    if solution.condition_number > _ILL_CONDITIONED:
        yield (
            f"the modes {' '.join(design.modes.labels)} are ill-conditioned on this window, with a "
            f"condition number above {_ILL_CONDITIONED:.0f}: small errors in the data can change "
            "their amplitudes entirely; use fewer modes, more multipoles or a longer window"
        )
    held = {
        abs(block.mbar) for block in design.blocks for term in block.terms if term.mode != CONSTANT
    }
    if idle := [index for index in multipoles if abs(index[1]) not in held]:
        yield f"no mode enters {listed(idle)}, so all of that signal counts in the mismatch"
    if apart := sorted(asymmetric(multipoles) & held):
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
    constant: bool = False,
    cross_modes: str | Iterable[str] | None = None,
) -> MultipoleFit:
    """Fit the paper's mode sum, with its mirror terms, to several multipoles at once.

    Parameters
    ----------
    times : array_like
        Ascending, evenly spaced or not, in any unit: usually the binary's total mass.
    multipoles : mapping
        The complex strain at each (l̄, m̄), in any unit, as numerical relativity stores it: h₂₂
        turns as exp(-iωt). They are the conjugates of `kerr_ringdown.multipole`.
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
    constant : bool
        Also fit a complex constant in each multipole, such as memory leaves.
    cross_modes : str or sequence of str, optional
        Modes with an amplitude of their own in a multipole of another m, where recoil puts them.
        ``"220@21"`` is the mode 220 in (2, 1).

    Returns
    -------
    MultipoleFit
        With `amplitudes` at `start` in the unit of the strain, `mismatch`, `mass` and `spin`.

    Warns
    -----
    UserWarning
        If the modes are ill-conditioned, or the multipoles look conjugated the other way.

    Examples
    --------
    >>> times = np.linspace(0, 60, 121)
    >>> h22 = kr.multipole(2, 2, times / 0.95, {"220": 0.4}, 0.7).conj()
    >>> fit = kr.fit_multipoles(times, {(2, 2): h22}, "220", start=0, stop=60)
    >>> print(f"{fit.mass:.4f} {fit.spin:.4f} {abs(fit.amplitudes[2, 2, 0]):.4f}")
    0.9500 0.7000 0.4000
    """
    chosen, crossed = mode_set(parse_modes(modes), fits, harmonics), parse_cross_modes(cross_modes)
    every = tuple(dict.fromkeys([*chosen.modes, *(cross.mode for cross in crossed)]))
    grid, start, stop = finite_array("times", times), finite("start", start), finite("stop", stop)
    window = fit_window(grid, start, stop)
    data = windowed(multipoles, grid, window)
    overtone = max(parent.n for mode in every for parent in mode.parents)
    search = Search(
        mass=None if mass is None else positive("mass", mass),
        spin=None if spin is None else one_spin("spin", spin),
        # Round-off in tanh must not carry the search past the validated spins.
        spin_limit=VALIDATED_SPIN[overtone] - 1e-12,
    )
    check_terms(chosen, crossed, data, search.spin)
    crossings = {
        each: Term(every.index(each.mode), each.mirror, each.multipole) for each in crossed
    }
    offsets = {index: Term(CONSTANT, False, index) for index in data if flag("constant", constant)}
    others = [*crossings.values(), *offsets.values()]
    elapsed = np.clip(grid[window] - start, 0, stop - start)
    modes, mixed = mode_set(every, fits, harmonics), len(chosen.modes)
    design_of = partial(design_for, modes, mixed, others, elapsed, stop - start)

    design = design_of(data)
    mass, spin, doubt = search.best(design)
    solution = design.solve(mass, spin)
    cautions = list(_cautions(design, data, solution))
    if _looks_conjugated(design_of, data, search, solution.mismatch):
        warnings.warn(
            "the multipoles look conjugated the other way: their conjugates fit far better. "
            "Numerical relativity's h22 turns as exp(-iωt); conjugate yours if it does not",
            ConjugationWarning,
            stacklevel=2,
        )
    elif doubt:
        cautions.append(doubt)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)

    def amplitudes(mirror: bool) -> dict[Any, complex]:
        found = solution.amplitudes
        return {
            mode: found[Term(index, mirror if Term(index, mirror) in found else not mirror)]
            for index, mode in enumerate(chosen.modes)
        }

    omega = dict(zip(every, (design.modes.spectrum(spin)[0] / mass).tolist(), strict=True))
    return MultipoleFit(
        amplitudes=amplitudes(mirror=False),
        mismatch=solution.mismatch,
        mass=mass,
        spin=spin,
        start=start,
        stop=stop,
        condition_number=solution.condition_number,
        frequencies={mode: omega[mode] for mode in chosen.modes},
        mirror_amplitudes=amplitudes(mirror=True),
        _modes=chosen,
        constants={index: solution.amplitudes[term].conjugate() for index, term in offsets.items()},
        cross_amplitudes={
            each.label: solution.amplitudes[term] for each, term in crossings.items()
        },
        _crossed={each: omega[each.mode] for each in crossed},
    )
