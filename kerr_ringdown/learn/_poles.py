"""Whether a denominator vanishes, or nearly does, between the samples."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ._basis import Basis
from ._design import Design

# The proof gives up, and reports a pole, once it holds this many numbers.
_BUDGET = 600_000
_MAX_HALVINGS = 60


def roots(basis: Basis, variable: int, powers: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The zeros, in x, of a polynomial in one variable."""
    series = np.zeros(powers.max() + 1, dtype=coefficients.dtype)
    series[powers] = coefficients
    solve = chebyshev.chebroots if basis.kind == "chebyshev" else polynomial.polyroots
    return basis.origin[variable] + basis.scale[variable] * solve(series).astype(complex)


def has_pole(
    design: Design,
    terms: np.ndarray,
    coefficients: np.ndarray,
    at_samples: np.ndarray,
    *,
    exact: bool,
) -> bool:
    """True unless the denominator is shown to be safe throughout the problem's box.

    Unless the formula is `exact`, a dip that the samples do not resolve counts as a pole.
    """
    if not np.iscomplexobj(at_samples) and at_samples.min() <= 0 <= at_samples.max():
        return True
    exponents = design.exponents[terms]
    used = np.flatnonzero(exponents.any(axis=0))
    if len(used) == 1:
        zeros = roots(design.basis, used[0], exponents[:, used[0]], coefficients)
        return _is_on_axis(design, used[0], zeros, exact)
    # An exact formula is worth a long proof; most others are trials that will be dropped.
    share, patches = (1e-9, 20_000) if exact else (0.1, 100)
    margin = share * np.abs(at_samples).min()
    return not stays_clear(
        design.basis, design.problem.box, exponents, coefficients, margin, patches
    )


def _is_on_axis(design: Design, variable: int, zeros: np.ndarray, exact: bool) -> bool:
    low, high = design.problem.box[variable]
    slack = 1e-13 * (high - low)
    zeros = zeros[(zeros.real >= low - slack) & (zeros.real <= high + slack)]
    # Round-off splits a double zero by the square root of the precision.
    if (np.abs(zeros.imag) < 1e-7 * (high - low)).any():
        return True
    if exact or not zeros.size:
        return False
    knots = np.unique(np.append(design.x[:, variable], (low, high)))
    after = np.clip(np.searchsorted(knots, zeros.real), 1, len(knots) - 1)
    return bool((np.abs(zeros.imag) < (knots[after] - knots[after - 1]) / 2).any())


def stays_clear(
    basis: Basis,
    box: np.ndarray,
    exponents: np.ndarray,
    coefficients: np.ndarray,
    margin: float,
    max_patches: int,
) -> bool:
    """Prove that a polynomial's modulus exceeds `margin` on a box.

    A polynomial lies in the convex hull of its Bernstein coefficients, which closes in on it as
    the box is halved.
    """
    used = np.flatnonzero(exponents.any(axis=0))
    maps = [_to_bernstein(basis, v, *box[v], int(exponents[:, v].max())) for v in used]
    shape = [len(matrix) for matrix in maps]
    if math.prod(shape) > _BUDGET:
        return _termwise_bound(maps, exponents[:, used], coefficients) > margin
    patches = np.zeros([1, *shape], dtype=coefficients.dtype)
    patches[(0, *exponents[:, used].T)] = coefficients
    for axis, matrix in enumerate(maps, start=1):
        patches = _along(matrix, patches, axis)
    corners = (slice(None), *(slice(None, None, size - 1) for size in shape))
    for halving in range(_MAX_HALVINGS):
        ends = patches[corners]
        if np.abs(ends).min() <= margin or (np.isrealobj(ends) and ends.min() < 0 < ends.max()):
            return False
        flat = patches.reshape(len(patches), -1)
        direction = np.exp(-1j * np.angle((flat / np.maximum(np.abs(flat), margin)).sum(axis=1)))
        patches = patches[(flat * direction[:, None]).real.min(axis=1) <= margin]
        if not patches.size:
            return True
        if 2 * patches.size > _BUDGET or len(patches) > max_patches:
            break
        axis = 1 + halving % len(shape)
        left = _left_half(shape[axis - 1])
        patches = np.concatenate([_along(half, patches, axis) for half in (left, left[::-1, ::-1])])
    return False


def _termwise_bound(maps: list[np.ndarray], exponents: np.ndarray, values: np.ndarray) -> float:
    """A lower bound on the modulus by interval arithmetic, for very many variables."""
    ranges = np.ones((2, len(values)))
    for matrix, powers in zip(maps, exponents.T, strict=True):
        factor = np.array([matrix.min(axis=0), matrix.max(axis=0)])[:, powers]
        products = (ranges[:, None] * factor).reshape(4, -1)
        ranges = np.array([products.min(axis=0), products.max(axis=0)])
    return float(abs(ranges.mean(axis=0) @ values) - (ranges[1] - ranges[0]) @ np.abs(values) / 2)


def _along(matrix: np.ndarray, tensor: np.ndarray, axis: int) -> np.ndarray:
    return np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)


@lru_cache(maxsize=256)
def _to_bernstein(basis: Basis, variable: int, low: float, high: float, degree: int) -> np.ndarray:
    """Column k holds the Bernstein coefficients, on [low, high], of the term of degree k."""
    t = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    k = np.arange(degree + 1)
    binomials = np.array([float(math.comb(degree, j)) for j in range(degree + 1)])
    bernstein = binomials * t[:, None] ** k * (1 - t[:, None]) ** (degree - k)
    u = (low - basis.origin[variable] + t * (high - low)) / basis.scale[variable]
    return np.linalg.solve(bernstein, basis.table(u, degree).T)


@lru_cache(maxsize=64)
def _left_half(size: int) -> np.ndarray:
    """De Casteljau's map from Bernstein coefficients on [0, 1] to those on [0, 1/2]."""
    return np.array([[math.comb(i, j) / 2**i for j in range(size)] for i in range(size)])
