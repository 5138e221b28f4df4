"""Learning one mode, piece by piece: GMVR for ω̃, then GMVP for each σ over its denominator.

σ depends on spin only through j·ω̃, so it turns sharply where ω̃ does, and the poles that GMVR
places for ω̃ serve it too.
"""

import warnings
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from kerr_ringdown.learn import AccuracyWarning, Model, gmvp, gmvr
from kerr_ringdown.spectrum.learned import VALIDATED_SPIN, Family, reflect
from kerr_ringdown.spectrum.modes import Mode

from .samples import Samples, sample

FREQUENCY_DEGREE = 13
MIXING_DEGREE = 32
# The denominator's largest modulus over its least, which multiplies round-off.
_MAX_RANGE = 1e5
# Half of the accuracy that is promised for σ.
NEGLIGIBLE_MIXING = 5e-7
_FEWEST_SAMPLES = 24
_QUIET = 1e-8


def goals(n: int) -> tuple[float, float]:
    """The largest error that training accepts: relative in ω̃, and absolute in σ."""
    return (2e-9, 2e-7) if n <= 3 else (2e-8, 5e-7)


@dataclass(frozen=True)
class Target:
    """One function on one piece: its values at t in [-1, 1], and the error allowed at each."""

    t: NDArray[np.float64]
    values: NDArray[np.complex128]
    allowed: NDArray[np.float64]
    held_out: NDArray[np.bool_]
    pinned: NDArray[np.bool_]
    noisy: NDArray[np.bool_]

    def is_met(self, top: NDArray, bottom: NDArray) -> bool:
        """Whether a ratio meets every sample. Noise is only an estimate, and has outliers."""
        fitted = chebyshev.chebval(self.t, top) / chebyshev.chebval(self.t, bottom)
        return all(np.abs(fitted - self.values) <= np.where(self.noisy, 3, 1) * self.allowed)

    def learn(self, learner: Callable[..., Model], degree: int) -> tuple[NDArray, NDArray] | None:
        """A numerator and denominator that meet every sample, held out or not; else None."""
        seen = ~self.held_out
        t, values, allowed = self.t[seen], self.values[seen], self.allowed[seen]
        # Least squares in the Chebyshev measure comes close to the least worst error.
        measure = -np.gradient(np.arccos(t))
        measure += measure.mean() / 4
        weights = measure / allowed**2
        unit = np.sqrt(measure.sum() / (weights @ np.abs(values) ** 2))
        pins = dict(zip(self.t[self.pinned], self.values[self.pinned], strict=True))
        fit = partial(learner, weights=weights, pinned=pins, basis="chebyshev", domain=(-1, 1))
        for share in (0.3, 0.1):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AccuracyWarning)
                model = fit(t, values, accuracy=min(share * unit, 0.5), max_degree=degree)
            found = _dense(model.basis_numerator), _dense(model.basis_denominator)
            if self.is_met(*found):
                return found
            if model.errors.relative > share * unit:
                break
        return None


def _dense(terms: dict[tuple[int, ...], complex]) -> NDArray[np.complex128]:
    series = np.zeros(max(terms, default=(0,))[0] + 1, complex)
    for (degree,), coefficient in terms.items():
        series[degree] = coefficient
    return series


def _learn_piece(
    mode: Mode, samples: Samples, lbars: tuple[int, ...], approach: complex | None
) -> NDArray[np.complex128] | None:
    """Return the columns of a `Family` piece over these samples, or None if they need two.

    The values at both ends and at j = 0 are pinned, so the family is continuous. `approach` is
    as `sample` gives it.
    """
    low, high = samples.angle[[0, -1]]
    t = (2 * samples.angle - low - high) / (high - low)
    pinned = (np.abs(t) == 1) | (samples.angle == 0)
    left = np.maximum(1 - np.abs(samples.spin), 1e-8)
    # Beyond the validated range the goals ease off, and nowhere are they below the noise.
    slack = np.maximum(1, (1 - VALIDATED_SPIN[mode.n]) / left)
    floor = 12 * samples.noise
    relative, absolute = goals(mode.n)
    allowed = np.maximum(relative * slack * np.abs(samples.omega), floor)
    frequency = Target(t, samples.omega, allowed, samples.held_out, pinned, allowed < 2 * floor)
    allowed = np.maximum(absolute * slack, floor)
    mixing = replace(frequency, allowed=allowed, noisy=allowed < 2 * floor)
    room = int(np.count_nonzero(~samples.held_out)) // 2

    degree = min(FREQUENCY_DEGREE, room // 2)
    if high == 1 and approach is not None:
        found = _learn_zero_damped(frequency, degree, mode.m, (high - low) / 2, approach)
    else:
        found = frequency.learn(gmvr, degree)
    if found is None:
        return None
    # A mode with m = 0 is even in spin, and on a centred piece its fit is made exactly so.
    symmetric = mode.m == 0 and low == -high
    top, bottom = (_of_parity(series, 0) if symmetric else series for series in found)
    if not (_is_regular(bottom, t) and frequency.is_met(top, bottom)):
        return None

    columns, below = [bottom, top], chebyshev.chebval(t, bottom)
    for lbar in lbars:
        sigma = replace(mixing, values=samples.sigma[lbar])
        product = replace(sigma, values=sigma.values * below, allowed=sigma.allowed * np.abs(below))
        found = product.learn(gmvp, min(MIXING_DEGREE, room))
        if found is None:
            return None
        series = found[0] / found[1][0]
        columns.append(_of_parity(series, lbar + mode.l) if symmetric else series)
        if not sigma.is_met(columns[-1], bottom):
            return None
    piece = np.zeros((max(map(len, columns)), len(columns)), complex)
    for index, series in enumerate(columns):
        piece[: len(series), index] = series
    return piece / np.abs(below).max()


def _learn_zero_damped(
    frequency: Target, degree: int, m: int, half_width: float, approach: complex
) -> tuple[NDArray, NDArray] | None:
    """Learn (ω̃ - m/2)/(1 - x), pinned at x = 1 by √((1 - j)/2) = sin(π(1 - x)/4)."""
    left = half_width * (1 - frequency.t[:-1])
    values = np.append((frequency.values[:-1] - m / 2) / left, approach * np.pi / 4)
    allowed = frequency.allowed[:-1] / left
    quotient = replace(frequency, values=values, allowed=np.append(allowed, allowed[-1]))
    if (found := quotient.learn(gmvr, degree)) is None:
        return None
    top, bottom = found
    return chebyshev.chebadd(m / 2 * bottom, chebyshev.chebmul(top, [1, -1]) * half_width), bottom


def _of_parity(series: NDArray, parity: int) -> NDArray:
    return np.where((np.arange(len(series)) + parity) % 2, 0, series)


def _is_regular(bottom: NDArray, t: NDArray) -> bool:
    """Whether every pole is farther from the interval than the samples there are apart."""
    poles = chebyshev.chebroots(bottom)
    nearest = poles.real.clip(-1, 1)
    spacing = np.diff(t)[np.searchsorted(t, nearest).clip(1, len(t) - 1) - 1]
    size = np.abs(chebyshev.chebval(t, bottom))
    return bool(np.all(np.abs(poles - nearest) > spacing) and size.max() < _MAX_RANGE * size.min())


def train(mode: Mode) -> Family:
    """Solve for a mode with m ≥ 0 at all spins, and learn it in as few pieces as meet the goals.

    The first piece spans j = 0. It starts at j = -1, or for m = 0 is centred. Each piece then
    reaches as far towards j = 1 as it can.
    """
    samples, approach = sample(mode)
    lbars = tuple(np.flatnonzero(np.abs(samples.sigma).max(axis=1) > NEGLIGIBLE_MIXING).tolist())

    def attempt(high: float) -> NDArray | None:
        low = edges[-1] if edges else (-1.0 if mode.m else -high)
        inside = samples[(samples.angle >= low) & (samples.angle <= high)]
        enough = inside.angle.size >= _FEWEST_SAMPLES
        return _learn_piece(mode, inside, lbars, approach) if enough else None

    edges: list[float] = []
    pieces: list[NDArray] = []
    while not edges or edges[-1] < 1:
        high, piece = _longest(attempt, _ends(samples, edges[-1] if edges else 0.0))
        edges += [high] if edges else [-1.0 if mode.m else -high, high]
        pieces.append(piece)
    family = Family(tuple(edges), tuple(pieces), lbars, approach is not None)
    if mode.m:
        return family
    other = reflect(family, mode.l)
    return family._replace(
        edges=other.edges[:-2] + family.edges, pieces=other.pieces[:-1] + family.pieces
    )


def _ends(samples: Samples, start: float) -> list[float]:
    """Where a piece from `start` may end: at every 16th training sample, or at j = 1.

    An end is pinned, so none lies where the solver has turned noisy.
    """
    ahead = samples[~samples.held_out & (samples.angle > start)]
    nodes = ahead.angle[np.maximum.accumulate(ahead.noise) < _QUIET]
    return [*nodes[15:-15:16].tolist(), 1.0]


def _longest(attempt: Callable[[float], Any], ends: list[float]) -> tuple[float, NDArray]:
    """Find by bisection the farthest end for which `attempt` gives a piece."""
    attempt, count = cache(attempt), len(ends)
    if attempt(ends[-1]) is None:
        count = bisect_left(ends[:-1], True, key=lambda end: attempt(end) is None)
    if not count:
        raise ValueError(f"no piece that ends at x = {ends[0]} meets the goals")
    return ends[count - 1], attempt(ends[count - 1])
