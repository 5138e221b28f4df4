"""The one mode sum: real signals Re Σ w·exp(iω̃t) that start at t = 0, in time and frequency."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

MAX_SAMPLES = 2**26
# Work on this many (mode, sample) pairs at a time, to stay in the processor's cache.
_BLOCK = 2**14


def check_length(samples: float, cause: str) -> None:
    """Refuse a series that would exhaust the memory, and name the arguments behind it."""
    if samples > MAX_SAMPLES:
        raise ValueError(
            f"{cause}: the waveform would have {samples:.3g} samples, "
            f"past the limit of {MAX_SAMPLES}"
        )


def even_step(times: np.ndarray) -> float | None:
    """The step of ascending times that are even to within their round-off, or else None."""
    if times.size < 16:
        return None
    first, last = float(times[0]), float(times[-1])
    step = (last - first) / (times.size - 1)
    drift = np.arange(times.size) * step + (first - times)
    tolerance = min(4 * math.ulp(max(abs(first), abs(last))), 0.01 * step)
    return step if step > 0 and np.abs(drift).max() <= tolerance else None


@lru_cache(maxsize=64)
def _strides(count: int, step: float, signals: int) -> tuple[np.ndarray, int]:
    """Write each index below `count` as a·B + b, with B ≈ √count.

    Returns i times the time step of b, then that of a once for each signal; and B.
    """
    width = math.isqrt(max(count - 1, 0)) + 1
    return 1j * step * np.array([1] + [width] * signals)[:, None, None], width


class Sinusoids(NamedTuple):
    """Real signals Re Σₖ weights[p, k]·exp(i·omega[k]·t), zero before t = 0."""

    omega: np.ndarray
    weights: np.ndarray

    def delayed(self, time: float) -> Sinusoids:
        """The same signals, as they go on from `time`."""
        return Sinusoids(self.omega, self.weights * np.exp(self.omega * (1j * time)))

    def sample(self, step: float, count: int) -> np.ndarray:
        """The signals at 0, `step`, …, of shape (signals, count).

        exp(iω̃t) is an outer product of two vectors of length √count, so one real matrix product
        does the sum over modes for every signal.
        """
        omega, weights = self
        strides, width = _strides(count, step, len(weights))
        powers = np.exp(strides * omega).repeat(width, 1)
        powers[0, 0], powers[1:, 0] = 1, weights
        np.multiply.accumulate(powers, 1, None, powers)
        coarse, fine = powers[1:].view(float), powers[0].conj().view(float)
        signals = coarse.reshape(-1, 2 * len(omega)).dot(fine.T)
        return signals.reshape(len(weights), -1)[:, :count]

    def at(self, times: np.ndarray, step: float | None) -> np.ndarray:
        """The signals at 1-D `times`, whose `even_step` is `step`."""
        signals = np.zeros((len(self.weights), times.size))
        if step is not None:
            first = int(np.searchsorted(times, 0.0))
            if first < times.size:
                signals[:, first:] = self.delayed(times[first]).sample(step, times.size - first)
            return signals
        started = np.flatnonzero(times >= 0)
        size = max(_BLOCK // self.omega.size, 1)
        for begin in range(0, started.size, size):
            block = started[begin : begin + size]
            waves = np.exp(np.multiply.outer(1j * self.omega, times[block]))
            signals[:, block] = (self.weights @ waves).real
        return signals

    def transform(self, frequencies: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """∫ h(t)·exp(-2πift) dt at 1-D `frequencies`, of shape (signals, frequencies).

        With Ω = 2πf, a mode gives Re(iω̃w/D) + iΩ·Re(w/D), where D = ω̃² - Ω² = u + iv. As
        Re(x/D) = (u·Re x + v·Im x) / (u² + v²), real arithmetic and one matrix product do the sum
        over modes, and nothing cancels at a sharp resonance.
        """
        if min(self.omega.imag.tolist()) <= 0:
            raise ValueError(
                "final_spin: an undamped mode has no Fourier transform; use the time domain, "
                "or a spin inside (-1, 1)"
            )
        signals, modes = self.weights.shape
        square = self.omega * self.omega
        centre, v = square.real[:, None], square.imag
        v_squared = (v * v)[:, None]
        pair = np.array([self.weights * (1j * self.omega), self.weights])
        factors = np.concatenate((pair.real, pair.imag * v), axis=2).reshape(-1, 2 * modes)

        if out is None:
            out = np.empty((signals, frequencies.size), complex)
        size = max(_BLOCK // modes, 1)
        scratch = np.empty(2 * modes * min(size, frequencies.size))
        for begin in range(0, frequencies.size, size):
            angular = 2 * math.pi * frequencies[begin : begin + size]
            work = scratch[: 2 * modes * angular.size].reshape(2 * modes, -1)
            u, inverse = work[:modes], work[modes:]
            np.subtract(centre, angular * angular, out=u)
            np.multiply(u, u, out=inverse)
            inverse += v_squared
            np.divide(1.0, inverse, out=inverse)
            u *= inverse
            block = out[:, begin : begin + size]
            sums = factors.dot(work)
            block.real = sums[:signals]
            np.multiply(sums[signals:], angular, out=block.imag)
        return out
