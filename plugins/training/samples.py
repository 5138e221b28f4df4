"""Training and held-out values of one mode over all spins, from Leaver's method."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from . import leaver

_STEP = 2.0**-8
_TOLERANCE = 3e-8


@dataclass(frozen=True)
class Samples:
    """Values at increasing angles x = (2/π)·arcsin j.

    `sigma[lbar]` and `noise` are as in `leaver.Solution`. No learner sees a `held_out` sample;
    one lies midway between each two that it does see, where a fit is at its worst.
    """

    angle: NDArray[np.float64]
    omega: NDArray[np.complex128]
    sigma: NDArray[np.complex128]
    noise: NDArray[np.float64]
    held_out: NDArray[np.bool_]

    @classmethod
    def of_roots(
        cls, mode: tuple[int, int, int], roots: list[leaver.Root], held_out: NDArray
    ) -> Samples:
        found = leaver.convert(*mode[:2], roots, np.zeros(len(roots), bool))
        return cls(np.array([root.angle for root in roots]), *found, held_out)

    def __getitem__(self, index: slice | NDArray) -> Samples:
        return Samples(*(array[..., index] for array in vars(self).values()))

    def __add__(self, other: Samples) -> Samples:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Samples(*(np.concatenate(pair, axis=-1) for pair in pairs))

    @property
    def spin(self) -> NDArray[np.float64]:
        return np.sin(self.angle * (np.pi / 2))


def follow(l: int, m: int, n: int) -> Samples:
    """Sample a mode from j = 0 towards 1, densely where it turns sharply.

    A mode that is still well damped at 1 - j = 5e-6 has settled. The others are followed to
    1 - j = 7e-8. Round-off ends the high overtones of damped modes sooner.
    """
    track = leaver.Track(l, m, n, _STEP, _TOLERANCE)
    with contextlib.suppress(leaver.LostMode):
        last = track.roots[0]
        while 1 - last.angle > (2.0**-9 if -last.omega.imag > 0.05 else 2.0**-12):
            last = track.advance()
    roots = track.roots[:1]
    with contextlib.suppress(leaver.LostMode):
        for before, after in pairwise(track.roots):
            roots += [track.at((before.angle + after.angle) / 2), after]
    return Samples.of_roots((l, m, n), roots, np.arange(len(roots)) % 2 == 1)


def join(l: int, corotating: Samples, counter_rotating: Samples) -> Samples:
    """Join the halves of m and -m into the family of m, with the second at negative spins."""
    other = counter_rotating[:0:-1]
    signs = (-1.0) ** (l + np.arange(len(other.sigma)))[:, None]
    mirrored = Samples(-other.angle, other.omega, signs * other.sigma, other.noise, other.held_out)
    return mirrored + corotating
