"""Panels whose horizontal axis is a scan's start time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..studies.scan import ScanResults
from .common import look

_HATCHES = ("//", "\\\\", "||", "--")


def mark_unconverged(axes: Any, x: Any, y: Any, sound: Sequence[bool]) -> None:
    """Cross out the points that are not `sound`."""
    if (bad := ~np.array(sound)).any():
        x, y = np.array(x)[bad], np.array(y)[bad]
        axes.plot(x, y, "kx", markersize=10, markeredgewidth=1.6, label="not converged", zorder=5)


def _shade_early(panels: Any, scan: ScanResults) -> None:
    """Hatch the starts that are too early for each set of modes, in its colour."""
    offsets = scan.starts.offsets
    for index, label in enumerate(scan.sets):
        if (first := scan.trusted_from(label)) is None or first <= offsets[0]:
            continue
        style = {"edgecolor": (look(index)["color"], 0.3), "facecolor": "none", "linewidth": 0}
        style |= {"hatch": _HATCHES[index % len(_HATCHES)], "label": f"too early for {label}"}
        for axes in panels:
            axes.axvspan(offsets[0], min(first, offsets[-1]), zorder=0, **style)


def start_panels(scan: ScanResults, heights: Sequence[float]) -> tuple[Figure, Any]:
    """A column of empty panels, with the start in its own unit below and the other one above."""
    figure = Figure(figsize=(6.4, 1.2 + 1.7 * sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.margins(x=0.02)
    _shade_early(panels, scan)
    starts, origin = scan.starts, scan.origin.replace("t0", "$t_0$")
    units = {"ms": "ms", "M": rf"$M = {starts.reference_mass or 0:.4g}\,M_\odot$"}
    panels[-1].set_xlabel(f"start after {origin} ({units.pop(starts.unit)})")
    panels[-1].xaxis.set_major_locator(MaxNLocator(10, steps=[1, 2, 5, 10]))
    if starts.mass_seconds:
        factor = (1e3 * starts.mass_seconds) ** (1 if starts.unit == "M" else -1)
        top = panels[0].secondary_xaxis(
            "top", functions=(lambda x: x * factor, lambda x: x / factor)
        )
        top.set_xlabel(f"start after {origin} ({units.popitem()[1]})")
    return figure, panels
