"""What a learned formula consists of: its terms, its errors, and where its samples lie."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ._basis import Basis, Exponents, Series

SLABS = 128
_BLOCK_ROWS = 1024
# In standard deviations of the samples: lets a sample stay inside after rounding.
_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Region:
    """The points for which (x - centre)·whitening has its projections between `limits`.

    These slabs together enclose the samples' convex hull closely.
    """

    centre: np.ndarray  # (variables,)
    whitening: np.ndarray  # (variables, variables)
    limits: np.ndarray  # (2, slabs)

    def margin(self, points: np.ndarray) -> np.ndarray:
        """How far inside each point (row) lies, as a share of the width; negative outside."""
        normals, middle = self._slabs
        margins = np.empty(len(points))
        for start in range(0, len(points), _BLOCK_ROWS):
            along = (points[start : start + _BLOCK_ROWS] - self.centre) @ normals - middle
            margins[start : start + _BLOCK_ROWS] = 0.5 - np.abs(along, out=along).max(axis=1)
        return margins

    @cached_property
    def _slabs(self) -> tuple[np.ndarray, np.ndarray]:
        widths = self.limits[1] - self.limits[0] + 2 * _SLACK
        normals = self.whitening @ _directions(len(self.centre))
        return normals / widths, self.limits.mean(axis=0) / widths


def region_around(points: np.ndarray) -> Region:
    """The region of some points (rows). Whitening lets it follow a thin, slanted cloud."""
    columns = np.ascontiguousarray(points.T)  # (variables, points)
    low, high = columns.min(axis=1), columns.max(axis=1)
    centre, half = low / 2 + high / 2, high / 2 - low / 2
    half = np.where(half > 0, half, np.abs(centre) + 1)
    scaled = (columns - centre[:, None]) / half[:, None]
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scaled)))
    rotation = axes / np.sqrt(np.maximum(variances, _SLACK**2))
    normals = (rotation @ _directions(len(centre))).T
    starts = range(0, len(points), _BLOCK_ROWS)
    blocks = (normals @ scaled[:, start : start + _BLOCK_ROWS] for start in starts)
    ends = np.array([(block.min(axis=1), block.max(axis=1)) for block in blocks])
    limits = np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])
    return Region(centre, rotation / half[:, None], limits)


def _directions(dimensions: int) -> np.ndarray:
    """Fixed, evenly scattered columns. Saved limits refer to them, so they must never change."""
    steps = 2 ** (np.arange(1, dimensions + 1) / (dimensions + 1))
    return np.outer(steps, np.arange(1, SLABS + 1)) % 1 - 0.5


@dataclass(frozen=True, eq=False)
class Scatter:
    """How far a new observation will lie from a formula: by noise, and by the formula's own error.

    `noise` is the standard deviation of a sample whose weight is `weight`, the median. Each column
    of `top` and `bottom` is an independent change (δP, δQ) of the coefficients, by one standard
    deviation. It moves f = P/Q by (δP - f·δQ)/Q.
    """

    noise: float
    weight: float
    exponents: np.ndarray  # (terms, variables)
    denominator: np.ndarray  # (terms,)
    top: np.ndarray  # (terms, changes)
    bottom: np.ndarray  # (terms, changes)

    def of_formula(self, basis: Basis, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The standard deviation of the formula's `values` at `points` (rows)."""
        terms = basis.matrix(points, self.exponents)
        moves = terms @ self.top - values[:, None] * (terms @ self.bottom)
        spread = np.hypot.reduce(np.abs(moves), axis=1, initial=0.0)
        return spread / np.abs(terms @ self.denominator)


class Step(NamedTuple):
    """One state of the search: the degree allowed, the free coefficients, the relative error."""

    degree: int
    terms: int
    error: float


@dataclass(frozen=True)
class Errors:
    """How well a model fits its samples.

    Attributes
    ----------
    relative
        The paper's ε: the weighted norm of the residual over that of the values.
    rms, maximum
        The weighted root-mean-square and the largest residual, in the units of the values.
    leave_one_out
        `relative` with each sample predicted by the same terms fitted to the others; None if
        some sample alone decides a coefficient.
    cross_validation
        `relative` on held-out folds, with the whole search repeated; None without `folds`.
    """

    relative: float
    rms: float
    maximum: float
    leave_one_out: float | None
    cross_validation: float | None = None


@dataclass(frozen=True, repr=False)
class Formula:
    """The attributes of a `Model`, which describes them."""

    names: tuple[str, ...]
    target: str
    domain: tuple[tuple[float, float], ...]
    basis: Basis
    _top: Series
    _bottom: Series
    errors: Errors
    history: tuple[Step, ...]
    refinement: tuple[float, ...]
    period: float | None = None
    outliers: tuple[int, ...] = ()
    scatter: Scatter | None = field(default=None, compare=False)
    region: Region | None = field(default=None, compare=False)

    @property
    def basis_numerator(self) -> dict[Exponents, complex]:
        return dict(self._top)

    @property
    def basis_denominator(self) -> dict[Exponents, complex]:
        return dict(self._bottom)
