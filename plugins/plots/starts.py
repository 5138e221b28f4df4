"""Panels whose horizontal axis is a scan's start time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..studies.scan import ScanResults
from .common import look, time_unit_for

# The height of each set's mark, as a share of a panel's.
_BAR = 0.03


def mark_unconverged(axes: Any, x: Any, y: Any, sound: Sequence[bool]) -> None:
    """Cross out the points that are not `sound`."""
    if (bad := ~np.array(sound)).any():
        x, y = np.array(x)[bad], np.array(y)[bad]
        axes.plot(x, y, "kx", markersize=10, markeredgewidth=1.6, label="not converged", zorder=5)


def _shade_early(panels: Any, scan: ScanResults) -> None:
    """Shade the starts that are too early for every set, and mark each set's along the top."""
    first, last = scan.starts.offsets[0], scan.starts.offsets[-1]
    ends = {
        label: min(x, last) for label in scan.sets if (x := scan.trusted_from(label)) is not None
    }
    for axes in panels if ends else ():
        axes.axvspan(first, min(ends.values()), color="0.92", linewidth=0, zorder=0)
    for index, (label, end) in enumerate(ends.items()):
        if end > first:
            style = {"color": look(scan.sets.index(label))["color"], "alpha": 0.45, "linewidth": 0}
            top = 1 - _BAR * index
            panels[0].axvspan(first, end, top - _BAR, top, label=f"too early for {label}", **style)
    panels[0].margins(y=0.05 + _BAR * len(ends))


def start_panels(scan: ScanResults, heights: Sequence[float]) -> tuple[Figure, Any]:
    """A column of empty panels, with the start in its own unit below and the other one above."""
    figure = Figure(figsize=(6.4, 1.2 + 1.7 * sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.margins(x=0.02)
    _shade_early(panels, scan)
    starts, origin = scan.starts, scan.origin.replace("t0", "$t_0$")
    unit, size = time_unit_for(max(map(abs, starts.times))) if starts.unit == "M" else ("ms", 1e-3)
    units = {"ms": unit, "M": rf"$M = {starts.reference_mass or 0:.4g}\,M_\odot$"}
    panels[-1].set_xlabel(f"start after {origin} ({units.pop(starts.unit)})")
    panels[-1].xaxis.set_major_locator(MaxNLocator(10, steps=[1, 2, 5, 10]))
    if starts.mass_seconds:
        factor = (starts.mass_seconds / size) ** (1 if starts.unit == "M" else -1)
        top = panels[0].secondary_xaxis(
            "top", functions=(lambda x: x * factor, lambda x: x / factor)
        )
        top.set_xlabel(f"start after {origin} ({units.popitem()[1]})")
    return figure, panels
