"""The fits of London and Fauchon-Jones (arXiv:1810.03550), with their misprints corrected.

docs/conventions.md lists the five corrections, by the numbers used below.
"""

import cmath
import json
import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .modes import Mode

# As printed, each complex number is (modulus, phase), and each series ascends in powers of κ.
_PRINTED = json.loads(Path(__file__).with_name("data").joinpath("london2018.json").read_bytes())
# (l, m, n): the series of M·ω̃.
FREQUENCY = {tuple(map(int, key)): series for key, series in _PRINTED["frequency"].items()}
# (l̄, l, m, n): the mean, the scale, the numerator, and the denominator from its first power.
MIXING = {tuple(map(int, key)): parts for key, parts in _PRINTED["mixing"].items()}

# Correction 5: three mixing fits blow up as the spin goes to 1, so all are held from here on.
_HELD_SPIN = 0.9995
_POWERS = np.arange(7.0)


def kappa(spin: Any, l: int, m: int) -> Any:
    """Eq. kappa, for a checked spin."""
    return (np.log1p(1 - spin) / math.log(3)) ** (1 / (2 + l - abs(m)))


def _padded(series: Any) -> np.ndarray:
    row = np.zeros(_POWERS.size, complex)
    row[: len(series)] = [cmath.rect(*term) for term in series]
    return row


def _mixing_rows(lbar: int, mode: Mode) -> tuple[np.ndarray, np.ndarray]:
    """The numerator and denominator of one mixing fit, with its mean taken in."""
    mean, scale, numerator, denominator = MIXING[lbar, mode.l, abs(mode.m), mode.n]
    below = -_padded(((-1.0, 0.0), *denominator))  # correction 1
    over = cmath.rect(*mean) * below + scale * _padded(numerator)
    sign = (-1) ** (lbar + mode.l) if mode.m < 0 else 1
    return sign * over.conj(), below.conj()  # correction 4


def _lbars(mode: Mode) -> tuple[int, ...]:
    return tuple(sorted(key[0] for key in MIXING if key[1:] == (mode.l, abs(mode.m), mode.n)))


class Stack:
    """Every ω̃, then every σ, of some modes, from one product with the powers of κ."""

    def __init__(self, modes: tuple[Mode, ...], mixing: bool) -> None:
        for mode in modes:
            if (mode.l, abs(mode.m), mode.n) not in FREQUENCY:
                fitted = " ".join(Mode(*key).label for key in sorted(FREQUENCY))
                raise ValueError(
                    f"modes: the mode {mode.label} is not fitted in fits='london2018', which has "
                    f"{fitted}; use fits='learned'"
                )
        self.lbars = tuple(_lbars(mode) if mixing else () for mode in modes)
        terms = [
            (mode, lbar) for mode, lbars in zip(modes, self.lbars, strict=True) for lbar in lbars
        ]
        rows = [
            (_padded(FREQUENCY[mode.l, abs(mode.m), mode.n]), _padded(((1.0, 0.0),)))
            for mode in modes
        ] + [_mixing_rows(lbar, mode) for mode, lbar in terms]
        # Correction 2: a mixing fit's κ takes the barred indices.
        indices = [(mode, mode.l) for mode in modes] + terms
        self._rows = np.array(rows)
        self._exponents = np.array([_POWERS / (2 + l - abs(mode.m)) for mode, l in indices])
        self._signs = np.array([-1.0 if mode.m < 0 else 1.0 for mode, _ in indices])
        self._limits = np.array([1.0] * len(modes) + [_HELD_SPIN] * len(terms))
        self._first_term = len(modes)
        self._diagonals = np.array(
            [len(modes) + terms.index((mode, mode.l)) for mode, _ in terms], dtype=int
        )

    def __call__(self, spin: Any) -> np.ndarray:
        spins = np.minimum(np.multiply.outer(spin, self._signs), self._limits)
        powers = (np.log1p(1 - spins) / math.log(3))[..., None] ** self._exponents
        ratio = (self._rows @ powers[..., None])[..., 0]
        values = ratio[..., 0] / ratio[..., 1]
        if self._diagonals.size:
            # Correction 3: turn each mode so that its diagonal entry is real and positive.
            diagonal = values[..., self._diagonals]
            modulus = abs(diagonal)
            values[..., self._first_term :] *= modulus / diagonal
            values[..., self._diagonals] = modulus
        return values


stack = cache(Stack)


def _column(values: np.ndarray, index: int) -> Any:
    return values[..., index].copy() if values.ndim > 1 else complex(values[index])


def frequency(mode: Mode, spin: Any) -> Any:
    """M·ω̃ at a checked spin."""
    return _column(stack((mode,), False)(spin), 0)


def mixing(lbar: int, mode: Mode, spin: Any) -> Any:
    """σ at a checked spin."""
    fits = stack((mode,), True)
    if lbar not in fits.lbars[0]:
        raise ValueError(
            f"lbar={lbar} of the mode {mode.label} is not fitted in fits='london2018', which has "
            f"lbar in {list(fits.lbars[0])}; use fits='learned'"
        )
    return _column(fits(spin), 1 + fits.lbars[0].index(lbar))
