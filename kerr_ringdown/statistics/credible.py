"""The credible level at which a point lies, in the posterior of one or two parameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..likelihood.parameters import Range

# The grid has so many cells to a kernel's width, and reaches so many widths past the samples.
_CELLS, _REACH, _MOST_CELLS = 4, 3, 256


def credible_level(samples: np.ndarray, point: Sequence[float], ranges: Sequence[Range]) -> float:
    """The share of `samples` (1 or 2, count) at which their density is higher than at `point`.

    The density is a kernel estimate, corrected for the part of the kernel outside the `ranges`.
    """
    lows, highs = np.transpose(ranges)[..., None]
    points = np.column_stack((samples, point))
    dimensions, count = samples.shape
    centre, unit = samples[-1].mean(), samples[-1].std()
    ridge = np.zeros(1)
    if dimensions == 2:
        # A shear keeps areas, and so densities. It straightens a ridge, as of mass against spin.
        ridge = np.polyfit((samples[1] - centre) / unit, samples[0], 3)

    def shear(values: np.ndarray) -> np.ndarray:
        last = values[-1].clip(samples[-1].min(), samples[-1].max())
        return np.outer(np.eye(dimensions)[0], np.polyval(ridge, (last - centre) / unit))

    straight = points - shear(points)
    quartiles = np.quantile(straight[:, :-1], [0.25, 0.75], axis=1)
    spreads = np.minimum(straight[:, :-1].std(1), np.ptp(quartiles, axis=0) / 1.1)
    widths = spreads * count ** (-1 / (dimensions + 4))
    axes = []
    for row, width in zip(straight[:, :-1], widths, strict=True):
        low, high = np.quantile(row, [1e-4, 1 - 1e-4]) + np.array([-1, 1]) * _REACH * width
        axes.append(np.linspace(low, high, min(int(_CELLS * (high - low) / width), _MOST_CELLS)))
    firsts, lasts = np.array([axis[[0, -1]] for axis in axes]).T[..., None]
    here = points[:, -1:]
    if (
        (here < lows) | (here > highs) | (straight < firsts)[:, -1:] | (straight > lasts)[:, -1:]
    ).any():
        return 1.0

    # Each point is shared between the two nearest nodes of each axis.
    nodes = np.array(np.meshgrid(*axes, indexing="ij")).reshape(dimensions, -1)
    nodes += shear(nodes)
    shape = tuple(map(len, axes))
    depths = np.minimum(nodes - lows, highs - nodes) / [[axis[1] - axis[0]] for axis in axes]
    inside = (depths + 0.5).clip(0, 1).prod(0).reshape(shape)
    cells, shares = np.zeros((1, count + 1), int), np.ones((1, count + 1))
    for axis, row in zip(axes, straight, strict=True):
        place = np.interp(row, axis, np.arange(len(axis))).clip(0, len(axis) - 1 - 1e-9)
        lower, part = place.astype(int), place % 1
        cells = np.vstack((cells * len(axis) + lower, cells * len(axis) + lower + 1))
        shares = np.vstack((shares * (1 - part), shares * part))
    counts = np.bincount(cells[:, :-1].ravel(), shares[:, :-1].ravel(), inside.size).reshape(shape)
    for axis, width in zip(axes, widths, strict=True):
        kernel = np.exp(-(((axis[:, None] - axis) / width) ** 2) / 2)
        counts, inside = (kernel @ counts).T, (kernel @ inside).T
    sums, areas = ((each.ravel()[cells] * shares).sum(0) for each in (counts, inside))
    # A sample does not count towards its own density.
    sums[:-1] = (sums[:-1] - 1).clip(0)
    density = sums / np.maximum(areas, 1e-300)
    return float(np.mean(density[:-1] > density[-1]))
