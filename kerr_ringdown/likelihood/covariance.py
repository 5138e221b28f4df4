"""One detector's noise covariance C, applied to many trials at once by Fourier transforms."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from .toeplitz import levinson

# Transforms of this many samples in all stay in the processor's cache.
_CACHED_SAMPLES = 2**15


def _smooth_length(least: int) -> int:
    """A length of at least this, whose transform is fast."""
    return min(odd << max(-(-least // odd) - 1, 1).bit_length() for odd in (1, 3, 5))


class Covariance:
    """The Toeplitz matrix of an autocovariance at lags of 0 to N - 1 samples."""

    def __init__(self, acf: np.ndarray) -> None:
        self._taps = levinson(acf, np.zeros(len(acf)))[0]

    def solve(self, data: np.ndarray) -> np.ndarray:
        """C⁻¹d for each row d of `data`.

        By Gohberg and Semencul, C⁻¹ = PPᵀ - QQᵀ, with the lower triangular Toeplitz matrices of
        the polynomials p and q that `toeplitz` defines.
        """
        size = len(self._taps)
        length = _smooth_length(2 * size)
        filters = np.fft.rfft([self._taps, np.r_[0, self._taps[:0:-1]]], length)[:, None]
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
        colour /= np.fft.rfft(self._taps, length)
        colour[[0, -1]] *= np.sqrt(2)  # as these two bins lose their imaginary halves
        for seed in seeds:
            white = np.random.default_rng(seed).standard_normal(2 * bins).view(complex)
            yield np.fft.irfft(white * colour, length)
