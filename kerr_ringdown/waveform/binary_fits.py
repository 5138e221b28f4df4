"""The learned formulas for aligned-spin binaries, and the variables that they are written in.

They are fits to the SXS Collaboration's simulations (arXiv:1904.04831), as tabulated by Cheung et
al. (arXiv:2310.04489). docs/binaries.md defines them. Every function here takes checked floats, or
checked 1-D arrays of one length.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..learn import Model, load_model

DATA = Path(__file__).with_name("data")
INDEX_FILE, INDEX_VERSION = "index.json", 1
REMNANT = ("final_mass", "final_spin")
REMNANT_NAMES = ("delta", "ell", "w")
AMPLITUDE_NAMES = ("delta", "chi_eff", "chi_m")
MODES = (
    *("220", "221", "210", "211", "330", "331", "320", "440", "430", "550", "660"),
    *("2m20", "2m10", "220x220", "220x330"),
)
# The simulations fill these boxes: the largest mass ratio, and the largest size of either spin.
_SIMULATED = ((1.1, 0.97), (3, 0.9), (8, 0.8), (10, 0.1))
RANGE_IN_WORDS = ", ".join(f"|spins| <= {spin} to a mass ratio of {q}" for q, spin in _SIMULATED)
_MARGIN = 1.01
_BLOCK = 4096  # Binaries at a time, so that their terms stay in the processor's cache.


class Binary(NamedTuple):
    """Masses as shares of the total, in either order, and spins along the orbit's axis."""

    share1: Any
    share2: Any
    spin1: Any
    spin2: Any

    @property
    def eta(self) -> Any:
        """The symmetric mass ratio."""
        return self.share1 * self.share2

    def amplitude_variables(self) -> tuple[Any, Any, Any]:
        """δ, χ_eff and χ₋. Exchanging the bodies changes the signs of the first and the last."""
        first, second = self.share1 * self.spin1, self.share2 * self.spin2
        return self.share1 - self.share2, first + second, first - second

    def plunge(self) -> Plunge:
        """The remnant to first order in η: a particle falls in from the last stable orbit."""
        share1, share2, spin1, spin2 = self
        eta, spin_sum = share1 * share2, share1 * share1 * spin1 + share2 * share2 * spin2
        # Adding η makes this resemble the remnant's spin, and keeps it inside (-1, 1).
        spin = spin_sum + eta
        energy, momentum = _last_stable_orbit(spin)
        binding = 1 - energy
        return Plunge(
            (share1 - share2, momentum - 3, 4 * eta * (spin1 - spin2)),
            (1 - eta * binding, spin_sum + eta * (momentum + 2 * spin * binding)),
            (eta * eta * binding, eta * eta),
        )


class Plunge(NamedTuple):
    """The final mass and spin are each `limit` + `factor`·(a polynomial in `variables`)."""

    variables: tuple[Any, Any, Any]
    limits: tuple[Any, Any]
    factors: tuple[Any, Any]


def _last_stable_orbit(spin: Any) -> tuple[Any, Any]:
    """Energy and angular momentum per unit mass (Bardeen, Press and Teukolsky 1972)."""
    # abs only guards against round-off, at spins of 0 and ±1.
    above, below = abs(1 + spin) ** (1 / 3), abs(1 - spin) ** (1 / 3)
    z1 = 1 + above * below * (above + below)
    z2 = (3 * spin * spin + z1 * z1) ** 0.5
    # (3 - z1)(3 + z1 + 2·z2) vanishes as spin², and its root takes the spin's sign.
    radius = 3 + z2 - (2 * (spin > 0) - 1) * abs((3 - z1) * (3 + z1 + 2 * z2)) ** 0.5
    return (1 - 2 / (3 * radius)) ** 0.5, 2 / 27**0.5 * (1 + 2 * (3 * radius - 2) ** 0.5)


@cache
def shipped(name: str) -> Model:
    """The model of "final_mass", "final_spin", or a mode's label."""
    return load_model(DATA / f"{name}.json")


@cache
def relative_errors() -> dict[str, float]:
    """For each mode, the median distance of the simulations from its fit, over the fit's size."""
    index = json.loads((DATA / INDEX_FILE).read_text(encoding="utf-8"))
    if index["version"] != INDEX_VERSION:
        raise ValueError(f"{DATA / INDEX_FILE} is not of version {INDEX_VERSION}")
    return index["relative_errors"]


def is_simulated(binary: Binary) -> bool:
    """Whether every binary lies within the range of the simulations."""
    ratio, spin1, spin2 = binary.share1 / binary.share2, abs(binary.spin1), abs(binary.spin2)
    if isinstance(ratio, float):
        ratio, spin = max(ratio, 1 / ratio) / _MARGIN, max(spin1, spin2) / _MARGIN
        return any(ratio <= q and spin <= most for q, most in _SIMULATED)
    ratio, spin = np.maximum(ratio, 1 / ratio) / _MARGIN, np.maximum(spin1, spin2) / _MARGIN
    return bool(np.any([(ratio <= q) & (spin <= most) for q, most in _SIMULATED], axis=0).all())


def remnant_error(model: Model, binary: Binary, index: int) -> Any:
    """The standard deviation of the final mass (`index` 0) or spin (1), from its model."""
    variables, _, factors = binary.plunge()
    weights = np.maximum(factors[index] ** 2, np.finfo(float).tiny)
    return np.sqrt(weights) * model.uncertainty(np.transpose(variables), weights)


def amplitude_error(model: Model, binary: Binary, relative: float) -> Any:
    """The error of an amplitude at the peak. Loud modes scatter more than the model's noise."""
    points = np.transpose(binary.amplitude_variables())
    return binary.eta * np.hypot(model.uncertainty(points), relative * np.abs(model(points)))


class Polynomials:
    """Some polynomial models of three variables, evaluated by one matrix product."""

    def __init__(self, models: Sequence[Model]) -> None:
        series = [model.numerator for model in models]
        terms = sorted({term for one in series for term in one})
        self._coefficients = np.array([[one.get(term, 0) for term in terms] for one in series])
        self._powers = np.arange(np.max(terms) + 1.0)
        # For each variable, where each term's power of it lies in a flat table of powers.
        self._places = np.transpose(terms) + len(self._powers) * np.arange(3)[:, None]

    def __call__(self, variables: tuple[Any, Any, Any]) -> np.ndarray:
        """The values, of shape (models,) or (models, binaries)."""
        if isinstance(variables[0], float):
            first, second, third = np.power.outer(variables, self._powers).take(self._places)
            return self._coefficients.dot(first * second * third)
        blocks = []
        for start in range(0, max(len(variables[0]), 1), _BLOCK):
            parts = (each[start : start + _BLOCK] for each in variables)
            table = np.vstack([np.vander(x, len(self._powers), increasing=True).T for x in parts])
            blocks.append(self._coefficients @ table[self._places].prod(axis=0))
        return np.hstack(blocks)


@lru_cache(maxsize=256)
def polynomials(names: tuple[str, ...]) -> Polynomials:
    """The shipped models of these names."""
    return Polynomials([shipped(name) for name in names])


def final_state(binary: Binary) -> tuple[Any, Any]:
    """The remnant's share of the total mass, and its spin."""
    variables, limits, factors = binary.plunge()
    rest = polynomials(REMNANT)(variables)
    mass, spin = rest.tolist() if rest.ndim == 1 else rest
    mass, spin = limits[0] + factors[0] * mass, limits[1] + factors[1] * spin
    # Where the heavier body is all but extremal, the fit's error can carry it past Kerr's bound.
    return mass, min(spin, 1.0) if rest.ndim == 1 else np.minimum(spin, 1.0)
