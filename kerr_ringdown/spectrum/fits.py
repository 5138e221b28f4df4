"""Frequencies and mixing coefficients, from either set of fits."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .._checks import checked_once, choice, integer, within
from .modes import Mode, checked_mode

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

DEFAULT_FITS = "learned"
FIT_SETS = {"learned": ".learned", "london2018": ".published"}


def fit_set(fits: str) -> Any:
    """The module of one set of fits, with its `frequency`, `mixing` and `stack`."""
    return import_module(FIT_SETS[choice("fits", fits, FIT_SETS)], __package__)


@checked_once
def _lookup(l: int, m: int, n: int, fits: str) -> tuple[Mode, Any]:
    return checked_mode(l, m, n), fit_set(fits)


def checked_lbar(lbar: Any, m: int) -> int:
    """Return l̄, if the spherical harmonic (l̄, m) exists."""
    degree = integer("lbar", lbar)
    if degree < max(2, abs(m)):
        raise ValueError(f"lbar must be at least 2 and at least |m| = {abs(m)}, not {degree}")
    return degree


def frequency(l: int, m: int, n: int, spin: ArrayLike, *, fits: str = DEFAULT_FITS) -> Any:
    """Return the complex frequency M·ω̃ = M·(ω + i/τ) of a quasi-normal mode.

    Parameters
    ----------
    l, m, n : int
        The mode. A negative `m` is the counter-rotating mode, still with ω > 0.
    spin : float or array_like
        Dimensionless spin in [-1, 1], negative when the remnant turns against the orbit.
    fits : {"learned", "london2018"}
        This project's fits, or the paper's.

    Returns
    -------
    complex or ndarray
        In the shape of `spin`. The mode goes as exp(+iω̃t), so this is the conjugate of the
        root that `qnm`, Berti and Cook tabulate.

    Examples
    --------
    >>> print(f"{frequency(2, 2, 0, 0.69):.6f}")
    0.528221+0.081162j
    """
    mode, module = _lookup(l, m, n, fits)
    return module.frequency(mode, within("spin", spin, -1.0, 1.0))


def mixing(lbar: int, l: int, m: int, n: int, spin: ArrayLike, *, fits: str = DEFAULT_FITS) -> Any:
    """Return σ, the weight of the spherical harmonic (`lbar`, `m`) in the mode (`l`, `m`, `n`).

    Parameters
    ----------
    lbar : int
        Degree l̄ of the spherical harmonic.
    l, m, n, spin, fits
        As for `frequency`.

    Returns
    -------
    complex or ndarray
        In the shape of `spin`. Σ|σ|² = 1 over l̄, and the entry l̄ = l is real and positive.

    Examples
    --------
    >>> print(f"{mixing(3, 2, 2, 0, 0.69):.5f}")
    0.06866+0.01056j
    """
    mode, module = _lookup(l, m, n, fits)
    return module.mixing(checked_lbar(lbar, mode.m), mode, within("spin", spin, -1.0, 1.0))


def kappa(spin: ArrayLike, l: int, m: int) -> Any:
    """Return the paper's variable κ = (log₃(2 - j))^(1/(2 + l - |m|)).

    Parameters
    ----------
    spin : float or array_like
        Dimensionless spin j in [-1, 1].
    l, m : int
        Indices of the mode.

    Returns
    -------
    float or ndarray
        κ, which falls from 1 at j = -1 to 0 at j = 1.

    Examples
    --------
    >>> print(kappa([-1, 0, 1], 2, 2).round(4))
    [1.     0.7943 0.    ]
    """
    mode = checked_mode(l, m, 0)
    return fit_set("london2018").kappa(within("spin", spin, -1.0, 1.0), mode.l, mode.m)
