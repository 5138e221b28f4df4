"""Highest-density regions of one or two parameters: the one estimate behind contours and levels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..likelihood.parameters import Range

# The grid has so many cells to a kernel's width, and reaches so many widths past the samples.
_CELLS, _REACH, _MOST_CELLS = 4, 3, 256
_FEWEST_DISTINCT = 20


class CredibleRegions:
    """A kernel estimate from equally weighted `samples` (1 or 2, count).

    It is corrected for the part of the kernel outside the prior's `ranges`, which by default are
    the samples' own. A region is set by the share of the samples that it holds, so smoothing
    changes its shape a little but not its probability.
    """

    def __init__(self, samples: ArrayLike, ranges: Sequence[Range] | None = None) -> None:
        self._samples = samples = np.asarray(samples, float)
        dimensions, count = samples.shape
        if min(len(np.unique(row)) for row in samples) < _FEWEST_DISTINCT:
            raise ValueError(f"a credible region needs {_FEWEST_DISTINCT} different samples")
        extents = np.array([samples.min(1), samples.max(1)])
        self._lows, self._highs = (extents if ranges is None else np.transpose(ranges))[..., None]
        # A shear keeps areas, and so densities. It straightens a ridge, as of mass against spin.
        self._ridge = np.polynomial.Polynomial([0.0])
        if dimensions == 2:
            self._ridge = np.polynomial.Polynomial.fit(samples[1], samples[0], 3)
        straight = samples - self._shear(samples)
        quartiles = np.quantile(straight, [0.25, 0.75], axis=1)
        spreads = np.minimum(straight.std(1), np.ptp(quartiles, axis=0) / 1.1)
        if not (spreads > 1e-9 * samples.std(1)).all():
            raise ValueError("the samples lie at a point or on a curve, and fill no region")
        widths = spreads * count ** (-1 / (dimensions + 4))  # Scott's rule
        self._axes = []
        for row, width in zip(straight, widths, strict=True):
            low, high = np.quantile(row, [1e-4, 1 - 1e-4]) + np.array([-1, 1]) * _REACH * width
            size = min(int(_CELLS * (high - low) / width), _MOST_CELLS)
            self._axes.append(np.linspace(low, high, size))

        nodes, shape = self._nodes(), tuple(map(len, self._axes))
        steps = [[axis[1] - axis[0]] for axis in self._axes]
        depths = np.minimum(nodes - self._lows, self._highs - nodes) / steps
        inside = (depths + 0.5).clip(0, 1).prod(0).reshape(shape)
        cells, shares = self._neighbours(samples)
        counts = np.bincount(cells.ravel(), shares.ravel(), inside.size).reshape(shape)
        for axis, width in zip(self._axes, widths, strict=True):
            kernel = np.exp(-(((axis[:, None] - axis) / width) ** 2) / 2)
            counts, inside = (kernel @ counts).T, (kernel @ inside).T
        self._smoothed = counts.ravel(), inside.ravel()
        # A sample does not count towards its own density.
        self._heights = self._density(samples, less=1)

    def _shear(self, points: np.ndarray) -> np.ndarray:
        last = points[-1].clip(self._samples[-1].min(), self._samples[-1].max())
        return np.outer(np.eye(len(points))[0], self._ridge(last))

    def _nodes(self) -> np.ndarray:
        straight = np.reshape(np.meshgrid(*self._axes, indexing="ij"), (len(self._axes), -1))
        return straight + self._shear(straight)

    def _neighbours(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two nearest nodes on each axis, and their shares of a point: (corners, points)."""
        cells, shares = np.zeros((1, points.shape[1]), int), np.ones((1, points.shape[1]))
        for axis, row in zip(self._axes, points - self._shear(points), strict=True):
            place = np.interp(row, axis, np.arange(len(axis)), np.nan, np.nan)
            shares = shares * np.isfinite(place)  # there is nothing beyond the grid
            lower, part = np.divmod(np.nan_to_num(place).clip(0, len(axis) - 1 - 1e-9), 1)
            cells = cells * len(axis) + lower.astype(int)
            cells = np.vstack((cells, cells + 1))
            shares = np.vstack((shares * (1 - part), shares * part))
        return cells, shares

    def _density(self, points: np.ndarray, less: float = 0) -> np.ndarray:
        cells, shares = self._neighbours(points)
        sums, areas = ((each[cells] * shares).sum(0) for each in self._smoothed)
        return (sums - less).clip(0) / np.maximum(areas, 1e-300)

    def level(self, point: Sequence[float]) -> float:
        """The share of the samples that lie where the density is higher than at this point."""
        here = np.array(point, float)[:, None]
        density = self._density(here).item()
        is_possible = density > 0 and ((self._lows <= here) & (here <= self._highs)).all()
        return float(np.mean(self._heights > density)) if is_possible else 1.0

    def height(self, level: float) -> float:
        """The density on the contour of this credible level, in the unit of `mesh`."""
        return float(np.quantile(self._heights, 1 - level))

    def mesh(self, level: float) -> tuple[np.ndarray, ...]:
        """Each parameter on a mesh that covers the region of this level, and then the density."""
        nodes = self._nodes().clip(self._lows, self._highs)
        inside = nodes[:, self._density(nodes) >= self.height(level)]
        low, high = inside.min(1, keepdims=True), inside.max(1, keepdims=True)
        nodes = nodes.clip(low - (high - low) / 4, high + (high - low) / 4)
        shape = tuple(map(len, self._axes))
        return tuple(each.reshape(shape) for each in (*nodes, self._density(nodes)))
