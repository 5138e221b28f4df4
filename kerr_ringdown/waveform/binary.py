"""The ringdown of an aligned-spin binary: its remnant, and the amplitude of each mode."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import above, checked_once, finite, one_spin, positive, warn_once, within
from ..spectrum.fits import DEFAULT_FITS
from ..spectrum.modes import AnyMode, Mode, parse_modes
from ..units import MEGAPARSEC_SECONDS, SOLAR_MASS_SECONDS
from . import binary_fits as fitted
from .binary_fits import Binary
from .mode_set import ModeSet, mode_set

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

DEFAULT_MODES = "220 221 210 211 330 331 320 440 550"
# Total masses after the peak. Earlier, the sum of modes is not yet the waveform.
TRUSTED_START = 15.0


def _read(mass1: Any, mass2: Any, spin1z: Any, spin2z: Any, start: Any = 0.0) -> tuple[Any, ...]:
    """The binary, its total mass and the start, as floats or flat arrays; and their shape."""
    values = [
        above("mass1", mass1, 0.0),
        above("mass2", mass2, 0.0),
        within("spin1z", spin1z, -1.0, 1.0),
        within("spin2z", spin2z, -1.0, 1.0),
        within("start", start, 0.0),
    ]
    shapes = [np.shape(value) for value in values]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(f"the masses, spins and start have unlike shapes: {shapes}") from None
    if shape:
        values = [np.broadcast_to(value, shape).ravel() for value in values]
    mass1, mass2, spin1z, spin2z, start = values
    total = mass1 + mass2
    return Binary(mass1 / total, mass2 / total, spin1z, spin2z), total, start, shape


def _shaped(values: Any, shape: tuple[int, ...]) -> Any:
    return np.reshape(values, shape) if shape else np.asarray(values).item()


def remnant(
    mass1: ArrayLike, mass2: ArrayLike, spin1z: ArrayLike = 0.0, spin2z: ArrayLike = 0.0
) -> tuple[Any, Any]:
    """Return the mass and spin of the black hole that a quasi-circular binary leaves.

    Parameters
    ----------
    mass1, mass2 : float or array_like
        In any one unit, and in either order.
    spin1z, spin2z : float or array_like
        Dimensionless spins in [-1, 1], along the orbital angular momentum.

    Returns
    -------
    final_mass, final_spin : float or ndarray
        The mass is in the unit of `mass1`. The spin is negative if it opposes the orbit.

    Examples
    --------
    >>> mass, spin = remnant(30, 30, 0, 0)
    >>> print(f"{mass:.1f} {spin:.3f}")
    57.1 0.686
    """
    binary, total, _, shape = _read(mass1, mass2, spin1z, spin2z)
    mass, spin = fitted.final_state(binary)
    return _shaped(total * mass, shape), _shaped(spin, shape)


def remnant_uncertainty(
    mass1: ArrayLike, mass2: ArrayLike, spin1z: ArrayLike = 0.0, spin2z: ArrayLike = 0.0
) -> tuple[Any, Any]:
    """Return the standard deviations by which a new simulation would differ from `remnant`.

    Parameters
    ----------
    mass1, mass2, spin1z, spin2z
        As for `remnant`. Beyond the simulations' range, the results are lower bounds.

    Returns
    -------
    final_mass, final_spin : float or ndarray
        In the units of `remnant`.

    Examples
    --------
    >>> max(remnant_uncertainty(0.6, 0.4, 0.3, 0)) < 2e-4
    True
    """
    binary, total, _, shape = _read(mass1, mass2, spin1z, spin2z)
    mass, spin = (
        fitted.remnant_error(fitted.shipped(name), binary, index)
        for index, name in enumerate(fitted.REMNANT)
    )
    return _shaped(total * mass, shape), _shaped(spin, shape)


def amplitudes(
    mass1: ArrayLike,
    mass2: ArrayLike,
    spin1z: ArrayLike = 0.0,
    spin2z: ArrayLike = 0.0,
    *,
    modes: Any = DEFAULT_MODES,
    start: ArrayLike = 0.0,
) -> dict[Any, Any]:
    """Return the complex amplitude of each mode in the ringdown of a quasi-circular binary.

    A binary beyond the simulations' range, which docs/binaries.md states, gives a warning.

    Parameters
    ----------
    mass1, mass2, spin1z, spin2z
        As for `remnant`. Exchanging the bodies turns the binary by π, which changes the sign of
        the modes of odd m.
    modes : str or sequence
        Any of the default ones, and of 430 660 2m20 2m10 220x220 220x330.
    start : float or array_like
        The time of the amplitudes, in total masses after the peak of ``|h22|``. The sum of the
        modes is the waveform only from about 15 on; earlier values are extrapolations from there.

    Returns
    -------
    dict
        {(l, m, n): amplitude}, with a quadratic mode under its label. They are in units of the
        final mass over the distance, as `polarizations` takes them, with LAL's overall sign. The
        azimuth is that at which 220 is real and positive at the peak.

    Examples
    --------
    >>> found = amplitudes(40, 20, 0, 0, modes="220 330", start=15)
    >>> print(f"{abs(found[3, 3, 0] / found[2, 2, 0]):.2f}")
    0.18
    """
    binary, _, start, shape = _read(mass1, mass2, spin1z, spin2z, start)
    chosen = binary_modes(modes, DEFAULT_FITS, "spherical")
    values = _at_peak(binary, chosen) * _decay(binary, chosen, start)
    return {_key(m): _shaped(v, shape) for m, v in zip(chosen.modes, values, strict=True)}


def amplitude_uncertainty(
    mass1: ArrayLike,
    mass2: ArrayLike,
    spin1z: ArrayLike = 0.0,
    spin2z: ArrayLike = 0.0,
    *,
    modes: Any = DEFAULT_MODES,
    start: ArrayLike = 0.0,
) -> dict[Any, Any]:
    """Return the typical distance, in the complex plane, of a new simulation from `amplitudes`.

    Parameters
    ----------
    mass1, mass2, spin1z, spin2z, modes, start
        As for `amplitudes`.

    Returns
    -------
    dict
        A real number for each key of `amplitudes`, in its unit. About 70 % of simulations lie
        within it. Divided by the amplitude's modulus, it bounds the error of the phase in radians.

    Examples
    --------
    >>> amplitude_uncertainty(40, 20, modes="220")[2, 2, 0] < 0.01
    True
    """
    binary, _, start, shape = _read(mass1, mass2, spin1z, spin2z, start)
    chosen = binary_modes(modes, DEFAULT_FITS, "spherical")
    _warn_if_untrained(binary)
    errors = {}
    for mode, decay in zip(chosen.modes, np.abs(_decay(binary, chosen, start)), strict=True):
        model, relative = fitted.shipped(mode.label), fitted.relative_errors()[mode.label]
        errors[_key(mode)] = _shaped(fitted.amplitude_error(model, binary, relative) * decay, shape)
    return errors


def _key(mode: AnyMode) -> Any:
    return tuple(mode) if isinstance(mode, Mode) else mode.label


def _warn_if_untrained(binary: Binary, stacklevel: int = 3) -> None:
    if not fitted.is_simulated(binary):
        warnings.warn(
            f"a binary lies outside the simulations that the amplitudes were learned from, so they "
            f"are extrapolated. The range is {fitted.RANGE_IN_WORDS}",
            stacklevel=stacklevel,
        )


def _at_peak(binary: Binary, modes: ModeSet) -> np.ndarray:
    """The amplitudes, of shape (modes,) or (modes, binaries)."""
    _warn_if_untrained(binary, stacklevel=4)
    return binary.eta * fitted.polynomials(modes.labels)(binary.amplitude_variables())


def _decay(binary: Binary, modes: ModeSet, start: Any) -> np.ndarray:
    """exp(iω̃·start), in the shape of `_at_peak`."""
    mass, spin = fitted.final_state(binary)
    return np.exp(modes.spectrum(spin)[0].T * (1j * start / mass))


@checked_once
def binary_modes(modes: Any, fits: str, harmonics: str) -> ModeSet:
    """The set of these modes, all of which must have a fitted amplitude. None is the default."""
    parsed = parse_modes(DEFAULT_MODES if modes is None else modes)
    for mode in parsed:
        if mode.label not in fitted.MODES:
            raise ValueError(
                f"modes: no amplitude is fitted for {mode.label}; a binary has "
                + " ".join(fitted.MODES)
            )
    return mode_set(parsed, fits, harmonics)


def excited(modes: ModeSet, start: Any, values: Mapping[str, Any]) -> tuple[np.ndarray, ...]:
    """Each ω̃ in rad/s, the mixing coefficients, and each complex strain at `start`, for a host.

    `values` holds, in order and under the host's names: both masses in solar masses, both spins,
    and the distance in Mpc. A start of None is `TRUSTED_START`.
    """
    checks = (positive, positive, one_spin, one_spin, positive)
    mass1, mass2, spin1, spin2, distance = [
        check(*item) for check, item in zip(checks, values.items(), strict=True)
    ]
    start = TRUSTED_START if start is None else within("start", finite("start", start), 0.0)
    if start < 10:
        warn_once(
            "early start",
            f"start={start:g}: a binary's sum of modes is its waveform only from about "
            f"start={TRUSTED_START:g} total masses after the peak, and is too loud before 10",
        )
    total = mass1 + mass2
    binary = Binary(mass1 / total, mass2 / total, spin1, spin2)
    mass, spin = fitted.final_state(binary)
    omega, mixing = modes.spectrum(spin)
    seconds = mass * total * SOLAR_MASS_SECONDS
    scale = math.log(seconds / (distance * MEGAPARSEC_SECONDS))
    strains = _at_peak(binary, modes) * np.exp(omega * (1j * start / mass) + scale)
    return omega * (1 / seconds), mixing, strains
