"""One detector's noise covariance C: factored once, and applied by Fourier transforms."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

# Transforms of this many samples in all stay in the processor's cache.
_CACHED_SAMPLES = 2**15
# The recursion loses digits with the condition number. Use more where hardware has them.
_EXTENDED: Any = np.longdouble if np.finfo(np.longdouble).nmant == 63 else np.float64
# Up to this many steps of the recursion are faster one by one than by transforms.
_DIRECT_STEPS = 40


def _smooth_length(least: int) -> int:
    """A length of at least this, whose transform is fast."""
    return min(odd << max(-(-least // odd) - 1, 1).bit_length() for odd in (1, 3, 5))


def _schur(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Schur's recursion (f, g) → (f - k·g, z·(g - k·f)), in O(N log² N) (Ammar and Gragg).

    The power `series` are (2, rows, N), and each k clears one more term of the first row's f.
    Returns the polynomials (2, 2, N + 1) of the matrix that does all N steps, and for each step
    its k, followed by what it leaves of that term in the other rows.
    """
    rows, size = series.shape[1:]
    if size > _DIRECT_STEPS:
        half, length = size // 2, _smooth_length(size + 1)
        early, early_steps = _schur(series[..., :half])
        early = np.fft.rfft(early, length)[:, :, None]
        left = np.fft.irfft((early * np.fft.rfft(series, length)).sum(1), length)
        late, late_steps = _schur(left[..., half:size])
        both = np.fft.irfft((np.fft.rfft(late, length)[:, :, None] * early[:, :, 0]).sum(1), length)
        return both[..., : size + 1], np.vstack((early_steps, late_steps))
    # The series follow their row of the matrix. A window that slides back multiplies by z.
    start, steps = 2 * size + 2, np.empty((size, rows), series.dtype)
    f, sliding = np.append(np.zeros(start), series[0]), np.append(np.zeros(start + size), series[1])
    f[0] = sliding[2 * size + 1] = 1
    for step in range(size):
        g = sliding[size - step : size - step + len(f)]
        k = f[start + step] / g[start + step]
        if not abs(k) < 1:
            raise ValueError("acf is not an autocovariance: its matrix is not positive definite")
        change = k * g
        g -= k * f
        f -= change
        steps[step], steps[step, 0] = f[start + step :: size], k
    return np.reshape([f[:start], sliding[:start]], (2, 2, -1)), steps


def whitened(acf: np.ndarray, strain: np.ndarray) -> np.ndarray:
    """L⁻¹·strain, for the covariance L·Lᵀ: each sample's error of prediction from earlier ones.

    The `strain` is (samples,) or (samples, series).
    """
    rows = np.vstack((acf, strain.T))
    steps = _schur(np.array([rows[:, 1:], rows[:, :-1]]))[1]
    variances = np.r_[acf[0], 1 - steps[:, 0] ** 2].cumprod()
    errors = np.vstack((rows[1:, 0], steps[:, 1:])) / np.sqrt(variances)[:, None]
    return errors.reshape(strain.shape)


@lru_cache(maxsize=32)
def _taps(acf: bytes) -> np.ndarray:
    lags = np.frombuffer(acf).astype(_EXTENDED)
    matrix, k = _schur(np.array([[lags[1:]], [lags[:-1]]]))
    variance = lags[0] * (1 - k**2).prod()
    taps = ((matrix[0, 0] + np.roll(matrix[0, 1], 1)) / np.sqrt(variance)).astype(float)
    taps.flags.writeable = False
    return taps


class Covariance:
    """The Toeplitz matrix of an autocovariance at lags of 0 to N - 1 samples.

    Its `taps` are C⁻¹e₀/√(C⁻¹)₀₀. A process remembers those of the last few autocovariances.
    """

    def __init__(self, acf: np.ndarray) -> None:
        self.taps = _taps(np.asarray(acf, float).tobytes())

    def solve(self, data: np.ndarray) -> np.ndarray:
        """C⁻¹d for each row d of `data`.

        By Gohberg and Semencul, C⁻¹ = PPᵀ - QQᵀ, with the lower triangular Toeplitz matrices of
        the polynomials p and q that `toeplitz` defines.
        """
        size = len(self.taps)
        length = _smooth_length(2 * size)
        filters = np.fft.rfft([self.taps, np.r_[0, self.taps[:0:-1]]], length)[:, None]
        solved, rows = np.empty_like(data), max(_CACHED_SAMPLES // length, 1)
        for begin in range(0, len(data), rows):
            spectra = np.fft.rfft(data[begin : begin + rows], length)  # (rows, frequencies)
            halves = np.fft.irfft(spectra * filters.conj(), length)[..., :size]  # Pᵀd and Qᵀd
            p, q = np.fft.rfft(halves, length) * filters
            solved[begin : begin + rows] = np.fft.irfft(p - q, length)[:, :size]
        return solved

    def noise(self, length: int, seeds: Iterable[int], shift: float = 0.0) -> Iterator[np.ndarray]:
        """Periodic Gaussian noise for each seed. Any N samples in a row have this covariance.

        It is the autoregressive process that continues the N lags, so its period of `length`
        samples must outlast the ringing of the spectrum's lines. A seed gives one function of
        time, which is sampled `shift` samples late.
        """
        bins = length // 2 + 1
        colour = np.exp(2j * np.pi * shift / length * np.arange(bins)) * np.sqrt(length / 2)
        colour /= np.fft.rfft(self.taps, length)
        colour[[0, -1]] *= np.sqrt(2)  # as these two bins lose their imaginary halves
        for seed in seeds:
            white = np.random.default_rng(seed).standard_normal(2 * bins).view(complex)
            yield np.fft.irfft(white * colour, length)
