"""Training and held-out values of one mode over all spins.

Leaver's method gives all but the limit |j| → 1, which it approaches but cannot reach.
"""

from __future__ import annotations

import cmath
import contextlib
import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from kerr_ringdown.learn import gmvp
from kerr_ringdown.spectrum.modes import Mode

from . import leaver

_STEP = 2.0**-8
_TOLERANCE = 3e-8
_BRIDGE_POINTS = 24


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


def _follow(l: int, m: int, n: int) -> Samples:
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


def sample(mode: Mode) -> tuple[Samples, complex | None]:
    """A mode with m ≥ 0 from j = -1 to 1, and how it ends there, as `_complete` says."""
    half, approach = _complete(mode, _follow(*mode))
    opposite = mode._replace(m=-mode.m)
    other = (_complete(opposite, _follow(*opposite))[0] if mode.m else half)[:0:-1]
    signs = (-1.0) ** (mode.l + np.arange(len(other.sigma)))[:, None]
    return replace(other, angle=-other.angle, sigma=signs * other.sigma) + half, approach


def _complete(mode: Mode, half: Samples) -> tuple[Samples, complex | None]:
    """Extend a half family to j = 1, and read from it how the mode ends.

    The second result is None for a mode that stays damped. For a zero-damped one it is the
    constant g in ω̃ → m/2 + g·√((1 - j)/2).
    """
    # The damping halves, or stays, when 1 - x is halved for the last time.
    earlier = np.searchsorted(half.angle, 2 * half.angle[-1] - 1)
    ratio = half.omega[-1].imag / half.omega[earlier].imag
    if min(abs(ratio - 0.5), abs(ratio - 1)) > 0.1:
        raise ValueError(f"the mode has not settled by spin {half.spin[-1]:.9f}")
    if ratio > 0.75:
        return half + _damped_end(mode, half), None
    end = _with_mixing(mode, half, np.ones(1), np.full(1, mode.m / 2 + 0j), 0.0)
    return half + end, _approach(mode, half, end)


def _approach(mode: Mode, half: Samples, end: Samples) -> complex:
    """g = -δ + i(k + ½) with δ² = 7m²/4 - (s + ½)² - A, from the near-extremal expansion.

    Where δ is imaginary it adds to the damping. The whole number k is read from the data,
    because damped modes take some of the labels n.
    """
    matrices = leaver.angular_matrices(mode.l, mode.m)
    vector = end.sigma[max(2, abs(mode.m)) :, 0]
    separation = leaver.eigenpair(matrices, mode.m / 2, vector, 1)[0].real
    delta = cmath.sqrt(7 * mode.m**2 / 4 - (leaver.SPIN_WEIGHT + 0.5) ** 2 - separation)
    lowest = complex(-delta.real, 0.5 + delta.imag)
    seen = (half.omega[-1] - mode.m / 2) / math.sqrt((1 - half.spin[-1]) / 2)
    limit = lowest + 1j * round((seen - lowest).imag)
    if abs(seen - limit) > 0.1:
        raise ValueError(f"the mode ends with g = {seen:.3f}, but theory gives {limit:.3f}")
    return limit


def _damped_end(mode: Mode, half: Samples) -> Samples:
    """Bridge the gap to j = 1, where a damped mode is smooth in j itself.

    The polynomial is learned on the widest stretch on which it is as good as the solver.
    """
    gap = 1 - half.angle[-1]
    for reach in (12, 8, 6, 4, 3):
        near = half[(1 - half.angle < reach * gap) & ~half.held_out]
        noise = np.maximum(near.noise, 1e-11)
        model = gmvp(
            near.spin, near.omega, weights=noise**-2, max_degree=4, basis="chebyshev", folds=0
        )
        if np.sqrt(np.mean(np.abs((model(near.spin) - near.omega) / noise) ** 2)) < 3:
            break
    else:
        raise ValueError(f"the mode has not settled by spin {half.spin[-1]:.9f}")
    angle = np.linspace(1 - gap, 1, _BRIDGE_POINTS + 1)[1:]
    omega = model(np.sin(angle * (np.pi / 2)))
    return _with_mixing(mode, half, angle, omega, float(10 * noise.min()))


def _with_mixing(
    mode: Mode, half: Samples, angle: NDArray, omega: NDArray, noise: float
) -> Samples:
    """Samples after `half` with these frequencies; the angular problem gives their σ."""
    matrices = leaver.angular_matrices(mode.l, mode.m)
    vector = half.sigma[max(2, abs(mode.m)) :, -1].conj()
    roots = []
    for x, root in zip(angle, omega.conj(), strict=True):
        vector = leaver.eigenpair(matrices, math.sin(x * math.pi / 2) * root, vector, 3)[1]
        roots.append(leaver.Root(x, root, vector, noise))
    return Samples.of_roots(mode, roots, np.zeros(len(roots), bool))
