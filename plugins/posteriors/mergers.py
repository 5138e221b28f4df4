"""A binary's merger and ringdown in units of its remnant's mass, from any direction.

The multipoles are IMRPhenomTHM's. Spins in the orbit's plane tilt the remnant's spin away from the
orbit's axis, which shares each multipole (l, m') among all m by Wigner's d. After the peak each
share rings at the frequency of its own m.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from kerr_ringdown import amplitudes, frequency
from kerr_ringdown.units import SOLAR_MASS_SECONDS

from ..strain.frames import quiet_lal
from .conversions import aligned_remnant
from .imr import Binary

# In the remnant's mass, from the peak. The first quarter is tapered.
STEP = 0.5
TIMES = STEP * np.arange(-768, 768)
_MULTIPOLES = ((2, 2), (2, 1), (3, 3), (4, 4), (5, 5))
# M·f at the waveform's start, which is before the first of the times; and the least share to keep.
_START, _LEAST_SHARE = 0.012, 0.003
# The mass ratio, and both bodies' spin along the orbit's axis and across it.
_REFERENCES = (
    (1.1, 0.0, 0.0),
    (1.2, 0.3, 0.15),
    (1.3, -0.2, 0.35),
    (1.6, 0.0, 0.0),
    (2.0, 0.4, 0.35),
    (2.5, -0.3, 0.1),
    (3.5, 0.3, 0.0),
    (4.5, 0.1, 0.3),
    (1.2, 0.65, 0.1),
    (1.2, 0.2, 0.85),
    (1.6, 0.45, 0.75),
    (3.0, 0.3, 0.8),
)


@dataclass(frozen=True, eq=False)
class Merger:
    """`multipoles` at the `TIMES` by (l, m > 0), and the remnant's `spin` and `tilt` in radians."""

    multipoles: dict[tuple[int, int], np.ndarray]
    spin: float
    tilt: float

    @classmethod
    def of(cls, binary: Binary) -> Merger:
        import lal
        import lalsimulation as sim

        spins, masses = binary.spins, np.array([binary.parameters[f"mass{n}"] for n in "12"])
        mass, spin = aligned_remnant(*masses, *spins[2::3])
        masses = masses / mass
        unit = SOLAR_MASS_SECONDS * 100
        with quiet_lal():
            made = sim.SimIMRPhenomTHM_Modes(
                *masses * 100 * lal.MSUN_SI,
                *spins[2::3],
                *(1e6 * lal.PC_SI, STEP * unit, _START / unit, _START / unit, 0.0, None),
            )
        rows = round(-float(made.mode.epoch) / (STEP * unit)) + np.round(TIMES / STEP).astype(int)
        taper = np.sin(np.pi / 2 * np.minimum(4 * np.linspace(0, 1, len(TIMES)), 1)) ** 2
        multipoles = {
            lm: taper
            * np.pad(sim.SphHarmTimeSeriesGetMode(made, *lm).data.data, 1).take(
                rows + 1, mode="clip"
            )
            for lm in _MULTIPOLES
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # beyond the simulations a rough size still serves
            sizes = amplitudes(*masses, *spins[2::3], modes="220 320")
        # The model lacks this multipole, which holds the mode 320.
        shift = _turned((2, 2), (3, 2), spin)
        multipoles[3, 2] = multipoles[2, 2] * shift * abs(sizes[3, 2, 0] / sizes[2, 2, 0])
        across = np.linalg.norm(masses**2 @ np.reshape(spins, (2, 3))[:, :2])
        return cls(multipoles, spin, math.atan2(across, abs(spin)))

    @property
    def whole_spin(self) -> float:
        """The remnant's, with its part across the orbit's axis."""
        return self.spin / math.cos(self.tilt)

    def seen(self, inclinations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """h₊ - i·h× (views, times) in any unit, at random phases and polarisation angles."""
        import lal

        orbit, cone, psi = rng.uniform(0, 2 * np.pi, (3, len(inclinations), 1))
        total = np.zeros((len(inclinations), len(TIMES)), complex)
        for l, m, old, share in self._shares():
            term = share * self.multipoles[l, old] * _turned((l, old), (l, m), self.spin)
            term = term * np.exp(1j * (old * orbit + m * cone))
            direct, mirror = (
                np.array(
                    [[lal.SpinWeightedSphericalHarmonic(i, 0, -2, l, k)] for i in inclinations]
                )
                for k in (m, -m)
            )
            total += direct * term + (-1) ** (l + m - old) * mirror * term.conj()
        return total * np.exp(2j * psi)

    def _shares(self) -> Iterator[tuple[int, int, int, float]]:
        import lal

        largest = abs(self.multipoles[2, 2]).max()
        for (l, old), values in self.multipoles.items():
            for m in range(-l, l + 1):
                share = lal.WignerdMatrix(l, m, old, self.tilt)
                if abs(share * values).max() > _LEAST_SHARE * largest:
                    yield l, m, old, share


def _turned(old: tuple[int, int], new: tuple[int, int], spin: float) -> np.ndarray:
    """The factor that turns one multipole's fundamental mode into another's."""
    gap = frequency(*new, 0, spin) - frequency(*old, 0, spin)
    return np.exp(-1j * gap.real * TIMES - gap.imag * np.maximum(TIMES, 0))


def _reference(ratio: float, aligned: float, across: float, total: float = 1.0) -> Binary:
    masses = {"mass1": total * ratio / (1 + ratio), "mass2": total / (1 + ratio)}
    # Strong precession needs both spins to add up.
    spins = {
        "spin1z": aligned,
        "spin2z": aligned,
        "spin1x": across,
        "spin2x": across * (across > 0.5),
    }
    return Binary("IMRPhenomTHM", masses | spins)


@cache
def reference_mergers() -> list[Merger]:
    """Binaries from equal to unequal, with and without precession, for an event of unknown kind."""
    return [Merger.of(_reference(*each)) for each in _REFERENCES]
