"""The one mode sum: real signals Re Σ w·exp(iω̃t) that start at t = 0, in time and frequency."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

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


def deviated(omega: np.ndarray, delta_f: Any, delta_tau: Any) -> np.ndarray:
    """ω̃ with the frequency f·(1 + δf) and the damping time τ·(1 + δτ)."""
    return omega.real * (1 + delta_f) + 1j * (omega.imag / (1 + delta_tau))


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
def split_indices(count: int) -> tuple[np.ndarray, int]:
    """Write each index below `count` as a·B + b, with B ≈ √count.

    Returns the column i·[0, 1, …, B - 1, 0, B, 2B, …], and B.
    """
    width = math.isqrt(count - 1) + 1
    return 1j * np.r_[:width, :count:width][:, None], width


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
        indices, width = split_indices(count)
        powers = np.exp(indices * (self.omega * step))
        coarse = (self.weights[:, None] * powers[width:]).view(float)
        fine = powers[:width].conj().view(float)
        signals = coarse.reshape(-1, fine.shape[1]).dot(fine.T)
        return signals.reshape(len(self.weights), -1)[:, :count]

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

        With ω̃ = ω + iγ, Ω = 2πf and u = ω² - γ² - Ω², a mode gives
        (a + ibΩ)·(u + 2γ² - 2iγΩ) / (u² + 4γ²ω²), where b = Re w and a = bγ - ω·Im w. Its real
        part, and its imaginary part over Ω, are linear in 1 and u, so real arithmetic and one
        matrix product do the sum, and nothing cancels at a sharp resonance.
        """
        omega, gamma = self.omega.real, self.omega.imag
        if gamma.min() <= 0:
            raise ValueError(
                "final_spin: an undamped mode has no Fourier transform; use the time domain, "
                "or a spin inside (-1, 1)"
            )
        modes = omega.size
        centre = omega**2 - gamma**2
        width = ((2 * gamma * omega) ** 2)[:, None]
        b = self.weights.real
        a = b * gamma - self.weights.imag * omega
        factors = np.empty((len(b), 2 * modes, 2))
        factors[:, :modes, 0] = a - 2 * gamma * b
        factors[:, modes:, 0] = 2 * gamma * (a * gamma + b * centre)
        factors[:, :modes, 1] = b
        factors[:, modes:, 1] = 2 * gamma * (b * gamma - a)

        if out is None:
            out = np.empty((len(b), frequencies.size), complex)
        size = max(_BLOCK // modes, 1)
        scratch = np.empty((2 * modes, min(size, frequencies.size)))
        for begin in range(0, frequencies.size, size):
            angular = 2 * math.pi * frequencies[begin : begin + size]
            work = scratch[:, : angular.size]
            u, inverse = work[:modes], work[modes:]
            np.subtract(centre[:, None], angular * angular, out=u)
            np.multiply(u, u, out=inverse)
            inverse += width
            np.divide(1.0, inverse, out=inverse)
            u *= inverse
            block = out[:, begin : begin + size]
            np.matmul(work.T, factors, out=block.view(float).reshape(len(b), -1, 2))
            block.imag *= angular
        return out
