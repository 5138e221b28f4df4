"""Kerr modes by Leaver's method, in this project's conventions.

`qnm` supplies the Schwarzschild roots, the radial recurrence and the angular matrix. A mode is
labelled by its continuation from j = 0, in steps of the angle x = (2/π)·arcsin j, in which the
horizon's radius, rotation and temperature are all analytic. Nothing is downloaded.

The continued fraction is summed in differences so that it stays exact near |j| = 1.
The series obeys α a[k+1] + β a[k] + γ a[k-1] = 0, with `qnm`'s coefficients D (Cook and
Zalutskiy, arXiv:1410.7698). Each of α, β and γ grows as k² while their sum grows only as
k·√(1 - j²), so the usual ratios a[k+1]/a[k] lose most of their digits. Here the unknown is that
ratio less one, and the sum is formed once, analytically.
"""

import bisect
import functools
import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray
from qnm.angular import M_matrix
from qnm.radial import D_coeffs
from qnm.schwarzschild.tabulated import QNMDict

SPIN_WEIGHT = -2
EXTRA_HARMONICS = 18
_MAX_DEPTH = 3_000_000
_PREDICTOR_POINTS = 5
_SMALLEST_STEP = 2.0**-22
_EPSILON = 2.0**-53


class LostMode(ValueError):
    """Leaver's method cannot follow a mode to the spin that was asked for."""


class Solution(NamedTuple):
    """One mode at some spins.

    `omega` is M·ω̃ = ω + i/τ and `noise` an estimate of its absolute round-off error; both have
    the spins' shape. `sigma[lbar]` is σ of that l̄, and is zero where l̄ < max(2, |m|).
    """

    omega: NDArray[np.complex128]
    sigma: NDArray[np.complex128]
    noise: NDArray[np.float64]


class Root(NamedTuple):
    """A root at one angle, with `qnm`'s sign: Im `omega` < 0."""

    angle: float
    omega: complex
    vector: NDArray[np.complex128]
    noise: float = 0.0
    depth: int = 200


def solve(l: int, m: int, n: int, spins: ArrayLike) -> Solution:
    """Return ω̃ and σ of the mode (l, m, n) at `spins`, of either sign and any shape, |j| < 1."""
    spins = np.asarray(spins, dtype=float)
    if not np.all(np.abs(spins) < 1):
        raise ValueError("Leaver's method needs spins strictly between -1 and 1")
    if l < 2 or abs(m) > l or n < 0:
        raise ValueError(f"there is no mode ({l}, {m}, {n})")
    angles = np.arcsin(spins.ravel()) * (2 / np.pi)
    roots = [_track(l, m if x >= 0 else -m, n).at(abs(x)) for x in angles.tolist()]
    flat = convert(l, m, roots, mirrored=angles < 0)
    return Solution._make(each.reshape(each.shape[:-1] + spins.shape) for each in flat)


def convert(l: int, m: int, roots: list[Root], mirrored: NDArray[np.bool_]) -> Solution:
    """Put roots in our conventions; the `mirrored` ones were found for -m and stand for -j."""
    lbars = np.arange(l + EXTRA_HARMONICS + 1)
    sigma = np.zeros((len(lbars), len(roots)), complex)
    for column, root in enumerate(roots):
        sigma[max(2, abs(m)) :, column] = root.vector.conj()
    sigma *= sigma[l].conj() / np.abs(sigma[l]) / np.linalg.norm(sigma, axis=0)
    sigma[l] = sigma[l].real
    sigma[:, mirrored] *= (-1.0) ** (l + lbars[:, None])
    omega = np.array([root.omega for root in roots], complex).conj()
    return Solution(omega, sigma, np.array([root.noise for root in roots]))


class Track:
    """The roots of one mode from j = 0 upwards, found as far as they are needed.

    Each step is a power of two, at most `step` and at most 8·`step` of the way left to j = 1.
    It is halved until the root lies within `tolerance` of its prediction, as a fraction of the
    gap between overtones, which is what guards against a change of branch.
    """

    def __init__(self, l: int, m: int, n: int, step: float = 2.0**-5, tolerance: float = 3e-4):
        self.mode, self._largest_step, self._tolerance = (l, m, n), step, tolerance
        self._step = step / 16
        self._matrices = angular_matrices(l, m)
        vector = np.zeros(len(self._matrices[0]), complex)
        vector[l - max(2, abs(m))] = 1
        guess = complex(_schwarzschild()(SPIN_WEIGHT, l, n)[0])
        self.roots = [self._polish(0.0, guess, Root(0.0, guess, vector))]

    def advance(self) -> Root:
        """Add the next root, or raise `LostMode`."""
        last = self.roots[-1]
        step = 2 * self._step
        while step > self._largest_step * min(1, 8 * (1 - last.angle)) or last.angle % step:
            step /= 2
        while step >= _SMALLEST_STEP:
            guess = _interpolate(self.roots[-_PREDICTOR_POINTS:], last.angle + step)
            gap = min(0.2, abs(last.omega.imag) / (self.mode[2] + 0.5))
            # The first steps have too few points behind them for a good prediction.
            allowed = gap * (self._tolerance if len(self.roots) >= _PREDICTOR_POINTS else 0.1)
            if last.noise > gap * 1e-4:
                break
            try:
                root = self._polish(last.angle + step, guess, last)
            except LostMode:
                step /= 2
                continue
            if abs(root.omega - guess) < allowed + 100 * last.noise:
                self._step = step
                self.roots.append(root)
                return root
            step /= 2
        spin = math.sin(last.angle * math.pi / 2)
        raise LostMode(f"Leaver's method loses the mode {self.mode} beyond spin {spin:.9f}")

    def at(self, angle: float) -> Root:
        """Return the root at any angle in [0, 1)."""
        while self.roots[-1].angle < angle:
            self.advance()
        index = bisect.bisect_left(self.roots, angle, key=lambda root: root.angle)
        if self.roots[index].angle == angle:
            return self.roots[index]
        around = self.roots[max(0, index + 1 - _PREDICTOR_POINTS) : index + 1]
        return self._polish(angle, _interpolate(around, angle), self.roots[index])

    def _polish(self, angle: float, omega: complex, near: Root) -> Root:
        """Find the root beside `omega` by the secant method."""
        spin = math.sin(angle * math.pi / 2)
        vector, depth = near.vector, near.depth

        def coefficients(omega: complex, passes: int = 1) -> tuple[complex, ...]:
            nonlocal vector
            separation, vector = eigenpair(self._matrices, spin * omega, vector, passes)
            radial = D_coeffs(omega, spin, SPIN_WEIGHT, self.mode[1], separation)
            return _recurrence(radial, 4j * omega * math.sqrt(1 - spin * spin))

        first = coefficients(omega, passes=2)
        inversion = _best_inversion(first, depth)
        value = _residual(first, inversion, depth)[0]
        shift, slope = 1e-4 * omega.imag + 0j, 0j
        for _ in range(30):
            omega += shift
            terms = coefficients(omega)
            previous, (value, cut, round_off) = value, _residual(terms, inversion, depth)
            # Over a smaller shift the slope would be mostly round-off.
            if not slope or abs(value - previous) > 1e3 * round_off:
                slope = (value - previous) / shift
            if not (slope and math.isfinite(abs(slope))):
                break
            enough = max(round_off, 1e-15 * abs(slope))
            while cut > enough and depth < _MAX_DEPTH:
                depth += depth // 4
                value, cut, round_off = _residual(terms, inversion, depth)
            shift = -value / slope
            # Terms as large as D₀² cancel in D₃, which acts as an error in the separation.
            noise = (round_off + cut) / abs(slope) + 1e-16 * abs(omega.imag * terms[0] ** 2)
            if abs(shift) > abs(omega.imag) / 2:
                break
            if abs(shift) < 1e-12 + 10 * noise:
                depth -= depth // 8 if cut < 1e-4 * enough and depth > 200 else 0
                return Root(angle, omega + shift, vector, noise, depth)
        raise LostMode(f"Leaver's method finds no mode {self.mode} at spin {spin:.9f}")


@functools.cache
def angular_matrices(l: int, m: int) -> NDArray[np.complex128]:
    """Return the spheroidal problem's matrix as the coefficients of 1, c and c², with c = jω."""
    minus, zero, plus = (M_matrix(SPIN_WEIGHT, c + 0j, m, l + EXTRA_HARMONICS) for c in (-1, 0, 1))
    return np.array([zero, (plus - minus) / 2, (plus + minus) / 2 - zero])


def eigenpair(
    matrices: NDArray[np.complex128], c: complex, vector: NDArray[np.complex128], passes: int
) -> tuple[complex, NDArray[np.complex128]]:
    """Return the separation constant and eigenvector nearest `vector`, by Rayleigh iteration."""
    matrix = matrices[0] + c * (matrices[1] + c * matrices[2])
    diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
    shifted = 0j
    for _ in range(passes):
        # The offset keeps the matrix regular when `vector` is already exact.
        shift = vector.dot(matrix.dot(vector)) / vector.dot(vector) + 1e-9
        diagonal -= shift
        shifted += shift
        vector = np.asarray(np.linalg.solve(matrix, vector), complex)
        vector /= np.sqrt(vector.dot(vector))
    return complex(shifted + vector.dot(matrix.dot(vector))), vector


def _interpolate(roots: list[Root], angle: float) -> complex:
    """Evaluate the polynomial through some roots, by Neville's scheme."""
    offsets = [root.angle - angle for root in roots]
    values = [root.omega for root in roots]
    for order in range(1, len(roots)):
        for k in range(len(roots) - order):
            left, right = offsets[k], offsets[k + order]
            values[k] = (right * values[k] - left * values[k + 1]) / (right - left)
    return values[0]


_track = functools.lru_cache(maxsize=64)(Track)
_schwarzschild = functools.cache(lambda: QNMDict(init=True))


@njit(cache=True, inline="always")
def _terms(k: int, d: tuple[complex, ...]) -> tuple[complex, complex, complex]:
    """Return α, α + β + γ and γ of the k-th equation."""
    return (k + 1.0) * (k + d[0]), d[1] * k + d[2], k * (k + d[3]) + d[4]


@njit(cache=True, inline="always")
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


def _recurrence(qnm_coefficients: list[complex], four_p: complex) -> tuple[complex, ...]:
    """Regroup `qnm`'s D; `four_p` is D₀ + D₁ + D₂ = 4iω√(1 - j²), free of cancellation."""
    d0, _, d2, d3, d4 = qnm_coefficients
    return d0, four_p, d0 + d3 + d4 - d2 + 2, d2 - 3, d4 - d2 + 2


@njit(cache=True, inline="always")
def _tail(depth: int, d: tuple[complex, ...]) -> complex:
    """Return the leading term of a[k+1]/a[k] - 1 for the decaying series, at k = `depth`."""
    return -np.sqrt(-d[1] / depth)


@njit(cache=True, error_model="numpy")
def _best_inversion(d: tuple[complex, ...], depth: int) -> int:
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
def _residual(d: tuple[complex, ...], inversion: int, depth: int) -> tuple[complex, float, float]:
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
