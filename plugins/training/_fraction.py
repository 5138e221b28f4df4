"""Leaver's continued fraction, summed in differences so that it stays exact near |j| = 1.

The series obeys α a[k+1] + β a[k] + γ a[k-1] = 0, with `qnm`'s coefficients D (Cook and
Zalutskiy, arXiv:1410.7698). Each of α, β and γ grows as k² while their sum grows only as
k·√(1 - j²), so the usual ratios a[k+1]/a[k] lose most of their digits. Here the unknown is that
ratio less one, and the sum is formed once, analytically.
"""

from __future__ import annotations

import numpy as np
from numba import njit

_EPSILON = 2.0**-53


@njit(cache=True, inline="always")
def _terms(k: int, d: tuple[complex, ...]) -> tuple[complex, complex, complex]:
    """Return α, α + β + γ and γ of the k-th equation."""
    return (k + 1.0) * (k + d[0]), d[1] * k + d[2], k * (k + d[3]) + d[4]


@njit(cache=True, inline="always")
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


def recurrence(qnm_coefficients: list[complex], four_p: complex) -> tuple[complex, ...]:
    """Regroup `qnm`'s D; `four_p` is D₀ + D₁ + D₂ = 4iω√(1 - j²), free of cancellation."""
    d0, _, d2, d3, d4 = qnm_coefficients
    return d0, four_p, d0 + d3 + d4 - d2 + 2, d2 - 3, d4 - d2 + 2


@njit(cache=True, inline="always")
def _tail(depth: int, d: tuple[complex, ...]) -> complex:
    """Return the leading term of a[k+1]/a[k] - 1 for the decaying series, at k = `depth`."""
    return -np.sqrt(-d[1] / depth)


@njit(cache=True, error_model="numpy")
def best_inversion(d: tuple[complex, ...], depth: int) -> int:
    """Return the inversion whose residual is least, which has no pole beside the root."""
    below = np.empty(depth // 2, np.complex128)
    back = 1.0 + 0.0j
    for k in range(len(below)):
        alpha, total, gamma = _terms(k, d)
        below[k] = gamma * back - total
        step = below[k] + alpha
        back = below[k] * step.conjugate() * (1.0 / _square(step))
    ahead, best, least = _tail(depth, d), 0, np.inf
    for k in range(depth, -1, -1):
        alpha, total, gamma = _terms(k, d)
        if k < len(below) and _square(alpha * ahead - below[k]) < least:
            best, least = k, _square(alpha * ahead - below[k])
        above = alpha * ahead + total
        step = gamma - above
        ahead = above * step.conjugate() * (1.0 / _square(step))
    return best


@njit(cache=True, error_model="numpy")
def residual(d: tuple[complex, ...], inversion: int, depth: int) -> tuple[complex, float, float]:
    """Return an inversion's value, and estimates of its truncation and round-off errors."""
    back, back_noise = 1.0 + 0.0j, 0.0
    for k in range(inversion):
        alpha, total, gamma = _terms(k, d)
        below = gamma * back - total
        step = below + alpha
        inverse = 1.0 / _square(step)
        back = below * step.conjugate() * inverse
        back_noise = back_noise * _square(alpha * gamma) * inverse * inverse + _square(back)
    ahead = _tail(depth, d)
    cut, noise = 1.0, 0.0
    for k in range(depth, inversion, -1):
        alpha, total, gamma = _terms(k, d)
        above = alpha * ahead + total
        step = gamma - above
        inverse = 1.0 / _square(step)
        ahead = above * step.conjugate() * inverse
        gain = _square(alpha * gamma) * inverse * inverse
        cut = cut * gain + 1e-200  # The floor keeps clear of slow subnormal numbers.
        noise = noise * gain + _square(ahead)
    alpha, total, gamma = _terms(inversion, d)
    round_off = _EPSILON * np.sqrt(noise * _square(alpha) + back_noise * _square(gamma))
    return alpha * ahead + total - gamma * back, np.sqrt(cut) * abs(alpha), round_off
