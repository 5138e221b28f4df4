"""Exact inner products of damped sinusoids in stationary noise, in O(N).

For a Toeplitz covariance C, let a = C⁻¹e₀/√(C⁻¹)₀₀ with a[N] = 0, p(z) = Σ a[k]·z^k and
q(z) = Σ a[N-k]·z^k. The Christoffel-Darboux identity gives

    Σ z^i·(C⁻¹)[i, j]·w^j = (p(z)·p(w) - q(z)·q(w)) / (1 - z·w),

and the product with the data d is the polynomial with the coefficients C⁻¹d. So a mode, with
z = exp(iω̃Δt), costs three polynomial values in each detector.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..waveform.sinusoids import Sinusoids
from .covariance import Covariance
from .segment import Segment

# Preparing a segment of this length takes half a second.
MAX_SEGMENT = 2**15
# With less decay than this in one sample, 1 - z·w would lose more than four digits.
_LEAST_DECAY = 1e-4
# A power of z that has decayed by this many e-folds is below round-off.
_NEGLIGIBLE_DECAY = 45
# The number of complex powers that fit in the processor's cache.
_CACHED_POWERS = 2**15


def check_size(size: int) -> None:
    """Refuse a segment that would take too long to prepare."""
    if size > MAX_SEGMENT:
        raise ValueError(
            f"duration: a segment of {size} samples is past the limit of {MAX_SEGMENT}; "
            "shorten it, or lower the sample rate"
        )


def _powers(points: np.ndarray, count: int) -> np.ndarray:
    """The powers of `points` from 0 to `count` - 1, one to a row."""
    if points.size < 16:
        return np.vander(points, count, increasing=True).T.copy()
    powers = np.empty((count, points.size), complex)
    powers[0], done = 1, 1
    while done < count:
        more = min(done, count - done)
        np.multiply(powers[:more], powers[done - 1] * points, out=powers[done : done + more])
        done += more
    return powers


class Products(NamedTuple):
    """Inner products of the complex signals x[k] = g[k]·exp(iω̃[k]t), for each detector.

    The shapes are (detectors, modes, points) and (detectors, modes, modes, points).
    """

    data: np.ndarray  # ⟨d, x[k]⟩
    plain: np.ndarray  # ⟨x[k], x[j]⟩, with neither conjugated
    conjugate: np.ndarray  # ⟨x[k], conj(x[j])⟩


def _common_step(segments: Sequence[Segment]) -> float:
    rates = [(len(each.times) - 1) / (each.times[-1] - each.times[0]) for each in segments]
    if max(rates) > min(rates) * (1 + 1e-4):
        listed = ", ".join(f"{rate:g}" for rate in rates)
        raise ValueError(f"the detectors need one sample rate, but have {listed} Hz")
    # Times made from GPS seconds are only good to 0.2 µs.
    whole = round(rates[0])
    return 1 / float(whole if abs(rates[0] - whole) < 1e-5 * whole else rates[0])


class Network:
    """The data and noise of some detectors."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self.step = step = _common_step(segments)
        self.nyquist = 0.5 / step
        self._sizes = [len(segment.strain) for segment in segments]
        check_size(max(self._sizes))
        self._starts = 1j * np.array([[segment.times[0]] for segment in segments])  # i·t
        # The coefficients of p, q and C⁻¹d, as (3, detectors, power).
        self._polynomials = np.zeros((3, len(segments), max(self._sizes) + 1))
        self.data_powers = np.empty(len(segments))  # ⟨d, d⟩
        for index, segment in enumerate(segments):
            covariance = Covariance(segment.acf)
            taps, (solution,) = covariance.taps, covariance.solve(segment.strain[None])
            p, q, data = self._polynomials[:, index, : len(taps) + 1]
            p[:-1], q[1:], data[:-1] = taps, taps[::-1], solution
            self.data_powers[index] = segment.strain @ solution
        self.noise_log_likelihood = -0.5 * float(self.data_powers.sum())
        length = self._polynomials.shape[-1]
        # Each power a·width + b is the product of one from two short lists.
        self._width = math.isqrt(length) + 1
        indices = np.r_[: self._width, : length : self._width]
        # i·t of the fine powers b, the coarse powers a·width, and each detector's first sample.
        self._times = np.r_[1j * step * indices[:, None], self._starts]
        self._narrow_blocks = self._blocks(self._width).reshape(-1, self._width)
        # For many points a wider block pays: it moves work into the matrix product.
        self._wide_blocks = self._blocks(min(3 * self._width, length))

    def _blocks(self, width: int) -> np.ndarray:
        """The coefficients as (a, polynomial, b), for the power a·width + b."""
        rows = self._polynomials.reshape(-1, self._polynomials.shape[-1])
        padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % width)))
        return padded.reshape(len(rows), -1, width).transpose(1, 0, 2).copy()

    def log_likelihood_ratio(self, signal: Sinusoids) -> float:
        """⟨d, h⟩ - ½⟨h, h⟩ over the detectors, for one signal with a row of weights for each."""
        omega, weights = signal
        if min(omega.imag.tolist()) * self.step < _LEAST_DECAY:
            return float(self.log_likelihood_ratios(omega[:, None], weights[..., None])[0])
        detectors, modes = weights.shape
        powers = np.exp(self._times * omega)  # (fine + coarse + detectors, modes)
        partial = self._narrow_blocks.dot(powers[: self._width].view(float)).view(complex)
        coarse = powers[self._width : -detectors, None]
        values = (partial.reshape(len(coarse), -1, modes) * coarse).sum(0)
        values = values.reshape(3, detectors, modes) * (weights * powers[-detectors:])
        z, pq = powers[1], values[:2].reshape(-1, modes)  # (modes,) and (2·detectors, modes)
        kernel = 1 / (1 - z[:, None] * np.concatenate((z, z.conj())))  # (modes, 2·modes)
        terms = pq.dot(kernel) * np.concatenate((pq, pq.conj()), axis=1)
        p_sum, q_sum = terms.reshape(2, -1).sum(1).tolist()
        return float(values[2].sum().real - (p_sum - q_sum).real / 4)

    def log_likelihood_ratios(self, omega: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The same for many signals, with the shapes that `products` takes."""
        data, plain, conjugate = self.products(omega, weights)
        return data.real.sum((0, 1)) - (plain.real + conjugate.real).sum((0, 1, 2)) / 4

    def _polynomials_at(self, z: np.ndarray, decay: float) -> np.ndarray:
        """Every polynomial at the 1-D points `z`, none of which decays by less than `decay`."""
        count, rows, width = self._wide_blocks.shape
        if decay * width * count > _NEGLIGIBLE_DECAY:
            count = min(count, int(_NEGLIGIBLE_DECAY / (decay * width)) + 1)
        blocks = self._wide_blocks[:count].reshape(-1, width)
        values = np.empty((rows, z.size), complex)
        size = max(_CACHED_POWERS // width, 64)
        for begin in range(0, z.size, size):
            points = z[begin : begin + size]
            fine = _powers(points, width)  # (width, points)
            partial = (blocks @ fine.view(float)).view(complex).reshape(count, rows, -1)
            total, stride = partial[-1], fine[-1] * points
            for block in partial[-2::-1]:  # Horner's rule in z^width, on (polynomials, points)
                total *= stride
                total += block
            values[:, begin : begin + size] = total
        return values

    def products(self, omega: np.ndarray, gains: np.ndarray) -> Products:
        """Inner products for ω̃ (modes, points) in rad/s and g (detectors, modes, points)."""
        z = np.exp(omega * (1j * self.step))
        decay = omega.imag.min(axis=0) * self.step
        gains = gains * np.exp(self._starts[..., None] * omega)
        p, q, data = self._polynomials_at(z.ravel(), decay.min()).reshape(3, -1, *z.shape) * gains
        slow = np.flatnonzero(decay < _LEAST_DECAY)
        z_fast = np.where(decay < _LEAST_DECAY, 0, z) if slow.size else z

        def kernel(p2: np.ndarray, q2: np.ndarray, w: np.ndarray) -> np.ndarray:
            products = p[:, :, None] * p2[:, None]
            products -= q[:, :, None] * q2[:, None]
            products *= 1 / (1 - z_fast[:, None] * w)
            return products

        plain, conjugate = kernel(p, q, z_fast), kernel(p.conj(), q.conj(), z_fast.conj())
        for point in slow:
            plain[..., point], conjugate[..., point] = self._slow_products(
                omega[:, point], gains[..., point]
            )
        return Products(data, plain, conjugate)

    def _slow_products(self, omega: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The products of slowly damped modes, with no division by 1 - z·w.

        By Gohberg and Semencul, C⁻¹ = PPᵀ - QQᵀ with the lower triangular Toeplitz matrices of
        p and q. Applied to z^i, each is z^i times a partial sum of its polynomial.
        """
        powers = np.exp(np.multiply.outer(1j * self.step * omega, np.arange(max(self._sizes))))
        results = []
        for index, size in enumerate(self._sizes):
            terms = self._polynomials[:2, index, None, :size] * powers[:, :size]
            p, q = np.cumsum(terms, axis=-1)[..., ::-1] * powers[:, :size] * gains[index, :, None]
            results.append([p @ p.T - q @ q.T, p @ p.conj().T - q @ q.conj().T])
        return np.swapaxes(results, 0, 1)
