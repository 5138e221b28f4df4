"""The paper's mode sum: one multipole, or the two polarisations."""

from __future__ import annotations

import cmath
import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import LARGEST_STRAIN, finite, finite_array, integer, one_spin, positive
from ..spectrum.fits import DEFAULT_FITS, checked_lbar
from ..spectrum.modes import checked_mode, parse_keys
from ..units import MEGAPARSEC_SECONDS, SOLAR_MASS_SECONDS
from .harmonics import fourier_series
from .mode_set import ModeSet, mode_set
from .sinusoids import Sinusoids, check_length, even_step

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_parse_keys = lru_cache(maxsize=256)(parse_keys)


def _read_amplitudes(amplitudes: Any, fits: str, harmonics: str) -> tuple[ModeSet, np.ndarray]:
    if not isinstance(amplitudes, Mapping):
        raise ValueError(f"amplitudes must be like {{(2, 2, 0): 1.0}}, not {amplitudes!r}")
    modes = mode_set(_parse_keys(tuple(amplitudes), "amplitudes"), fits, harmonics)
    values = []
    for label, amplitude in zip(modes.labels, amplitudes.values(), strict=True):
        try:
            values.append(complex(amplitude))
            if not cmath.isfinite(values[-1]):
                raise ValueError
        except (TypeError, ValueError):
            raise ValueError(
                f"amplitudes: the mode {label} needs one finite number, not {amplitude!r}"
            ) from None
    return modes, np.array(values)


def _read_grid(name: str, values: Any) -> np.ndarray:
    check_length(np.size(values), name)
    return finite_array(name, values)


def _observed(
    amplitudes: Any,
    final_mass: float,
    final_spin: float,
    inclination: float,
    azimuthal: float,
    distance: float | None,
    harmonics: str,
    fits: str,
) -> tuple[ModeSet, Sinusoids]:
    modes, values = _read_amplitudes(amplitudes, fits, harmonics)
    mass = positive("final_mass", final_mass) * SOLAR_MASS_SECONDS
    if distance is not None:
        scale = mass / (positive("distance", distance) * MEGAPARSEC_SECONDS)
        if 0 < max(map(abs, values.tolist())) < LARGEST_STRAIN:
            warnings.warn(
                f"the amplitudes are all below {LARGEST_STRAIN:g} and look like strains, but with "
                "a distance they are scaled by mass/distance; leave out the distance for strains",
                stacklevel=3,
            )
        values *= scale
    if azimuth := finite("azimuthal", azimuthal):
        values *= [cmath.exp(1j * mode.m * azimuth) for mode in modes.modes]
    omega, mixing = modes.spectrum(one_spin("final_spin", final_spin))
    weights = modes.weights(mixing, finite("inclination", inclination))
    return modes, Sinusoids(omega / mass, weights * values)


def spheroidal_harmonic(
    l: int,
    m: int,
    n: int,
    spin: float,
    inclination: ArrayLike,
    azimuthal: ArrayLike = 0.0,
    *,
    fits: str = DEFAULT_FITS,
) -> Any:
    """Return a mode's spheroidal harmonic of spin weight -2: Σ σ(l̄)·₋₂Y[l̄, m] over l̄.

    Its squared modulus integrates to 1 over the sphere. It goes with exp(+iω̃t), so at an azimuth
    of 0 it is the conjugate of the harmonic of `qnm`'s root.

    Parameters
    ----------
    l, m, n, spin, fits
        As for `frequency`, with one spin.
    inclination, azimuthal : float or array_like
        In radians. They broadcast together.

    Examples
    --------
    >>> print(f"{abs(spheroidal_harmonic(2, 2, 0, 0.69, 0.0)):.3f}")
    0.684
    """
    mode = checked_mode(l, m, n)
    modes = mode_set((mode,), fits, "spheroidal")
    order = max(lbar for _, lbar in modes.terms)
    spherical = [fourier_series(lbar, mode.m, order) for _, lbar in modes.terms]
    series = modes.spectrum(one_spin("spin", spin))[1] @ spherical
    theta, phi = _read_grid("inclination", inclination), _read_grid("azimuthal", azimuthal)
    return np.polyval(series[::-1], np.exp(1j * theta)) * np.exp(1j * (m * phi - order * theta))


def multipole_weights(modes: ModeSet, mixing: np.ndarray, lbar: int, mbar: int) -> np.ndarray:
    """The σ with which each mode enters h[l̄, m̄], from the `mixing` of `modes.spectrum`."""
    weights = np.zeros(len(modes.modes), complex)
    for (index, degree), sigma in zip(modes.terms, mixing, strict=True):
        if (degree, modes.modes[index].m) == (lbar, mbar):
            weights[index] = sigma
    return weights


def multipole(
    lbar: int,
    mbar: int,
    times: ArrayLike,
    amplitudes: Mapping[Any, complex],
    spin: float,
    *,
    fits: str = DEFAULT_FITS,
) -> np.ndarray:
    """Return the spherical multipole h[l̄, m̄] = Σ A·exp(iω̃t)·σ, over the modes with m = m̄.

    Parameters
    ----------
    lbar, mbar : int
        The spherical harmonic.
    times : array_like
        In units of the remnant's mass, evenly spaced or not. The signal is zero before 0.
    amplitudes : mapping
        The complex amplitude at t = 0 of each mode, keyed by (l, m, n) or by a label such as
        ``"2m20"`` or ``"220x220"``.
    spin : float
        Dimensionless spin in [-1, 1].
    fits : {"learned", "london2018"}
        This project's fits, or the paper's.

    Returns
    -------
    ndarray
        Complex, in the shape of `times`, without the mirror term (-1)^l̄·conj(h[l̄, -m̄]).
        LAL's and numerical relativity's multipoles are the conjugates of these.

    Examples
    --------
    >>> print(abs(multipole(3, 2, [0.0, 10.0], {(2, 2, 0): 1.0}, 0.69)).round(4))
    [0.0695 0.0309]
    """
    mbar = integer("mbar", mbar)
    lbar = checked_lbar(lbar, mbar)
    grid = _read_grid("times", times)
    modes, values = _read_amplitudes(amplitudes, fits, "spheroidal")
    omega, mixing = modes.spectrum(one_spin("spin", spin))
    weights = values * multipole_weights(modes, mixing, lbar, mbar)
    flat = grid.ravel()
    real, imaginary = Sinusoids(omega, np.array([weights, -1j * weights])).at(flat, even_step(flat))
    return (real + 1j * imaginary).reshape(grid.shape)


def polarizations(
    times: ArrayLike,
    amplitudes: Mapping[Any, complex],
    *,
    final_mass: float,
    final_spin: float,
    inclination: float = 0.0,
    azimuthal: float = 0.0,
    distance: float | None = None,
    harmonics: str = "spheroidal",
    fits: str = DEFAULT_FITS,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two polarisations of a ringdown in the time domain.

    Parameters
    ----------
    times : array_like
        Seconds, evenly spaced or not. The signal is zero before 0.
    amplitudes : mapping
        The complex amplitude at t = 0 of each mode, keyed by (l, m, n) or by a label.
    final_mass : float
        Detector-frame mass of the remnant, in solar masses.
    final_spin : float
        Dimensionless spin in [-1, 1].
    inclination, azimuthal : float
        Direction of the observer from the remnant, in radians.
    distance : float, optional
        Luminosity distance in Mpc: the amplitudes are scaled by M/D. Without it they are strains.
        With it, amplitudes as small as a strain give a warning.
    harmonics : {"spheroidal", "spherical"}
        Whether modes mix into other spherical harmonics, as in the paper's mode sum.
    fits : {"learned", "london2018"}
        This project's fits, or the paper's.

    Returns
    -------
    h_plus, h_cross : ndarray
        Strain, in the shape of `times`.

    Examples
    --------
    >>> remnant = dict(final_mass=68, final_spin=0.69, distance=400)
    >>> times = np.arange(400) / 4096
    >>> plus, cross = polarizations(times, {"220": 0.2}, **remnant)
    >>> print(f"{plus[0]:.1e}")
    1.1e-21
    """
    grid = _read_grid("times", times)
    modes, signal = _observed(
        amplitudes, final_mass, final_spin, inclination, azimuthal, distance, harmonics, fits
    )
    flat = grid.ravel()
    step = even_step(flat)
    if step is not None:
        modes.warn_above(signal.omega, 0.5 / step)
    plus, cross = signal.at(flat, step)
    return plus.reshape(grid.shape), cross.reshape(grid.shape)


def polarizations_fd(
    frequencies: ArrayLike,
    amplitudes: Mapping[Any, complex],
    *,
    final_mass: float,
    final_spin: float,
    inclination: float = 0.0,
    azimuthal: float = 0.0,
    distance: float | None = None,
    harmonics: str = "spheroidal",
    fits: str = DEFAULT_FITS,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the analytic transforms ∫ h(t)·exp(-2πift) dt of `polarizations`.

    Parameters
    ----------
    frequencies : array_like
        Hz, of either sign, evenly spaced or not.
    amplitudes, final_mass, final_spin, inclination, azimuthal, distance, harmonics, fits
        As for `polarizations`. Every mode must be damped.

    Returns
    -------
    h_plus, h_cross : ndarray
        Complex strain per Hz, in the shape of `frequencies`.

    Examples
    --------
    >>> hertz = np.arange(1024.0)
    >>> plus, cross = polarizations_fd(hertz, {"220": 1e-21}, final_mass=68, final_spin=0.69)
    >>> print(hertz[abs(plus).argmax()])
    254.0
    """
    grid = _read_grid("frequencies", frequencies)
    _, signal = _observed(
        amplitudes, final_mass, final_spin, inclination, azimuthal, distance, harmonics, fits
    )
    plus, cross = signal.transform(grid.ravel())
    return plus.reshape(grid.shape), cross.reshape(grid.shape)
