"""What the figures of posteriors share."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from kerr_ringdown._files import atomic_path

MASS_LABEL = r"detector-frame mass ($M_\odot$)"
SPIN_LABEL = "spin"


def save(figure: Figure, path: Path, *, overwrite: bool = False) -> None:
    """Write a figure whole or not at all."""
    with atomic_path(path, overwrite=overwrite) as scratch, rc_context({"text.usetex": False}):
        figure.savefig(scratch, dpi=110)


def credible_regions(
    axes: Any, x: np.ndarray, y: np.ndarray, color: Any, label: str | None = None
) -> None:
    """Shade the 50 % and 90 % highest-density regions of equally weighted samples."""
    from scipy.ndimage import gaussian_filter

    axes.plot([], [], color=color, label=label)
    if not (np.ptp(x) and np.ptp(y)):
        axes.plot(x[:500], y[:500], ".", color=color, alpha=0.2)
        return
    counts, *edges = np.histogram2d(x, y, 64)
    density = gaussian_filter(counts, 1.3).T
    ranked = np.sort(density, axis=None)[::-1]
    levels = ranked[np.searchsorted(np.cumsum(ranked), np.array([0.9, 0.5]) * ranked.sum())]
    centres = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
    for level in levels:
        axes.contourf(*centres, density, [level, 2 * ranked[0]], colors=[color], alpha=0.25)
        axes.contour(*centres, density, [level], colors=[color], linewidths=1)
