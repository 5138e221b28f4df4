"""What a prior needs of each of its factors, and the factors of the default prior."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..likelihood.parameters import Range
from ..waveform.mode_set import ModeSet

Columns = Mapping[str, np.ndarray]


class Distribution(Protocol):
    """A normalised density of some parameters, which may depend on others that are `given`."""

    @property
    def ranges(self) -> Mapping[str, Range]:
        """The support of each of its parameters."""

    @property
    def given(self) -> tuple[str, ...]: ...

    def transform(self, units: np.ndarray, values: Columns) -> np.ndarray:
        """Map uniform numbers (parameters, points) to its parameters, at the given `values`."""

    def log_density(self, values: Columns) -> np.ndarray:
        """The log density at each point, which is -inf outside the support."""


@dataclass(frozen=True)
class Uniform:
    """Flat over a range. A range with no width fixes the parameter."""

    name: str
    low: float
    high: float
    given = ()

    @property
    def ranges(self) -> dict[str, Range]:
        return {self.name: (self.low, self.high)}

    def transform(self, units: np.ndarray, values: Columns) -> np.ndarray:
        return np.minimum(self.low + (self.high - self.low) * units, self.high)

    def log_density(self, values: Columns) -> np.ndarray:
        inside = (self.low <= values[self.name]) & (values[self.name] <= self.high)
        return np.where(inside, -math.log(self.high - self.low), -np.inf)


@dataclass(frozen=True)
class Isotropic(Uniform):
    """An inclination from 0 to π, flat in its cosine."""

    def transform(self, units: np.ndarray, values: Columns) -> np.ndarray:
        return super().transform(np.arccos(1 - 2 * units) / math.pi, values)

    def log_density(self, values: Columns) -> np.ndarray:
        return np.log(np.sin(values[self.name]) / 2)


class Unhidden:
    """An inclination whose density is sin θ times the size of each of these modes' harmonics.

    A prior that is flat in a mode's amplitude A is flat in the strain |Y(θ)|·A too, with a density
    of 1/|Y(θ)|. So the evidence of a weak mode soars where Y vanishes, and this undoes that.
    """

    given = ()

    def __init__(self, modes: ModeSet, labels: Sequence[str]) -> None:
        self.ranges = {"theta_jn": (0.0, math.pi)}
        self.angles = np.linspace(0, math.pi, 721)
        mixing = modes.spectrum(np.full(len(self.angles), 0.7))[1]  # of a typical remnant
        sizes = np.linalg.norm(modes.weights(mixing, self.angles), axis=1)  # (angles, modes)
        density = np.sin(self.angles) * sizes[:, np.isin(modes.labels, labels)].prod(1)
        # It is constant between two angles, so that `transform` and `log_density` agree exactly.
        self._shares = (density[1:] + density[:-1]) / (2 * density.sum())
        self.density = density / (density.sum() * self.angles[1])

    def transform(self, units: np.ndarray, values: Columns) -> np.ndarray:
        return np.interp(units, np.r_[0, self._shares.cumsum()], self.angles)

    def log_density(self, values: Columns) -> np.ndarray:
        cells = np.searchsorted(self.angles[1:-1], values["theta_jn"])
        return np.log(self._shares[cells] / self.angles[1])


@dataclass(frozen=True)
class GaussianEllipticity(Uniform):
    """The ellipticity ε of four Gaussian quadratures: its distribution is ½ + ε/(1 + ε²)."""

    def transform(self, units: np.ndarray, values: Columns) -> np.ndarray:
        return (2 * units - 1) / (1 + 2 * np.sqrt(units * (1 - units)))

    def log_density(self, values: Columns) -> np.ndarray:
        square = values[self.name] ** 2
        return np.log1p(-square) - 2 * np.log1p(square)


@dataclass(frozen=True)
class GaussianAmplitude:
    """The amplitude A of a mode whose quadratures are each N(0, s²), given its scale s.

    A/s is a χ variable of two degrees of freedom. With free polarisation A·√(1 + ε²)/s is one of
    four, given the ellipticity ε.
    """

    label: str
    free_polarization: bool

    @property
    def ranges(self) -> dict[str, Range]:
        return {f"amplitude_{self.label}": (0.0, math.inf)}

    @property
    def given(self) -> tuple[str, ...]:
        kinds = ["amplitude_scale", "ellipticity"][: 1 + self.free_polarization]
        return tuple(f"{kind}_{self.label}" for kind in kinds)

    def _unit(self, values: Columns) -> np.ndarray:
        scale, *ellipticity = (values[name] for name in self.given)
        return scale / np.hypot(1, ellipticity[0]) if ellipticity else scale

    def transform(self, units: np.ndarray, values: Columns) -> np.ndarray:
        half_square = target = -np.log1p(-np.clip(units, 1e-15, 1 - 1e-15))
        if self.free_polarization:
            half_square = target + np.sqrt(2 * target)
            for _ in range(4):  # Newton's method for x - ln(1 + x) = target
                half_square -= (half_square - np.log1p(half_square) - target) * (
                    1 + 1 / half_square
                )
        return self._unit(values) * np.sqrt(2 * half_square)

    def log_density(self, values: Columns) -> np.ndarray:
        unit = self._unit(values)
        chi = values[f"amplitude_{self.label}"] / unit
        return np.log((chi**3 / 2 if self.free_polarization else chi) / unit) - chi**2 / 2
